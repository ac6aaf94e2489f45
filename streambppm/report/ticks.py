"""Round numbers and round dates, for the ticks of an axis."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from itertools import chain

import numpy as np

from streambppm._types import Floats
from streambppm.events.durations import DAY, HOUR, MINUTE

# No step is over twice the one before it, so an axis gets at least half of the ticks that it has room for.
_CLOCK_STEPS = [unit * step for unit in (1, MINUTE) for step in (1, 2, 3, 5, 10, 15, 30)] + [HOUR]
_DAY_STEPS = [HOUR * step for step in (2, 3, 6, 12)] + [DAY * step for step in (1, 2, 4, 7, 14)]
_MONTH_STEPS = [1, 2, 3, 6] + [12 * unit * step for unit in (1, 10, 100, 1000) for step in (1, 2, 3, 5)]
_FIRST_MONDAY = datetime(1, 1, 1)


def round_values(low: float, high: float, most: int = 5, whole: bool = False) -> Floats:
    """Round tick values from `low` to `high`, in at most `most` steps. `whole` asks for integers.

    >>> round_values(0, 0.43).round(1).tolist(), round_values(0, 2.1, whole=True).tolist()
    ([0.0, 0.1, 0.2, 0.3, 0.4], [0.0, 1.0, 2.0])
    """
    if not low < high < math.inf:
        return np.array([low])
    shortest = max((high - low) / most, whole) * (1 - 1e-9)
    power = 10.0 ** math.floor(math.log10(shortest))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= shortest)
    return step * np.arange(
        math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1, dtype=np.float64
    )


def round_dates(start: float, end: float, zone: tzinfo, most: int) -> list[datetime]:
    """As many evenly spaced moments of the zone's calendar as fit from `start` to `end`, up to `most`.

    >>> from datetime import UTC
    >>> [f"{date:%d %b}" for date in round_dates(0, 365 * DAY - 1, UTC, 5)]
    ['01 Jan', '01 Apr', '01 Jul', '01 Oct']
    """
    first, last = (datetime.fromtimestamp(time, zone) for time in (start, end))
    shortest = (end - start) / (most + 1)
    choices = chain(
        (_by_clock(first, end, step) for step in _CLOCK_STEPS if step > shortest),
        (_by_day(first, last, timedelta(seconds=step)) for step in _DAY_STEPS if step > shortest),
        (_by_month(first, last, step) for step in _MONTH_STEPS if 31 * DAY * step > shortest),
    )
    # By way of Unix time, so that an hour which the clocks skip gets the name of the next.
    times = (sorted({date.timestamp() for date in dates}) for dates in choices)
    within = ([datetime.fromtimestamp(time, zone) for time in each if start <= time <= end] for each in times)
    return next((dates for dates in within if len(dates) <= most), [])


def _by_clock(first: datetime, end: float, step: float) -> Iterator[datetime]:
    """Steps of elapsed time, which stay even when the clocks change."""
    hour = first.replace(minute=0, second=0, microsecond=0).timestamp()
    counts = range(int((first.timestamp() - hour) // step), int((end - hour) // step) + 1)
    return (datetime.fromtimestamp(hour + count * step, first.tzinfo) for count in counts)


def _by_day(first: datetime, last: datetime, step: timedelta) -> Iterator[datetime]:
    """Steps of the local clock, so that days begin at midnight, and weeks on Monday."""
    zero = _FIRST_MONDAY.replace(tzinfo=first.tzinfo)
    return (zero + count * step for count in range((first - zero) // step, (last - zero) // step + 1))


def _by_month(first: datetime, last: datetime, step: int) -> Iterator[datetime]:
    begin, end = (12 * date.year + date.month - 1 for date in (first, last))
    months = range(begin + -begin % step, end + 1, step)
    return (datetime(month // 12, month % 12 + 1, 1, tzinfo=first.tzinfo) for month in months)
