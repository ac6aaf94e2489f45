"""One time, converted exactly as a whole column of them would be."""

import math
import re
from datetime import datetime
from typing import Any

import numpy as np

from streambppm.errors import InputError
from streambppm.events.cells import cell_text
from streambppm.limits import EARLIEST_TIME, LATEST_TIME
from streambppm.readers.options import ReadOptions, zone_named
from streambppm.readers.times.rule import stated_rule
from streambppm.readers.times.zones import EPOCH, UTC_EPOCH

_PLAIN_NUMBERS = frozenset({float, int, np.float64, np.int64})
# The forms that Python's own parser reads just as ours does, and many times faster.
_is_plain_iso = re.compile(
    r"\d\d\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9}+)?+)?+(?:Z|[+-]\d\d:?[0-5]\d)?+", re.ASCII
).fullmatch
# Within so many seconds of 1970 a float holds every microsecond, so all ways of dividing round alike.
_EXACT_SECONDS = 2**53 / 1e6


def to_seconds(value: Any, options: ReadOptions) -> float:
    """Unix seconds for a number, a date or their text. No unit or date order is guessed.

    `learn_one` calls it for every event, so the usual forms take a short way to the same result.
    """
    if type(value) in _PLAIN_NUMBERS:
        if EARLIEST_TIME <= value <= LATEST_TIME and not (options.time_unit or options.time_format):
            return float(value)
    elif not options.time_format:
        try:
            if -_EXACT_SECONDS < (seconds := _from_date(value, options.timezone)) < _EXACT_SECONDS:
                return seconds
        except (ValueError, TypeError):  # such as a leap second, or a zone that gives no offset
            pass
    rule = stated_rule(options)
    seconds = rule.read_value(value)
    if seconds != seconds:
        fault = rule.fault(cell_text(value), name_flag=False)
        raise InputError(f"{fault[0].upper()}{fault[1:]}. Give Unix seconds, a datetime or ISO 8601 text.")
    return seconds


def _from_date(value: Any, timezone: str) -> float:
    """NaN for a form that is left to the general rule."""
    kind = type(value)
    if kind is str and _is_plain_iso(value):
        value = datetime.fromisoformat(value)
    elif kind is np.datetime64:
        return _from_date(value.astype("M8[us]").item(), timezone)
    elif kind is not datetime:
        # A pandas Timestamp is known by name, so that pandas need not be imported.
        is_timestamp = kind.__name__ == "Timestamp" and kind.__module__.startswith("pandas")
        return _from_date(value.to_pydatetime(warn=False), timezone) if is_timestamp else math.nan
    if value.tzinfo is not None:
        return (value - UTC_EPOCH).total_seconds()
    # Of a local time that happens twice, the rule takes the first, whatever its `fold`.
    return math.nan if value.fold else (value - EPOCH - zone_named(timezone).utcoffset(value)).total_seconds()
