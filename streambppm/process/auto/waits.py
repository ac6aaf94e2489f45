"""Turns the candidates' survival functions in operational time into means and quantiles in real time."""

import math

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats
from streambppm.events.durations import HOUR, WEEK
from streambppm.process.auto.candidates import N_CANDIDATES
from streambppm.process.auto.survival import (
    DENSITIES,
    LANES,
    LANES_SHAPE,
    SURVIVALS,
    WAIT,
    evaluate_lanes,
    load_lane,
)
from streambppm.process.fast_exp import fast_log
from streambppm.process.rhythm import SLOTS, real_span, slot_of, slot_rate, to_local_time

# The survival function is integrated over cells of operational time. The first holds `_FIRST_HAZARD` of
# cumulative hazard, and each ends `_GROWTH` times later than the one before. The mean is then within 1%.
_FIRST_HAZARD, _GROWTH = 0.25, 1.7
_MOST_CELLS = 200
# The integration stops when the tail is below this fraction of the mean.
_NEGLIGIBLE = 1e-3
# Further ahead than this, the hour of the week makes no difference to a mean wait.
_RHYTHM_HORIZON = 8 * WEEK
# What each lane keeps while it integrates: the width of its cell, which is 0 once it is done; how far it has
# come through real time; and the weights of the survival at the cell's start, middle and end.
_WIDTH, _WAITED, _LEFT_IN_SLOT, _TO_TRANSITION, _RATE, _SLOT, _WEIGHTS = range(7)
_MEANS = _WEIGHTS + 3
# What each lane keeps while it solves for a quantile. The candidates' weights follow.
_LOW, _HIGH, _IS_OPEN, _START_RATE, _SURVIVAL, _DENSITY, _SHORTFALL, _STEP, _SHARES = range(9)


def mean_waits(
    wait_parameters: Floats,
    decays: Floats,
    clocks: Floats,
    transitions: Floats,
    origins: Floats,
    horizon: float,
) -> Floats:
    """Each candidate's mean of min(wait, horizon), shape (origins, pairs, candidates).

        mean = integral from 0 to the horizon of survival(operational time(s)) ds

    In each cell, survival is taken as the parabola through its values at the start, middle and end. With
    `fraction` running from 0 to 1 across the cell, the parabola's integral needs only those of 1, fraction
    and fraction ** 2 over real time. These three moments are summed hour by hour.
    """
    means = np.empty((len(origins), len(decays), N_CANDIDATES))
    lanes, work = np.empty(LANES_SHAPE), np.empty((_MEANS + N_CANDIDATES, LANES))
    _integrate(wait_parameters, decays, clocks, transitions, origins, horizon, lanes, work, means)
    return means


@kernel(allocates=False, inner=True)
def _load_forecasts(wait_parameters: Floats, decays: Floats, first: int, lanes: Floats) -> int:
    """Evaluate the next forecasts at a wait of 0, and return how many they are.

    They are numbered pair by pair, since those of one pair need about as many steps.
    """
    count = min(LANES, len(wait_parameters) * len(decays) - first)
    for lane in range(count):
        pair, origin = divmod(first + lane, len(wait_parameters))
        load_lane(lanes, lane, wait_parameters[origin, pair], decays[pair], 0.0)
    evaluate_lanes(lanes, count)
    return count


