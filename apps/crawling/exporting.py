"""Products as CSV and JSON Lines, streamed."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import Any

from django.db.models import QuerySet
from django.http import StreamingHttpResponse

from apps.core.text.tables import safe_cell
from apps.crawling import extraction
from apps.crawling.models import Product
from apps.crawling.products import plain

COLUMNS = ["id", "domain", "url", *extraction.FIELDS, "first_seen_at", "last_seen_at", "changed_at"]


def _csv(rows: Iterable[list[Any]]) -> Iterator[str]:
    yield ",".join(COLUMNS) + "\r\n"
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(safe_cell(cell) if isinstance(cell, str) else cell for cell in row)
        yield line.getvalue()


def _json_lines(rows: Iterable[list[Any]]) -> Iterator[str]:
    return (json.dumps(dict(zip(COLUMNS, row, strict=True))) + "\n" for row in rows)


FORMATS: dict[str, tuple[Callable[[Iterable[list[Any]]], Iterator[str]], str]] = {
    "csv": (_csv, "text/csv; charset=utf-8"),
    "jsonl": (_json_lines, "application/x-ndjson"),
}


def export(products: QuerySet[Product], format: str) -> Iterator[str]:
    rows = products.order_by("pk").values_list("id", "domain__domain_name", *COLUMNS[2:]).iterator(2000)
    write, _ = FORMATS[format]
    return write(
        [cell.isoformat() if isinstance(cell, datetime) else plain(cell) for cell in row] for row in rows
    )


def as_download(products: QuerySet[Product], format: str) -> StreamingHttpResponse:
    headers = {"Content-Disposition": f'attachment; filename="products.{format}"'}
    return StreamingHttpResponse(export(products, format), content_type=FORMATS[format][1], headers=headers)
