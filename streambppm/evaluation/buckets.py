"""Sums over a sliding window of time, kept in buckets: subtracting old terms would build up rounding."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streambppm._types import Floats, State
from streambppm.events.instants import multiples_before

BUCKETS_PER_SPAN = 28
_LONGEST_HISTORY = 1024


class TimeBuckets:
    """Bucket n holds the sums for times in ((n - 1) * width, n * width]."""

    def __init__(self, span: float, finest: float, shape: tuple[int, ...]) -> None:
        self.count = max(1, min(BUCKETS_PER_SPAN, int(span / finest)))
        self.width = span / self.count
        self._shape = shape
        self._sums: dict[int, Floats] = {}

    def number(self, time: float) -> int:
        """The bucket of a time."""
        return multiples_before(time, self.width)

    def split(self, times: Floats) -> Iterator[tuple[int, slice]]:
        """The buckets that sorted times fall in, each with its slice of `times`."""
        begin = 0
        while begin < len(times):
            number = self.number(float(times[begin]))
            end = int(times.searchsorted(number * self.width, "right"))
            yield number, slice(begin, end)
            begin = end

    def __getitem__(self, number: int) -> Floats:
        if number not in self._sums:
            self._sums[number] = np.zeros(self._shape)
        return self._sums[number]

    def span_to(self, last: int) -> Floats:
        """The buckets in use in the span that ends with `last`, stacked in order."""
        numbers = range(last - self.count + 1, last + 1)
        return np.array([self._sums[n] for n in numbers if n in self._sums]).reshape(-1, *self._shape)

    def forget_before_span(self, last: int) -> None:
        self._sums = {number: sums for number, sums in self._sums.items() if number > last - self.count}

    def state(self) -> State:
        return {"numbers": list(self._sums), "sums": np.array(list(self._sums.values()))}

    def restore(self, state: State) -> None:
        self._sums = dict(zip(state["numbers"], state["sums"].copy(), strict=True))


class BucketHistory:
    """The sums of all closed buckets. Neighbouring entries are merged as needed to bound the memory."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._entries: list[Floats] = []
        self.buckets_per_entry, self._closed = 1, 0

    def append(self, sums: Floats) -> None:
        if self._closed % self.buckets_per_entry:
            self._entries[-1] = self._entries[-1] + sums
        else:
            if len(self._entries) == _LONGEST_HISTORY:
                self._entries = [a + b for a, b in zip(self._entries[::2], self._entries[1::2], strict=True)]
                self.buckets_per_entry *= 2
            self._entries.append(sums.copy())
        self._closed += 1

    def sums(self) -> Floats:
        return np.array(self._entries).reshape(-1, *self._shape)

    def state(self) -> State:
        return {"history": self.sums(), "merged": self.buckets_per_entry, "closed": self._closed}

    def restore(self, state: State) -> None:
        self._entries, self.buckets_per_entry, self._closed = (
            list(state["history"]),
            state["merged"],
            state["closed"],
        )


def ratio(total: Any, count: Any) -> Floats:
    """total / count, and NaN where the count is 0."""
    return np.divide(total, count, out=np.full(np.broadcast(total, count).shape, math.nan), where=count > 0)
