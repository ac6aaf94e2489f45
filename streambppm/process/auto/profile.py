"""Learns the relative rate in each hour of the week, by penalised Poisson regression.

A daily and a weekly curve are fitted in turn. Cross-validation chooses how smooth each is, and drops a
curve that predicts no better than a flat one.
"""

import math
from functools import cache

import numpy as np

from streambppm._compile import kernel
from streambppm._sampling import one_in
from streambppm._types import Floats, Ints
from streambppm.process.rhythm import SLOTS

# The day, then the week: its length, and the correlation length of its log rate, both in hours.
_CYCLES = ((24, 6.0), (SLOTS, 12.0))
# Roughness penalties, tried in this order.
_PENALTIES = (1024.0, 256.0, 64.0, 16.0, 4.0, 1.0, 0.25)
# Smoothing over quiet hours harms a forecast of the wait far more than it harms the likelihood, so
# the final fit divides the cross-validated penalty by this.
_UNDERSMOOTHING = 4.0
# An hour's count has variance mean + _OVERDISPERSION * mean ** 2.
_OVERDISPERSION = 0.2
# A curve must beat a flat one in held-out log-likelihood by this many nats, and by a standard error.
_LEAST_GAIN = 7.0
# While the profile is still flat it needs `_ERRORS_IF_FLAT` standard errors, unless it gains
# `_OBVIOUS_GAIN` nats per arrival, counting at least `_OBVIOUS_ARRIVALS` arrivals.
_ERRORS_IF_FLAT, _OBVIOUS_GAIN, _OBVIOUS_ARRIVALS = 3.5, 0.15, 100
# The lowest relative rate, so that operational time never stops.
LOWEST_RATE = 1e-4


def trend(counts: Floats, exposure: Floats, last_slot: int) -> Floats:
    """The relative level in each slot of a week, shape (168,), from steady growth or decline alone.

    The rows are weeks, newest first, each of which ends in `last_slot`.
    """
    whole_weeks = np.flatnonzero(exposure.sum(axis=1) >= SLOTS - 2)
    totals = counts[whole_weeks].sum(axis=1) + 1
    if len(totals) < 3:
        return np.ones(SLOTS)
    slope = np.polyfit(whole_weeks, np.log(totals), 1, w=np.sqrt(totals))[0]
    return np.exp(slope * ((last_slot - np.arange(SLOTS)) % SLOTS) / SLOTS)


def refine_profile(profile: Floats, counts: Floats, exposure: Floats) -> Floats:
    """Multiply 168 relative rates by the daily and weekly curves that `counts` support.

    `counts` and `exposure` have shape (weeks, 168).
    """
    for hours, correlation_hours in _CYCLES:
        rows, expected = counts.reshape(-1, hours), (exposure * profile).reshape(-1, hours)
        if penalty := _best_penalty(rows, expected, correlation_hours, is_flat=profile.min() == 1):
            curve = np.zeros(hours)
            fit_curve(rows, expected, 0, 1, penalty / _UNDERSMOOTHING, correlation_hours, curve)
            profile = (profile.reshape(-1, hours) * np.exp(curve)).ravel()
            profile = np.maximum(profile, LOWEST_RATE / SLOTS * profile.sum())
            profile *= SLOTS / profile.sum()
    return profile


def _best_penalty(counts: Floats, exposure: Floats, correlation_hours: float, is_flat: bool) -> float | None:
    """The penalty with which two halves of the cycles best predict each other, or None if no curve helps.

    Whole cycles are held out, so that one burst is not mistaken for a rhythm.
    """
    order = _alternating_halves(len(counts))
    counts, exposure = counts.take(order, axis=0), exposure.take(order, axis=0)
    curves = np.zeros((2, counts.shape[1]))
    obvious = _OBVIOUS_GAIN * max(counts.sum(), _OBVIOUS_ARRIVALS) if is_flat else 0.0
    best, best_gain, highest = None, _LEAST_GAIN, 0.0
    for penalty in _PENALTIES:
        for half in range(2):
            fit_curve(counts, exposure, half, 2, penalty, correlation_hours, curves[half])
        gain, error = _held_out_gain(counts, exposure, curves)
        if gain > max(best_gain, error * (1 if gain > obvious else _ERRORS_IF_FLAT)):
            best, best_gain = penalty, gain
        elif gain < highest - 0.5:
            break
        highest = max(highest, gain)
    return best


