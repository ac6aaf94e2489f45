"""A pair's state: its arrivals, counted with exponential forgetting on eight time scales.

    count = sum over past arrivals of exp(-decay * age)
    intensity = baseline + sum over scales of ratio * decay * count

Ages and rates are in operational time, and `ratio` is the branching ratio of one scale.
"""

import math

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats, Ints
from streambppm.process.fast_exp import exp_neg
from streambppm.process.rhythm import operational_span

# Time constants, in units of about a refit period: 2.5 minutes to a fortnight, if that is a week.
FIXED_SCALES = np.array([1 / 4000, 1 / 800, 1 / 160, 1 / 40, 1 / 10, 0.4, 2.0])
# The scales that measure a pair's recent rate and its long-run rate.
RECENT_SCALE, LONG_SCALE = 4, 6
# One more scale is fitted to each pair.
FITTED_SCALE = len(FIXED_SCALES)
N_SCALES = FITTED_SCALE + 1
# A row of weights has each scale's ratio, and then the baseline.
BASELINE = N_SCALES


@kernel
def gap_features(
    operational_times: Floats, sampled: Ints, decays: Floats, counts: Floats
) -> tuple[Floats, Floats]:
    """Update `counts` from time 0 through every arrival, and measure the gaps that end at `sampled`.

    Multiplied by a row of weights, the two results give the terms of the likelihood: the intensity at the
    end of each sampled gap, shape (9, gaps), and its integral over all of them, shape (9,).
    """
    features = np.empty((N_SCALES + 1, len(sampled)))
    integrals, remaining = np.zeros(N_SCALES + 1), np.empty(N_SCALES)
    previous, sample = 0.0, 0
    for i in range(len(operational_times)):
        gap, previous = operational_times[i] - previous, operational_times[i]
        for scale in range(len(decays)):  # with a constant length, this would be unrolled and not vectorised
            remaining[scale] = counts[scale] * exp_neg(decays[scale] * gap)
        if sample < len(sampled) and i == sampled[sample]:
            for scale in range(N_SCALES):
                features[scale, sample] = decays[scale] * remaining[scale]
                integrals[scale] += counts[scale] - remaining[scale]
            features[BASELINE, sample] = 1.0
            integrals[BASELINE] += gap
            sample += 1
        for scale in range(N_SCALES):
            counts[scale] = remaining[scale] + 1
    return features, integrals


@kernel
def advance_counts(
    times: Floats,
    pairs: Ints,
    origins: Floats,
    clocks: Floats,
    transitions: Floats,
    decays: Floats,
    weights: Floats,
    last: Floats,
    counts: Floats,
    first: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Update each pair's `last` arrival, its `counts` then, and its `first` arrival since the last origin.

    Returns each event's residual, and by origin and pair: the counts, the compensator and the operational
    time since the last arrival, and the first arrival since the previous origin, or infinity. Only arrivals
    change the counts, so results do not depend on how the stream is batched.
    """
    n_pairs = len(last)
    residuals, remaining = np.empty(len(times)), np.empty(N_SCALES)
    counts_at = np.empty((len(origins), n_pairs, N_SCALES))
    compensators_at, first_at = np.empty((len(origins), n_pairs)), np.empty((len(origins), n_pairs))
    silences_at = np.empty((len(origins), n_pairs))
    event = origin = origin_pair = 0
    while event < len(times) or origin < len(origins):
        # Each turn takes the next event, or else the next pair at the current origin.
        is_event = event < len(times) and (origin == len(origins) or times[event] <= origins[origin])
        pair = np.int64(pairs[event]) if is_event else origin_pair
        time = times[event] if is_event else origins[origin]
        _, integral, gap = decay_counts(
            clocks, transitions, decays, weights, last, counts, pair, time, remaining
        )
        if not is_event:
            for scale in range(N_SCALES):
                counts_at[origin, pair, scale] = remaining[scale]
            compensators_at[origin, pair], silences_at[origin, pair] = integral, gap
            first_at[origin, pair], first[pair] = first[pair], math.inf
            origin_pair += 1
            if origin_pair == n_pairs:
                origin, origin_pair = origin + 1, 0
        elif time > last[pair]:
            for scale in range(N_SCALES):
                counts[pair, scale] = remaining[scale] + 1
            residuals[event], last[pair], first[pair] = integral, time, min(first[pair], time)
            event += 1
        else:
            residuals[event] = math.nan
            event += 1
    return residuals, counts_at, compensators_at, silences_at, first_at


@kernel(allocates=False, inner=True, inline=True)
def decay_counts(
    clocks: Floats,
    transitions: Floats,
    decays: Floats,
    weights: Floats,
    last: Floats,
    counts: Floats,
    pair: int | np.int64,
    time: float,
    remaining: Floats,
) -> tuple[float, float, float]:
    """Write a pair's counts that remain at `time`, if it has had no arrival since its `last`.

    Returns the intensity in operational time, its integral since that arrival, and the operational gap.
    """
    gap = operational_span(clocks[pair], transitions, last[pair], time - last[pair])
    for scale in range(decays.shape[1]):
        remaining[scale] = counts[pair, scale] * exp_neg(decays[pair, scale] * gap)
    rate, hazard = weights[pair, BASELINE], weights[pair, BASELINE] * gap
    for scale in range(N_SCALES):
        rate += weights[pair, scale] * decays[pair, scale] * remaining[scale]
        hazard += weights[pair, scale] * (counts[pair, scale] - remaining[scale])
    return rate, hazard, gap
