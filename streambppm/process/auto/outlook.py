"""The predictive distribution of the default forecaster, a mixture of the candidates."""

from dataclasses import dataclass

import numpy as np

from streambppm._types import Floats
from streambppm.process.auto.candidates import (
    FAST_POISSON,
    FAST_RATE,
    GAMMA_FRAILTY,
    MULTI_HAWKES,
    PERIODIC,
    SINGLE_BASELINE,
    SINGLE_HAWKES,
    SINGLE_OFFSPRING,
    SLOW_POISSON,
    SLOW_RATE,
)
from streambppm.process.auto.decayed_counts import BASELINE, FITTED_SCALE, N_SCALES
from streambppm.process.auto.survival import survivals_and_densities
from streambppm.process.auto.waits import mean_waits, summarise_mixture
from streambppm.process.rhythm import operational_span

# A fit to a growing network can be explosive. Expected counts use at most this branching ratio.
_LARGEST_BRANCHING = 0.99
# A chance below this is mostly rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class AutoOutlook:
    """An `Outlook`. The first axis of each array but `transitions` is the pair.

    Attributes:
        ratios: The branching ratio of each time scale in MULTI_HAWKES.
        single_ratios: The branching ratio in SINGLE_HAWKES.
        weights: The candidates' mixture weights.
        sizes: The mean number of events in an arrival.
    """

    at: float
    horizon: float
    transitions: Floats
    clocks: Floats
    decays: Floats
    wait_parameters: Floats
    ratios: Floats
    single_ratios: Floats
    weights: Floats
    sizes: Floats

    def mean(self) -> Floats:
        return self._summary()[:, 0]

    def quantile(self, level: float) -> Floats:
        return self._summary(level)[:, 1]

    def chance(self, within: float) -> Floats:
        chances = self._chances(self._operational_spans(within))
        return np.minimum((self.weights * chances).sum(axis=1), 1)

    def expected_count(self, within: float) -> Floats:
        operational_spans = self._operational_spans(within)
        wait_parameters, counts = self.wait_parameters, np.empty(self.weights.shape)
        counts[:, SINGLE_HAWKES] = expected_arrivals(
            wait_parameters[:, SINGLE_BASELINE],
            wait_parameters[:, SINGLE_OFFSPRING, None],
            self.single_ratios[:, None],
            self.decays[:, FITTED_SCALE, None],
            operational_spans,
        )
        counts[:, MULTI_HAWKES] = expected_arrivals(
            wait_parameters[:, BASELINE],
            wait_parameters[:, :N_SCALES],
            self.ratios,
            self.decays,
            operational_spans,
        )
        counts[:, [FAST_POISSON, SLOW_POISSON, PERIODIC]] = (
            wait_parameters[:, [FAST_RATE, SLOW_RATE, SLOW_RATE]] * operational_spans[:, None]
        )
        # GAMMA_FRAILTY differs from MULTI_HAWKES only until the next arrival.
        chances = self._chances(operational_spans)
        counts[:, GAMMA_FRAILTY] = (
            counts[:, MULTI_HAWKES]
            * (chances[:, GAMMA_FRAILTY] + _ROUNDING)
            / (chances[:, MULTI_HAWKES] + _ROUNDING)
        )
        return self.sizes * (self.weights * np.maximum(counts, chances)).sum(axis=1)

    def _summary(self, *levels: float) -> Floats:
        setting = (self.decays, self.clocks, self.transitions, np.array([self.at]), self.horizon)
        means = mean_waits(self.wait_parameters[None], *setting)
        return summarise_mixture(
            self.wait_parameters[None], means, self.weights[None], *setting, np.array(levels, float)
        )[0]

    def _operational_spans(self, within: float) -> Floats:
        return np.array(
            [operational_span(clock, self.transitions, self.at, float(within)) for clock in self.clocks]
        )

    def _chances(self, operational_spans: Floats) -> Floats:
        return 1 - survivals_and_densities(self.wait_parameters, self.decays, operational_spans)[0]


def expected_arrivals(
    baselines: Floats, offspring: Floats, ratios: Floats, decays: Floats, operational_spans: Floats
) -> Floats:
    """The mean number of arrivals of Hawkes processes within `operational_spans`, offspring included.

    Each scale's mean excitation y obeys y' = jump * (baseline + sum(y)) - decay * y. In the variable
    y / sqrt(jump) that system is symmetric, so its eigenvectors relax independently.
    """
    ratios = ratios * _LARGEST_BRANCHING / np.maximum(ratios.sum(axis=1, keepdims=True), _LARGEST_BRANCHING)
    roots = np.sqrt(ratios * decays)
    relaxations, modes = np.linalg.eigh(
        decays[:, None] * np.eye(decays.shape[1]) - roots[:, None] * roots[:, :, None]
    )
    # No eigenvalue is truly below this bound, but rounding can put one there.
    relaxations = np.maximum(relaxations, (1 - _LARGEST_BRANCHING) * decays.min(axis=1, keepdims=True))
    loadings = np.einsum("ps,psm->pm", roots, modes)
    now = np.einsum("ps,psm->pm", offspring * decays / np.where(roots > 0, roots, 1), modes)
    steady = baselines[:, None] * loadings / relaxations
    spans = operational_spans[:, None]
    excited = steady * spans - (now - steady) * np.expm1(-relaxations * spans) / relaxations
    return baselines * operational_spans + (loadings * excited).sum(axis=1)
