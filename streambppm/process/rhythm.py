"""The local week, and the change of time that removes a weekly rhythm.

    operational time(t) = integral up to t of rate(local hour of the week)

A process whose rate follows the rhythm has a constant rate in operational time. A `clock` tabulates
that integral at each hour of one week, shape (169,), from 0. A `local_time` is in seconds since a local
Monday 00:00, and its `slot` is its hour of the week.

A holiday is an eighth day, outside the week. Its local times run from -DAY to 0, its slots from 168 to 191,
and a clock that is read with holidays has those 24 more.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats, Ints
from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.events.instants import zone_named

SLOTS = 168
HOLIDAY_SLOTS = 24

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_LOCAL_TIME = 3 * DAY  # a Thursday
# Transitions are looked up from about 1920 to 2120; outside, the nearest offset holds.
_KNOWN_WEEKS = range(-2600, 7800)


@dataclass(frozen=True)
class Calendar:
    """One time zone.

    Attributes:
        transitions: A row for each period in which local time runs evenly: the Unix time at which it
            ends, what to add to a Unix time within it to get the local time, and 1 if it is in a holiday.
            The last period ends at infinity.
    """

    transitions: Floats

    def exposure(self, start: float, end: float) -> Floats:
        """The seconds of [start, end] that fall in each slot of the week, shape (168,)."""
        changes, shifts, is_holiday = self.transitions.T
        first, last = changes.searchsorted([start, end], side="right")
        edges, shifts = np.concatenate([[start], changes[first:last], [end]]), shifts[first : last + 1]
        weeks, rest = np.divmod(np.stack([edges[:-1] + shifts, edges[1:] + shifts])[..., None], WEEK)
        so_far = weeks * HOUR + np.clip(rest - np.arange(SLOTS) * HOUR, 0, HOUR)
        return np.maximum(so_far[1] - so_far[0], 0)[is_holiday[first : last + 1] == 0].sum(axis=0)

    def start_of(self, days: Ints) -> Floats:
        """When each local day begins, in a calendar without holidays. Day 0 is 1 January 1970."""
        changes, shifts, _ = self.transitions.T
        midnights = days * DAY + _EPOCH_LOCAL_TIME
        # The first period that reaches past the midnight, which its clock change may have skipped.
        periods = (changes + shifts).searchsorted(midnights, side="right")
        return np.maximum(midnights - shifts[periods], np.append(-math.inf, changes)[periods])

    def with_holidays(self, days: Ints, as_weekday: int | None = None) -> "Calendar":
        """With these sorted local days as the eighth day, or else as a day of the week, from 0 for Monday."""
        if not len(days):
            return self
        starts, stops = self.start_of(days), self.start_of(days + 1)
        changes = np.union1d(self.transitions[:, 0], [starts, stops])
        shifts = self.transitions[self.transitions[:, 0].searchsorted(changes), 1]
        latest = starts.searchsorted(changes) - 1
        is_holiday = (latest >= 0) & (changes <= stops[latest])
        moves = (-1 if as_weekday is None else as_weekday) * DAY - (days[latest] * DAY + _EPOCH_LOCAL_TIME)
        return Calendar(
            np.column_stack([changes, shifts + moves * is_holiday, is_holiday & (as_weekday is None)])
        )


@cache
def calendar_of(timezone: str) -> Calendar:
    """The calendar of a zone such as "Europe/Warsaw" or "+05:30".

    >>> int(calendar_of("Asia/Tokyo").exposure(0, 60).argmax())  # Thursday 09:00
    81
    >>> int(calendar_of("+05:30").exposure(0, 60).argmax())
    77
    """
    zone = zone_named(timezone)
    changes, offsets = [], [_offset(zone, _KNOWN_WEEKS[0] * WEEK)]
    for week in _KNOWN_WEEKS if zone.utcoffset(None) is None else ():
        if (offset := _offset(zone, week * WEEK)) != offsets[-1]:
            changes.append(_transition_before(zone, week * WEEK))
            offsets.append(offset)
    shifts = np.add(offsets, _EPOCH_LOCAL_TIME)
    return Calendar(np.column_stack([[*changes, math.inf], shifts, np.zeros(len(shifts))]))


def _offset(zone: tzinfo, time: float) -> float:
    return ((_EPOCH + timedelta(seconds=time)).astimezone(zone).utcoffset() or timedelta()).total_seconds()


def _transition_before(zone: tzinfo, time: float) -> float:
    """The second, in the week before `time`, at which its offset came into force."""
    early, late, offset = time - WEEK, time, _offset(zone, time)
    while late - early > 1:
        middle = (early + late) // 2
        early, late = (early, middle) if _offset(zone, middle) == offset else (middle, late)
    return late


def clocks_of(rates: Floats) -> Floats:
    """The clocks of positive hourly rates, whose last axis is the slot."""
    clocks = np.zeros((*rates.shape[:-1], rates.shape[-1] + 1))
    np.cumsum(rates * HOUR, axis=-1, out=clocks[..., 1:])
    return clocks


@kernel
def to_local_time(transitions: Floats, time: float) -> tuple[float, float]:
    """The local time of a Unix time, and the seconds until the next transition."""
    low, high = 0, len(transitions) - 1
    while low < high:
        middle = (low + high) // 2
        if transitions[middle, 0] <= time:
            low = middle + 1
        else:
            high = middle
    local_time = time + transitions[low, 1]
    if local_time < 0 and not transitions[low, 2]:
        local_time -= WEEK * np.floor(local_time / WEEK)
    return local_time, transitions[low, 0] - time


@kernel
def slot_of(local_time: float) -> tuple[int, float]:
    """The slot of a local time, and the seconds since that slot began."""
    hours = np.floor(local_time / HOUR)
    slot = int(hours) % SLOTS if hours >= 0 else SLOTS + int(hours) % HOLIDAY_SLOTS
    return slot, max(local_time - hours * HOUR, 0.0)


@kernel(inner=True, inline=True)
def _cycle_of(slot: int) -> tuple[int, int]:
    """The first slot and the length of the week, or of the holiday, that holds a slot."""
    return (0, SLOTS) if slot < SLOTS else (SLOTS, HOLIDAY_SLOTS)


@kernel
def weekly_arrivals(times: Floats, transitions: Floats, start: float, end: float, weeks: int) -> Floats:
    """The distinct times in (start, end] by slot, for each week back from `end`; shape (weeks, 168).

    The last row takes all that is older, and holidays are left out. A time on the hour belongs to the hour
    that it ends, since a forecast made at that time has already seen it. That matters when all times are
    whole hours or days.
    """
    counts = np.zeros((weeks, SLOTS))
    previous, slot, hour_end = start, 0, -math.inf
    for time in times:
        if time > previous:
            if time >= hour_end:
                local_time, to_transition = to_local_time(transitions, time)
                slot, into_slot = slot_of(local_time)
                hour_end = time + min(HOUR - into_slot, to_transition)
                if into_slot == 0:
                    slot, hour_end = slot_of(to_local_time(transitions, time - 1)[0])[0], time
            if slot < SLOTS:
                counts[min(int((end - time) * (1 / WEEK)), weeks - 1), slot] += 1
            previous = time
    return counts


@kernel(inner=True)
def slot_rate(clock: Floats, slot: int) -> float:
    """A clock's rate in one slot."""
    return (clock[slot + 1] - clock[slot]) * (1 / HOUR)


