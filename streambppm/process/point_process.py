"""The families of point process that the block model can fit to a block pair."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streambppm._types import Floats
from streambppm.process import hawkes
from streambppm.process.hawkes_fit import FitArguments, HawkesFit, fit_constant_rates, fit_many


@dataclass(frozen=True)
class PointProcess:
    """A family of intensities.

    Attributes:
        fit_many: Fits each of several series.
    """

    name: str
    n_parameters: int
    fit_many: Callable[[Sequence[FitArguments]], list[HawkesFit]]

    def fit(self, times: Floats, start: float, end: float, guess: HawkesFit | None) -> HawkesFit:
        return self.fit_many([(times, start, end, guess)])[0]

    def log_likelihood(self, times: Floats, fit: HawkesFit, start: float, end: float) -> float:
        """The log-likelihood of any sorted times under the parameters of `fit`."""
        return hawkes.log_likelihood(times, fit.baseline, fit.jump, fit.decay, start, end)


PROCESSES = {
    "hawkes": PointProcess("hawkes", 3, fit_many),
    "poisson": PointProcess("poisson", 1, fit_constant_rates),
}
