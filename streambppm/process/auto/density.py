"""The density of each arrival's time under the blend, given all that came before it.

Every arrival of a pair, and every refit, issues a forecast of the pair's next arrival:

    density(wait) = rate of operational time at its end * sum of weight * candidate's density

The forecast takes the blend's weights and the network's level from the latest origin, so that an event costs
the same however many pairs there are.
"""

import math
from typing import Any

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Bools, Floats, Ints, State
from streambppm.process.arrivals import rate_and_span
from streambppm.process.auto.candidates import (
    N_CANDIDATES,
    N_WAIT_PARAMETERS,
    PRIOR_WEIGHTS,
    fill_wait_parameters,
    network_levels,
)
from streambppm.process.auto.survival import (
    DENSITIES,
    LANES,
    LANES_SHAPE,
    SURVIVALS,
    evaluate_lanes,
    load_lane,
)
from streambppm.process.fast_exp import exp_neg

# The blend can put all its weight on a candidate that rules an arrival out, so this share keeps the prior's.
_PRIOR_SHARE = 0.01


class ArrivalDensity:
    """Every pair's forecast of its next arrival. `fit` is the `AutoModel`'s, and must not change."""

    def __init__(self, fit: State, transitions: Floats, state: State) -> None:
        self._model = (fit["clocks"], transitions, fit["decays"], fit["weights"], fit["singles"])
        # What each open forecast was issued with, in the order of the arguments of `_score`.
        names = ("issued_at", "counts", "compensators", "levels", "weights")
        self._open = {name: np.array(state[name], float) for name in names}
        self._latest_level = float(state["latest_level"])

    @classmethod
    def issued(
        cls, fit: State, transitions: Floats, at: float, counts: Floats, compensators: Floats, weights: Floats
    ) -> "ArrivalDensity":
        """From the pairs' state at a refit. `counts` and `compensators` have one origin."""
        level, pairs = network_levels(counts, fit["decays"])[0], len(weights)
        state = {"issued_at": np.full(pairs, at), "counts": counts[0], "compensators": compensators[0]}
        state |= {"levels": np.full(pairs, level), "weights": weights, "latest_level": level}
        return cls(fit, transitions, state)

    def advance(
        self, times: Floats, pairs: Ints, counted: Bools, origins: Floats, counts: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The log density of each event, with NaN for a tie, and the chance of no arrival before it.

        An event that is not `counted` leaves the forecast open.
        `counts` has a row for each origin. So has `weights`, after a first with those in force before them.
        """
        levels = np.append(self._latest_level, network_levels(counts, self._model[2]))
        self._latest_level = float(levels[-1])
        densities, survivals = self._scored(times, pairs, counted, origins, levels, weights)
        return np.log(densities, out=densities), survivals

    def log_survivals(self, at: float) -> Floats:
        """The log of the chance that each open forecast gave to no arrival until `at`."""
        weights = self._open["weights"]
        times, pairs = np.full(len(weights), float(at)), np.arange(len(weights), dtype=np.int32)
        uncounted = np.zeros(len(weights), bool)
        return np.log(self._scored(times, pairs, uncounted, times[:0], times[:0], weights[None])[1])

    def _scored(self, times: Floats, *batch: Any) -> Floats:
        found = np.empty((2, len(times)))
        scratch = np.empty(LANES_SHAPE), np.empty((N_CANDIDATES, LANES)), np.empty(N_WAIT_PARAMETERS)
        arguments: tuple[Any, ...] = times, *batch, *self._model, *self._open.values(), *scratch, *found
        _score(*arguments)
        return found

    def state(self) -> State:
        return self._open | {"latest_level": self._latest_level}


@kernel(allocates=False)
def _score(
    times: Floats,
    pairs: Ints,
    counted: Bools,
    origins: Floats,
    levels_at: Floats,
    weights_at: Floats,
    clocks: Floats,
    transitions: Floats,
    decays: Floats,
    ratios: Floats,
    singles: Floats,
    issued_at: Floats,
    counts: Floats,
    compensators: Floats,
    levels: Floats,
    weights: Floats,
    lanes: Floats,
    shares: Floats,
    parameters: Floats,
    densities: Floats,
    survivals: Floats,
) -> None:
    """Fill in `densities` and `survivals`. The three arrays before them are scratch space."""
    passed = period = as_int64(0)
    for first in range(0, len(times), LANES):
        count = min(LANES, len(times) - first)
        for lane in range(count):
            event = first + lane
            time, pair = times[event], np.uint32(pairs[event])
            is_tie, rate, gap = time <= issued_at[pair], math.nan, 0.0
            if not is_tie:
                rate, gap, period = rate_and_span(clocks[pair], transitions, period, issued_at[pair], time)
            decay, own = decays[pair], counts[pair]
            fill_wait_parameters(
                own, compensators[pair], levels[pair], decay, ratios[pair], singles[pair], parameters
            )
            load_lane(lanes, lane, parameters, decay, gap)
            densities[event] = rate
            for i in range(N_CANDIDATES):
                shares[i, lane] = (1 - _PRIOR_SHARE) * weights[pair, i] + _PRIOR_SHARE * PRIOR_WEIGHTS[i]
            if is_tie or not counted[event]:
                continue

            while passed < len(origins) and origins[passed] < time:
                passed += 1
            issued_at[pair], compensators[pair], levels[pair] = time, 0.0, levels_at[passed]
            for scale in range(len(decay)):
                own[scale] = own[scale] * exp_neg(decay[scale] * gap) + 1
            for i in range(N_CANDIDATES):
                weights[pair, i] = weights_at[passed, pair, i]
        evaluate_lanes(lanes, count)
        for lane in range(count):
            survival = density = 0.0
            for i in range(N_CANDIDATES):
                survival += shares[i, lane] * lanes[SURVIVALS + i, lane]
                density += shares[i, lane] * lanes[DENSITIES + i, lane]
            survivals[first + lane] = survival
            densities[first + lane] *= density
