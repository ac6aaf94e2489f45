"""Instants and time zones. Inside, every instant is float Unix seconds."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

from streambppm.errors import SettingsError
from streambppm.events.durations import DAY

_LATEST_UNDATED_START = 5 * 365 * DAY


@cache
def zone_named(name: str) -> tzinfo:
    """The zone for `UTC`, an IANA name or a fixed offset such as `+05:30`."""
    if name.upper() == "UTC":
        return UTC
    if offset := re.fullmatch(r"([+-])([01]\d|2[0-3]):?([0-5]\d)", name):
        return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3])))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise SettingsError(
            f"timezone is {name!r}, which is no time zone. Write it like Europe/Paris, UTC or +05:30."
        ) from None


def check_timezone(name: object) -> None:
    if not isinstance(name, str):
        raise SettingsError(f"timezone is {name!r}. Give its name, like 'Europe/Paris'.")
    zone_named(name)


def has_calendar(first_time: float) -> bool:
    """False for a log whose times count from its own start, and so fall in the Unix clock's first years."""
    return abs(first_time) > _LATEST_UNDATED_START


def show_time(seconds: float, timezone: str = "UTC", first_time: float | None = None) -> str:
    """A date in the zone, or the elapsed time in a log without a calendar, judged by its first time.

    >>> show_time(1_750_000_000, "Europe/Paris"), show_time(5800.5), show_time(200_000)
    ('2025-06-15 17:06:40 CEST', '1:36:40 elapsed', '2 days, 7:33:20 elapsed')
    """
    try:
        if not has_calendar(seconds if first_time is None else first_time):
            return f"{'-' * (seconds < 0)}{timedelta(seconds=int(abs(seconds)))} elapsed"
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
        return f"{moment.astimezone(zone_named(timezone)):%Y-%m-%d %H:%M:%S %Z}"
    except OverflowError:
        return f"{seconds:.6g} s"


def multiples_before(time: float, period: float) -> int:
    """The least n with n * period >= time. The last two terms correct the rounding of the division."""
    n = math.ceil(time / period)
    return n + (n * period < time) - ((n - 1) * period >= time)
