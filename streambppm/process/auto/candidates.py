"""Six distributions of a pair's wait, in operational time, all built from the same decayed counts.

    Candidate      Survival at s                      Model
    SINGLE_HAWKES  exp(-H(s)), with one scale in H    The paper's Hawkes process
    MULTI_HAWKES   exp(-H(s))                         A Hawkes process with all eight scales
    GAMMA_FRAILTY  (1 + frailty scale * H(s)) ** -3   That intensity times a gamma-distributed factor
    FAST_POISSON   (1 + rate * s / 3) ** -3           A very uncertain rate that follows the pair
    SLOW_POISSON   (1 + rate * s / shape) ** -shape   A surer rate that mostly follows the network
    PERIODIC       max(1 - rate * s, 0)               Even spacing at the slow rate, as from a timer

    H(s) = baseline * s + sum over scales of offspring * (1 - exp(-decay * s))

`offspring` is the expected number of direct offspring that past arrivals have yet to cause. One row of
`wait_parameters` holds the parameters of all six, for one pair at one moment.
"""

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats
from streambppm.process.auto.decayed_counts import BASELINE, FITTED_SCALE, LONG_SCALE, N_SCALES, RECENT_SCALE
from streambppm.process.hawkes_search import LEAST_EVENTS

N_CANDIDATES = 6
SINGLE_HAWKES, MULTI_HAWKES, GAMMA_FRAILTY, FAST_POISSON, SLOW_POISSON, PERIODIC = range(N_CANDIDATES)
# Their mixture weights before any forecast has been scored.
PRIOR_WEIGHTS = np.array([0.2, 0.2, 0.17, 0.25, 0.15, 0.03])

# A row of wait parameters has the offspring of each scale, the baseline, and then these six.
N_WAIT_PARAMETERS = BASELINE + 7
SINGLE_BASELINE, SINGLE_OFFSPRING, FRAILTY_SCALE, FAST_RATE, SLOW_RATE, SLOW_SHAPE = range(
    BASELINE + 1, N_WAIT_PARAMETERS
)

# The gamma shape of GAMMA_FRAILTY and FAST_POISSON: the least whole one that gives a finite variance.
WIDE_SHAPE = 3
# Strengths of gamma priors, in arrivals: that the network is at its long-run rate, and that a pair
# follows the network.
_NETWORK_PRIOR, _FAST_PRIOR, _SLOW_PRIOR = 5.0, 3.0, 30.0
# Any gamma shape of 1 or less would make the mean wait infinite.
_LEAST_SHAPE = 2.0


@kernel
def wait_parameters_of(
    counts: Floats, compensators: Floats, decays: Floats, weights: Floats, single_fits: Floats
) -> Floats:
    """The wait parameters by origin and pair, from the results of `advance_counts`.

    `single_fits` has the baseline and the branching ratio of each pair's fit with one time scale.
    """
    origins, pairs = compensators.shape
    wait_parameters = np.empty((origins, pairs, N_WAIT_PARAMETERS))
    for origin, level in enumerate(network_levels(counts, decays)):
        for pair in range(pairs):
            fill_wait_parameters(
                counts[origin, pair],
                compensators[origin, pair],
                level,
                decays[pair],
                weights[pair],
                single_fits[pair],
                wait_parameters[origin, pair],
            )
    return wait_parameters


@kernel
def network_levels(counts: Floats, decays: Floats) -> Floats:
    """The network's recent rate relative to its long-run rate, at each origin."""
    levels = np.empty(len(counts))
    for origin in range(len(counts)):
        observed = expected = _NETWORK_PRIOR
        for pair in range(len(decays)):
            observed += counts[origin, pair, RECENT_SCALE]
            expected += (
                counts[origin, pair, LONG_SCALE] * decays[pair, LONG_SCALE] / decays[pair, RECENT_SCALE]
            )
        levels[origin] = observed / expected
    return levels


@kernel(allocates=False, inner=True, inline=True)
def fill_wait_parameters(
    counts: Floats,
    compensator: float,
    network_level: float,
    decays: Floats,
    weights: Floats,
    single_fit: Floats,
    parameters: Floats,
) -> None:
    """Write the wait parameters of one pair at one moment."""
    for scale in range(N_SCALES):
        parameters[scale] = weights[scale] * counts[scale]
    parameters[BASELINE] = weights[BASELINE]
    parameters[SINGLE_BASELINE] = single_fit[0]
    parameters[SINGLE_OFFSPRING] = single_fit[1] * counts[FITTED_SCALE]
    # A silence lowers the frailty. Just after an arrival, this scale makes the mean residual 1.
    parameters[FRAILTY_SCALE] = 1 / (WIDE_SHAPE - 1 + compensator)
    # The prior rate is the pair's long-run rate times the network's level. The posterior adds the pair's
    # recent count.
    # In a pair that was silent for the whole window, the floor is only one arrival in a window.
    floor = min(LEAST_EVENTS * decays[LONG_SCALE], single_fit[0] / LEAST_EVENTS)
    prior = (counts[LONG_SCALE] * decays[LONG_SCALE] + floor) * network_level
    recent, span = counts[RECENT_SCALE], 1 / decays[RECENT_SCALE]
    parameters[FAST_RATE] = (recent + _FAST_PRIOR) / (span + _FAST_PRIOR / prior)
    parameters[SLOW_RATE] = (recent + _SLOW_PRIOR) / (span + _SLOW_PRIOR / prior)
    parameters[SLOW_SHAPE] = min(recent + _SLOW_PRIOR, counts[LONG_SCALE] + _LEAST_SHAPE)
