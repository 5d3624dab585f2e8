import logging
import sys

from config.environment import flag, setting

_FORMATTERS = {"json": "apps.core.logs.JsonFormatter", "text": "apps.core.logs.TextFormatter"}


def _formatter(name: str) -> str:
    if name not in _FORMATTERS:
        raise ValueError(f"expected json or text, not {name!r}")
    return _FORMATTERS[name]


def _level(name: str) -> str:
    if name.upper() not in logging.getLevelNamesMapping():
        raise ValueError(f"expected a level such as DEBUG, INFO or WARNING, not {name!r}")
    return name.upper()


LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "line": {"()": setting("OUTGATE_LOG_FORMAT", "text" if sys.stderr.isatty() else "json", _formatter)}
    },
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "line"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        "apps": {"level": setting("OUTGATE_LOG_LEVEL", "INFO", _level)},
        "outgate.requests": {"level": "INFO" if setting("OUTGATE_LOG_REQUESTS", "off", flag) else "WARNING"},
        "django": {"handlers": [], "level": "WARNING"},
        "django.request": {"level": "ERROR"},
    },
}
