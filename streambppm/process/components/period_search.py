"""Looks for periods in a pair's arrivals, and for the chain of arrivals that a period links.

A timer among other traffic shows as a narrow peak in the histogram of the differences between arrivals.
Where the other traffic is heavy, folding the times at a round period is the keener test. Both are cheap,
and only propose periods: timer_fit.py decides.
"""

import math

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Floats, Ints
from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.process.arrivals import shortest_gap
from streambppm.process.components.jitter import tail_and_density

# Differences are taken among so many of the latest arrivals, each with so many of its predecessors.
_SEARCHED_ARRIVALS, _LAGS = 512, 32
# A float's exponent and first eight mantissa bits give its bin, so a bin is about 0.3% wide.
_SHIFT = 44
_ROUND_PERIODS = (60.0, 300.0, 600.0, 900.0, 1800.0, HOUR, 6 * HOUR, DAY, WEEK)
# A fold reads so many of the latest cycles, or arrivals if that is less.
_FOLDED_CYCLES, MOST_FOLDED = 48, 8192
_MOST_PHASES = 4096
# The Poisson deviance, in nats, that makes a peak worth a closer look: in all, and in each half of the time.
_LEAST_DEVIANCE, _LEAST_IN_HALF = 12.0, 4.5
# The two halves of the time take so many turns.
_TURNS = 8
# A peak is from 2 to this many bins wide, and is compared with flanks that are `_FLANK` times as wide.
_WIDEST_PEAK, _FLANK = 32, 4
# The differences span at most so many half octaves.
_HALF_OCTAVES = 22
# The search ends when so many periods have held up, or so many have not.
_MOST_CANDIDATES, _MOST_FAILURES = 8, 4
# The best chain in noise gains about the log of the number of arrivals. Among other traffic a timer must also
# gain this much for each firing, or the slight habits of a crowd would pass for timers.
_LEAST_CHAIN_GAIN, CHARGE_PER_FIRING = 16.0, 1.0

# A chain steps over at most this many periods. Each that it skips costs `_SKIP_COST` nats, and starting
# afresh, as after a weekend or a restart, costs `_RESTART_COST`.
LONGEST_STEP, _SKIP_COST, _RESTART_COST = 6, 1.2, 12.0
# A link may be off by this many scales.
LINK_TOLERANCE = 8.0


@kernel
def resolution_of(times: Floats) -> float:
    """The step of the grid that distinct, sorted times lie on and visibly fill, or 0 if there is none."""
    step, on_grid, seen = shortest_gap(times), 0, 0
    for i in range(1, len(times)):
        steps = (times[i] - times[i - 1]) / step
        if abs(steps - np.rint(steps)) < 0.02:
            on_grid += 1
            seen |= 1 << int(min(np.rint(steps), 4))
    # Steps of 1, 2 and 3 must all occur, or two exact timers would pass for a grid.
    return step if seen & 0b1110 == 0b1110 and on_grid > 0.8 * len(times) else 0.0


@kernel(allocates=False, inner=True, inline=True)
def deviance(observed: float, expected: float) -> float:
    """The log-likelihood ratio of a Poisson count's own rate to the expected one, or 0 if it is no higher."""
    return observed * math.log(observed / expected) - observed + expected if observed > expected else 0.0


@kernel(allocates=False, inner=True, inline=True)
def _peak(sums: Floats, half: int, low: int, width: int, flank: int, share: float) -> tuple[float, float]:
    """The count in some bins of a cumulative histogram, and the `share` of its higher flank's count."""
    # Unsigned indices spare the test for a negative one.
    start, end = sums[half, np.uint64(low)], sums[half, np.uint64(low + width)]
    before = start - sums[half, np.uint64(max(low - flank, 0))]
    after = sums[half, np.uint64(min(low + width + flank, sums.shape[1] - 1))] - end
    return end - start, (max(before, after) + 0.25) * share


