"""Fits a timer to the arrivals of one pair: its period and clock, jitter, hours, skips and alert rule."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Bools, Floats, Ints
from streambppm.events.durations import DAY, HOUR
from streambppm.process.components import Records
from streambppm.process.components.jitter import Q90, Q975
from streambppm.process.components.period_search import (
    LINK_TOLERANCE,
    LONGEST_STEP,
    best_chain,
    candidate_periods,
    least_jitter,
    least_link_scale,
    needed_gain,
    sample_for,
)
from streambppm.process.components.timers import (
    ALL_HOURS,
    EXACT,
    TIMER,
    Calendars,
    advance_timers,
    pull,
    slot_of_due,
    start_timers,
)
from streambppm.process.false_alerts import PERIODS_PER_FALSE_ALERT
from streambppm.process.hawkes_search import LEAST_EVENTS
from streambppm.process.rhythm import SLOTS

LEAST_FIRINGS = 4
_MOST_MISSES_COUNTED = 500_000
_GAINS = (0.05, 0.3, 1.0)
# A timer that skips more than this share of its dues is not worth the name.
_MOST_SKIPS = 0.65
# A weekday or an hour is off if skips alone would leave it empty with a chance below exp(-this).
_OFF_EVIDENCE = 4.5
_SUNDAY, _HOLIDAY = 1 << 6, 1 << 7
_LEAST_OUTAGE = 2e-4
# A timer is not trusted never to skip until this many refit periods after it last did.
_SKIP_MEMORY = 26


@dataclass(frozen=True)
class Chain:
    """Arrivals that are whole periods apart, on the local clock or on the Unix one.

    Attributes:
        scale: That of the jitter of the gaps.
        gain: In log-likelihood, over the local rate of arrivals.
        members: Positions among the arrivals.
    """

    period: float
    scale: float
    local: bool
    gain: float
    members: Ints


def find_timer(times: Floats, end: float, calendars: Calendars, resolution: float) -> Records | None:
    """The clearest timer among distinct times, ready for `follow`."""
    if len(times) < LEAST_FIRINGS:
        return None
    zone = calendars[0]
    # An hour that the clock repeats must not put times out of order.
    local_times = np.sort(times + zone[zone[:, 0].searchsorted(times, "right"), 1], kind="stable")
    clock_changed = abs(local_times[-1] - local_times[0] - (times[-1] - times[0])) > 1
    chains = _chains(times, resolution, local=False)
    if clock_changed:
        found = _chains(local_times, resolution, local=True)
        chains = [chain for chain in found if _calendar_period(chain.period, chain.scale)] + chains
    if not chains:
        return None
    chain = max(chains, key=lambda chain: round(chain.gain))
    clock_times = (local_times if chain.local else times)[chain.members]
    timer = _timer_of(clock_times, chain)
    if not clock_changed and _calendar_period(timer["period"][0], 0.0):
        timer["nominal"] += local_times[0] - times[0]
        timer["local"] = 1
    timer["first"], fired = times[chain.members[0]], chain.members
    # The skips that count are those among the firings that the timer itself will recognise.
    for rounds_left in (2, 1, 0):
        timer["other_rate"] = (len(times) - len(fired) + LEAST_EVENTS) / (end - times[0])
        if len(fired) < LEAST_FIRINGS or not _learn_skips(timer[0], times[fired], calendars, resolution):
            return None
        if rounds_left:
            fired = np.flatnonzero(follow(timer.copy(), times, calendars)[0])
    return timer


def follow(timers: Records, times: Floats, calendars: Calendars) -> tuple[Bools, Floats, Floats]:
    """Run one pair's newly found timers through its arrivals. Returns as `advance_timers` does by event."""
    start_timers(timers, calendars)
    pairs, offsets, last = np.zeros(len(times), np.int32), np.array([0, len(timers)]), np.array([-math.inf])
    return advance_timers(times, pairs, np.empty(0), calendars, timers, offsets, last)[:3]


@kernel
def _slots(dues: Floats, period: float, calendars: Calendars) -> Ints:
    slots = np.empty(len(dues), np.int64)
    for i, due in enumerate(dues):
        slots[i] = slot_of_due(calendars, period, due)[0]
    return slots


def _calendar_period(period: float, tolerance: float) -> bool:
    """Whether a period is whole hours that fit a day, or whole days, and so may follow clock changes."""
    hours = round(period / HOUR)
    return hours >= 2 and abs(period - hours * HOUR) <= tolerance and 0 in (24 % hours, hours % 24)