@kernel(allocates=False)
def _integrate(
    wait_parameters: Floats,
    decays: Floats,
    clocks: Floats,
    transitions: Floats,
    origins: Floats,
    horizon: float,
    lanes: Floats,
    work: Floats,
    means: Floats,
) -> None:
    for first in range(0, len(origins) * len(decays), LANES):
        count = _load_forecasts(wait_parameters, decays, first, lanes)
        for lane in range(count):
            for row in range(len(work)):
                work[row, lane] = 0.0
            highest = 0.0
            for candidate in range(N_CANDIDATES):
                highest = max(highest, lanes[DENSITIES + candidate, lane])
            work[_WIDTH, lane] = _FIRST_HAZARD / highest
        for _ in range(_MOST_CELLS):
            pair, origin = divmod(first, len(origins))
            for lane in range(count):
                _cross_cell(clocks[pair], transitions, origins[origin], horizon, work, lane)
                pair, origin = (pair, origin + 1) if origin + 1 < len(origins) else (pair + 1, 0)
            for point in range(3):
                if point:
                    for lane in range(count):
                        lanes[WAIT, lane] += work[_WIDTH, lane] / 2
                    evaluate_lanes(lanes, count)
                for candidate in range(N_CANDIDATES):
                    for lane in range(count):
                        weight = work[_WEIGHTS + point, lane]
                        work[_MEANS + candidate, lane] += weight * lanes[SURVIVALS + candidate, lane]
            any_open = False
            for lane in range(count):
                waited, is_open = work[_WAITED, lane], False
                for candidate in range(N_CANDIDATES):
                    tail = lanes[SURVIVALS + candidate, lane] * min(horizon - waited, waited + WEEK)
                    is_open |= tail > _NEGLIGIBLE * work[_MEANS + candidate, lane]
                work[_WIDTH, lane] = lanes[WAIT, lane] * (_GROWTH - 1) if is_open else 0.0
                any_open |= is_open
            if not any_open:
                break
        for lane in range(count):
            pair, origin = divmod(first + lane, len(origins))
            for candidate in range(N_CANDIDATES):
                means[origin, pair, candidate] = work[_MEANS + candidate, lane]


@kernel(allocates=False, inner=True, inline=True)
def _cross_cell(
    clock: Floats, transitions: Floats, origin: float, horizon: float, work: Floats, lane: int
) -> None:
    """Move a lane through the real time that its cell takes, and set the weights of the cell's points."""
    width, waited, left_in_slot = work[_WIDTH, lane], work[_WAITED, lane], work[_LEFT_IN_SLOT, lane]
    to_transition, rate, slot = work[_TO_TRANSITION, lane], work[_RATE, lane], int(work[_SLOT, lane])
    fraction = moment0 = moment1 = moment2 = 0.0
    per_width = 1 / width
    while width and fraction < 1 and waited < horizon:
        if left_in_slot <= 0:
            # A long tail spends most of its time in whole hours, which need no checks.
            room = max(min(to_transition, min(horizon, _RHYTHM_HORIZON) - waited - 1), 0.0)
            hours, sum1, sum2 = 0, 0.0, 0.0
            for ahead in range(np.uint64(slot + 1), np.uint64(min(slot + 1 + int(room * (1 / HOUR)), SLOTS))):
                reached = fraction + (clock[ahead + np.uint64(1)] - clock[ahead]) * per_width
                if reached >= 1:
                    break
                sum1 += fraction + reached
                sum2 += fraction * (fraction + reached) + reached * reached
                fraction, hours = reached, hours + 1
            moment0, moment1, moment2 = (
                moment0 + hours * HOUR,
                moment1 + sum1 * (HOUR / 2),
                moment2 + sum2 * (HOUR / 3),
            )
            slot, waited, to_transition = slot + hours, waited + hours * HOUR, to_transition - hours * HOUR

            slot, into_slot = (slot + 1 if slot != SLOTS - 1 else 0), 0.0
            if to_transition <= 0:
                local_time, to_transition = to_local_time(transitions, origin + waited)
                slot, into_slot = slot_of(local_time)
            left_in_slot, rate = min(HOUR - into_slot, to_transition), slot_rate(clock, slot)
            to_transition -= left_in_slot
            if waited > _RHYTHM_HORIZON:
                left_in_slot, rate = math.inf, 1.0
        span = min(left_in_slot, horizon - waited)
        reached = fraction + span * rate * per_width
        if reached > 1:
            span, reached = (1 - fraction) * width / rate, 1.0
        moment0 += span
        moment1 += span * (fraction + reached) * (1 / 2)
        moment2 += span * (fraction * (fraction + reached) + reached * reached) * (1 / 3)
        fraction, waited, left_in_slot = reached, waited + span, left_in_slot - span
    work[_WAITED, lane], work[_LEFT_IN_SLOT, lane] = waited, left_in_slot
    work[_TO_TRANSITION, lane], work[_RATE, lane], work[_SLOT, lane] = to_transition, rate, slot
    work[_WEIGHTS, lane] = moment0 - 3 * moment1 + 2 * moment2
    work[_WEIGHTS + 1, lane] = 4 * (moment1 - moment2)
    work[_WEIGHTS + 2, lane] = 2 * moment2 - moment1


