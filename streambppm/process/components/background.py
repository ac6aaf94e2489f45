"""The background's intensity at every arrival, also at those that it does not count."""

import math

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Bools, Floats, Ints
from streambppm.process.auto.decayed_counts import N_SCALES, decay_counts
from streambppm.process.rhythm import rate_before


@kernel
def advance_background(
    times: Floats,
    pairs: Ints,
    origins: Floats,
    counted: Bools,
    followed: Bools,
    clocks: Floats,
    transitions: Floats,
    decays: Floats,
    weights: Floats,
    last: Floats,
    counts: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Update the `last` arrival of the `followed` pairs, and their decayed `counts` of the `counted` ones.

    Returns by event the intensity of Multi Hawkes and its integral since the previous arrival, which is NaN
    for a tie. Then that integral by origin and pair.
    """
    rates, hazards = np.zeros(len(times)), np.full(len(times), math.nan)
    hazards_at, remaining = np.zeros((len(origins), len(last))), np.empty(N_SCALES)
    model, event = (clocks, transitions, decays, weights, last, counts), 0
    for origin in range(len(origins) + 1):
        until = origins[origin] if origin < len(origins) else math.inf
        while event < len(times) and times[event] <= until:
            time, pair = times[event], as_int64(pairs[event])
            if followed[pair] and time > last[pair]:
                rate, hazards[event], _ = decay_counts(*model, pair, time, remaining)
                rates[event], last[pair] = rate * rate_before(clocks[pair], transitions, time), time
                for scale in range(N_SCALES):
                    counts[pair, scale] = remaining[scale] + counted[event]
            event += 1
        for each in range(len(last) if origin < len(origins) else 0):
            if followed[each]:
                hazards_at[origin, each] = decay_counts(*model, each, until, remaining)[1]
    return rates, hazards, hazards_at


@kernel
def log_densities_with_dues(
    pairs: Ints,
    counted: Bools,
    blend_log_densities: Floats,
    survivals: Floats,
    own: Floats,
    due_rates: Floats,
    due_hazards: Floats,
    scored: Floats,
) -> Floats:
    """The log density of each arrival, from the blend's density and survival and the dues' intensity.

    The blend's hazard runs from the last counted arrival, and the dues' from the last arrival even if that
    was before the refit. `scored` has the part of their sum that each pair's earlier scores cover.
    """
    log_densities = np.full(len(pairs), math.nan)
    for event, pair in enumerate(pairs):
        if not math.isnan(due_hazards[event]):
            log_survival = math.log(survivals[event])
            hazard = -own[pair] * log_survival
            rate = own[pair] * math.exp(blend_log_densities[event] - log_survival) + due_rates[event]
            log_densities[event] = math.log(rate) - (hazard + due_hazards[event] - scored[pair])
            scored[pair] = 0.0 if counted[event] else hazard
    return log_densities