@cache
def _alternating_halves(cycles: int) -> Ints:
    """An order whose odd and even places are the halves.

    Some neighbours swap, or traffic on every other day would leave one half empty.
    """
    order, firsts = np.arange(cycles), one_in(2, cycles - cycles % 2)
    order[: 2 * len(firsts)] = np.column_stack([firsts, firsts ^ 1]).ravel()
    return order


@kernel
def _held_out_gain(counts: Floats, exposure: Floats, curves: Floats) -> tuple[float, float]:
    """The gain in log-likelihood over a flat curve, and its standard error."""
    cycles, hours = counts.shape
    rates = np.empty(hours)
    total = squares = 0.0
    for half in range(2):
        for hour in range(hours):
            rates[hour] = math.exp(curves[half, hour])
        for cycle in range(1 - half, cycles, 2):
            gain, count, flat, curved = 0.0, 0.0, 1e-100, 1e-100
            for hour in range(hours):
                gain += counts[cycle, hour] * curves[half, hour]
                count += counts[cycle, hour]
                flat += exposure[cycle, hour]
                curved += exposure[cycle, hour] * rates[hour]
            gain -= count * math.log(curved / flat)
            total, squares = total + gain, squares + gain * gain
    return total, math.sqrt(max(squares - total * total / cycles, 0.0))


@kernel
def fit_curve(
    counts: Floats,
    exposure: Floats,
    first: int,
    stride: int,
    penalty: float,
    correlation_hours: float,
    curve: Floats,
) -> None:
    """Fit `curve`, the log rate by hour, in place to the cycles `first::stride` by Newton's method.

        mean of counts[cycle, hour] = level[cycle] * exposure[cycle, hour] * exp(curve[hour])
        cost = penalty / 2 * sum(diff(curve) ** 2 + (curve / correlation_hours) ** 2)

    It maximises the quasi-likelihood less the cost. The hours wrap around, and the curve has mean 0.
    """
    hours = len(curve)
    work = np.empty((4, hours))
    rates, gradient, curvature, scratch = work[0], work[1], work[2], work[3]
    diagonal = penalty * (2 + 1 / (correlation_hours * correlation_hours))
    for _ in range(30):
        for hour in range(hours):
            rates[hour], curvature[hour] = math.exp(curve[hour]), diagonal
            gradient[hour] = penalty * (curve[hour - 1] + curve[hour + 1 - hours]) - diagonal * curve[hour]
        for cycle in range(first, len(counts), stride):
            count, mass = 0.0, 1e-100
            for hour in range(hours):
                count += counts[cycle, hour]
                mass += exposure[cycle, hour] * rates[hour]
            level = count / mass
            for hour in range(hours):
                mean = level * exposure[cycle, hour] * rates[hour]
                weight = 1 / (1 + _OVERDISPERSION * mean)
                gradient[hour] += weight * (counts[cycle, hour] - mean)
                curvature[hour] += weight * mean
        predicted_gain = solve_cyclic_tridiagonal(curvature, penalty, gradient, scratch)
        centre = 0.0
        for hour in range(hours):
            curve[hour] += min(max(gradient[hour], -2.0), 1.0)
            centre += curve[hour]
        for hour in range(hours):
            curve[hour] -= centre / hours
        if predicted_gain < 0.2:
            break


@kernel
def solve_cyclic_tridiagonal(diagonal: Floats, coupling: float, vector: Floats, last_column: Floats) -> float:
    """Overwrite `vector` with the solution x of A @ x = vector, and return vector @ x.

    A has `diagonal`, and -`coupling` between neighbours, the first and last included. `diagonal` is
    overwritten, and `last_column` is scratch space for the entries that elimination fills in.
    """
    last = len(vector) - 1
    quadratic_form = scaled = reciprocal = 0.0
    edge, corner, tail = -coupling, diagonal[last], vector[last]
    for i in range(last):
        reciprocal = 1 / (diagonal[i] - coupling * coupling * reciprocal)
        if i == last - 1:
            edge -= coupling
        vector[i] += coupling * scaled
        diagonal[i], last_column[i], scaled = reciprocal, edge, vector[i] * reciprocal
        quadratic_form += scaled * vector[i]
        tail -= scaled * edge
        corner -= edge * edge * reciprocal
        edge *= coupling * reciprocal
    vector[last], solved = tail / corner, 0.0
    for i in range(last - 1, -1, -1):
        vector[i] = solved = (vector[i] - last_column[i] * vector[last] + coupling * solved) * diagonal[i]
    return quadratic_form + tail * vector[last]
