"""The event times that a refit reads, grouped by block pair. Times are Unix seconds."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from streambppm._parallel import cores, meanwhile, run_all
from streambppm._types import Floats, Ints

T = TypeVar("T")

# With fewer events than this, handing a task to a thread costs more than it saves.
_EVENTS_PER_TASK = 20_000
# The same for the mean pair, if each is a call from Python. Threads would queue for the interpreter.
_EVENTS_PER_CALL = 10_000
# The same for a whole model's refit, part of which is Python.
_EVENTS_PER_MODEL = 50_000

# Takes a tuple of times and arguments for each of some pairs, and returns a result for each.
BatchFunction = Callable[[list[Any]], list[T]]


@dataclass(frozen=True)
class PairHistory:
    """The window's event times, grouped by block pair.

    The window is [start, end]. Each pair's times are sorted and may begin before `start`: those
    events are not to be fitted, but their excitation reaches into the window.

    Attributes:
        times: Pair p has `times[offsets[p]:offsets[p + 1]]`.
        previous: Each pair's index at the last refit, or -1 for a pair that is new.
    """

    times: Floats
    offsets: Ints
    start: float
    end: float
    previous: Ints

    @property
    def n_pairs(self) -> int:
        return len(self.offsets) - 1

    def of(self, pair: int) -> Floats:
        return self.times[self.offsets[pair] : self.offsets[pair + 1]]

    def counts(self) -> Ints:
        """The number of events inside the window, shape (pairs,)."""
        before = [np.searchsorted(self.of(pair), self.start) for pair in range(self.n_pairs)]
        return np.diff(self.offsets) - np.array(before, dtype=np.int64)

    def arrivals(self) -> Ints:
        """The number of distinct times inside the window, shape (pairs,)."""
        return np.array(self.map_locally(_count_distinct, [(self.start,)] * self.n_pairs), np.int64)

    def map(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Return `function(times of p, *arguments[p])` for each pair p, in parallel.

        `function` must be pure and defined at module level, as it may run on another machine.
        """
        return self.map_locally(function, arguments)

    def map_locally(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Like `map`, but always on local threads, for work that is too light to send to a cluster."""
        is_heavy = len(self.times) >= _EVENTS_PER_CALL * self.n_pairs
        return self._on_threads(partial(call_each, function), arguments, 16 if is_heavy else 1)

    def map_batches(self, function: BatchFunction[T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Like `map`, for a function that does many pairs in one kernel."""
        return self._on_threads(function, arguments, cores())

    def meanwhile(self, function: Callable[..., object], *arguments: Any) -> AbstractContextManager[None]:
        """Run `function(*arguments)` beside the block, or before it if there are too few events to gain."""
        if len(self.times) >= _EVENTS_PER_MODEL:
            return meanwhile(function, *arguments)
        function(*arguments)
        return nullcontext()

    def _on_threads(
        self, function: BatchFunction[T], arguments: Sequence[tuple[Any, ...]], most: int
    ) -> list[T]:
        shares = self.shares(min(1 + len(self.times) // _EVENTS_PER_TASK, most))
        tasks = [([(self.of(pair), *arguments[pair]) for pair in share],) for share in shares]
        return self.in_pair_order(shares, run_all(function, tasks))

    def shares(self, count: int) -> list[list[int]]:
        """Split the pairs into at most `count` lists with similar numbers of events, busiest first."""
        busiest = np.argsort(-np.diff(self.offsets), kind="stable").tolist()
        return [busiest[first::count] for first in range(min(count, self.n_pairs))]

    def in_pair_order(self, shares: list[list[int]], results: list[list[T]]) -> list[T]:
        """Flatten the results of `shares` into one list, ordered by pair."""
        by_pair = {
            p: r
            for share, own_results in zip(shares, results, strict=True)
            for p, r in zip(share, own_results, strict=True)
        }
        return [by_pair[pair] for pair in range(self.n_pairs)]


def _count_distinct(times: Floats, start: float) -> int:
    inside = times[times.searchsorted(start) :]
    return int(np.count_nonzero(inside[1:] > inside[:-1])) + bool(len(inside))


def call_each(function: Callable[..., T], calls: list[tuple[Any, ...]]) -> list[T]:
    return [function(*arguments) for arguments in calls]
