"""Rows of cells, from CSV, Markdown, an HTML table or a list of lists."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from apps.core.text.decoding import iter_lines
from apps.core.text.tables import DELIMITERS, read_rows, restore_cell, split_row
from apps.proxies.lists.columns import Columns
from apps.proxies.lists.parsers.lines import parse_line
from apps.proxies.lists.records import RECORD_COLUMNS, Defaults, Fault, ProxyRecord
from apps.proxies.lists.rows import NO_ADDRESS, read_cells, split_entries
from apps.proxies.lists.values import DOTTED_QUAD

MAX_COLUMNS = 500
MAX_TITLE_ROWS = 50

_NO_LOGIN = frozenset({"-", "N/A", "n/a", "NULL", "null", "None", "none", "nan", "NaN"})
_MARKDOWN_CODE = re.compile(r"`([^`]*+)`")


def parse_csv(text: str, defaults: Defaults) -> Iterator[ProxyRecord | Fault]:
    delimiter = header_delimiter(text)
    table = Table(defaults)
    titles: list[Fault] = []
    for line, cells in read_rows(text, delimiter):
        if delimiter == "|":
            cells = [code[1] if (code := _MARKDOWN_CODE.fullmatch(cell)) else cell for cell in cells]
        for found in table.read(cells, line):
            may_be_title = not table.columns and line <= MAX_TITLE_ROWS
            if may_be_title and isinstance(found, Fault) and found.reason == NO_ADDRESS:
                titles.append(found)
            else:
                yield found
    # Without a header there was nothing for them to be the title of.
    if not table.columns:
        yield from titles


def header_delimiter(text: str) -> str | None:
    """The delimiter by which one of the first lines is the header of the lines below it."""
    lines = [line[:20_000] for line in islice(iter_lines(text), MAX_TITLE_ROWS) if line.strip()]
    for line, below in zip(lines, [*lines[1:], ""], strict=False):
        for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
            columns = _as_header(split_row(line, delimiter))
            if columns and (columns.known > 1 or delimiter in below):
                return delimiter
    return None


class Table:
    """Reads rows by the last header among them, and by their shape until there is one."""

    def __init__(self, defaults: Defaults) -> None:
        self.defaults = defaults
        self.columns: Columns | None = None
        self.width = 0
        self.is_export = False

    def read(self, cells: list[str], line: int) -> Sequence[ProxyRecord | Fault]:
        found = [] if self._is_comment(cells) else self._read(cells, line)
        if found and (found[1:] or isinstance(found[0], ProxyRecord)):
            return found
        if header := _as_header(cells):
            self.columns, self.width = header, len(cells)
            self.is_export = cells[: len(RECORD_COLUMNS)] == RECORD_COLUMNS
            return []
        # Markdown rules a table with a row of dashes.
        return found if any(map(str.isalnum, "".join(cells))) else []

    def _is_comment(self, cells: list[str]) -> bool:
        if not cells[0].startswith(("#", "//")) or cells[0][1:].isdecimal():
            return False
        return not (self.columns and any(cells[1:]) and 0 in self.columns.login)

    def _read(self, cells: list[str], line: int) -> Sequence[ProxyRecord | Fault]:
        if not any(cells[1:]):
            return list(parse_line(cells[0], line, self.defaults))
        if not self.columns:
            text = "\t".join(cells)
            if split_entries(text)[1:]:
                return list(parse_line(text, line, self.defaults))
            try:
                return read_cells(cells).records(self.defaults)
            except ValueError as error:
                return [Fault(line, text, str(error))]
        cells = self._fitted(cells, self.columns.login)
        try:
            if self.columns.login and any(cells[self.width :]):
                raise ValueError("it has more cells than the header; quote a value that holds the delimiter")
            return self.columns.read(cells, self.defaults)
        except ValueError as error:
            return [Fault(line, self.columns.summary(cells), str(error))]

    def _fitted(self, cells: list[str], login: list[int]) -> list[str]:
        cells = cells + [""] * (self.width - len(cells))
        # One such word may be a real password. In both columns, it means "no login", but for our exports.
        if len(login) > 1 and not self.is_export and all(cells[index] in _NO_LOGIN for index in login):
            cells = ["" if index in login else cell for index, cell in enumerate(cells)]
        return [restore_cell(cell) if "'" in cell else cell for cell in cells]


def _as_header(cells: list[str]) -> Columns | None:
    names = [cell for cell in cells[: MAX_COLUMNS + 1] if cell]
    if len(names) < 2 or len(cells) > MAX_COLUMNS:
        return None
    if any(name.isdecimal() or "://" in name or DOTTED_QUAD.search(name) for name in names):
        return None
    columns = Columns(cells)
    if cells[0].startswith("#") and columns.known < 2:
        return None
    return columns if columns.names_a_host or columns.names_a_port else None
