"""Starting points for the Hawkes fit. The likelihood can peak at several decays, so all are scanned."""

import math

import numpy as np

from streambppm._compile import kernel
from streambppm._sampling import pick_in
from streambppm._types import Floats, Ints
from streambppm.process.fast_exp import exp_neg
from streambppm.process.hawkes import sum_of_logs

_DECAY_STEP = 2.5
_CHUNK = 128
# What is noted of each chunk.
_START, _TIED_AT_START, _LAST_GAP, _TIED_AT_END = range(4)

_pick_in = kernel(inner=True)(pick_in)


@kernel(inner=True)
def scan_decays(
    times: Floats, first: int, start: float, end: float, max_decay: float, max_ratio: float, sample: int
) -> Floats:
    """The profile likelihood on a geometric grid of decays, from about `sample` events in chunks.

    Returns one row per decay: baseline, branching ratio, log decay, and the gain in log-likelihood over
    a Poisson process.
    """
    begins, count, length = np.empty(sample // _CHUNK, np.int64), 1, len(times) - first
    begins[0] = first
    if length > sample:
        # The first and the last chunk are always read, since they hold any silence at the window's ends.
        places = length - _CHUNK
        width = -(-places // (len(begins) - 2))
        for stratum in range(-(-places // width)):
            begins[count] = first + _pick_in(stratum, width)
            count += begins[count] < first + places
        begins[count], count, length = len(times) - _CHUNK, count + 1, _CHUNK
    profile = np.empty((2 + int(math.log(max_decay * (end - start)) / math.log(_DECAY_STEP)), 4))
    chunks, work = np.empty((count, 4)), np.empty((4, count * length))
    _scan(times, first, start, end, max_decay, max_ratio, begins[:count], length, chunks, work, profile)
    return profile


@kernel(allocates=False, inner=True, vectorize=True)
def _scan(
    times: Floats,
    first: int,
    start: float,
    end: float,
    max_decay: float,
    max_ratio: float,
    begins: Ints,
    length: int,
    chunks: Floats,
    work: Floats,
    profile: Floats,
) -> None:
    """Fill in `profile`. The two arrays before it are scratch space.

    Tied events do not excite each other. They are `released` together when time moves on.
    """
    gaps, released, factors, excitation = work[0], work[1], work[2], work[3]
    size, span = len(gaps), 0.0
    for chunk, begin in enumerate(begins):
        previous = chunk_start = start if begin == first else times[begin - 1]
        tied = 0.0
        while begin - tied > 0 and begin > first and times[begin - int(tied) - 1] == times[begin]:
            tied += 1
        chunks[chunk, _START], chunks[chunk, _TIED_AT_START] = chunk_start, tied
        for i in range(length):
            gap, previous = times[begin + i] - previous, times[begin + i]
            gaps[chunk * length + i], released[chunk * length + i] = gap, tied if gap > 0 else 0.0
            tied = 1.0 if gap > 0 else tied + 1
        chunk_end = end if begin + length == len(times) else previous
        chunks[chunk, _LAST_GAP], chunks[chunk, _TIED_AT_END] = chunk_end - previous, tied
        span += chunk_end - chunk_start
    span = max(span, 1 / max_decay)
    for step in range(len(profile)):
        decay, offspring = _DECAY_STEP**step / (end - start), 0.0
        for i in range(size):
            factors[i] = factor = exp_neg(decay * gaps[i])
            excitation[i] = released[i] * factor
        for chunk, begin in enumerate(begins):
            at_start = _rough_excitation(times, begin, chunks[chunk, _START], decay)
            level = max(at_start - chunks[chunk, _TIED_AT_START], 0.0)
            for i in range(np.uint64(chunk * length), np.uint64((chunk + 1) * length)):
                excitation[i] = level = level * factors[i] + excitation[i]
            left = (level + chunks[chunk, _TIED_AT_END]) * exp_neg(decay * chunks[chunk, _LAST_GAP])
            offspring += at_start + length - left
        offspring = max(offspring, 1e-9)
        share, gain = _best_share(
            excitation, decay * span / offspring, min(max_ratio * offspring / size, 0.999), factors
        )
        profile[step, 0] = (1 - share) * size / span
        profile[step, 1] = share * size / offspring
        profile[step, 2] = math.log(decay)
        profile[step, 3] = gain


@kernel(allocates=False, inner=True)
def _rough_excitation(times: Floats, count: int, at: float, decay: float) -> float:
    """The sum of exp(-decay * age) over the first `count` events, with older ones in ever larger groups."""
    total, done = 0.0, 0
    while done < count:
        group = min(1 + done // 8, count - done)
        exponent = decay * (at - times[count - 1 - done - group // 2])
        if exponent > 20:
            break
        total += group * exp_neg(exponent)
        done += group
    return total


@kernel(allocates=False, inner=True, vectorize=True)
def _best_share(excitation: Floats, scale: float, max_share: float, work: Floats) -> tuple[float, float]:
    """The maximum-likelihood share of events that are offspring, and its gain in log-likelihood.

    At the maximum the expected count equals the observed one, which leaves one concave problem:
    maximise the sum of log(1 - share + share * scale * excitation).
    """
    low, high, share = 0.0, max_share, 0.0
    for _ in range(30):
        slope = curvature = 0.0
        for i in range(len(excitation)):
            excess = scale * excitation[i] - 1
            term = excess / (1 + share * excess)
            slope += term
            curvature += term * term
        if share == 0 and slope <= 0:
            return 0.0, 0.0
        if slope > 0:
            low = share
        else:
            high = share
        if slope * slope < 0.01 * curvature and share > 0:
            break
        proposal = share + slope / curvature
        share = proposal if low < proposal < high and share > 0 else (low + high) / 2
    for i in range(len(excitation)):
        work[i] = 1 + share * (scale * excitation[i] - 1)
    return share, sum_of_logs(work, len(excitation))
