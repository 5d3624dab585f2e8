"""Checks the events that a device sends. A serializer for each would cost more than storing it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from apps.blocklist import names
from apps.core.errors import BadInput

Clean = Callable[[Any], Any]


@dataclass(slots=True)
class Reported:
    id: str
    event_type: str
    occurred_at: datetime
    metadata: dict[str, Any]


def _text(longest: int) -> Clean:
    def clean(value: Any) -> str:
        if not isinstance(value, str) or len(value) > longest:
            raise ValueError(f"expected text of up to {longest} characters")
        return value

    return clean


def _word(pattern: str, described: str) -> Clean:
    fits = re.compile(pattern).fullmatch

    def clean(value: Any) -> str:
        if not isinstance(value, str) or not fits(value):
            raise ValueError(f"expected {described}")
        return value

    return clean


def _one_of(*allowed: str) -> Clean:
    return _word("|".join(allowed), f"one of {', '.join(allowed)}")


def _count(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**31:
        raise ValueError("expected a whole number, 0 or more")
    return value


_short_text = _text(1000)


def _domain(value: Any) -> str:
    return names.normalize(_short_text(value))


def _category(value: Any) -> str:
    # It has no dots, so a domain cannot reach an aggregated report as its own category.
    return names.parse_category(_short_text(value))


def _uuid(value: Any) -> str:
    try:
        return str(UUID(str(value)))
    except ValueError:
        raise ValueError("expected a UUID, which stays the same when the event is resent") from None


def _time(value: Any) -> datetime:
    try:
        time = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("expected a time such as 2027-01-31T09:30:00Z") from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


_BLOCKED = {"category": _category, "layer": _one_of("dns", "application", "browser")}
_DETAILS = {"details": _text(500)}
# What is kept of each type's metadata. Changes of configuration and unenrolling are recorded by the server.
METADATA: dict[str, dict[str, Clean]] = {
    "block": _BLOCKED | {"domain": _domain, "query_type": _word("[A-Z0-9-]{1,16}", "a type such as AAAA")},
    "app_block": _BLOCKED | {"application": _text(255)},
    "install_block": _BLOCKED | {"application": _text(255)},
    "bypass_attempt": _DETAILS | {"method": _one_of("vpn_detected", "dns_changed", "proxy_set", "tor")},
    "vpn_detected": _DETAILS,
    "extension_removed": _DETAILS,
    "tamper": _DETAILS
    | {
        "type": _one_of("binary_modified", "service_stopped", "config_altered"),
        "integrity_hash_expected": _text(128),
        "integrity_hash_actual": _text(128),
    },
    "heartbeat": {
        "agent_version": _text(50),
        "blocklist_version": _count,
        "uptime_seconds": _count,
        "blocked_count_since_last": _count,
    },
}
_event_type = _one_of(*METADATA)


def parse(event: Any, default_time: datetime) -> Reported:
    """Raises `BadInput`, naming the field."""
    if not isinstance(event, dict):
        raise BadInput("An event is an object.")
    event_type = _field(event, "event_type", _event_type)
    if not isinstance(given := event.get("metadata") or {}, dict):
        raise BadInput("metadata: expected an object.")
    return Reported(
        _field(event, "id", _uuid),
        event_type,
        default_time if event.get("occurred_at") is None else _field(event, "occurred_at", _time),
        {
            name: _field(given, name, clean)
            for name, clean in METADATA[event_type].items()
            if given.get(name) is not None
        },
    )


def _field(source: dict[str, Any], name: str, clean: Clean) -> Any:
    try:
        return clean(source.get(name))
    except (ValueError, BadInput) as error:
        raise BadInput(f"{name}: {str(error).removesuffix('.')}.") from None
