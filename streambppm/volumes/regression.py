"""A Poisson regression for each segment of the lead, learned from the stream's own outcomes.

    expected count = usual count * exp(offset + weights @ features)

The features are logarithms of ratios, so all pairs share the weights, and they outlast any reclustering.
Past outcomes are remembered as a quadratic approximation of their likelihood, which fades.
"""

from dataclasses import dataclass

import numpy as np

from streambppm._types import Floats, State
from streambppm.volumes.grid import Grid

# The time scales of the ratios to usual counts. The last is this share of a tick.
N_SCALES, BURST_SCALE = 7, 1 / 4
_N_FEATURES, _LARGEST_FEATURE = 2 * N_SCALES + N_SCALES // 2 + 3, 3.0
# Added to a number of arrivals before its logarithm is taken.
_FEW_ARRIVALS = 0.1
# The scales that must agree on a change of level: from a day down to some hours. A fall must also show over
# several days, or every holiday would be one. They commonly stray by this much, in logarithms.
_RISE_SCALES, _FALL_SCALES, _COMMON_SHIFT = slice(2, 5), slice(1, 5), 0.3
# No forecast exceeds the highest of its recent ratios by more than this, in logarithms.
_OVERSHOOT = 0.7
_PRIOR_PERSISTENCE, _PRIOR_PRECISION = 0.6, 200.0
_HALF_LIFE_WEEKS = 8.0
_MOST_STEPS, _SMALL_STEP = 8, 0.3


def scales_of(grid: Grid) -> Floats:
    """In ticks, from two weeks down."""
    return np.append(np.geomspace(max(2 * grid.week / grid.tick, 32), 1, N_SCALES - 1), BURST_SCALE)


@dataclass(frozen=True)
class Features:
    """What is known at some origins. The first two axes are the origin and the pair."""

    values: Floats
    offsets: Floats
    limits: Floats

    @classmethod
    def of(cls, ratios: Floats, foreseen: Floats, served: Floats) -> "Features":
        """Turn ratios into features.

        Args:
            ratios: Shape (origins, pairs + 1, scales), with the network last.
            foreseen: The arrivals in the next tick, if the ratio at the fastest scale holds.
            served: Those that the served model expects.
        """
        logs, shifts = _after_shifts(np.log(ratios))
        own, steps, shift = logs[:, :-1], np.diff(logs), shifts[:, :-1]
        foreseen, served = (np.log(arrivals + _FEW_ARRIVALS)[..., None] for arrivals in (foreseen, served))
        columns = [
            np.ones_like(shift),
            own[..., :1] - shift,
            steps[:, :-1],  # from each scale to the next faster one
            np.broadcast_to(steps[:, -1:], steps[:, :-1].shape),
            (own[..., 1::2] - own[..., :1]).clip(min=0),  # a rise need not last as long as a fall
            shift,
            foreseen,
            served - foreseen,
        ]
        values = np.concatenate(columns, axis=-1).clip(-_LARGEST_FEATURE, _LARGEST_FEATURE)
        highest = np.maximum(own.max(axis=-1), own[..., -1] + (served - foreseen)[..., 0]).clip(min=0)
        return cls(values, own[..., 0], highest + _OVERSHOOT)

    def multipliers(self, weights: Floats) -> Floats:
        """Expected over usual counts, shape (origins, segments, pairs)."""
        # Unlike a BLAS product, this gives an origin the same bits however many others there are.
        logs = self.offsets[:, None] + np.einsum("opf,sf->osp", self.values, weights)
        return np.exp(np.minimum(logs, self.limits[:, None]))


def _after_shifts(logs: Floats) -> tuple[Floats, Floats]:
    """Move the slow ratios to a level on which the faster ones agree, and return how far that is.

    A steady stream teaches the weights that ratios do not last, and they would then miss a real change.
    """
    gaps = logs - logs[..., :1]
    rise = (gaps[..., _RISE_SCALES].min(axis=-1, keepdims=True) - _COMMON_SHIFT).clip(min=0)
    fall = (gaps[..., _FALL_SCALES].max(axis=-1, keepdims=True) + _COMMON_SHIFT).clip(max=0)
    moved = logs.copy()
    moved[..., : _RISE_SCALES.start] += rise + fall
    return moved, rise + fall


class LeadRegression:
    """`weights` has shape (segments, features)."""

    def __init__(self, grid: Grid) -> None:
        scales, middles = scales_of(grid)[1:], (grid.leads[:-1, None] + grid.leads[1:, None]) / 2
        # At first, a part of each ratio is taken to last about as long as its time scale.
        self._prior = np.zeros((len(middles), _N_FEATURES))
        self._prior[:, 2 : 1 + N_SCALES] = _PRIOR_PERSISTENCE * scales / (scales + middles)
        precision = np.full(self._prior.shape, _PRIOR_PRECISION)
        precision[:, -2:] *= grid.leads[1:, None] ** 3  # these features speak of the next tick only
        self._ridge = precision[:, None] * np.eye(precision.shape[1])
        self._information, self._pull = np.zeros_like(self._ridge), np.zeros_like(self._prior)
        self.weights = self._prior.copy()

    def discount(self, weeks: float) -> None:
        kept = 0.5 ** (weeks / _HALF_LIFE_WEEKS)
        self._information, self._pull = kept * self._information, kept * self._pull

    def learn(self, segment: int, features: Floats, bases: Floats, counts: Floats, trust: Floats) -> None:
        """Take in outcomes by Newton's method. `bases` are the expected counts at weights of 0."""
        weights, prior, ridge = self.weights[segment], self._prior[segment], self._ridge[segment]
        for _ in range(_MOST_STEPS):
            means = bases * np.exp(features @ weights)
            curvature = (features.T * (trust * means)) @ features
            information = self._information[segment] + curvature
            pull = self._pull[segment] + curvature @ weights + (trust * (counts - means)) @ features
            step = np.linalg.solve(information + ridge, pull + ridge @ prior) - weights
            largest = np.abs(features @ step).max()
            weights = weights + step / max(largest, 1)
            if largest < _SMALL_STEP:
                break
        # This equals `pull` if the steps converged. If not, it keeps the next start at `weights`.
        self._pull[segment] = information @ weights + ridge @ (weights - prior)
        self._information[segment], self.weights[segment] = information, weights

    def state(self) -> State:
        return {"information": self._information, "pull": self._pull, "weights": self.weights}

    def restore(self, state: State) -> None:
        self._information, self._pull, self.weights = (
            state[name].copy() for name in ("information", "pull", "weights")
        )
