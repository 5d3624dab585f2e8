"""Tells what publishers write after an address (country, anonymity, speed) from a user name and password."""

import re
from functools import cache

import pycountry

from apps.core.text.tables import header_key
from apps.proxies.lists.protocols import protocols_in

# Everyday names that ISO 3166 spells otherwise.
_OTHER_COUNTRY_NAMES = (
    *("Russia", "Turkey", "Korea", "UK", "UAE", "Great Britain", "England", "Holland", "Ivory Coast"),
    *("Macau", "Macedonia", "Kosovo", "Brunei", "Burma", "Swaziland", "Cape Verde", "DR Congo", "Unknown"),
    *("Republic of Korea", "Republic of Lithuania", "Palestinian Territory", "East Timor"),
)
_LABEL = re.compile(
    r"(?:high(?:ly)?[ _-]?)?(?:anonym(?:ous|ity)|anon|elite|transparent)(?: proxy)?|hia|anm|noa"
    r"|yes|no|true|false|ssl|n/a|null|none|ok|alive|dead|online|offline|working|residential|datacenter",
    re.IGNORECASE,
)
# A figure with a unit or a decimal point, a date, a time or an IPv4 address.
_MEASURE = re.compile(r"[0-9][0-9.,]*+ ?(?:ms|s|sec|%|[km]b/?p?s)|[0-9]++(?>[.,:/T -][0-9]++)++Z?", re.I)
_PLACE_NAME = re.compile(r"[^\W\d_a-z](?>[^\W\d_]|[ .,'’()-])*+")


def country_code(text: str) -> str:
    """The ISO 3166 alpha-2 code that `text` is, or an empty string."""
    code = text.upper().replace("UK", "GB") if len(text) == 2 else ""
    return code if code and code in _country_codes() else ""


def is_country(text: str) -> bool:
    """Capitals matter: `Chad` is a country and `chad` a user."""
    return text[:1].isupper() and len(text) < 60 and header_key(text.removeprefix("The ")) in _countries()


def is_label(text: str) -> bool:
    return bool(_LABEL.fullmatch(text) or protocols_in(text)) or is_country(text)


def is_remark(text: str) -> bool:
    return is_label(text) or bool(_MEASURE.fullmatch(text)) or not any(map(str.isalnum, text))


def are_remarks(first: str, second: str) -> bool:
    """Whether the two fields after `host:port:` describe the proxy, rather than log in to it."""
    if is_country(first) and _PLACE_NAME.fullmatch(second):
        return True
    if is_country(second) and _PLACE_NAME.fullmatch(first):
        return True
    return is_remark(first) and (is_remark(second) or second.isdecimal())


@cache
def _country_codes() -> frozenset[str]:
    return frozenset(country.alpha_2 for country in pycountry.countries) | {"XK"}


@cache
def _countries() -> frozenset[str]:
    names = list(_OTHER_COUNTRY_NAMES)
    for country in pycountry.countries:
        names += [country.alpha_2, country.alpha_3, country.name, country.name.partition(",")[0]]
        names += [getattr(country, kind, country.name) for kind in ("common_name", "official_name")]
    return frozenset(map(header_key, names))
