"""How far counts stray from their forecasts, learned for each series and span from past errors.

    variance = clumping * mean + level_variance * mean ** 2

Clumping is 1 for a Poisson process, more with ties and bursts, and less for a timer. The second term is
the uncertainty of the level. A total is a series of its own, so pairs that move together widen it.
"""

from dataclasses import dataclass

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats, Ints
from streambppm.volumes.grid import Grid

_FIRST_LEVEL_VARIANCE = 0.04
# A first guess counts as so many independent errors.
_PRIOR_ERRORS = 2.0
_HALF_LIFE_WEEKS = 3.0
# Huber's estimate of scale: errors are capped at so many standard deviations, which leaves this variance.
_LARGEST_ERROR, _VARIANCE_LEFT = 2.0, 0.92
_FAR_TOO_SMALL = 0.3
_STEPS = 3
# Errors are learned at the ends of ticks. Between them, a timer's forecast moves with its phase by up to this
# share, or so many events.
_PHASE_SHARE, _PHASE_EVENTS = 0.025, 4.0
_LEAST = np.array([1e-3, 1e-6])[:, None, None]


@dataclass(frozen=True)
class Spread:
    """Both arrays have shape (2, probes, series): the clumping, then the level variance.

    Attributes:
        evidence: How many independent errors each of the `terms` rests on.
    """

    terms: Floats
    evidence: Floats

    @classmethod
    def first(cls, sizes: Floats, n_probes: int) -> "Spread":
        """A guess from each series' events per arrival, whose number is taken to be geometric."""
        terms = np.full((2, n_probes, len(sizes)), _FIRST_LEVEL_VARIANCE)
        terms[0] = 2 * sizes - 1
        return cls(terms, np.full(terms.shape, _PRIOR_ERRORS))

    def carried_over(self, previous: Ints, sizes: Floats) -> "Spread":
        """For other series, given each one's number here or -1. New ones get the typical level variance."""
        new = Spread.first(sizes, self.terms.shape[1])
        typical = np.average(np.log(self.terms[1]), axis=1, weights=self.evidence[1])
        new.terms[1] = np.exp(typical)[:, None]
        old = previous >= 0
        new.terms[..., old], new.evidence[..., old] = (
            self.terms[..., previous[old]],
            self.evidence[..., previous[old]],
        )
        return new

    def discounted(self, weeks: float) -> "Spread":
        return Spread(
            self.terms, np.maximum(self.evidence * 0.5 ** (weeks / _HALF_LIFE_WEEKS), _PRIOR_ERRORS)
        )

    def learned(self, means: Floats, counts: Floats, trust: Floats, numbers: Ints) -> "Spread":
        """Take in outcomes of shape (origins, probes, their own series).

        Args:
            trust: What each origin's error in each probe is worth, from 0 to 1.
            numbers: Each of this spread's series among theirs, or -1.
        """
        terms, earlier = self.terms, self.evidence
        for step in range(_STEPS):
            shares, errors = np.zeros((2, *terms.shape))
            _add_errors(means, counts, trust, numbers, terms, shares, errors)
            if step == 0:
                # Many errors that are far too small refute what came before, like a timer's first guess.
                fit = np.minimum(errors / (_FAR_TOO_SMALL * shares + 1e-300), 1)
                earlier = earlier * np.maximum(fit ** (shares / 3), 1e-3)
            terms = np.maximum((earlier * self.terms + terms * errors) / (earlier + shares), _LEAST)
        return Spread(terms, earlier + shares)


@kernel(allocates=False)
def _add_errors(
    means: Floats, counts: Floats, trust: Floats, numbers: Ints, terms: Floats, shares: Floats, errors: Floats
) -> None:
    """Sum each term's share of the variance, and that share times the squared standardised error."""
    for origin in range(trust.shape[0]):
        for probe in range(trust.shape[1]):
            for series in range(len(numbers) if trust[origin, probe] > 0 else 0):
                mean = means[origin, probe, numbers[series]]
                if numbers[series] < 0 or mean <= 0:
                    continue
                clumping, level = terms[0, probe, series], terms[1, probe, series] * mean
                variance, miss = (clumping + level) * mean, counts[origin, probe, numbers[series]] - mean
                # Where most counts are 0, one clump is no outlier, and an error says little.
                square = min(miss * miss, _LARGEST_ERROR**2 * (variance + clumping * clumping))
                worth = trust[origin, probe] * mean / ((mean + clumping) * (clumping + level))
                error = worth * square / (_VARIANCE_LEFT * variance)
                shares[0, probe, series] += worth * clumping
                shares[1, probe, series] += worth * level
                errors[0, probe, series] += error * clumping
                errors[1, probe, series] += error * level


def variances_of(terms: Floats, means: Floats) -> Floats:
    least = np.minimum(_PHASE_SHARE * means, _PHASE_EVENTS) ** 2
    return np.maximum((terms[0] + terms[1] * means) * means, least)


def terms_between(grid: Grid, terms: Floats, starts: Floats | Ints, ends: Floats | Ints) -> Floats:
    """The terms for any spans in ticks, shape (2, spans, series), from those of the grid's probes.

    Logarithms are interpolated: by the span's end, and then by its length, from one tick to the whole lead.
    Beyond the farthest lead, the level variance grows with the square root of the lead.
    """
    leads, logs = np.log(grid.leads[1:]), np.log(terms)
    reach, length = np.log(np.maximum(ends, 1)), np.log(np.maximum(ends - starts, 1))
    place = np.interp(reach, leads, np.arange(len(leads)))
    below = place.astype(np.int64)
    above, share = np.minimum(below + 1, len(leads) - 1), (place - below)[:, None]
    whole, single = (
        (1 - share) * logs[:, at + below] + share * logs[:, at + above] for at in (0, len(leads))
    )
    found = single + (whole - single) * (length / np.maximum(reach, 1e-9))[:, None]
    found[1] += np.maximum(reach - leads[-1], 0)[:, None] / 2
    return np.exp(found)
