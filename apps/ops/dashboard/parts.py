"""What a dashboard panel is made of."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from decimal import Decimal
from typing import Literal

Tone = Literal["", "good", "warning", "bad", "quiet"]


@dataclass(frozen=True)
class Figure:
    """With a `metric`, it is also that Prometheus gauge, less the prefix. Such names never change."""

    label: str
    value: int | Decimal
    link: str
    tone: Tone = ""
    note: str = ""
    metric: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def text(self) -> str:
        return f"{self.value:,.0f}" if self.value == int(self.value) else f"{self.value:,.2f}"


@dataclass(frozen=True)
class Bars:
    title: str
    figures: list[Figure]

    @property
    def rows(self) -> list[tuple[Figure, int]]:
        """Each figure above zero, with its bar's length as a percentage."""
        longest = max((figure.value for figure in self.figures), default=0)
        return [(it, max(1, round(100 * it.value / longest))) for it in self.figures if it.value > 0]


@dataclass(frozen=True)
class Chart:
    title: str
    link: str
    kind: Literal["line", "bar"]
    labels: list[str]
    values: list[float | None]
    unit: str = ""

    @property
    def data(self) -> dict[str, object]:
        return asdict(self)


@dataclass(frozen=True)
class Line:
    text: str
    detail: str
    link: str


@dataclass(frozen=True)
class NextStep:
    text: str
    button: str
    link: str


@dataclass(frozen=True)
class Panel:
    """A panel with a `next_step` has nothing to show yet, and shows that instead."""

    title: str
    permission: str
    tiles: list[Figure] = field(default_factory=list)
    bars: list[Bars] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    lines_title: str = ""
    lines: list[Line] = field(default_factory=list)
    next_step: NextStep | None = None
    is_wide: bool = False

    @property
    def figures(self) -> list[Figure]:
        return [*self.tiles, *(figure for bars in self.bars for figure in bars.figures)]