def summarise_mixture(
    wait_parameters: Floats,
    means: Floats,
    weights: Floats,
    decays: Floats,
    clocks: Floats,
    transitions: Floats,
    origins: Floats,
    horizon: float,
    levels: Floats,
) -> Floats:
    """The mixture's mean, and its quantiles at `levels`; shape (origins, pairs, 1 + levels)."""
    waits = np.empty((len(origins), len(decays), 1 + len(levels)))
    setting = decays, clocks, transitions, origins, horizon, levels
    lanes, work = np.empty(LANES_SHAPE), np.empty((_SHARES + N_CANDIDATES, LANES))
    _summarise(wait_parameters, means, weights, *setting, lanes, work, waits)
    return waits


@kernel(allocates=False)
def _summarise(
    wait_parameters: Floats,
    means: Floats,
    weights: Floats,
    decays: Floats,
    clocks: Floats,
    transitions: Floats,
    origins: Floats,
    horizon: float,
    levels: Floats,
    lanes: Floats,
    work: Floats,
    waits: Floats,
) -> None:
    for first in range(0, len(origins) * len(decays), LANES):
        count = _load_forecasts(wait_parameters, decays, first, lanes)
        for lane in range(count):
            pair, origin = divmod(first + lane, len(origins))
            mean = rate = 0.0
            for candidate in range(N_CANDIDATES):
                work[_SHARES + candidate, lane] = weight = weights[origin, pair, candidate]
                mean += weight * means[origin, pair, candidate]
                rate += weight * lanes[DENSITIES + candidate, lane]
            waits[origin, pair, 0], work[_START_RATE, lane] = min(max(mean, 0.0), horizon), rate
        for level in range(len(levels)):
            _solve_for_hazard(-math.log1p(-levels[level]), horizon + 2 * WEEK, lanes, count, work)
            for lane in range(count):
                pair, origin = divmod(first + lane, len(origins))
                wait = real_span(clocks[pair], transitions, origins[origin], lanes[WAIT, lane])
                waits[origin, pair, 1 + level] = min(wait, horizon)


@kernel(allocates=False, inner=True)
def _solve_for_hazard(target: float, longest: float, lanes: Floats, count: int, work: Floats) -> None:
    """Move each lane's wait to where the mixture's cumulative hazard is `target`, or beyond `longest`.

    It is Newton's method, with bisection where that overshoots.
    """
    for lane in range(count):
        lanes[WAIT, lane] = target / (work[_START_RATE, lane] + 1e-200)
        work[_LOW, lane], work[_HIGH, lane], work[_IS_OPEN, lane] = 0.0, math.inf, 1.0
    for _ in range(100):
        evaluate_lanes(lanes, count)
        for lane in range(count):
            work[_SURVIVAL, lane], work[_DENSITY, lane] = 1e-100, 1e-200
        for candidate in range(N_CANDIDATES):
            for lane in range(count):
                weight = work[_SHARES + candidate, lane]
                work[_SURVIVAL, lane] += weight * lanes[SURVIVALS + candidate, lane]
                work[_DENSITY, lane] += weight * lanes[DENSITIES + candidate, lane]
        for lane in range(count):
            work[_SHORTFALL, lane] = shortfall = target + fast_log(work[_SURVIVAL, lane])
            work[_STEP, lane] = shortfall * work[_SURVIVAL, lane] / work[_DENSITY, lane]
        any_open = False
        for lane in range(count):
            if work[_IS_OPEN, lane]:
                work[_LOW if work[_SHORTFALL, lane] > 0 else _HIGH, lane] = lanes[WAIT, lane]
                low, high, wait = work[_LOW, lane], work[_HIGH, lane], lanes[WAIT, lane] + work[_STEP, lane]
                is_open = abs(work[_SHORTFALL, lane]) > 1e-3 * target and low <= longest
                lanes[WAIT, lane] = (low + high) / 2 if is_open and not low < wait < high else wait
                work[_IS_OPEN, lane] = is_open
                any_open |= is_open
        if not any_open:
            break