@kernel(allocates=False, inner=True)
def _best_peak(sums: Floats, begin: int, end: int, grid_bins: float, least_ratio: float) -> tuple[int, int]:
    """The first bin and the width of the clearest peak that starts in `begin:end`. The width is 0 for none.

    `sums` has the cumulative histograms of two halves of the time, which take turns. A timer shows in both,
    and two bursts that happen to be a certain time apart show in one. Times on a grid make a comb, whose
    teeth are `grid_bins` apart, so a peak is granted one more tooth and its flanks reach to the next.
    """
    best, strongest, width = (0, 0), _LEAST_DEVIANCE, 2
    while width <= _WIDEST_PEAK:
        flank = max(_FLANK * width, int(grid_bins) + width)
        share = (width + grid_bins) / flank
        for low in range(begin, min(end, sums.shape[1] - width), width // 2):
            count, expected = _peak(sums, 0, low, width, flank, share)
            if count > least_ratio * expected + 1.5:
                other, other_expected = _peak(sums, 1, low, width, flank, share)
                if other > least_ratio * other_expected + 1.5:
                    first, second = deviance(count, expected), deviance(other, other_expected)
                    if min(first, second) > _LEAST_IN_HALF and first + second > strongest:
                        best, strongest = (low, width), first + second
        width *= 2
    return best


@kernel
def candidate_periods(times: Floats, resolution: float) -> Floats:
    """Rows of a period, and the scale of the doubt about each gap, for at least four distinct times."""
    found = np.empty((1 + _HALF_OCTAVES + len(_ROUND_PERIODS), 2))
    recent = times[-_SEARCHED_ARRIVALS:]
    count = _add_usual_gap(recent, found, as_int64(0))
    for period in _ROUND_PERIODS:
        count = _add_peak_of_fold(times[-MOST_FOLDED:], period, resolution, found, count)
    count = _add_peaks_of_differences(recent, resolution, found, count)
    kept = failures = 0
    for row in range(count):
        period = found[row, 0]
        scale = max(found[row, 1], least_link_scale(period, resolution))
        sample = sample_for(times, period)
        if kept < _MOST_CANDIDATES and failures < _MOST_FAILURES and not _is_filled_grid(recent, period):
            gain, members = best_chain(sample, period, scale)
            found[kept, 0], found[kept, 1] = period, scale
            # The scale is still rough, so the chain need not gain all that it must in the end.
            holds = gain > 0.6 * needed_gain(len(members), len(sample))
            kept, failures = kept + holds, failures + (not holds)
    return found[:kept]


@kernel
def sample_for(times: Floats, period: float) -> Floats:
    """The latest arrivals, as many as the tests for a period read."""
    first = max(len(times) - _SEARCHED_ARRIVALS, 0)
    while first > max(len(times) - MOST_FOLDED, 0) and times[first] > times[-1] - _FOLDED_CYCLES * period:
        first -= 1
    return times[first:]


@kernel
def least_jitter(period: float) -> float:
    """Even a timer that has been exact is allowed this scale of jitter."""
    return max(1e-4 * period, min(0.5, period / 200))


@kernel
def least_link_scale(period: float, resolution: float) -> float:
    """On a grid every gap is exact, which is no sign of a timer unless it is the grid's own step."""
    return max(least_jitter(period), resolution / 2 if period > 1.5 * resolution else 0.0)


@kernel
def needed_gain(firings: int, arrivals: int) -> float:
    """What a chain must gain, in nats."""
    return _LEAST_CHAIN_GAIN + CHARGE_PER_FIRING * firings * (1 - firings / arrivals) ** 2


@kernel(allocates=False, inner=True)
def _is_filled_grid(times: Floats, period: float) -> bool:
    """Whether the period is only the step of the log's clock: busy traffic is on time at every step too.

    Unlike a timer, such traffic both skips often and has silences that its skips do not explain.
    """
    on_grid = skipped = silences = 0
    for i in range(1, len(times)):
        steps = (times[i] - times[i - 1]) / period
        on_grid, skipped = on_grid + (abs(steps - np.rint(steps)) < 0.02), skipped + (steps > 1.5)
    if on_grid < 0.8 * len(times) or skipped < 0.1 * len(times) or period > DAY / 2:
        return False
    longest = period * (1 + math.log(0.02 / len(times)) / math.log(skipped / len(times)))
    for i in range(1, len(times)):
        silences += times[i] - times[i - 1] > longest
    return silences > 2


@kernel(inner=True)
def _add_usual_gap(times: Floats, found: Floats, count: int) -> int:
    """A timer that is alone shows in the latest gaps, however wide its jitter: many are much alike."""
    gaps = times[-65:][1:] - times[-65:][:-1]
    most = 0
    for gap in gaps:
        alike, total, squares = 0, 0.0, 0.0
        for other in gaps:
            if abs(other - gap) < 0.3 * gap:
                alike, total, squares = alike + 1, total + other, squares + (other - gap) ** 2
        if alike > most:
            most, found[count, 0], found[count, 1] = alike, total / alike, math.sqrt(squares / alike)
    return count + (most >= max(0.45 * len(gaps), 3))


@kernel(inner=True)
def _add_peaks_of_differences(times: Floats, resolution: float, found: Floats, count: int) -> int:
    """The clearest peak of each half octave. The shortest come first, as the rest may be multiples."""
    span, scratch = times[-1] - times[0], np.empty(_LAGS)
    bits = scratch.view(np.int64)
    scratch[0], scratch[1] = span / len(times) / 16, min(span / 2.5, 2 * _LAGS * span / len(times))
    lowest, bins = bits[0] >> _SHIFT, (bits[1] >> _SHIFT) - (bits[0] >> _SHIFT)
    sums = np.zeros((2, bins + 3))
    for i in range(1, len(times)):
        for lag in range(min(i, _LAGS)):
            scratch[lag] = times[i] - times[i - 1 - lag]
        half = int((times[i] - times[0]) * (_TURNS / span)) & 1
        for lag in range(min(i, _LAGS)):
            sums[half, min(max((bits[lag] >> _SHIFT) - lowest + 1, 0), bins + 2)] += 1
    # The first and the last bin took what is out of range.
    for half in range(2):
        sums[half, 0] = sums[half, bins + 2] = total = 0.0
        for i in range(1, bins + 3):
            sums[half, i] = total = total + sums[half, i]
    for begin in range(0, bins, 128):
        bits[0], bits[1] = (lowest + begin) << _SHIFT, (lowest + begin + 1) << _SHIFT
        grid_bins = min(resolution / (scratch[1] - scratch[0]), 1e6)
        low, width = _best_peak(sums, begin, begin + 128, grid_bins, 1.7)
        if width:
            bits[0], bits[1] = (lowest + low) << _SHIFT, (lowest + low + width) << _SHIFT
            found[count, 0], found[count, 1] = (scratch[0] + scratch[1]) / 2, (scratch[1] - scratch[0]) / 4
            count += 1
    return count


@kernel(inner=True)
def _add_peak_of_fold(times: Floats, period: float, resolution: float, found: Floats, count: int) -> int:
    """Arrivals at neighbouring phases of one cycle count once, so that a burst is not a peak."""
    first = len(times)
    while first > 0 and times[first - 1] > times[-1] - _FOLDED_CYCLES * period:
        first -= 1
    cycles = (times[-1] - times[first]) / period
    if cycles < 4 or len(times) - first < 2 * cycles or period < 4 * resolution:
        return count
    phases = min(2 << int(math.log2(48 * (len(times) - first) / cycles)), _MOST_PHASES)
    # The phases are repeated on both sides, so that a peak at either end has flanks.
    margin = phases // 4
    counts, sums, previous = np.zeros((2, phases)), np.zeros((2, phases + 2 * margin + 1)), -2
    for time in times[first:]:
        step = int((time - times[first]) * (phases / period) + 0.5)
        half = int((time - times[first]) * (_TURNS / (cycles * period))) & 1
        counts[half, step & (phases - 1)] += step > previous + 1
        previous = step
    for half in range(2):
        total = 0.0
        for i in range(phases + 2 * margin):
            sums[half, i + 1] = total = total + counts[half, (i - margin) & (phases - 1)]
    low, width = _best_peak(sums, margin, margin + phases, resolution * phases / period, 3.0)
    found[count, 0], found[count, 1] = period, period / phases * width / 3
    hits = sums[0, low + width] - sums[0, low] + sums[1, low + width] - sums[1, low]
    return count + (hits > 0.4 * cycles)


@kernel
def best_chain(times: Floats, period: float, scale: float) -> tuple[float, Ints]:
    """The likeliest firings among `times`, by the Viterbi algorithm, and their gain in log-likelihood.

    A link gains the log of its density over the local rate of arrivals. That rate is higher just after
    another arrival, so the chain prefers the first arrival of a burst. Where the timer is most of the
    traffic, a link also gains the hazard that the rest is relieved of, which is up to 1.
    """
    size = len(times)
    scores, links, cursors = np.zeros(size), np.full(size, -1), np.zeros(LONGEST_STEP + 1, np.int64)
    mean_rate, tolerance = size / (times[-1] - times[0]), min(LINK_TOLERANCE * scale, period / 2)
    peak, best, settled = tail_and_density(0.0, scale, scale)[1], 0, 0
    finished, finished_score = -1, 0.0  # the best chain that ended at least half a period ago
    for i in range(1, size):
        while times[settled] < times[i] - period / 2:
            if scores[settled] > finished_score:
                finished, finished_score = settled, scores[settled]
            settled += 1
        if finished_score > _RESTART_COST:
            scores[i], links[i] = finished_score - _RESTART_COST, finished
        low, high = max(i - 4, 0), min(i + 4, size - 1)
        rate = max(mean_rate, (high - low) / (times[high] - times[low]))
        rate = max(rate, 0.3 / max(times[i] - times[i - 1], scale))
        # The gain of an exact link. It bounds the others, and so spares most of their logarithms.
        exact = math.log(peak / rate) + 0.8 / max(rate * period, 1.0) ** 2
        for step in range(1, LONGEST_STEP + 1):
            earlier = times[i] - step * period
            while times[cursors[step]] < earlier - tolerance:
                cursors[step] += 1
            j = cursors[step]
            while times[j] <= earlier + tolerance:
                score = scores[j] + exact - _SKIP_COST * (step - 1)
                if score > scores[i]:
                    score += math.log(tail_and_density(times[j] - earlier, scale, scale)[1] / peak)
                if score > scores[i]:
                    scores[i], links[i] = score, j
                j += 1
        if scores[i] > scores[best]:
            best = i
    chain, first, i = np.empty(size, np.int64), size, best
    while i >= 0:
        first -= 1
        chain[first], i = i, links[i]
    return scores[best], chain[first:]
