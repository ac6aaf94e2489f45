"""The components of a page, which templates/section.html renders. The template escapes all text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from markupsafe import Markup

Tone = Literal["good", "unsure", "bad", "plain"]
Width = Literal["third", "half", "full"]


@dataclass(frozen=True)
class LegendEntry:
    """`shape` is a CSS line style, "area", or one character that is shown as the marker."""

    label: str
    colour: str
    shape: str = "solid"


@dataclass(frozen=True)
class ColourBar:
    """The legend of a heat map: colours from low to high, and the values at its ends and middle."""

    colours: list[str]
    labels: list[str]


@dataclass(frozen=True)
class Chart:
    """`drawings` holds one SVG for each width. A full-width chart has a second one for small screens."""

    kind: ClassVar[str] = "chart"
    title: str
    caption: str
    drawings: dict[Width, Markup]
    legend: Sequence[LegendEntry] = ()
    colour_bar: ColourBar | None = None

    @property
    def width(self) -> Width:
        return next(iter(self.drawings))


@dataclass(frozen=True)
class TwoLineCell:
    """A cell with a second, fainter line."""

    kind: ClassVar[str] = "name"
    text: str
    detail: str


@dataclass(frozen=True)
class Link:
    """A cell that leads to another page, at a relative address."""

    kind: ClassVar[str] = "link"
    text: str
    address: str


@dataclass(frozen=True)
class Badge:
    """A cell with a short label on a coloured ground."""

    kind: ClassVar[str] = "badge"
    text: str
    tone: Tone


@dataclass(frozen=True)
class IntervalBar:
    """A cell that shows an interval, a point and a reference line, each as a fraction of its width."""

    kind: ClassVar[str] = "span"
    low: float
    high: float
    point: float
    reference: float | None = None
    tone: Tone = "plain"


Cell = str | TwoLineCell | Link | Badge | IntervalBar


@dataclass(frozen=True)
class Column:
    """An `optional` column is left out on small screens."""

    heading: str
    holds: Literal["text", "figure", "span"] = "figure"
    optional: bool = False


@dataclass(frozen=True)
class DataTable:
    """A table. Rows after the first `shown` are folded away."""

    kind: ClassVar[str] = "listing"
    title: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    width: Width = "full"
    shown: int = 10


@dataclass(frozen=True)
class FactList:
    """Labels with one value each."""

    kind: ClassVar[str] = "facts"
    title: str
    entries: dict[str, str]
    width: Width = "half"


Component = Chart | DataTable | FactList


@dataclass(frozen=True)
class Section:
    """A question, its plain answer, and the evidence. A part that is None does not apply."""

    anchor: str
    question: str
    answer: str
    parts: Sequence[Component | None] = ()
    tone: Tone = "plain"
    cautions: Sequence[str] = field(default_factory=list)
