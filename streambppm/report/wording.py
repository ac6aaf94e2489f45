"""Formats numbers, names and times for the report."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

from streambppm._text import counted
from streambppm._types import State
from streambppm.events.durations import DAY, HOUR, MINUTE, TIME_UNITS, WEEK, format_duration
from streambppm.events.instants import has_calendar, zone_named

MISSING = "n/a"
FOLDER_KINDS = {"replay": "Replay", "run": "Live run", "fit": "Offline fit"}
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_RATE_UNITS = (("week", WEEK), ("day", DAY), ("hour", HOUR), ("minute", MINUTE), ("second", 1.0))
_ELAPSED_UNITS = (("day", DAY), ("hour", HOUR), ("minute", MINUTE), ("second", 1.0))
_LABEL_WIDTH = 11
_FIRST_DATE, _LAST_DATE = -50e9, 253e9  # well inside the years 1 to 9999


def visible(text: str) -> str:
    """Escape control characters and bidirectional overrides, which could hide or reorder text."""
    return _INVISIBLE.sub(lambda found: ascii(found[0])[1:-1], text)


def clipped(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def wait(seconds: float | None) -> str:
    """A duration that is never broken across lines."""
    return MISSING if seconds is None else format_duration(seconds).replace(" ", "\N{NO-BREAK SPACE}")


def wait_unit(seconds: float) -> str:
    """The longest unit that fits at least three times into `seconds`."""
    return next((name for name in ("d", "h", "min", "s", "ms") if seconds >= 3 * TIME_UNITS[name]), "us")


def waits_in_one_unit(waits: Sequence[float | None]) -> list[str]:
    """In one unit and to one precision, set by the first, so that a column can be compared by eye.

    >>> [text.split() for text in waits_in_one_unit([150_480, 181_000, None])]
    [['41.8', 'h'], ['50.3', 'h'], ['n/a']]
    """
    if not waits[0]:
        return [wait(seconds) for seconds in waits]
    name = wait_unit(waits[0])
    digits = max(2 - math.floor(math.log10(waits[0] / TIME_UNITS[name])), 0)
    return [
        MISSING if seconds is None else f"{seconds / TIME_UNITS[name]:,.{digits}f}\N{NO-BREAK SPACE}{name}"
        for seconds in waits
    ]


def percent(share: float | None, digits: int = 0) -> str:
    return MISSING if share is None or math.isnan(share) else f"{share:.{digits}%}"


def signed_percent(share: float) -> str:
    return f"{share:+z.1%}".replace("-", "\N{MINUS SIGN}")


def lower_than(skill: float | None) -> str:
    """A skill as a comparison of two errors.

    >>> lower_than(0.184), lower_than(-0.021), lower_than(1e-16), lower_than(0.99999)
    ('18% lower than', '2.1% higher than', 'the same as', 'over 99% lower than')
    """
    if skill is None:
        return "no lower than"  # the rival made no error at all
    if abs(skill) < 0.0005:
        return "the same as"
    size = "over 99%" if skill > 0.99 else f"{number(100 * abs(skill))}%"
    return f"{size} {'lower' if skill > 0 else 'higher'} than"


def number(value: float | None, digits: int = 2) -> str:
    """Format with at least `digits` significant digits.

    >>> number(12345.6), number(12.34), number(0.01234)
    ('12,346', '12', '0.012')
    """
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def describe_sides(summary: State) -> str:
    """A sentence on each kind of node and its blocks. It is empty if there is one kind."""
    return " ".join(
        f"The {role}s ({clipped(side['kind'])}) are {counted(side['nodes'], 'node')} in "
        f"{counted(len(side['blocks']), 'block')}."
        for role, side in summary.get("sides", {}).items()
    )


def listed(words: Sequence[str]) -> str:
    """Join as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def rate_unit(per_second: float) -> tuple[str, float]:
    """The name and seconds of the shortest unit in which this rate gives at least one event."""
    return next((unit for unit in reversed(_RATE_UNITS) if per_second * unit[1] >= 1), _RATE_UNITS[0])


def text_width(text: str) -> float:
    """The approximate width, where a digit has width 1."""
    return sum(1.8 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)


def short_labels(names: Sequence[str]) -> list[str]:
    """Names that fit on an axis. If cutting makes two alike, all are numbered.

    >>> short_labels(["sales", "engineering and design"])
    ['sales', 'engin…esign']
    """
    labels = [_cut(visible(name), _LABEL_WIDTH) for name in names]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{i} {_cut(visible(name), _LABEL_WIDTH - 3)}" for i, name in enumerate(names, 1)]


def _cut(text: str, width: int) -> str:
    cut, keep = text, width // 2
    while text_width(cut) > width:
        cut, keep = f"{text[:keep]}…{text[-keep:]}", keep - 1
    return cut


@dataclass(frozen=True)
class PairFormat:
    """Words for a pair of nodes or blocks, with or without a direction."""

    undirected: bool

    @property
    def headings(self) -> tuple[str, str]:
        return ("Between", "And") if self.undirected else ("From", "To")

    def joined(self, first: str, second: str) -> str:
        return f"between {first} and {second}" if self.undirected else f"from {first} to {second}"

    def pair_name(self, sender: str, receiver: str) -> str:
        first, second = (f"block {clipped(name)}" for name in (sender, receiver))
        return f"within {first}" if sender == receiver else self.joined(first, second)


@dataclass(frozen=True)
class TimeFormat:
    """Writes times as dates in `zone`, or without one as the time elapsed on the log's own clock."""

    zone: tzinfo | None
    start: float
    end: float

    @classmethod
    def of(cls, start: float, end: float, timezone: str) -> "TimeFormat":
        """Use dates only if the log's times look like Unix times."""
        dated = has_calendar(start) and _FIRST_DATE < start <= end < _LAST_DATE
        return cls(zone_named(timezone) if dated else None, start, end)

    @property
    def span(self) -> float:
        return self.end - self.start

    @property
    def unit(self) -> tuple[str, float]:
        """The name and seconds of the unit for elapsed times."""
        return next((unit for unit in _ELAPSED_UNITS if self.span >= 4 * unit[1]), _ELAPSED_UNITS[-1])

    def moment(self, time: float) -> str:
        if self.zone is None:
            name, length = self.unit
            return f"{name} {time / length:,.2f}".rstrip("0").rstrip(".")
        moment = datetime.fromtimestamp(time, self.zone)
        return f"{moment.day} {moment:%b %Y, %H:%M}" + (f"{moment::%S}" if self.span < DAY else "")

    def between(self, start: float, end: float) -> str:
        """Over a long span, dates go without the time of day."""
        moments = [self.moment(time) for time in (start, end)]
        if self.zone is not None and end - start > 2 * WEEK:
            moments = [moment.partition(",")[0] for moment in moments]
        return " to ".join(moments)


def byline_facts(events: int, nodes: int, blocks: int, time_format: TimeFormat) -> list[str]:
    """The facts under a page's title."""
    if not events:
        return [counted(events, "event")]
    span = time_format.between(time_format.start, time_format.end) + (
        f" ({time_format.zone})" if time_format.zone else ""
    )
    return [counted(events, "event"), counted(nodes, "node"), counted(blocks, "block"), span]
