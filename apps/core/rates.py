import re
from dataclasses import dataclass
from typing import Self

PERIODS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True, slots=True)
class Rate:
    limit: int
    seconds: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"([1-9]\d*)/(s|sec|second|m|min|minute|h|hour|d|day)", text)
        if not match:
            raise ValueError(f"expected a rate such as 100/s or 600/min, not {text!r}")
        return cls(int(match[1]), PERIODS[match[2][0]])
