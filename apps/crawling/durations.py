"""How often to crawl, as people write it."""

import re
from datetime import timedelta

from django.core.exceptions import ValidationError
from django.utils.dateparse import parse_duration

SHORTEST = timedelta(seconds=1)
LONGEST = timedelta(days=3650)
UNITS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
HELP = "Such as “1 day”, “12 hours”, “30m”, or a number of seconds."


def validate_frequency(frequency: timedelta) -> None:
    if not SHORTEST <= frequency <= LONGEST:
        raise ValidationError("From 1 second to 10 years.")


def parse_frequency(text: str) -> timedelta:
    """Also takes what Django does: seconds, `1 02:00:00` and ISO 8601."""
    text = text.strip()
    frequency = None
    try:
        if words := re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]|[a-z]{3,}?)(?:(?<=[a-z]{3})s)?", text.lower()):
            unit = next((size for name, size in UNITS.items() if name.startswith(words[2])), None)
            frequency = timedelta(seconds=float(words[1]) * unit) if unit else None
        else:
            frequency = parse_duration(text)
    except OverflowError:
        frequency = timedelta.max
    if frequency is None:
        raise ValidationError(f"This is not a length of time. {HELP}")
    validate_frequency(frequency)
    return frequency


def format_frequency(frequency: timedelta) -> str:
    seconds = frequency.total_seconds()
    name = next((name for name, size in UNITS.items() if not seconds % size), "second")
    count = seconds / UNITS[name]
    return f"{count:.12g} {name}{'' if count == 1 else 's'}"
