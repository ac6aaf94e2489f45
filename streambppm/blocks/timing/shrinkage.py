"""Shrinks the parameters of block pairs with few events toward those of the other pairs.

Three free parameters fit a few dozen events so closely that no node could leave its block. So each
pair's branching ratio and decay are shrunk toward values fitted to all pairs. Its baseline is shrunk
toward those of the other pairs within blocks, or between blocks, as far as those resemble each other.
"""

import numpy as np

from streambppm._types import Floats
from streambppm.blocks.timing.move_scores import INTENSITY
from streambppm.blocks.timing.partition import FittedPartition
from streambppm.process.hawkes_search import LEAST_EVENTS, MAX_BRANCHING_RATIO

# A pair's own branching ratio and decay get half the weight once it has this many events.
_HALF_WEIGHT_EVENTS = 500
# However alike they look, baselines are taken to differ by at least this relative variance.
_LEAST_VARIANCE = 0.05
_DECAY_STEP = 1.1


class Shrinkage:
    """Takes a partition whose pairs were each fitted alone, and sets its parameters from then on."""

    def __init__(self, fitted: FittedPartition):
        self._fitted = fitted
        _, jump, self._own_decay = fitted.by_pair.parameters.T.copy()
        self._own_ratio, counts = jump / self._own_decay, np.diff(fitted.by_pair.offsets)
        self._own_weight = counts / (counts + _HALF_WEIGHT_EVENTS) * (jump > 0)
        within = np.isin(np.arange(len(counts)), np.diag(fitted.by_pair.pair_of))
        self._alike = [
            pairs for pairs in (within & fitted.possible, ~within & fitted.possible) if pairs.any()
        ]
        self._ratio = float(np.average(self._own_ratio, weights=counts))
        self._decay = float(np.median(self._own_decay[jump > 0])) if self._ratio else 1.0

    def improve(self) -> None:
        """Take one EM step for the baselines and the shared ratio, and try a higher and a lower decay."""
        by_node, by_pair = self._fitted.by_node, self._fitted.by_pair
        counts = np.diff(by_pair.offsets)
        baseline, _, decay = by_pair.parameters.repeat(counts, axis=0).T
        pairs = np.arange(len(counts)).repeat(counts)
        background = np.bincount(pairs, baseline / by_pair.cache[:, INTENSITY], len(counts)).astype(float)
        if self._ratio:
            exposure = -np.expm1(-decay * (by_node.end - by_pair.times)).sum()
            self._ratio = min(max(len(pairs) - background.sum(), 0) / exposure, MAX_BRANCHING_RATIO)
        for alike in self._alike:
            background[alike] = _shrunk(background[alike])
        baselines = background / (by_node.end - by_node.start)
        trials = self._decay, self._decay * _DECAY_STEP, self._decay / _DECAY_STEP
        self._decay = max(trials, key=lambda trial: self._apply(baselines, trial))
        self._apply(baselines, self._decay)

    def _apply(self, baselines: Floats, shared_decay: float) -> float:
        """Set the shrunk parameters, and return the log-likelihood."""
        ratio = self._own_weight * self._own_ratio + (1 - self._own_weight) * self._ratio
        decay = self._own_decay**self._own_weight * shared_decay ** (1 - self._own_weight)
        self._fitted.set_parameters(np.column_stack([baselines, ratio * decay, decay]))
        return self._fitted.log_likelihood


def _shrunk(counts: Floats) -> Floats:
    """The posterior means of Poisson counts, under a gamma prior with their own mean and excess variance."""
    mean = max(counts.mean(), LEAST_EVENTS)
    shape = 1 / max((counts.var() - mean) / mean**2, _LEAST_VARIANCE)
    return (counts + shape) / (1 + shape / mean)
