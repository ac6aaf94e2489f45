"""The wait of a pair that has dues.

    survival(s) = background's survival(x - (1 - own) * lag * (1 - exp(-x / lag))) * each due's survival(s)

x is the operational time in the s seconds after the origin. The background is fitted to all that other
pairs set off as well, so it stands for the answers to requests that have not come yet. Those take a delay
of about `lag` to begin, and until then only its `own` share of the intensity is at work.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Floats, Ints
from streambppm.process.auto.candidates import N_CANDIDATES
from streambppm.process.auto.survival import LANES_SHAPE, SURVIVALS, WAIT, evaluate_lanes, load_lane
from streambppm.process.components import Records
from streambppm.process.components.jitter import delay_tail_and_density, tail_and_density
from streambppm.process.components.timers import Calendars, open_next_due, survival_of_due
from streambppm.process.components.triggers import MOST_DUES
from streambppm.process.rhythm import operational_span

# A due as one origin sees it. It comes within s with the chance, or the mean number, mass * (tail - tail(s)).
_UPCOMING = np.dtype(
    [(name, float) for name in ("start", "is_delay", "centre", "early", "late", "mass", "tail", "once")]
)
# A timer that misses so many dues in a row is taken to have stopped.
_DUES_AHEAD = 24
# So many scales before its time, a timer's due has no mass.
_FAR = 2000.0
# A cell of the integral is split while the survival function's bend in it, or its fall, times its width, is
# more than these shares of the integral so far. The mean is then within 1%.
_MOST_BEND, _MOST_FALL = 0.02, 0.2
_MOST_STEPS, _DEEPEST = 2000, 80
_NEGLIGIBLE = 1e-3


class Backgrounds(NamedTuple):
    """The background of every pair at some origins. `wait_parameters` and `weights` are by origin."""

    origins: Floats
    wait_parameters: Floats
    weights: Floats
    decays: Floats
    clocks: Floats
    transitions: Floats


class Dues(NamedTuple):
    """The components at some origins.

    Attributes:
        pairs: Those that have any.
        timers, dues: By origin, as `advance_timers` and `advance_triggers` return them.
        own, lags: By pair, as in the formula above, with the lag in seconds.
    """

    pairs: Ints
    timers: Records
    triggers: Records
    dues: Records
    calendars: Calendars
    own: Floats
    lags: Floats


@kernel(inner=True)
def _rows_of(dues: Dues, pair: int) -> tuple[Ints, Ints, Records]:
    """A pair's timers and triggers, and room for their dues."""
    timers, triggers = np.empty(dues.timers.shape[1], np.int64), np.empty(len(dues.triggers), np.int64)
    n_timers = n_triggers = 0
    for row in range(len(timers)):
        timers[n_timers] = row
        n_timers += dues.timers[0, row]["pair"] == pair
    for row in range(len(triggers)):
        triggers[n_triggers] = row
        n_triggers += dues.triggers[row]["target"] == pair
    room = np.empty(n_timers * _DUES_AHEAD + n_triggers * MOST_DUES, _UPCOMING)
    return timers[:n_timers], triggers[:n_triggers], room


@kernel(inner=True)
def _upcoming(dues: Dues, rows: Any, origin: int, now: float) -> Records:
    timer_rows, trigger_rows, room = rows
    count, scratch = 0, np.empty(1, dues.timers.dtype)
    for row in timer_rows:
        scratch[0] = dues.timers[origin, row]
        timer = scratch[0]
        for _ in range(_DUES_AHEAD):
            if timer["due"] == math.inf:
                break
            due, count = room[count], count + 1
            survival, due["tail"], _ = survival_of_due(timer, now)
            due["start"], due["mass"] = timer["due"] - now, timer["chance"] / survival
            due["early"], due["late"] = timer["early"] * timer["spread"], timer["late"] * timer["spread"]
            due["is_delay"], due["once"] = 0.0, 1.0
            timer["misses"] += 1
            open_next_due(timer, dues.calendars, now)
    for row in trigger_rows:
        trigger = dues.triggers[row]
        for i in range(MOST_DUES):
            owed = dues.dues[origin, row, i]
            if owed["pending"] > 1e-4:
                due, count = room[count], count + 1
                due["start"], due["tail"] = owed["time"] - now, owed["tail"]
                due["mass"], due["is_delay"], due["once"] = (
                    owed["pending"] / owed["tail"],
                    1.0,
                    trigger["once"],
                )
                due["centre"], due["early"], due["late"] = (
                    trigger["centre"],
                    trigger["early"],
                    trigger["late"],
                )
    return room[:count]


