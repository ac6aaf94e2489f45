"""The forms that a forecast takes. Durations are seconds and rates are per second."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from streambppm._types import Floats

QUANTILES = (0.1, 0.5, 0.9)
QUANTILE_ARRAY = np.array(QUANTILES)
# The cumulative hazard at each quantile.
QUANTILE_HAZARDS = -np.log1p(-QUANTILE_ARRAY)


@dataclass(frozen=True)
class Step:
    """A forecaster's output for one batch of events and of origins, the times at which it forecasts.

    Attributes:
        waits: Shape (origins, pairs, 4): the mean and the `QUANTILES` of min(wait, horizon).
        residuals: Shape (events,): the intensity integrated since the pair's previous arrival, which
            is Exp(1) if the model is right. NaN for an event tied with the pair's previous one.
        compensators: Shape (origins, pairs): the same integral, from the last arrival to each origin.
        log_densities: Shape (events,): the log density, per second, of each arrival's time given all
            before it. The wait runs from the pair's previous arrival, or from the refit if that is later.
            NaN for a tied event.
        missed: Shape (origins, pairs): the firings that timers were found to have missed since the previous
            origin. Empty if there is no timer.

    Models that are only ever baselines leave `residuals` and `compensators` empty, and those without a
    density `log_densities`.
    """

    waits: Floats
    residuals: Floats = field(default_factory=lambda: np.empty(0))
    compensators: Floats = field(default_factory=lambda: np.empty((0, 0)))
    log_densities: Floats = field(default_factory=lambda: np.empty(0))
    missed: Floats = field(default_factory=lambda: np.empty((0, 0)))


class Outlook(Protocol):
    """The predictive distribution at one moment. Every method returns shape (pairs,)."""

    def mean(self) -> Floats:
        """The mean of min(wait, horizon)."""

    def quantile(self, level: float) -> Floats:
        """A quantile of min(wait, horizon)."""

    def chance(self, within: float) -> Floats:
        """The probability of an event in the next `within` seconds."""

    def expected_count(self, within: float) -> Floats:
        """The mean number of events in the next `within` seconds, offspring included."""
