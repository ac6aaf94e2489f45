"""The search for the highest of the Hawkes likelihood's maxima: scan the decays, then climb from the peaks.

It takes many series in one call, so that a thread can work through them without waiting for the interpreter.
"""

import math

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Floats, Ints
from streambppm.process.arrivals import shortest_gap
from streambppm.process.decay_scan import scan_decays
from streambppm.process.newton import maximise_likelihood

MAX_BRANCHING_RATIO = 0.9999
# A baseline implies at least this many events in the window, so that every expected wait is finite.
LEAST_EVENTS = 0.5
# A result has theta (the baseline, the branching ratio and the log decay), the log-likelihood, whether the
# ascent converged, whether theta is inside its bounds, and the nine entries of the Hessian.
LOG_LIKELIHOOD, CONVERGED, IS_INSIDE, HESSIAN = range(3, 7)
RESULT_SIZE = HESSIAN + 9

_FEWEST_TO_FIT = 3
# The scan of decays starts on this many events, and takes more until it gains `_CLEAR_GAIN` nats.
_FIRST_SAMPLE = 2048
_CLEAR_GAIN = 50.0
_MOST_PEAKS = 3


@kernel
def search_each(times: Floats, series: Ints, spans: Floats, guesses: Floats, results: Floats) -> None:
    """Replace each series' result, which starts with a ratio of 0, wherever a maximum beats its likelihood.

    Args:
        series: Rows of where a series begins in `times`, where its fitted events begin, and where it ends.
        spans: Rows of the start and the end of the observation.
        guesses: Rows of theta. The ratio is 0 for a guess without excitation, and NaN for none.
    """
    for i in range(len(series)):
        own, first = times[series[i, 0] : series[i, 2]], series[i, 1] - series[i, 0]
        if len(own) - first >= _FEWEST_TO_FIT and own[0] != own[-1]:
            _search(own, first, spans[i, 0], spans[i, 1], guesses[i], results[i])


@kernel(inner=True)
def _search(times: Floats, first: int, start: float, end: float, guess: Floats, best: Floats) -> None:
    span, bounds = end - start, np.empty((2, 3))
    max_decay = 1 / min(max(shortest_gap(times), span * 1e-15), span)
    bounds[0, 0], bounds[0, 1], bounds[0, 2] = LEAST_EVENTS / span, 0.0, math.log(0.1 / span)
    bounds[1, 0], bounds[1, 1], bounds[1, 2] = math.inf, MAX_BRANCHING_RATIO, math.log(10 * max_decay)
    if guess[1] > 0:
        _climb(times, first, start, end, bounds, guess, best)
    sample = as_int64(_FIRST_SAMPLE)
    while True:
        profile, highest = scan_decays(times, first, start, end, max_decay, MAX_BRANCHING_RATIO, sample), 0.0
        for step in range(len(profile)):
            highest = max(highest, profile[step, 3])
        # Weak excitation shows only in a larger sample. With a guess, the scan is only a check on it.
        if sample >= len(times) - first or highest > _CLEAR_GAIN or guess[1] >= 0:
            break
        sample *= 8
    _keep_peaks(profile, max(0.7 * highest - 3, 0.0))
    for _ in range(_MOST_PEAKS):
        peak = profile[0]
        for step in range(len(profile)):
            if profile[step, 3] > peak[3]:
                peak = profile[step]
        if peak[3] and (best[1] == 0 or abs(peak[2] - best[2]) > 1):
            _climb(times, first, start, end, bounds, peak[:3], best)
        peak[3] = 0.0


@kernel(allocates=False, inner=True)
def _keep_peaks(profile: Floats, least_gain: float) -> None:
    """Set the gain to 0 except at the scan's local maxima that are high enough to become the best."""
    before = 0.0
    for step in range(len(profile)):
        gain, after = profile[step, 3], profile[step + 1, 3] if step + 1 < len(profile) else 0.0
        profile[step, 3], before = gain if before <= gain > max(after, least_gain) else 0.0, gain


@kernel(inner=True)
def _climb(
    times: Floats, first: int, start: float, end: float, bounds: Floats, theta: Floats, best: Floats
) -> None:
    """Move `theta` to the nearest maximum, and make that the `best` result if it is higher."""
    hessian = np.empty((3, 3))
    value, converged = maximise_likelihood(times, first, start, end, bounds, theta, hessian)
    if theta[1] == 0 or not value > best[LOG_LIKELIHOOD] + 1e-9:
        return
    best[LOG_LIKELIHOOD], best[CONVERGED], best[IS_INSIDE] = value, converged, True
    for i in range(3):
        best[i] = theta[i]
        best[IS_INSIDE] *= bounds[0, i] < theta[i] < bounds[1, i]
        for j in range(3):
            best[HESSIAN + 3 * i + j] = hessian[i, j]
