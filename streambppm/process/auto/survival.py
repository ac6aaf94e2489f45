"""The candidates' survival functions and densities, for many waits at a time.

One evaluation is a long chain of exponentials, each of which waits for the one before. Waits are therefore
laid side by side in *lanes*, the columns of one small array, and the processor's vector units take several
at once. No lane's result depends on the others.
"""

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats
from streambppm.process.auto.candidates import (
    FAST_POISSON,
    FAST_RATE,
    FRAILTY_SCALE,
    GAMMA_FRAILTY,
    MULTI_HAWKES,
    N_CANDIDATES,
    N_WAIT_PARAMETERS,
    PERIODIC,
    SINGLE_BASELINE,
    SINGLE_HAWKES,
    SINGLE_OFFSPRING,
    SLOW_POISSON,
    SLOW_RATE,
    SLOW_SHAPE,
    WIDE_SHAPE,
)
from streambppm.process.auto.decayed_counts import BASELINE, FITTED_SCALE, N_SCALES
from streambppm.process.fast_exp import exp_neg, fast_log

LANES = 64
# A lane has the wait parameters, the decays, and the `WAIT` in operational time. The results follow, with a
# row for each candidate from `SURVIVALS` and from `DENSITIES` on.
_DECAYS = N_WAIT_PARAMETERS
WAIT, _HAZARD, _INTENSITY, _FACTOR, SURVIVALS = range(_DECAYS + N_SCALES, _DECAYS + N_SCALES + 5)
DENSITIES = SURVIVALS + N_CANDIDATES
LANES_SHAPE = DENSITIES + N_CANDIDATES, LANES


@kernel(allocates=False, inner=True)
def load_lane(lanes: Floats, lane: int, parameters: Floats, decays: Floats, wait: float) -> None:
    for i in range(N_WAIT_PARAMETERS):
        lanes[i, lane] = parameters[i]
    for scale in range(N_SCALES):
        lanes[_DECAYS + scale, lane] = decays[scale]
    lanes[WAIT, lane] = wait


@kernel(allocates=False)
def evaluate_lanes(lanes: Floats, count: int) -> None:
    """Fill in the survivals and the densities of the first `count` lanes."""
    # With the width known, the compiler can see that no two rows overlap.
    if lanes.shape[1] != LANES or count > LANES:
        return
    for lane in range(count):
        lanes[_INTENSITY, lane] = lanes[BASELINE, lane]
        lanes[_HAZARD, lane] = lanes[BASELINE, lane] * lanes[WAIT, lane]
    for scale in range(N_SCALES):  # the last is the `FITTED_SCALE`, whose factor stays
        for lane in range(count):
            offspring, decay = lanes[scale, lane], lanes[_DECAYS + scale, lane]
            lanes[_FACTOR, lane] = factor = exp_neg(decay * lanes[WAIT, lane])
            lanes[_HAZARD, lane] += offspring * (1 - factor)
            lanes[_INTENSITY, lane] += offspring * decay * factor
    for lane in range(count):
        wait, hazard, intensity = lanes[WAIT, lane], lanes[_HAZARD, lane], lanes[_INTENSITY, lane]

        rate, offspring = lanes[SINGLE_BASELINE, lane], lanes[SINGLE_OFFSPRING, lane]
        decay, factor = lanes[_DECAYS + FITTED_SCALE, lane], lanes[_FACTOR, lane]
        lanes[SURVIVALS + SINGLE_HAWKES, lane] = survival = exp_neg(rate * wait + offspring * (1 - factor))
        lanes[DENSITIES + SINGLE_HAWKES, lane] = survival * (rate + offspring * decay * factor)

        lanes[SURVIVALS + MULTI_HAWKES, lane] = survival = exp_neg(hazard)
        lanes[DENSITIES + MULTI_HAWKES, lane] = survival * intensity

        frailty = lanes[FRAILTY_SCALE, lane]
        base = 1 / (1 + frailty * hazard)
        lanes[SURVIVALS + GAMMA_FRAILTY, lane] = survival = base**WIDE_SHAPE
        lanes[DENSITIES + GAMMA_FRAILTY, lane] = survival * base * WIDE_SHAPE * frailty * intensity

        rate = lanes[FAST_RATE, lane]
        base = 1 / (1 + rate * wait * (1 / WIDE_SHAPE))
        lanes[SURVIVALS + FAST_POISSON, lane] = survival = base**WIDE_SHAPE
        lanes[DENSITIES + FAST_POISSON, lane] = survival * base * rate

        rate, shape = lanes[SLOW_RATE, lane], lanes[SLOW_SHAPE, lane]
        growth = 1 + rate * wait / shape
        lanes[SURVIVALS + SLOW_POISSON, lane] = survival = exp_neg(shape * fast_log(growth))
        lanes[DENSITIES + SLOW_POISSON, lane] = survival * rate / growth

        lanes[SURVIVALS + PERIODIC, lane] = survival = max(1 - rate * wait, 0.0)
        lanes[DENSITIES + PERIODIC, lane] = rate * (survival > 0)


def survivals_and_densities(parameters: Floats, decays: Floats, waits: Floats) -> tuple[Floats, Floats]:
    """Both have shape (waits, candidates). The arguments have a row for each wait."""
    lanes, found = np.empty(LANES_SHAPE), np.empty((len(waits), 2 * N_CANDIDATES))
    inputs = np.column_stack([parameters, decays, waits])
    for first in range(0, len(waits), LANES):
        count = min(LANES, len(waits) - first)
        lanes[: WAIT + 1, :count] = inputs[first : first + count].T
        evaluate_lanes(lanes, count)
        found[first : first + count] = lanes[SURVIVALS:, :count].T
    return found[:, :N_CANDIDATES], found[:, N_CANDIDATES:]
