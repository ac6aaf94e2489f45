"""A fit's past forecasts beside what happened, and what the model learns from them."""

from dataclasses import dataclass

import numpy as np

from streambppm._types import Bools, Floats, Ints
from streambppm.volumes.fit import VolumeFit
from streambppm.volumes.regression import LeadRegression
from streambppm.volumes.series import Series

# The regression learns from the busiest pairs, which would decide it anyway.
_MOST_PAIRS = 32
# One in so many long spans is learned from. It shares no factor with the hours of a day or a week.
_THINNING = 5
# So that a flood teaches little, an outcome counts up to this multiple of its forecast plus the ceiling.
_LARGEST_SURPRISE = 3.0
# On a busy stream, errors come from the level and not from chance. This variance of it bounds their weight.
_LEVEL_VARIANCE = 0.005


@dataclass(frozen=True)
class PastForecasts:
    """Those that a fit made at the ends of some `ticks`.

    Attributes:
        means: Shape (ticks, probes, series).
        busiest: The pairs that the regression learns from. The next two arrays have only these.
        features: Shape (ticks, pairs, features).
        bases: The means at weights of 0, shape (ticks, segments, pairs).
    """

    ticks: Ints
    means: Floats
    busiest: Ints
    features: Floats
    bases: Floats

    @classmethod
    def of(cls, fit: VolumeFit, series: Series, ticks: Ints) -> "PastForecasts":
        grid, features = fit.grid, fit.features_at_ticks(ticks)
        multipliers, ends = features.multipliers(fit.weights), grid.leads[1:]
        both = fit.expected(grid.times(ticks), multipliers, np.append(ends, ends - 1))
        up_to, before_last_tick = np.split(both, 2, axis=1)
        means = [
            up_to,
            up_to - before_last_tick,
            fit.recent_weeks(ticks),
            fit.constant_rate(ticks),
        ]
        busiest = np.argsort(-fit.levels, kind="stable")[:_MOST_PAIRS]
        bases = np.diff(up_to, axis=1, prepend=0) * np.exp(features.offsets)[:, None] / multipliers
        totals = series.with_totals(np.concatenate(means, axis=1))
        return cls(ticks, totals, busiest, features.values.take(busiest, axis=1), bases.take(busiest, axis=2))


@dataclass(frozen=True)
class Review(PastForecasts):
    """Past forecasts with their outcomes.

    Attributes:
        counts: What happened, in the shape of `means`.
        is_due: Shape (ticks, probes): whether the span ended in the time under review.
    """

    fit: VolumeFit
    counts: Floats
    is_due: Bools

    @classmethod
    def between(
        cls, after: float, until: float, fit: VolumeFit, series: Series, past: PastForecasts
    ) -> "Review":
        rows, (starts, ends) = past.ticks[:, None] - fit.first, fit.grid.probes
        own = fit.counts[rows[0, 0] :]
        before = np.zeros((len(own) + 1, len(series.keys)))
        np.cumsum(series.with_totals(own), axis=0, out=before[1:])
        first, last = (before.take(rows - rows[0] + lead, axis=0, mode="clip") for lead in (starts, ends))
        times = fit.grid.times(past.ticks[:, None] + ends)
        return cls(**vars(past), fit=fit, counts=last - first, is_due=(after < times) & (times <= until))

    @property
    def trust(self) -> Floats:
        """What each due error is worth. Spans that overlap share theirs."""
        starts, ends = self.fit.grid.probes
        return self._worth(ends - starts)

    def _worth(self, lengths: Ints) -> Floats:
        """For spans of these lengths that end with the first probes. Of long ones a sample will do."""
        spacing = self.fit.grid.stride
        strides = np.where(lengths >= _THINNING * spacing, _THINNING, 1)
        is_kept = self.is_due[:, : len(lengths)] & (np.arange(len(self.ticks))[:, None] % strides == 0)
        return is_kept * np.minimum(spacing * strides / lengths, 1)

    def training_rows(self) -> list[tuple[Floats, Floats, Floats, Floats]]:
        """For each segment of the lead, the arguments of `LeadRegression.learn`."""
        lengths, found = np.diff(self.fit.grid.leads), []
        means, counts = (
            np.diff(up_to[:, : len(lengths)].take(self.busiest, axis=2), axis=1, prepend=0)
            for up_to in (self.means, self.counts)
        )
        ceilings, sizes = self.fit.ceilings[self.busiest], self.fit.sizes[self.busiest]
        for segment, (length, worth) in enumerate(zip(lengths, self._worth(lengths).T, strict=True)):
            due = np.flatnonzero(worth)
            mean = means[due, segment]
            count = np.minimum(counts[due, segment], _LARGEST_SURPRISE * (mean + ceilings))
            typical = (mean**2).sum() / (mean.sum() + 1e-9)
            trust = worth[due, None] / (sizes + _LEVEL_VARIANCE * typical)
            trust /= np.maximum(mean / (length * ceilings), 1)  # forecasts amid a flood count less
            features = self.features[due].reshape(-1, self.features.shape[-1])
            found.append((features, self.bases[due, segment].ravel(), count.ravel(), trust.ravel()))
        return found


def update_regression(regression: LeadRegression, reviews: list[Review]) -> None:
    for segment, rows in enumerate(zip(*(review.training_rows() for review in reviews), strict=True)):
        features, bases, counts, trust = map(np.concatenate, zip(*rows, strict=True))
        if len(counts):
            regression.learn(segment, features, bases, counts, trust)