def _chains(times: Floats, resolution: float, local: bool) -> list[Chain]:
    """The chains of the candidate periods that hold up, first on the latest arrivals and then on all."""
    chains: list[Chain] = []
    for period, scale in sorted(candidate_periods(times, resolution).tolist()):
        if any(_is_multiple(period, scale, chain.period) for chain in chains):
            continue
        recent = sample_for(times, period)
        for sample, share in (recent, 0.0), (recent, 0.8), (times, 1.0):
            gain, members = best_chain(sample, period, scale)
            if gain < share * needed_gain(len(members), len(sample)) or len(members) < LEAST_FIRINGS:
                break
            steps, linked = _steps(sample[members], period, scale)
            gaps, steps = np.diff(sample[members])[linked], steps[linked]
            period = float(np.median(gaps / steps))
            errors = abs(gaps - steps * period)
            scale = max(float(np.quantile(errors, 0.8)) / Q90, least_link_scale(period, resolution))
        else:
            chains.append(Chain(period, scale, local, gain, members))
    return chains


def _is_multiple(period: float, doubt: float, of: float) -> bool:
    """Whether a period is a multiple that a chain of the shorter one could step over."""
    steps = round(period / of)
    return steps <= LONGEST_STEP and abs(period - steps * of) < 2 * doubt


def _steps(firings: Floats, period: float, scale: float) -> tuple[Floats, Bools]:
    """The periods from each firing to the next, and whether that is a link and not a fresh start."""
    gaps = np.diff(firings)
    steps = np.maximum(np.rint(gaps / period), 1)
    return steps, (steps <= LONGEST_STEP) & (abs(gaps - steps * period) <= LINK_TOLERANCE * scale)


def _timer_of(firings: Floats, chain: Chain) -> Records:
    """The period, gain and jitter that best predict each of the firings from those before it."""
    steps, linked = _steps(firings, chain.period, chain.scale)
    period = _regressed_period(firings, steps, linked, chain)
    errors = [_prediction_errors(firings, steps, linked, period, gain, chain.scale) for gain in _GAINS]
    best = int(
        np.argmin([np.abs(each[1:][linked]).mean() + 1e-9 * period * i for i, each in enumerate(errors)])
    )
    lowest, low, offset, high, highest = np.quantile(errors[best][1:][linked], [0.025, 0.1, 0.5, 0.9, 0.975])
    # Few firings understate the jitter, and cannot show that it is skewed.
    count = linked.sum()
    sides = np.maximum(
        abs(np.array([low, high]) - offset) / Q90, abs(np.array([lowest, highest]) - offset) / Q975
    )
    sides = (count * sides + 20 * sides.mean()) / (count + 20) * (1 + 4 / count)
    timer = np.zeros(1, TIMER)
    timer["early"], timer["late"] = np.maximum(sides, least_jitter(period))
    timer["is_exact"] = sides.max() < EXACT * least_jitter(period)
    timer["period"], timer["local"], timer["gain"], timer["offset"] = (
        period,
        chain.local,
        _GAINS[best],
        offset,
    )
    timer["nominal"] = firings[0] - errors[best][0]
    timer["reach"] = np.clip(4 * timer["late"], 0.5 * period, 0.9 * period)
    return timer


def _regressed_period(firings: Floats, steps: Floats, linked: Bools, chain: Chain) -> float:
    """The slope of time against periods within the linked runs, or a round number that fits as well."""
    runs, periods = np.append(0, np.cumsum(~linked)), np.append(0, np.cumsum(steps))
    sizes = np.bincount(runs)
    periods, times = (x - (np.bincount(runs, x) / sizes)[runs] for x in (periods, firings - firings[0]))
    slope = float(periods @ times / (periods @ periods))
    tolerance = 3 * chain.scale / math.sqrt(periods @ periods)
    rounded = (round(slope / unit) * unit for unit in (HOUR, 60.0, 1.0))
    return next((period for period in rounded if period and abs(period - slope) <= tolerance), slope)


@kernel
def _prediction_errors(
    firings: Floats, steps: Floats, linked: Bools, period: float, gain: float, scale: float
) -> Floats:
    """Each firing less its nominal time. A run starts from the mean phase of its first 1 / gain firings."""
    errors, nominal = np.empty(len(firings)), 0.0
    for i in range(len(firings)):
        if i == 0 or not linked[i - 1]:
            j, periods, total = i, 0.0, 0.0
            while j + 1 < len(firings) and linked[j] and j + 1 - i < 1 / gain:
                j, periods = j + 1, periods + steps[j]
                total += firings[j] - firings[i] - periods * period
            nominal = firings[i] + total / (j + 1 - i)
        else:
            nominal += steps[i - 1] * period
        errors[i] = firings[i] - nominal
        nominal += pull(errors[i], gain, scale)
    return errors


