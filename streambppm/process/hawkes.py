"""The likelihood of the exponential Hawkes process, with its first and second derivatives.

    intensity(t) = baseline + sum over t_i < t of jump * exp(-decay * (t - t_i))
    log-likelihood = sum of log(intensity(t_i)) - integral of the intensity over [start, end]

The sum inside the intensity follows a recursion, so one pass over the events is enough:

    A_i = exp(-decay * (t_i - t_(i-1))) * (1 + A_(i-1))

The likelihood is from Ozaki (1979), "Maximum likelihood estimation of Hawkes' self-exciting point
processes". For the recursive form, Junuthula et al. (2019) refer to Ogata (1981).

Tied events do not excite each other. Events before `start` excite the window but are not scored.
Derivatives are with respect to theta = (baseline, branching ratio, log decay). At a fixed decay the
log-likelihood is concave in the other two.
"""

import math

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats
from streambppm.process.fast_exp import exp_neg

# Events are taken in chunks that fit the first-level cache.
_CHUNK = 512
# This many intensities, relative to the mean rate, can be multiplied without overflow.
_FACTORS_PER_LOG = 8


def log_likelihood(
    times: Floats, baseline: float, jump: float, decay: float, start: float, end: float
) -> float:
    """The log-likelihood of sorted `times`, none after `end`.

    >>> round(log_likelihood(np.array([1, 2, 2, 4.5]), 0.5, 0.8, 2, 0, 6), 9)
    -6.937612199
    """
    times = np.require(times, np.float64, ["C", "W"])
    theta = np.array([baseline, jump / decay, math.log(decay)])
    first = int(np.searchsorted(times, start))
    return likelihood_and_derivatives(
        times, first, float(start), float(end), theta, np.empty(3), np.empty((3, 3))
    )


@kernel(vectorize=True)
def likelihood_and_derivatives(
    times: Floats, first: int, start: float, end: float, theta: Floats, gradient: Floats, hessian: Floats
) -> float:
    """Return the log-likelihood of `times[first:]` in one pass, and fill in its derivatives."""
    baseline, ratio, decay = theta[0], theta[1], math.exp(theta[2])
    count = len(times) - first
    # Intensities are measured in this unit, which keeps their products in range.
    unit = baseline + count / (end - start)
    scaled_baseline, scaled_decay = baseline / unit, decay / unit

    # With x = decay * age, the moments are the sums over past events of exp(-x) times 1, x and x * x.
    moments = np.zeros(4)
    for i in range(first):
        x = decay * (start - times[i])
        weight = exp_neg(x)
        moments[0] += weight
        moments[1] += weight * x
        moments[2] += weight * x * x
    at_start0, at_start1, at_start2 = moments[0], moments[1], moments[2]

    work = np.empty((5, _CHUNK))
    gaps, factors, m0, m1, m2 = work[0], work[1], work[2], work[3], work[4]
    # Sums over events: g for the gradient and h for the Hessian, numbered by the coordinates of theta.
    logs = g0 = g1 = g2 = curvature = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
    previous = start
    for begin in range(first, len(times), _CHUNK):
        chunk = times[begin : begin + _CHUNK]
        _fill_decay_factors(chunk, previous, decay, gaps, factors)
        _advance_moments(len(chunk), gaps, factors, moments, m0, m1, m2)
        previous = chunk[-1]
        for i in range(len(chunk)):
            intensity = scaled_baseline + ratio * scaled_decay * m0[i]
            factors[i] = intensity  # the factor has been used, so its place is free
            by_baseline = 1 / intensity
            by_ratio = scaled_decay * m0[i] * by_baseline
            by_decay = scaled_decay * (m0[i] - m1[i]) * by_baseline
            g0 += by_baseline
            g1 += by_ratio
            g2 += by_decay
            curvature += scaled_decay * (m0[i] - 3 * m1[i] + m2[i]) * by_baseline
            h00 += by_baseline * by_baseline
            h01 += by_baseline * by_ratio
            h02 += by_baseline * by_decay
            h11 += by_ratio * by_ratio
            h12 += by_ratio * by_decay
            h22 += by_decay * by_decay
        logs += sum_of_logs(factors, len(chunk))

    # The excitation integrates to ratio * offspring. Each event adds 1 to `offspring`, less the part
    # of its kernel that lies outside the window.
    x = decay * (end - previous)
    last0 = moments[0] + moments[3]
    at_end0 = exp_neg(x) * last0
    at_end1 = exp_neg(x) * (moments[1] + x * last0)
    at_end2 = exp_neg(x) * (moments[2] + 2 * x * moments[1] + x * x * last0)
    offspring = at_start0 + count - at_end0
    offspring_slope = at_end1 - at_start1
    offspring_curvature = offspring_slope + at_start2 - at_end2

    gradient[0] = g0 / unit - (end - start)
    gradient[1] = g1 - offspring
    gradient[2] = ratio * (g2 - offspring_slope)
    hessian[0, 0] = -h00 / unit / unit
    hessian[0, 1] = hessian[1, 0] = -h01 / unit
    hessian[0, 2] = hessian[2, 0] = -ratio * h02 / unit
    hessian[1, 1] = -h11
    hessian[1, 2] = hessian[2, 1] = g2 - offspring_slope - ratio * h12
    hessian[2, 2] = ratio * (curvature - offspring_curvature - ratio * h22)
    return logs + count * math.log(unit) - baseline * (end - start) - ratio * offspring


@kernel
def _fill_decay_factors(chunk: Floats, previous: float, decay: float, gaps: Floats, factors: Floats) -> None:
    """Write gaps[i] = decay * (time since the previous event), and factors[i] = exp(-gaps[i])."""
    gaps[0] = decay * (chunk[0] - previous)
    for i in range(len(chunk) - 1):
        gaps[i + 1] = decay * (chunk[i + 1] - chunk[i])
    for i in range(len(chunk)):
        factors[i] = exp_neg(gaps[i])


@kernel(vectorize=True)
def _advance_moments(
    count: int, gaps: Floats, factors: Floats, moments: Floats, m0: Floats, m1: Floats, m2: Floats
) -> None:
    """Apply the recursion to a chunk, and write the three moments at each event to `m0`, `m1` and `m2`.

    `moments[3]` counts the events at the latest time, which start to excite only once time moves on.
    """
    zeroth, first, second, tied = moments[0], moments[1], moments[2], moments[3]
    for i in range(count):
        x, factor = gaps[i], factors[i]
        released = tied * (x > 0)
        tied += 1 - released
        zeroth += released
        second = factor * (second + x * (2 * first + x * zeroth))
        first = factor * (first + x * zeroth)
        zeroth *= factor
        m0[i], m1[i], m2[i] = zeroth, first, second
    moments[0], moments[1], moments[2], moments[3] = zeroth, first, second, tied


@kernel(vectorize=True)
def sum_of_logs(values: Floats, count: int) -> float:
    """The sum of the logs of the first `count` values. Multiplying them in groups saves logarithms."""
    total = 0.0
    whole = count - count % _FACTORS_PER_LOG
    for begin in range(0, whole, _FACTORS_PER_LOG):
        product = 1.0
        for i in range(_FACTORS_PER_LOG):
            product *= values[begin + i]
        total += math.log(product)
    for i in range(whole, count):
        total += math.log(values[i])
    return total
