"""The simplest baseline: each block pair's mean rate of arrivals over the window."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streambppm._types import Floats, Ints, State
from streambppm.forecasters.protocol import ConstantForecaster, TrainingWindow
from streambppm.forecasters.table import Timescales
from streambppm.process.arrivals import gaps_before
from streambppm.process.forecast import QUANTILE_ARRAY, Step
from streambppm.process.hawkes_search import LEAST_EVENTS
from streambppm.process.waiting import HawkesOutlook, summarise_waits


class ConstantRate(ConstantForecaster):
    def refit(self, window: TrainingWindow) -> None:
        history = window.history
        self._counts = history.counts()
        self._rates = rates = np.maximum(history.arrivals(), LEAST_EVENTS) / (history.end - history.start)
        self.waits = summarise_waits(
            rates, np.zeros((1, len(rates))), rates, self.scales.horizon, QUANTILE_ARRAY
        )[0]
        # By pair: the refit, or the last arrival after it.
        self._since = np.full(len(rates), float(history.end))

    def advance(self, times: Floats, pairs: Ints, origins: Floats) -> Step:
        gaps = gaps_before(times, pairs, self._since)
        log_densities = np.log(self._rates)[pairs] - self._rates[pairs] * gaps
        log_densities[gaps == 0] = math.nan
        return replace(super().advance(times, pairs, origins), log_densities=log_densities)

    def log_survivals(self, at: float) -> Floats:
        return -self._rates * (at - self._since)

    def parameters(self) -> dict[str, Any]:
        zeros = np.zeros(len(self._rates))
        return {
            "baseline": self._rates,
            "jump": zeros,
            "decay": self._rates,
            "branching_ratio": zeros,
            "events": self._counts,
            "converged": zeros == 0,
        }

    def state(self) -> State:
        return super().state() | {"counts": self._counts, "rates": self._rates, "since": self._since}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._counts, self._rates, self._since = state["counts"], state["rates"], state["since"].copy()


@dataclass(frozen=True)
class PoissonOutlook(HawkesOutlook):
    """Arrivals follow a Hawkes process with a jump of 0, and hold `sizes` events on average."""

    sizes: Floats

    def expected_count(self, within: float) -> Floats:
        return self.sizes * self.baseline * within


class RateSoFar:
    """Each pair's rate since the stream began, which stands in until the first fit."""

    def __init__(self, n_pairs: int) -> None:
        self._events, self._arrivals = np.zeros((2, n_pairs), np.int64)
        self._last = np.full(n_pairs, -math.inf)

    def learn(self, times: Floats, pairs: Ints) -> None:
        self._events += np.bincount(pairs, minlength=len(self._last))
        is_arrival = gaps_before(times, pairs, self._last) > 0
        self._arrivals += np.bincount(pairs[is_arrival], minlength=len(self._last))

    def outlook(self, elapsed: float, scales: Timescales) -> PoissonOutlook:
        elapsed = max(elapsed, min(scales.forecast_every, scales.refit_every))
        rates = np.maximum(self._arrivals / elapsed, LEAST_EVENTS / max(elapsed, scales.refit_every))
        sizes, zeros = np.maximum(self._events, 1) / np.maximum(self._arrivals, 1), np.zeros(len(rates))
        return PoissonOutlook(rates, zeros, rates, zeros, scales.horizon, sizes)

    def state(self) -> State:
        return {"events": self._events, "arrivals": self._arrivals, "last": self._last}

    def restore(self, state: State) -> None:
        self._events, self._arrivals = state["events"].copy(), state["arrivals"].copy()
        self._last = state["last"].copy()