@kernel(allocates=False, inner=True, inline=True)
def _mass_within(due: Any, wait: float) -> float:
    if due["is_delay"]:
        tail = delay_tail_and_density(wait - due["start"], due["centre"], due["early"], due["late"])[0]
    elif wait < due["start"] - _FAR * due["early"]:
        return 0.0
    else:
        tail = tail_and_density(wait - due["start"], due["early"], due["late"])[0]
    return due["mass"] * max(due["tail"] - tail, 0.0)


@kernel(inner=True)
def _view(backgrounds: Backgrounds, dues: Dues, rows: Any, origin: int, pair: int, lanes: Floats) -> Any:
    """All that `_survival` reads about one pair at one origin."""
    now, clock, transitions = backgrounds.origins[origin], backgrounds.clocks[pair], backgrounds.transitions
    lag = operational_span(clock, transitions, now, dues.lags[pair])
    load_lane(lanes, as_int64(0), backgrounds.wait_parameters[origin, pair], backgrounds.decays[pair], 0.0)
    weights = backgrounds.weights[origin, pair]
    return _upcoming(dues, rows, origin, now), weights, lanes, clock, transitions, now, dues.own[pair], lag


@kernel(allocates=False, inner=True)
def _survival(view: Any, wait: float) -> float:
    upcoming, weights, lanes, clock, transitions, now, own, lag = view
    span = operational_span(clock, transitions, now, wait)
    span = own * span + (1 - own) * max(span + lag * math.expm1(-span / lag), 0.0) if lag else own * span
    lanes[WAIT, 0] = span
    evaluate_lanes(lanes, as_int64(1))
    survival = offspring = 0.0
    for candidate in range(N_CANDIDATES):
        survival += weights[candidate] * lanes[SURVIVALS + candidate, 0]
    for due in upcoming:
        mass = _mass_within(due, wait)
        if due["once"]:
            survival *= 1 - mass
        else:
            offspring += mass
    return survival * math.exp(-offspring)


@kernel
def summarise_with_dues(
    backgrounds: Backgrounds, dues: Dues, horizon: float, levels: Floats, waits: Floats
) -> None:
    """Replace the background's `waits`, shape (origins, pairs, 1 + levels), in the pairs that have dues."""
    lanes, stack = np.empty(LANES_SHAPE), np.empty((_DEEPEST, 2))
    for pair in dues.pairs:
        rows = _rows_of(dues, pair)
        for origin in range(len(waits)):
            view = _view(backgrounds, dues, rows, origin, pair, lanes)
            _summarise(view, horizon, levels, stack, waits[origin, pair])


