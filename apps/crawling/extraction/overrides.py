"""Staff's CSS selectors: `.price` takes an element's text, `img.main::attr(src)` an attribute."""

import re

from selectolax.lexbor import LexborHTMLParser, SelectolaxError

_SELECTOR = re.compile(r"(.*?)(?:::attr\(([\w:-]+)\))?", re.S)


def validate_selector(text: str) -> None:
    try:
        select(LexborHTMLParser(""), text)
    except SelectolaxError:
        raise ValueError(f"{text!r} is not a valid CSS selector.") from None


def select(tree: LexborHTMLParser, text: str) -> str | None:
    match = _SELECTOR.fullmatch(text.strip())
    assert match
    if (node := tree.css_first(match[1])) is None:
        return None
    return node.attrs.get(match[2]) if match[2] else node.text()
