"""The served model and its baselines, run side by side on the same pairs and origins."""

import copy
import math
from dataclasses import replace
from importlib import import_module
from typing import Any, cast

import numpy as np

from streambppm._types import Floats, Ints, State
from streambppm.forecasters.protocol import Forecaster, ServableForecaster, TrainingWindow
from streambppm.forecasters.table import Timescales, lineup
from streambppm.process.forecast import QUANTILES, Step


class ForecasterSet:
    """A refit returns a new set, so that a failure leaves this one as it was.

    A forecaster that a stored run lacks starts at the next refit, and its waits are NaN until then.
    """

    def __init__(self, served: str, scales: Timescales) -> None:
        self._served, self._scales = served, scales
        self._lineup = lineup(served, scales.pace)
        self._started: dict[str, Forecaster] = {}

    @property
    def served(self) -> ServableForecaster:
        return cast(ServableForecaster, self._started[self._served])

    @property
    def refits_on_drift(self) -> bool:
        return self._lineup[self._served][0].refits_on_drift

    def _build(self, name: str) -> Forecaster:
        entry, arguments = self._lineup[name]
        module, _, attribute = entry.home.partition(":")
        return getattr(import_module(module, __package__), attribute)(self._scales, *arguments)

    def refitted(self, window: TrainingWindow, *, served_only: bool = False) -> "ForecasterSet":
        new = copy.copy(self)
        new._started = dict(self._started)
        baselines = [] if served_only else [name for name in self._lineup if name != self._served]
        with window.history.meanwhile(new._refit, baselines, window):
            new._refit([self._served], window)
        new._started = {name: new._started[name] for name in self._lineup if name in new._started}
        return new

    def _refit(self, names: list[str], window: TrainingWindow) -> None:
        """Replace these models, and leave the old ones as they are."""
        for name in names:
            if name in self._started:
                self._started[name] = copy.deepcopy(self._started[name])
                self._started[name].refit(window)
            else:
                self._started[name] = self._build(name)
                history = replace(window.history, previous=np.full(window.history.n_pairs, -1))
                self._started[name].refit(replace(window, history=history))

    def advance(self, times: Floats, pairs: Ints, origins: Floats) -> tuple[Floats, Step, dict[str, Floats]]:
        """Every model's waits, the served model's whole step, and the log densities of those with any.

        The waits have shape (origins, pairs, models, 4).
        """
        steps = {name: model.advance(times, pairs, origins) for name, model in self._started.items()}
        served = steps[self._served]
        waits = np.empty((*served.waits.shape[:2], len(self._lineup), 1 + len(QUANTILES)))
        if len(origins):
            for position, name in enumerate(self._lineup):
                waits[:, :, position] = steps[name].waits if name in steps else math.nan
        densities = {name: step.log_densities for name, step in steps.items() if len(step.log_densities)}
        return waits, served, densities

    def log_survivals(self, at: float, successor: "ForecasterSet") -> dict[str, Floats]:
        """Those of the models that have a density, and that `successor` replaces."""
        replaced = (item for item in self._started.items() if item[1] is not successor._started.get(item[0]))
        return {name: values for name, model in replaced if (values := model.log_survivals(at)) is not None}

    def parameters(self) -> dict[str, dict[str, Any]]:
        """The columns of each model that has Hawkes parameters."""
        found = {name: self._started[name].parameters() for name in self._lineup if name in self._started}
        return {name: columns for name, columns in found.items() if columns is not None}

    def state(self) -> State:
        return {name: model.state() for name, model in self._started.items()}

    def restore(self, state: State) -> None:
        self._started = {name: self._build(name) for name in self._lineup if name in state}
        for name, model in self._started.items():
            model.restore(state[name])