@kernel(allocates=False, inner=True)
def _summarise(view: Any, horizon: float, levels: Floats, stack: Floats, waits: Floats) -> None:
    """Adaptive Simpson integration from left to right, which brackets the ascending `levels` on its way.

    `stack` has the right ends of the cells that remain, with the survival there. A timer makes the function
    fall in steps, but it never rises, so a cell's two ends bound all that lies between them.
    """
    background_mean, total, is_summed = waits[0], 0.0, False
    left, at_left, depth, level = 0.0, 1.0, 0, 0
    for _ in range(_MOST_STEPS):
        if depth == 0:
            is_summed |= at_left * min(horizon - left, left + 2 * background_mean) <= _NEGLIGIBLE * total
            if left >= horizon or (is_summed and level == len(levels)):
                break
            stack[0, 0] = min(1.7 * left if left else background_mean / 2, horizon)
            stack[0, 1], depth = _survival(view, stack[0, 0]), 1
        right, at_right = stack[depth - 1, 0], stack[depth - 1, 1]
        middle, width = (left + right) / 2, right - left
        at_middle = _survival(view, middle)
        area = width * (at_left + 4 * at_middle + at_right) / 6
        roughness = max(
            abs(at_left + at_right - 2 * at_middle) / _MOST_BEND, (at_left - at_right) / _MOST_FALL
        )
        if roughness * width > total + area and depth < _DEEPEST:
            stack[depth, 0], stack[depth, 1] = middle, at_middle
            depth += 1
            continue
        total += 0.0 if is_summed else area
        while level < len(levels) and at_right <= 1 - levels[level]:
            target = 1 - levels[level]
            if at_middle <= target:
                waits[1 + level] = _solve(view, target, left, at_left, middle, at_middle)
            else:
                waits[1 + level] = _solve(view, target, middle, at_middle, right, at_right)
            level += 1
        left, at_left, depth = right, at_right, depth - 1
    waits[0] = min(total, horizon)
    for unreached in range(level, len(levels)):
        waits[1 + unreached] = left


@kernel(allocates=False, inner=True)
def _solve(view: Any, target: float, low: float, at_low: float, high: float, at_high: float) -> float:
    """The wait at which survival falls to `target`: the secant method, with every third step a bisection."""
    wait = high
    for step in range(120):
        wait = low + (high - low) * (0.5 if step % 3 == 2 else (at_low - target) / (at_low - at_high))
        survival = _survival(view, wait)
        if abs(survival - target) <= 2e-4 * target * (1 - target):
            break
        if survival > target:
            low, at_low = wait, survival
        else:
            high, at_high = wait, survival
    return wait


@kernel
def look_ahead(backgrounds: Backgrounds, dues: Dues, within: float) -> Floats:
    """For the one origin and each of `dues.pairs`, shape (2, those pairs).

    The rows are the chance of an arrival `within` a time, and the mean number of arrivals by then that the
    triggers' dues bring.
    """
    found, lanes = np.zeros((2, len(dues.pairs))), np.empty(LANES_SHAPE)
    for i, pair in enumerate(dues.pairs):
        view = _view(backgrounds, dues, _rows_of(dues, pair), as_int64(0), pair, lanes)
        found[0, i] = max(1 - _survival(view, within), 0.0)
        for due in view[0]:
            found[1, i] += due["is_delay"] * _mass_within(due, within)
    return found


@kernel
def expected_firings(timers: Records, calendars: Calendars, now: float, spans: Floats) -> Floats:
    """The mean number of firings of each timer in its span after `now`."""
    counts, scratch = np.zeros(len(timers)), np.empty(1, timers.dtype)
    for row in range(len(timers)):
        scratch[0] = timers[row]
        timer, end = scratch[0], now + spans[row]
        usual, resumed, silent = (1 - timer["skip"]) * (1 - timer["outage"]), 0.0, 1.0
        for step in range(100_000):
            if timer["due"] - max(timer["period"] / 2, 8 * timer["early"] * timer["spread"]) > end:
                break
            survival, tail_now, _ = survival_of_due(timer, now)
            chance = timer["chance"] / survival
            counts[row] += (silent * chance + resumed * usual) * (tail_now - survival_of_due(timer, end)[1])
            if step < _DUES_AHEAD:
                resumed, silent = resumed + silent * chance * tail_now, silent * (1 - chance * tail_now)
                timer["misses"] += 1
            else:
                timer["misses"], silent = 0, 0.0
            open_next_due(timer, calendars, now)
        else:
            counts[row] *= spans[row] / (timer["due"] - now)
    return counts
