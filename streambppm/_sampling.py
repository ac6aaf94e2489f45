"""Systematic samples that cannot fall in step with the data.

Every n-th item is a biased sample wherever items take turns, as requests and replies do. Here each run
of n items gives one, at a place that a hash of the run's number chooses: stratified sampling, with no seed
to keep.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from streambppm._types import Ints

T = TypeVar("T")


def pick_in(strata: Any, width: int) -> Any:
    """The index that is sampled in each stratum. Stratum k has the `width` indices from k * width on."""
    # The output function of SplitMix64, written so that a kernel can apply it to a single stratum.
    bits = (np.uint64(strata) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return strata * width + np.int64((bits >> np.uint64(32)) % np.uint64(width))


def one_in(width: int, count: int) -> Ints:
    """Sorted indices below `count`, each of which is sampled with the chance 1 / `width`.

    >>> (one_in(10, 50) // 10).tolist(), one_in(1, 3).tolist()
    ([0, 1, 2, 3, 4], [0, 1, 2])
    """
    if width == 1:
        return np.arange(count)
    picks = pick_in(np.arange(-(-count // width)), width)
    return picks[picks < count]


def spread(count: int, most: int) -> Ints:
    """At most `most` sorted indices from all over range(count), and all of them if they are no more."""
    return one_in(max(-(-count // most), 1), count)


def spread_items(items: Sequence[T], most: int) -> list[T]:
    """The items at the indices of `spread`."""
    return [items[index] for index in spread(len(items), most).tolist()]
