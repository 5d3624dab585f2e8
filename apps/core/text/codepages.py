"""Which legacy code page a file is in, once it is known not to be Unicode."""

import re
from itertools import islice

import charset_normalizer

# Most common first, which settles ties. All of them keep ASCII, so a wrong guess never moves an address.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1254", "cp1253", "cp1255"),
    *("cp1256", "cp1257", "cp874", "koi8_r", "cp866", "euc_jp", "iso8859_2"),
)
_DECLARATION = re.compile(rb"""<(?:\?xml|meta)[^<>]{0,200}(?:encoding|charset)=["']?([\w-]{1,30})""", re.I)
# In two-byte code pages, the second byte of a letter may be anything from `@` up.
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]{0,30}+[\x80-\xff][@-\xff]*")
_THREE_HIGH_BYTES = re.compile(rb"[\x80-\xff]{3}")
# Letters of Western languages, and the punctuation that word processors put in.
_WESTERN = frozenset("àáâãäåçéêëíîïñóôõöúûüßÀÁÂÃÄÅÇÉÊËÍÎÏÑÓÔÕÖÚÛÜ\xa0–—‘’“”…€£©®°§")


def evident_code_page(data: bytes) -> str | None:
    """The code page that the file declares, or Windows-1252 where all its accents are Western ones."""
    if declared := _declared(data[:2048]):
        return declared
    sample = _foreign_words(data)
    letters = {letter for letter in sample.decode("cp1252", "replace") if not letter.isascii()}
    return "cp1252" if letters <= _WESTERN and not _THREE_HIGH_BYTES.search(sample) else None


def guess_code_page(data: bytes) -> str:
    matches = charset_normalizer.from_bytes(_foreign_words(data), cp_isolation=list(_CODE_PAGES))
    best = matches.best()
    if best is None:
        return "cp1252"
    tied = {
        name
        for match in matches
        if match.chaos <= best.chaos and match.coherence >= best.coherence
        for name in match.could_be_from_charset
    }
    return next((name for name in _CODE_PAGES if name in tied), best.encoding)


def _foreign_words(data: bytes) -> bytes:
    """Lists are nearly all ASCII, which would drown the few words that tell code pages apart."""
    return b" ".join(word[0][:200] for word in islice(_FOREIGN_WORD.finditer(data), 1000))


def _declared(start: bytes) -> str | None:
    """The code page that an XML or HTML file names, unless the bytes at hand already disprove it."""
    if not (match := _DECLARATION.search(start)):
        return None
    name = match[1].decode()
    try:
        keeps_ascii = match[0].decode(name, "replace") == match[0].decode("ascii", "replace")
    except (LookupError, UnicodeError):
        return None
    return name if keeps_ascii and not name.lower().startswith(("utf", "ascii", "us-ascii")) else None
