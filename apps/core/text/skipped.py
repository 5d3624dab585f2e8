from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Skipped:
    """A line of a list that gave nothing. `text` is short, and holds no secret."""

    line: int
    text: str
    reason: str