def _learn_skips(timer: Any, firings: Floats, calendars: Calendars, resolution: float) -> bool:
    """Set the timer's days, hours and chances of a miss. Returns whether it is steady enough to keep."""
    period = timer["period"]
    misses = np.maximum(np.ceil((np.diff(firings) - timer["reach"]) / period) - 1, 0).astype(int)
    misses = np.minimum(misses, _MOST_MISSES_COUNTED // max(int(np.count_nonzero(misses)), 1) + 1)
    gap_of = np.repeat(np.arange(len(misses)), misses)
    missed = firings[gap_of] + period * (1 + np.arange(len(gap_of)) - (np.cumsum(misses) - misses)[gap_of])
    hit_slots, missed_slots = _slots(firings, period, calendars), _slots(missed, period, calendars)
    usual_skip = (np.count_nonzero(misses) + 1) / (len(misses) + 2)
    timer["days"] = _on_bits(hit_slots // 24, missed_slots // 24, 8, usual_skip)
    if not timer["days"] & _SUNDAY and hit_slots.max() < SLOTS:
        timer["days"] &= ~_HOLIDAY
    timer["hours"] = (
        _on_bits(hit_slots % 24, missed_slots % 24, 24, usual_skip) if period < DAY else ALL_HOURS
    )
    is_on = (timer["days"] >> missed_slots // 24) & (timer["hours"] >> missed_slots % 24) & 1
    runs = np.bincount(gap_of, is_on, len(misses))

    # A run of misses that independent skips would hardly give is an outage.
    count = len(runs)
    is_outage = count * (np.count_nonzero(runs) / count) ** runs < 0.02
    skips, outages = runs[~is_outage].sum(), is_outage.sum()
    timer["firings"], timer["skip"] = count, skips / (skips + count)
    timer["outage"] = max(outages / (count + 1), 1 / (count + 2) ** 2, _LEAST_OUTAGE)
    timer["skipped_at"] = firings[1:][(runs > 0) & ~is_outage].max(initial=-math.inf)
    timer["patience"] = 2 * runs.max() + 1 if outages > 2 else 1
    if period < 1.5 * resolution:
        # Any busy traffic on a grid is "on time" at every step, but its share of empty steps varies.
        eighths = np.arange(len(firings)) * 8 // len(firings)
        groupings = (
            (eighths, eighths[gap_of]),
            (hit_slots // 24, missed_slots // 24),
            (hit_slots % 24, missed_slots % 24),
        )
        if (
            outages > 2
            or timer["skip"] > 0.5
            or any(_varies(hits, gaps[is_on == 1]) for hits, gaps in groupings)
        ):
            return False
    return timer["skip"] < _MOST_SKIPS


def _varies(hits: Ints, misses: Ints) -> bool:
    """Pearson's test that the share of misses differs between groups. The arguments have each due's group."""
    missed = np.bincount(misses, minlength=24)
    dues = np.bincount(hits, minlength=24) + missed
    share, groups = (len(misses) + 0.5) / (dues.sum() + 1), np.count_nonzero(dues)
    statistic = ((missed - share * dues) ** 2 / (share * (1 - share) * dues + 0.5)).sum()
    return bool(statistic > groups + 4 * math.sqrt(2 * groups))


def _on_bits(hits: Ints, misses: Ints, size: int, usual_skip: float) -> int:
    """A bit for each weekday or hour, unless it never had a firing and missed too many to be chance."""
    hits, misses = np.bincount(hits, minlength=size), np.bincount(misses, minlength=size)
    skip = min(usual_skip, (misses[hits > 0].sum() + 1) / (misses[hits > 0].sum() + hits.sum() + 2))
    is_off = (hits == 0) & (misses * -math.log(skip) > _OFF_EVIDENCE)
    return int((~is_off) @ (1 << np.arange(size)))


def set_alert_rules(
    timers: Records, earlier: Records, previous: Ints, now: float, refit_every: float
) -> None:
    """Set how many misses in a row, and how much lateness, keep false alerts within the stated rate.

    `earlier` has the timers of the last refit, and `previous` each pair's number then.
    """
    for timer in timers:
        period = timer["period"]
        same = (earlier["pair"] == previous[timer["pair"]]) & (abs(earlier["period"] / period - 1) < 0.02)
        timer["skipped_at"] = earlier["skipped_at"][same].max(initial=timer["skipped_at"])
        dues = PERIODS_PER_FALSE_ALERT * refit_every / period
        allowed = 1 / max(2 * dues * len(timers), 2)
        # A timer that has never skipped is trusted once its record is long enough.
        is_trusted = now - timer["skipped_at"] > _SKIP_MEMORY * refit_every and (
            timer["outage"] <= max(2 / dues, _LEAST_OUTAGE)
        )
        if not is_trusted:
            # A standard error more, since a window with few skips by luck would make it rash.
            skip = min(
                timer["skip"] + math.sqrt(timer["skip"] / timer["firings"]) + 0.5 / timer["firings"], 0.9
            )
            timer["patience"] = max(timer["patience"], math.ceil(math.log(allowed) / math.log(skip)))
        timer["grace"] = timer["late"] * (3 / allowed) ** 0.25
        timer["reported"], timer["to_report"] = timer["misses"] >= timer["patience"], 0
