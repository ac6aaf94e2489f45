"""Charts in the report's style: axes of counts, waits and times."""

import math
from collections.abc import Callable
from datetime import datetime

import numpy as np
from markupsafe import Markup

from streambppm._sampling import spread
from streambppm._types import Ints
from streambppm.events.durations import DAY, HOUR, MINUTE, TIME_UNITS
from streambppm.report.axes import Axes
from streambppm.report.components import Width
from streambppm.report.svg import DIGIT_WIDTH, FONT_SIZE
from streambppm.report.ticks import round_dates, round_values
from streambppm.report.wording import TimeFormat, wait, wait_unit

_MAX_POINTS = 500
_ROUND_WAITS = np.array(
    [*(step * unit for unit in (1e-3, 1e-2, 0.1, 1) for step in (1, 3)), 10, 30]
    + [step * MINUTE for step in (1, 3, 10, 30)]
    + [step * HOUR for step in (1, 3, 8)]
    + [step * DAY for step in (1, 3, 10, 30, 100, 365)]
)


def draw(
    paint: Callable[[Axes], object],
    width: Width = "half",
    *,
    height: float = 270,
    left: float = 60,
    bottom: float = 49,
    top: float = 10,
) -> dict[Width, Markup]:
    """Have `paint` fill fresh axes, once for each width at which the chart can be shown."""
    drawings = {}
    sizes: list[Width] = [width, "half"] if width == "full" else [width]
    for size in sizes:
        axes = Axes(size, height, left, bottom, top=top)
        axes.y.has_grid = True
        paint(axes)
        drawings[size] = axes.to_svg()
    return drawings


def downsample(count: int) -> Ints:
    """Indices into `count` points, with both ends: enough to draw a smooth line."""
    return np.union1d(spread(count, _MAX_POINTS), [0, count - 1])


def value_axis(axes: Axes, top: float, formatter: Callable[[float], str], whole: bool = False) -> None:
    """A vertical axis from zero."""
    top = top if top > 0 else 1.0
    axes.y.set_limits(0, top)
    places = round_values(0, top, whole=whole)
    axes.y.set_ticks(places, [formatter(place) for place in places])


def wait_axis(axes: Axes, low: float, high: float, title: str) -> None:
    """A vertical axis of durations, which is logarithmic if they range widely."""
    places = _ROUND_WAITS[(low <= _ROUND_WAITS) & (high >= _ROUND_WAITS)]
    if low > 0 and high > 25 * low and len(places) > 1:
        axes.y.set_limits(low, high, log=True)
        places = places[:: math.ceil(len(places) / 6)]
        axes.y.set_ticks(places, [wait(place) for place in places])
        axes.y.title = f"{title}, log scale"
        return
    name = wait_unit(high)
    axes.y.set_limits(low, high)
    counts = round_values(low / TIME_UNITS[name], high / TIME_UNITS[name], 6)
    axes.y.set_ticks(counts * TIME_UNITS[name], [f"{count:g} {name}" for count in counts])
    axes.y.title = title


def time_axis(axes: Axes, time_format: TimeFormat, start: float, end: float) -> None:
    """A horizontal axis of Unix seconds."""
    end = max(end, start + 1e-3)
    axes.x.set_limits(start, end)
    most = int(axes.x.length // 85)
    if time_format.zone is None or end - start < 5:
        name, length = time_format.unit
        if end - start < 4 * length or time_format.zone is not None:
            name, length = TimeFormat(None, start, end).unit
            zero, title = start, f"{name.capitalize()}s after {time_format.moment(start)}"
        else:
            zero, title = 0, f"{name.capitalize()}s elapsed"
        counts = round_values((start - zero) / length, (end - zero) / length, most + 1)
        axes.x.set_ticks(zero + counts * length, [f"{count:,.8g}" for count in counts])
        axes.x.title = title
        return
    dates = round_dates(start, end, time_format.zone, most)
    axes.x.set_ticks([date.timestamp() for date in dates], _format_dates(dates))
    title = f"{time_format.between(start, end)} ({time_format.zone})"
    if DIGIT_WIDTH * FONT_SIZE * len(title) > axes.x.length:
        title = f"From {time_format.moment(start)} ({time_format.zone})"
    axes.x.title = title


def _is_midnight(date: datetime) -> bool:
    return date.hour == date.minute == date.second == 0


def _format_dates(dates: list[datetime]) -> list[str]:
    if not all(map(_is_midnight, dates)):
        clock = "%H:%M:%S" if any(date.second for date in dates) else "%H:%M"
        return [f"{date.day} {date:%b}" if _is_midnight(date) else f"{date:{clock}}" for date in dates]
    if any(date.day > 1 for date in dates):
        return [f"{date.day} {date:%b}" for date in dates]
    return [f"{date:%b %Y}" if any(date.month > 1 for date in dates) else f"{date:%Y}" for date in dates]
