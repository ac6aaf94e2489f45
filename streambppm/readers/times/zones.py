"""Converts local times to UTC, both counted in microseconds since 1970.

A local time that happens twice, when the clocks go back, is the first of the two. One that the clocks skip
keeps the offset from before the change, so that 02:30 becomes 03:30.
"""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache

import numpy as np

from streambppm._types import Ints

SECOND = 1_000_000
DAY = 86_400 * SECOND
EPOCH, UTC_EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)

_MIN_MICROS, _MAX_MICROS = ((limit - EPOCH) // MICROSECOND for limit in (datetime.min, datetime.max))
_HOURS_EAST = {
    name: hours
    for hours, names in {
        **{-10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT", -4: "EDT"},
        **{0: "Z UT UTC GMT WET", 1: "CET MEZ WEST BST", 2: "EET CEST MESZ SAST", 3: "EEST MSK"},
        **{8: "HKT SGT AWST", 9: "JST KST", 10: "AEST", 11: "AEDT", 12: "NZST", 13: "NZDT"},
    }.items()
    for name in names.split()
}


def offset_at(local_time: int, zone: tzinfo) -> int:
    """How far a local clock that shows `local_time` is ahead of UTC."""
    offset = zone.utcoffset(EPOCH + MICROSECOND * min(max(local_time, _MIN_MICROS), _MAX_MICROS))
    return offset // MICROSECOND if offset else 0


def to_utc(local_times: Ints, zone: tzinfo) -> Ints:
    """Local times as UTC. The offset is looked up per day, and per time only on days when it changes."""
    if isinstance(zone, timezone):
        return local_times - offset_at(0, zone)
    days, day_of = np.unique(local_times // DAY, return_inverse=True)
    at_start, at_end = (_offsets_at(moments * DAY, zone) for moments in (days, days + 1))
    offsets = at_start[day_of]
    changing = np.flatnonzero((at_start != at_end)[day_of])
    offsets[changing] = _offsets_at(local_times[changing], zone)
    return local_times - offsets


def _offsets_at(local_times: Ints, zone: tzinfo) -> Ints:
    return np.array([offset_at(local_time, zone) for local_time in local_times.tolist()], np.int64)


@cache
def abbreviations(zone: tzinfo) -> dict[str, int]:
    """Offsets by names like CET. Some names have several meanings, so the local zone's own come first."""
    seasons = [datetime(2025, month, 15, tzinfo=zone) for month in (1, 7)]
    own = {str(moment.tzname()): (moment.utcoffset() or timedelta()) // MICROSECOND for moment in seasons}
    return {name: hours * 3600 * SECOND for name, hours in _HOURS_EAST.items()} | own
