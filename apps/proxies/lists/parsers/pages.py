"""Saved web pages: their tables, and lists in their text."""

import html
import re
from collections.abc import Iterator

from apps.proxies.lists.parsers.lines import parse_line
from apps.proxies.lists.parsers.tables import Table
from apps.proxies.lists.records import Defaults, Fault, ProxyRecord
from apps.proxies.lists.values import DOTTED_QUAD

Found = Iterator[ProxyRecord | Fault]

# A tree builder would forget line numbers, and `html.parser` takes quadratic time on unclosed tags.
_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)"
    r"|<(?P<unseen>script|style|select|title|template)\b.*?(?:</(?P=unseen)\s*>|\Z)"
    r"""|<(?P<end>/?)(?P<name>[a-z!?][\w:-]*+)(?P<attributes>(?>[^<>"]++|"[^"]{0,9999}+"){0,200}+)>""",
    re.IGNORECASE | re.DOTALL,
)
_HIDDEN = re.compile(r"display\s*:\s*none", re.IGNORECASE)
_PREFORMATTED = frozenset({"pre", "textarea"})
_LINE_BREAKS = _PREFORMATTED | {"br", "p", "div", "li", "dd", "dt", "hr", "h1", "h2", "h3", "h4", "section"}
# Outside <pre>, an address in the middle of a sentence is an example, not an entry.
_ENTRY = re.compile(r"(?:[\w+]{1,12}://|\[[0-9A-Fa-f:]++\]:|\S{0,600}?[\w-]\.[\w-]++:[0-9])")


def parse_html(text: str, defaults: Defaults) -> Found:
    page = _Page(defaults)
    position, line = 0, 1
    for tag in _MARKUP.finditer(text):
        if tag.start() > position:
            page.add_text(text[position : tag.start()], line)
        line += text.count("\n", position, tag.end())
        position = tag.end()
        if name := tag["name"]:
            yield from page.add_tag(name.lower(), tag["attributes"], line, is_end=bool(tag["end"]))
    page.add_text(text[position:], line)
    yield from page.flush()


class _Page:
    """Gathers visible text into lines, and those inside a table's row into its cells."""

    def __init__(self, defaults: Defaults) -> None:
        self.defaults = defaults
        self.table = Table(defaults)
        self.cells: list[list[str]] = []
        self.lines: list[tuple[int, bool, list[str]]] = []
        self.row_line = 0
        self.line_is_open = self.preformatted = False
        self.hidden_by = ""

    def add_text(self, source: str, line: int) -> None:
        if self.hidden_by:
            return
        text = html.unescape(re.sub(r"&#[0-9]{8,}", "", source)) if "&" in source else source
        if self.cells:
            self.cells[-1].append(text)
        for offset, piece in enumerate(text.split("\n")):
            if self.line_is_open and not offset:
                self.lines[-1][2].append(piece)
            elif piece.strip():
                self.lines.append((line + offset, self.preformatted, [piece]))
                self.line_is_open = True
            else:
                self.line_is_open = False

    def add_tag(self, name: str, attributes: str, line: int, *, is_end: bool) -> Found:
        if name in ("table", "tr"):
            yield from self.flush()
            if name == "table":
                self.table = Table(self.defaults)
        elif name in ("td", "th"):
            self.hidden_by, self.line_is_open = "", False
            if not is_end:
                yield from self._start_cell(line)
        elif is_end and name == self.hidden_by:
            self.hidden_by = ""
        elif (
            self.cells and not self.hidden_by and name in ("span", "p", "div") and _HIDDEN.search(attributes)
        ):
            self.hidden_by = name  # Some sites scatter hidden digits through an address.
        elif name in _LINE_BREAKS:
            self.line_is_open = False
            if name in _PREFORMATTED:
                self.preformatted = not is_end
            if self.cells and name in ("br", "li"):
                self.cells[-1].append(" ")

    def flush(self) -> Found:
        cells = [" ".join("".join(pieces).split()) for pieces in self.cells]
        lines = [(number, raw, "".join(pieces).strip()) for number, raw, pieces in self.lines]
        self.cells, self.lines, self.hidden_by, self.line_is_open = [], [], "", False
        # A cell with several entries only lays the page out.
        if cells and not any(cell.count(":") > 1 and len(DOTTED_QUAD.findall(cell)) > 1 for cell in cells):
            for found in self.table.read(cells, self.row_line):
                if isinstance(found, ProxyRecord) or self._is_worth_reporting(found):
                    yield found
            return
        for number, raw, text in lines:
            if (raw and not text.startswith("#")) or _ENTRY.match(text) or DOTTED_QUAD.match(text):
                for found in parse_line(text, number, self.defaults):
                    if isinstance(found, ProxyRecord) or DOTTED_QUAD.search(text):
                        yield found

    def _start_cell(self, line: int) -> Found:
        if not self.cells:
            yield from self.flush()
            self.row_line = line
        self.cells.append([])

    def _is_worth_reporting(self, fault: Fault) -> bool:
        """Menus and adverts fill tables too, and are no bad rows."""
        return bool(DOTTED_QUAD.search(fault.source) or (self.table.columns and "." in fault.source))
