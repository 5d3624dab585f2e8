"""Delimited text as spreadsheets save it, and cells that are safe to hand back to one."""

import csv
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from apps.core.text.decoding import iter_lines

# Least likely to occur inside a value first, which settles ties.
DELIMITERS = "\t;|,"
MAX_LINES_PER_ROW = 20

_SAMPLE_LINES = 200
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[\t;|, ]*+(?:\n|\Z)', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*+"')
_NOTE_IN_BRACKETS = re.compile(r"\([^()]*+\)|\[[^\[\]]*+\]")
_FORMULA_START = re.compile(r"'*+[=+\-@＝＋－＠\s]")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(text: str, delimiter: str | None = None) -> Iterator[Row]:
    """Yield each row that holds something, with its first line's number and its cells unpadded.

    Title rows and comments come through like any other: only the caller knows what its header looks like.
    """
    delimiter = delimiter or find_delimiter(text) or ","
    lines = iter_lines(text)
    ahead: deque[str] = deque()
    number = 0
    if _SEPARATOR_LINE.match(text):
        next(lines)
        number = 1
    while (line := ahead.popleft() if ahead else next(lines, None)) is not None:
        number += 1
        first = number
        if line.count('"') % 2:
            ahead.extend(islice(lines, MAX_LINES_PER_ROW - 1 - len(ahead)))
            for _ in range(_continuation_length(line, ahead, delimiter)):
                line += "\n" + ahead.popleft()
                number += 1
        cells = split_row(line, delimiter)
        if any(cells):
            yield Row(first, cells)


def split_row(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell past the module's size limit must not cost the other rows.
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def find_delimiter(text: str) -> str | None:
    """The delimiter that a `sep=` line names, else the one that splits the most lines alike."""
    if declared := _SEPARATOR_LINE.match(text):
        return declared[1]
    lines = (line for line in iter_lines(text) if line.strip() and not line.startswith("#"))
    sample = [_QUOTED.sub("", line[:4096]) for line in islice(lines, _SAMPLE_LINES)]

    def agreement(delimiter: str) -> tuple[int, int]:
        counts = Counter(line.count(delimiter) for line in sample if delimiter in line)
        return max(((rows, count) for count, rows in counts.items()), default=(0, 0))

    best = max(DELIMITERS, key=agreement)
    return best if agreement(best)[0] else None


def header_key(name: str) -> str:
    """Reduce a column's name to what its spellings share: `IP_Address (v4)` becomes `ipaddress`."""
    name = unicodedata.normalize("NFKD", _NOTE_IN_BRACKETS.sub("", name) or name)
    return "".join(filter(str.isalnum, name.casefold()))


def safe_cell(text: str) -> str:
    """Guard a cell with apostrophes: in front if it could run as a formula, behind if it ends in a space."""
    before = "'" if _FORMULA_START.match(text) else ""
    after = "'" if text.rstrip("'")[-1:].isspace() else ""
    return before + text + after


def restore_cell(cell: str) -> str:
    """The exact inverse of `safe_cell`. Apostrophes that it would not have added stay."""
    if cell.startswith("'") and _FORMULA_START.match(cell):
        cell = cell[1:]
    if cell.endswith("'") and cell.rstrip("'")[-1:].isspace():
        cell = cell[:-1]
    return cell


def _continuation_length(line: str, ahead: deque[str], delimiter: str) -> int:
    """How many more lines a quoted cell spans. None do for a stray quote, which so spoils one row only."""
    closing = next((count for count, later in enumerate(ahead, 1) if later.count('"') % 2), 0)
    lines = [line, *islice(ahead, closing)]
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return 0
    return closing if len(rows) == 1 else 0
