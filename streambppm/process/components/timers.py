"""Follows timers through a stream: which arrivals are firings, and which firings were missed.

    next nominal time = nominal time + period + gain * (time of the firing - nominal time)
    chance of m or more misses in a row = (1 - outage) * skip ** m + outage / m ** 2

A gain of 1 is a loop that sleeps for a period after each firing, and a gain near 0 is a fixed schedule.
An arrival is a firing if the timer's intensity at that moment is above that of the pair's other traffic.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Bools, Floats, Ints
from streambppm.events.durations import HOUR
from streambppm.process.components import Records
from streambppm.process.components.jitter import tail_and_density
from streambppm.process.rhythm import slot_of, to_local_time

# The transitions of the time zone, which set the clock, and the same with holidays, which set the slot.
Calendars: TypeAlias = tuple[Floats, Floats]

TIMER = np.dtype(
    [
        # What a refit learns.
        ("pair", np.int64),
        ("first", float),  # its first firing in the window
        ("firings", np.int64),  # since then
        ("period", float),
        ("local", np.int64),  # 1 if nominal times are local times, and 0 if they are Unix times
        ("days", np.int64),  # a bit for each local weekday on which it fires, from Monday, then holidays
        ("hours", np.int64),  # the same for the hours of the day
        ("gain", float),
        ("offset", float),  # of the median firing from its nominal time
        ("early", float),
        ("late", float),
        ("is_exact", np.int64),  # 1 if it fires on the dot, as it does where times are rounded
        ("reach", float),  # how late a due may be before it counts as missed
        ("skip", float),
        ("outage", float),
        ("other_rate", float),
        ("skipped_at", float),  # the latest skipped firing that any refit saw
        ("patience", np.int64),  # the misses in a row that raise an alert
        ("grace", float),  # how late the last of them must be
        # The next due.
        ("nominal", float),
        ("due", float),
        ("chance", float),
        ("spread", float),  # the factor on the jitter, which adds up over periods without a firing
        ("first_tail", float),  # the jitter's tail when this became the next due
        ("periods", np.int64),  # since the last firing
        ("misses", np.int64),  # in a row
        # The record.
        ("hazard", float),  # since the pair's last arrival, less what the next due has gathered
        ("stray", float),  # the latest arrival, since the last firing, that no timer took
        ("reported", np.int64),  # 1 if the current run of misses has been reported
        ("to_report", np.int64),  # misses that the next origin will report
    ]
)
ALL_DAYS, ALL_HOURS = 2**8 - 1, 2**24 - 1
# A deviation below this share of the least jitter is only rounding.
EXACT = 1e-3
# After so many misses in a row a timer has stopped.
_MOST_MISSES = 1000
# A fraction of a period or an hour that no schedule is likely to have.
_SLOT_SHIFT = 0.377
# Two strays are a period apart if they are so within this many scales of the jitter.
_STRAY_TOLERANCE = 6.0
# A firing moves the schedule by at most this many scales, times the gain, unless the gain is 1.
_LARGEST_PULL = 4.0


@kernel(allocates=False, inner=True)
def _chance_of_misses(timer: Any, misses: int) -> float:
    if misses == 0:
        return 1.0
    return (1 - timer["outage"]) * timer["skip"] ** misses + timer["outage"] / (misses * misses)


@kernel(allocates=False, inner=True)
def _clock_shift(timer: Any, calendars: Calendars, time: float) -> float:
    """What turns a Unix time into one on the timer's clock."""
    zone = calendars[0]
    return zone[np.searchsorted(zone[:, 0], time, "right"), 1] if timer["local"] else 0.0


@kernel(allocates=False, inner=True)
def slot_of_due(calendars: Calendars, period: float, due: float) -> tuple[int, float]:
    """As `slot_of`, a little after the due, so that a timer on the hour does not waver between two slots."""
    return slot_of(to_local_time(calendars[1], due + _SLOT_SHIFT * min(period, HOUR))[0])


