"""A page's bytes to text, whatever its server claims about them."""

from apps.core.text.codepages import evident_code_page, guess_code_page


def decode_page(body: bytes, content_type: str = "") -> str:
    try:
        return body.decode("utf-8-sig")
    except UnicodeDecodeError:
        return body.decode(evident_code_page(body) or guess_code_page(body), "replace")
