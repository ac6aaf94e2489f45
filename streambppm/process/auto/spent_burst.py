"""Corrects the blend after a burst that is over.

A huge burst stays in the slow counts for weeks, and the blend learns that this misleads only once a horizon
has passed. The silence since the burst tells sooner. With each candidate's present rate times the length of
that silence as its `expected` arrivals,

    evidence = log(expected by SLOW_POISSON / (expected by SINGLE_HAWKES + 0.3)) - 2,  from 0 to 1
    weight is multiplied by min((expected by SINGLE_HAWKES + 0.1) / expected, 1) ** (3 * evidence)

A holiday or an outage surprises SINGLE_HAWKES as much as the others, and so changes nothing.
"""

import math

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Floats
from streambppm.process.auto.candidates import (
    N_CANDIDATES,
    SINGLE_BASELINE,
    SINGLE_HAWKES,
    SLOW_POISSON,
    SLOW_RATE,
)
from streambppm.process.auto.decayed_counts import LONG_SCALE
from streambppm.process.auto.survival import DENSITIES, LANES_SHAPE, evaluate_lanes, load_lane

_LEAST_LOG_RATIO = 2.0
# Where more bursts than this begin within the longest time scale, the blend has seen how they end.
_MOST_BURSTS = 3.0
# Bursts of fewer arrivals than this are ordinary, and tend to come again.
_LEAST_SIZE = 25.0
# A candidate that the blend has dropped can come back.
_LEAST_WEIGHT = 1e-6


@kernel
def weights_after_silence(
    weights: Floats, wait_parameters: Floats, decays: Floats, silences: Floats
) -> Floats:
    """The corrected weights by origin and pair. `silences` is the operational time since the last arrival."""
    corrected, lanes = weights.copy(), np.empty(LANES_SHAPE)
    for origin in range(len(weights)):
        for pair in range(len(decays)):
            parameters, silence = wait_parameters[origin, pair], silences[origin, pair]
            baseline = parameters[SINGLE_BASELINE]
            if baseline > min(_MOST_BURSTS * decays[pair, LONG_SCALE], parameters[SLOW_RATE] / _LEAST_SIZE):
                continue
            load_lane(lanes, as_int64(0), parameters, decays[pair], 0.0)
            evaluate_lanes(lanes, as_int64(1))
            single = lanes[DENSITIES + SINGLE_HAWKES, 0] * silence
            evidence = min(
                math.log(lanes[DENSITIES + SLOW_POISSON, 0] * silence / (single + 0.3)) - _LEAST_LOG_RATIO,
                1.0,
            )
            if evidence > 0:
                own, total = corrected[origin, pair], 0.0
                for i in range(N_CANDIDATES):
                    ratio = min((single + 0.1) / (lanes[DENSITIES + i, 0] * silence), 1.0)
                    own[i] = (own[i] + _LEAST_WEIGHT) * ratio ** (3 * evidence)
                    total += own[i]
                for i in range(N_CANDIDATES):
                    own[i] /= total
    return corrected
