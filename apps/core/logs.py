"""Log lines that name the request or task they belong to, and hold no secret."""

import json
import logging
import re
from contextvars import ContextVar
from datetime import UTC, datetime

from celery import current_task

request_id: ContextVar[str] = ContextVar("request_id", default="")

# Our own messages leave secrets out. This is for those of libraries, which quote URLs and headers.
SECRETS = re.compile(
    r"""
      (?<=://)[^/\s]+(?=@)                               # a URL's credentials
    | (?<=[?&])[\w.-]{1,40}=[^&\s"']+                    # a URL's query
    | (?:(?<=Bearer\ )|(?<=Basic\ ))[\w.~+/=-]{8,}
    | \b(?:og[a-z]{0,2}|whsec|sk)[_-][\w+/=-]{16,}       # our keys and tokens, and vendors'
    | (?<=/)(?![0-9a-f-]{36}\b)[\w:-]{32,}(?![\w:.-])    # a token in a path, but not an id
    """,
    re.VERBOSE,
)


def redact(text: str) -> str:
    return SECRETS.sub("[hidden]", text)


def _context(record: logging.LogRecord) -> dict[str, str]:
    # Django logs a failed response after the middleware has returned, and passes the request.
    if current := request_id.get() or getattr(getattr(record, "request", None), "id", ""):
        return {"request_id": current}
    return {"task": current_task.name, "task_id": current_task.request.id} if current_task else {}


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        context = "".join(f" {name}={value}" for name, value in _context(record).items())
        return redact(
            f"{self.formatTime(record)} {record.levelname} {record.name}{context}: {super().format(record)}"
        )


class JsonFormatter(logging.Formatter):
    """One object a line. A record's `fields` become keys of their own."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": redact(record.getMessage()),
        }
        if record.exc_info:
            line["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(line | _context(record) | getattr(record, "fields", {}))
