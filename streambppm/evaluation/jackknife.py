"""Intervals for statistics of a dependent, heavy-tailed series, by a jackknife over a few long runs of it.

    standard error = sqrt((runs - 1) * variance of the statistic with each run left out in turn)

Long runs are nearly independent, and Student's t allows for how few they are. A block bootstrap does not,
and is far too narrow on a few weeks. tests/evaluation/interval_coverage.py measures the coverage.
"""

import math
from collections.abc import Callable

import numpy as np

from streambppm._types import Floats

FEWEST_BUCKETS = 14
# The half-width in standard errors, by the number of runs. Skewed errors spoil Student's 97.5% quantile,
# so these are its 99% quantiles, and for the fewest runs its 99.5% ones.
_HALF_WIDTHS = {3: 9.925, 4: 5.841, 5: 3.747, 6: 3.365, 7: 3.143, 8: 2.998, 9: 2.896}
# By the number of runs, a row for each run that lists the other runs.
_OTHERS = {runs: np.nonzero(1 - np.eye(runs))[1].reshape(runs, -1) for runs in _HALF_WIDTHS}


def with_interval(statistic: Callable[[Floats], Floats], sums: Floats, shortest_run: float = 1) -> Floats:
    """A statistic of the total of `sums`, and the ends of its 95% interval, stacked.

    Args:
        statistic: Maps totals to values, along a first axis that it keeps.
        sums: A row for each bucket of time, in order.
        shortest_run: In buckets. The ends are NaN until there are three such runs and `FEWEST_BUCKETS`.
    """
    value = statistic(sums.sum(axis=0)[None])[0]
    # One more run for each doubling of the series, so that the runs also keep growing.
    runs = min(
        2 + (len(sums) // FEWEST_BUCKETS).bit_length(), int(len(sums) / shortest_run), max(_HALF_WIDTHS)
    )
    if runs not in _HALF_WIDTHS:
        return np.stack([value, *np.full((2, *value.shape), math.nan)])
    totals = np.add.reduceat(sums, np.arange(runs) * len(sums) // runs)
    left_out = statistic(totals[_OTHERS[runs]].sum(axis=1))
    half_width = _HALF_WIDTHS[runs] * np.sqrt((runs - 1) * left_out.var(axis=0))
    return np.stack([value, value - half_width, value + half_width])