@kernel(allocates=False, inner=True)
def open_next_due(timer: Any, calendars: Calendars, now: float) -> None:
    """Step to the next period in which the timer is on."""
    period, steps, due = timer["period"], 1, math.inf
    for _ in range(_MOST_MISSES if timer["misses"] < _MOST_MISSES else 0):
        timer["nominal"] += steps * period
        timer["periods"] += steps
        due = timer["nominal"] + timer["offset"]
        due -= _clock_shift(timer, calendars, due - _clock_shift(timer, calendars, now))
        if timer["days"] == ALL_DAYS and timer["hours"] == ALL_HOURS:
            break
        slot, into_slot = slot_of_due(calendars, period, due)
        if (timer["days"] >> (slot // 24)) & (timer["hours"] >> (slot % 24)) & 1:
            break
        steps, due = math.ceil((HOUR - into_slot) / period), math.inf
    timer["due"] = due
    timer["spread"] = math.sqrt(1 + timer["gain"] ** 2 * (timer["periods"] - 1))
    misses = timer["misses"]
    timer["chance"] = 1 - _chance_of_misses(timer, misses + 1) / _chance_of_misses(timer, misses)
    timer["first_tail"] = _tail_and_density(timer, now)[0]


@kernel(allocates=False, inner=True)
def _tail_and_density(timer: Any, time: float) -> tuple[float, float]:
    spread = timer["spread"]
    return tail_and_density(time - timer["due"], timer["early"] * spread, timer["late"] * spread)


@kernel(allocates=False, inner=True)
def survival_of_due(timer: Any, time: float) -> tuple[float, float, float]:
    """For the next due: the chance of no firing by `time`, the jitter's tail, and the intensity."""
    tail, density = _tail_and_density(timer, time)
    survival = 1 - timer["chance"] * (timer["first_tail"] - tail)
    return survival, tail, timer["chance"] * density / survival


@kernel(allocates=False, inner=True)
def _count_misses(timer: Any, calendars: Calendars, time: float) -> None:
    """Pass over the dues that expired before `time`."""
    while timer["due"] + timer["reach"] < time:
        expiry = timer["due"] + timer["reach"]
        timer["hazard"] -= math.log(survival_of_due(timer, expiry)[0])
        timer["misses"] += 1
        _report_once(timer, timer["misses"])
        open_next_due(timer, calendars, expiry)


@kernel(allocates=False, inner=True)
def _report_once(timer: Any, misses: int) -> None:
    if misses >= timer["patience"] and not timer["reported"]:
        timer["reported"], timer["to_report"] = 1, misses


@kernel(allocates=False, inner=True)
def _fire(timer: Any, calendars: Calendars, time: float, nominal: float) -> None:
    timer["nominal"], timer["hazard"], timer["stray"] = nominal, 0.0, -math.inf
    timer["periods"] = timer["misses"] = timer["reported"] = 0
    open_next_due(timer, calendars, time)


@kernel(allocates=False, inner=True)
def pull(error: float, gain: float, scale: float) -> float:
    """How far a firing that is `error` after its nominal time moves the schedule."""
    return error if gain == 1 else gain * min(max(error, -_LARGEST_PULL * scale), _LARGEST_PULL * scale)


@kernel(allocates=False, inner=True)
def _has_moved(timer: Any, time: float) -> bool:
    """Whether this stray and the one before show that a silent timer goes on at another phase."""
    tolerance = _STRAY_TOLERANCE * max(timer["early"], timer["late"])
    periods = min(max(np.rint((time - timer["stray"]) / timer["period"]), 1.0), 3.0)
    return timer["misses"] > 0 and abs(time - timer["stray"] - periods * timer["period"]) < tolerance


@kernel(allocates=False)
def start_timers(timers: Records, calendars: Calendars) -> None:
    """Give each timer its first firing, whose nominal time it holds."""
    for timer in timers:
        _fire(timer, calendars, timer["first"], timer["nominal"])


@kernel
def advance_timers(
    times: Floats,
    pairs: Ints,
    origins: Floats,
    calendars: Calendars,
    timers: Records,
    offsets: Ints,
    last: Floats,
) -> tuple[Bools, Floats, Floats, Records, Floats, Floats]:
    """Update the `timers`, of which pair p has `offsets[p]:offsets[p + 1]`, and each pair's `last` arrival.

    Returns by event: whether it is a firing, the timers' intensity, and its integral since the pair's
    previous arrival. Then the timers as they are at each origin. Then by origin and pair: that integral,
    and the number of missed firings to report.
    """
    fired, rates, hazards = np.zeros(len(times), np.bool_), np.zeros(len(times)), np.zeros(len(times))
    timers_at = np.empty((len(origins), len(timers)), timers.dtype)
    hazards_at, missed_at = np.zeros((len(origins), len(last))), np.zeros((len(origins), len(last)))
    event = 0
    for origin in range(len(origins) + 1):
        until = origins[origin] if origin < len(origins) else math.inf
        while event < len(times) and times[event] <= until:
            time, pair = times[event], pairs[event]
            if offsets[pair] < offsets[pair + 1] and time > last[pair]:
                last[pair] = time
                fired[event], rates[event], hazards[event] = _take_arrival(
                    timers, offsets[pair], offsets[pair + 1], calendars, time
                )
            event += 1
        for row in range(len(timers) if origin < len(origins) else 0):
            timer = timers[row]
            _count_misses(timer, calendars, until)
            _report_once(timer, timer["misses"] + (until > timer["due"] + timer["grace"] * timer["spread"]))
            hazards_at[origin, timer["pair"]] += timer["hazard"] - math.log(survival_of_due(timer, until)[0])
            missed_at[origin, timer["pair"]] += timer["to_report"]
            timer["to_report"] = 0
            timers_at[origin, row] = timer
            # An exact timer keeps its least jitter, for the odd late firing, but a forecast does not wait.
            if timer["is_exact"] and until > timer["due"] - EXACT * timer["early"]:
                timers_at[origin, row]["misses"] += 1
                open_next_due(timers_at[origin, row], calendars, until)
    return fired, rates, hazards, timers_at, hazards_at, missed_at


@kernel(allocates=False, inner=True)
def _take_arrival(
    timers: Records, first: int, end: int, calendars: Calendars, time: float
) -> tuple[bool, float, float]:
    """Offer an arrival to one pair's timers in turn."""
    fired, total_rate, total_hazard = False, 0.0, 0.0
    for row in range(first, end):
        timer = timers[row]
        if time <= timer["first"]:
            fired |= time == timer["first"]
            continue
        _count_misses(timer, calendars, time)
        survival, _, rate = survival_of_due(timer, time)
        total_rate += rate
        total_hazard += timer["hazard"] - math.log(survival)
        timer["hazard"] = math.log(survival)
        if rate > timer["other_rate"] and not fired:
            error = time - timer["due"] + timer["offset"]
            moved = pull(error, timer["gain"], max(timer["early"], timer["late"]))
            _fire(timer, calendars, time, timer["nominal"] + moved)
            fired = True
    for row in range(first, end):
        timer = timers[row]
        if not fired and _has_moved(timer, time):
            _fire(timer, calendars, time, time + _clock_shift(timer, calendars, time))
            fired = True
        elif not fired and time > timer["first"]:
            timer["stray"] = time
    return fired, total_rate, max(total_hazard, 0.0)