@kernel
def rate_before(clock: Floats, transitions: Floats, time: float) -> float:
    """A clock's rate just before a Unix time."""
    slot, into_slot = slot_of(to_local_time(transitions, time)[0])
    return slot_rate(clock, slot if into_slot else slot_of(to_local_time(transitions, time - 1)[0])[0])


@kernel
def operational_span_at_fixed_offset(clock: Floats, local_time: float, span: float) -> float:
    """The operational time in the finite `span` after `local_time`, if no transition comes in it."""
    slot, into_slot = slot_of(local_time)
    rate = slot_rate(clock, slot)
    if into_slot + span <= HOUR:
        return rate * span
    hours = np.floor((into_slot + span) / HOUR)
    first, length = _cycle_of(slot)
    cycles = np.floor((slot - first + hours) / length)
    # In range even if rounding is coarse.
    last = min(max(int(slot + hours - cycles * length), first), first + length - 1)
    between = cycles * (clock[first + length] - clock[first]) + clock[last] - clock[slot + 1]
    rest = slot_rate(clock, last) * max(into_slot + span - hours * HOUR, 0.0)
    return rate * (HOUR - into_slot) + max(between, 0.0) + rest


@kernel
def operational_span(clock: Floats, transitions: Floats, time: float, span: float) -> float:
    """The operational time that passes in the finite `span` of seconds after `time`."""
    total = 0.0
    while span > 0:
        local_time, to_transition = to_local_time(transitions, time)
        total += operational_span_at_fixed_offset(clock, local_time, min(span, to_transition))
        time, span = time + to_transition, span - to_transition
    return total


@kernel
def real_span(clock: Floats, transitions: Floats, time: float, operational: float) -> float:
    """The seconds after `time` in which so much operational time passes: `operational_span` inverted."""
    waited = 0.0
    while True:
        local_time, to_transition = to_local_time(transitions, time)
        slot, into_slot = slot_of(local_time)
        rate = slot_rate(clock, slot)
        span = operational / rate
        if span > HOUR - into_slot:
            target = clock[slot] + rate * into_slot + operational
            first, length = _cycle_of(slot)
            cycles = np.floor((target - clock[first]) / (clock[first + length] - clock[first]))
            target -= cycles * (clock[first + length] - clock[first])
            last, stride = first, 128  # a binary search for the slot in which the span ends
            while stride:
                if last + stride < first + length and clock[last + stride] <= target:
                    last += stride
                stride //= 2
            share = (target - clock[last]) / (clock[last + 1] - clock[last])
            span = cycles * length * HOUR + (last - slot + share) * HOUR - into_slot
        if not span > to_transition:
            return waited + span
        operational = max(
            operational - operational_span_at_fixed_offset(clock, local_time, to_transition), 0.0
        )
        time, waited = time + to_transition, waited + to_transition


@kernel
def to_operational_times(times: Floats, clock: Floats, transitions: Floats, since: float) -> Floats:
    """The operational time of each distinct one of the sorted `times`, from 0 at `since`."""
    operational_times = np.empty(len(times))
    count, operational, rate, hour_end = 0, 0.0, 0.0, -math.inf
    for time in times:
        if time > since or count == 0:
            if time < hour_end:
                operational += rate * (time - since)
            else:
                operational += operational_span(clock, transitions, since, time - since)
                local_time, to_transition = to_local_time(transitions, time)
                slot, into_slot = slot_of(local_time)
                rate, hour_end = slot_rate(clock, slot), time + min(HOUR - into_slot, to_transition)
            operational_times[count] = operational
            count, since = count + 1, time
    return operational_times[:count]
