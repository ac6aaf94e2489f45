"""The paper's model in a stream: one Hawkes process per block pair, each with O(1) state."""

from typing import Any

import numpy as np

from streambppm._types import Floats, Ints, State
from streambppm.forecasters.protocol import ServableForecaster, TrainingWindow
from streambppm.forecasters.table import Timescales
from streambppm.process.forecast import QUANTILE_ARRAY, Step
from streambppm.process.hawkes_fit import fit_in_row, fit_many, fits_to_columns
from streambppm.process.hawkes_state import advance_hawkes, log_densities_of
from streambppm.process.waiting import HawkesOutlook, summarise_waits

# An event older than this many time constants adds nothing to the intensity in float64.
_MAX_AGE = 40


class HawkesModel(ServableForecaster):
    def __init__(self, scales: Timescales) -> None:
        super().__init__(scales)
        self._fits: dict[str, Any] = {}
        # Per pair: the time of its last event, and the intensity above the baseline just after it.
        self._last = self._excess = np.empty(0)
        # The compensator from the last event to the refit, until the pair's next event. The fit has seen it.
        self._survived = np.empty(0)

    def refit(self, window: TrainingWindow) -> None:
        history = window.history
        tasks = [(history.start, history.end, fit_in_row(self._fits, pair)) for pair in history.previous]
        fits = history.map_batches(fit_many, tasks)
        self._last = np.full(len(fits), history.start)
        self._excess = np.zeros(len(fits))
        self._fits = fits_to_columns(fits)
        for pair, fit in enumerate(fits):
            times = history.of(pair)
            if len(times):
                oldest = times[-1] - _MAX_AGE / fit.decay
                recent = times[np.searchsorted(times, oldest) :] if fit.jump else times[:0]
                self._last[pair] = times[-1]
                self._excess[pair] = fit.jump * np.exp(fit.decay * (recent - times[-1])).sum()
        self._survived = self._compensators(history.end)

    def advance(self, times: Floats, pairs: Ints, origins: Floats) -> Step:
        baseline, jump, decay = self._fits["baseline"], self._fits["jump"], self._fits["decay"]
        residuals, intensities = np.empty((2, len(times)))
        excess, compensators = np.empty((2, len(origins), len(baseline)))
        state = self._last, self._excess
        advance_hawkes(
            times, pairs, origins, baseline, jump, decay, *state, residuals, intensities, excess, compensators
        )
        waits = summarise_waits(baseline, excess, decay, self.scales.horizon, QUANTILE_ARRAY)
        log_densities = log_densities_of(pairs, residuals, intensities, self._survived)
        return Step(waits, residuals, compensators, log_densities)

    def log_survivals(self, at: float) -> Floats:
        return self._survived - self._compensators(at)

    def _compensators(self, at: float) -> Floats:
        gaps, decay = at - self._last, self._fits["decay"]
        return self._fits["baseline"] * gaps - self._excess * np.expm1(-decay * gaps) / decay

    def outlook(self, at: float) -> HawkesOutlook:
        fits = self._fits
        excess = self._excess * np.exp(-fits["decay"] * (at - self._last))
        return HawkesOutlook(fits["baseline"], fits["jump"], fits["decay"], excess, self.scales.horizon)

    def parameters(self) -> dict[str, Any]:
        columns = {name: self._fits[name] for name in ("baseline", "jump", "decay", "events", "converged")}
        return columns | {"branching_ratio": columns["jump"] / columns["decay"]}

    def state(self) -> State:
        return {"fits": self._fits, "last": self._last, "excess": self._excess, "survived": self._survived}

    def restore(self, state: State) -> None:
        self._fits, self._last, self._excess = state["fits"], state["last"].copy(), state["excess"].copy()
        self._survived = state["survived"].copy()
