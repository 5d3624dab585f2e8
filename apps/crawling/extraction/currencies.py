"""Currency signs and codes as shops print them, to ISO 4217."""

import re
from collections.abc import Sequence

import pycountry

# Shops go on printing a currency for a while after the standard has withdrawn it.
CODES = frozenset({currency.alpha_3 for currency in pycountry.currencies} - {"XXX", "XTS"} | {"BGN", "HRK"})
THREE_DECIMALS = frozenset(["BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"])
NO_DECIMALS = frozenset(["CLP", "COP", "HUF", "IDR", "ISK", "JPY", "KRW", "KZT", "PYG", "TWD", "UZS", "VND"])

_SIGNS_BY_CODE = {
    "AED": "د.إ|dhs", "AMD": "֏|դր", "ARS": "ar$", "AUD": "a$|au$", "AZN": "₼", "BDT": "৳|tk",
    "BGN": "лв", "BRL": "r$", "BYN": "б.р|бел.руб|бел. руб", "CAD": "c$|ca$|can$|cdn$", "CHF": "fr|sfr",
    "CLP": "cl$|clp$", "CNY": "cn¥|rmb", "COP": "col$", "CRC": "₡", "CZK": "kč", "DOP": "rd$",
    "EGP": "ج.م|جنيه|e£", "EUR": "€|eur|euro|euros|евро", "GBP": "£|￡", "GEL": "₾", "GHS": "₵|gh₵",
    "HKD": "hk$", "HRK": "kn", "HUF": "ft", "IDR": "rp", "ILS": '₪|ש"ח|ש״ח|nis', "INR": "₹", "JPY": "円|jp¥",
    "KES": "ksh", "KRW": "₩|￦|원", "KWD": "د.ك|kd", "KZT": "₸|тг|тенге", "MAD": "د.م|dh", "MKD": "ден",
    "MNT": "₮", "MXN": "mx$|mex$", "MYR": "rm", "NGN": "₦", "NZD": "nz$", "PEN": "s/", "PHP": "₱",
    "PLN": "zł", "PYG": "₲", "QAR": "ر.ق", "RON": "lei", "RSD": "дин|din|рсд", "RUB": "₽|rur",
    "SAR": "ر.س|ريال", "SGD": "s$|sg$", "THB": "฿|บาท", "TND": "د.ت", "TRY": "₺|tl", "TWD": "nt$",
    "UAH": "₴|грн", "USD": "us$|u$s", "UYU": "$u", "UZS": "сум", "VND": "₫|đ|vnđ", "ZAR": "r",
}  # fmt: skip
_SIGNS = {sign: code for code, signs in _SIGNS_BY_CODE.items() for sign in signs.split("|")}
# Signs that several currencies share: the code by region, and under "" the one that is meant elsewhere.
_SHARED_SIGNS = {
    sign: codes
    for signs, codes in {
        "$|＄": {
            "": "USD", "us": "USD", "ar": "ARS", "au": "AUD", "br": "BRL", "ca": "CAD", "cl": "CLP",
            "co": "COP", "hk": "HKD", "mx": "MXN", "nz": "NZD", "sg": "SGD", "tw": "TWD", "uy": "UYU",
        },
        "kr|:-": {
            "se": "SEK", "no": "NOK", "dk": "DKK", "is": "ISK",
            "lang-sv": "SEK", "lang-nb": "NOK", "lang-no": "NOK", "lang-da": "DKK", "lang-is": "ISK",
        },
        "¥|￥": {"": "JPY", "jp": "JPY", "cn": "CNY", "lang-zh": "CNY"},
        "元": {"": "CNY", "cn": "CNY", "tw": "TWD", "hk": "HKD"},
        "rs|₨": {"": "INR", "pk": "PKR", "lk": "LKR", "np": "NPR"},
        "руб|рублей|рубля|р": {"": "RUB", "by": "BYN"},
    }.items()
    for sign in signs.split("|")
}  # fmt: skip
# Beside a number these are words far more often than money: "TOP 10", "AMD 5600".
_ALSO_WORDS = frozenset(["ALL", "AMD", "BOB", "CUP", "GEL", "MOP", "SOS", "TOP"])
_WORD = r"[^\W\d_\u2e80-\ud7ff]"


def _pattern() -> str:
    signs = sorted({*_SIGNS, *_SHARED_SIGNS} - {"r"}, key=lambda sign: (-len(sign), sign))
    lettered = "|".join(
        re.escape(sign).replace(r"\$", r" ?\$") for sign in signs if len(sign) > 1 or sign.isalpha()
    )
    symbols = "".join(sign for sign in signs if len(sign) == 1 and not sign.isalpha())
    codes = "|".join(sorted(code for code in CODES - _ALSO_WORDS if code[0] != "X" or code[2] == "F"))
    word = rf"(?=[A-Z]{{3}})(?:{codes})(?: ?\$)?|(?i:{lettered})|R(?= ?\d)"
    return rf"(?-x:(?![\d ])(?<!{_WORD})(?:{word})(?!{_WORD})|[{symbols}元円원])"


SIGN = _pattern()
_SIGN = re.compile(SIGN)


def read_currency(text: str | None, regions: Sequence[str] = ()) -> str | None:
    """The code for a text that is, or holds, a sign or a code."""
    text = (text or "").strip()[:100]
    if text.upper() in CODES:
        return text.upper()
    if not (match := _SIGN.search(f"{text} 1")):
        return None
    if (code := match[0].rstrip(" $")) in CODES:
        return code
    sign = match[0].lower().replace(" $", "$")
    codes = _SHARED_SIGNS.get(sign, {})
    return _SIGNS.get(sign) or next((codes[region] for region in (*regions, "") if region in codes), None)


def is_shared(sign: str) -> bool:
    return sign.lower() in _SHARED_SIGNS
