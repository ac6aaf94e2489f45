"""Rows that have been seen before: by an earlier source, or as duplicates."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from streambppm._types import Bools, Ints, State
from streambppm.events.batch import EventArrays
from streambppm.readers.duplicates import DuplicateFinder
from streambppm.sources.rows import SourceRows
from streambppm.sources.statuses import ACCEPTED, ANCIENT, BEHIND_ENGINE, LATE, SELF_LOOP

# `Duplicates` numbers at least so many new ids before it drops those that it is done with.
_SPARE_IDS = 1 << 14


class Overlap:
    """A new source may begin with rows that the folder already has, as a log that has since grown does.

    A partition is repeating from a row no later than the last event learned, until its first new event.
    Its rows in between are skipped, up to as many of each kind as the folder has counted.

    Args:
        state: The `last_time` learned, the `last_pairs` at that time, and the `counts` of each kind of row.
    """

    def __init__(self, state: State) -> None:
        self._last_time: float = state["last_time"]
        self._last_pairs = Counter(map(tuple, state["last_pairs"]))
        self._counts = dict(state["counts"])
        self._repeating, self._done = set(state.get("repeating", ())), set(state.get("done", ()))

    def find(self, rows: SourceRows, statuses: Ints) -> Bools:
        is_repeat = np.zeros(len(rows), bool)
        for partition in sorted(set(np.unique(rows.partitions).tolist()) - self._done):
            own = np.flatnonzero(rows.partitions == partition)
            if len(new := np.flatnonzero((statuses[own] == ACCEPTED) & (rows.times[own] > self._last_time))):
                own = own[: new[0]]
                self._done.add(partition)
            if (rows.times[own] <= self._last_time).any():
                self._repeating.add(partition)
            if partition in self._repeating:
                is_repeat[self._within_counts(rows, own, statuses[own])] = True
        return is_repeat

    def _within_counts(self, rows: SourceRows, own: Ints, statuses: Ints) -> Ints:
        is_loop = statuses == SELF_LOOP
        is_old = np.isin(statuses, (LATE, BEHIND_ENGINE, ANCIENT)) & (rows.times[own] <= self._last_time)
        tied = np.flatnonzero((statuses == ACCEPTED) & (rows.times[own] == self._last_time))
        for position, pair in zip(tied, rows.take(own[tied]).pairs(), strict=True):
            is_old[position] = self._last_pairs[pair] > 0
            self._last_pairs[pair] -= 1
        # An old row may be one that was set aside then, so events and rejected rows share one count.
        is_bad = ~is_old & ~is_loop & (statuses != ACCEPTED)
        chosen = []
        for kind, is_kind in (("rejected", is_bad), ("self_loops", is_loop), ("rows", is_old)):
            chosen.append(own[is_kind][: max(self._counts[kind], 0)])
            self._counts[kind] -= len(chosen[-1])
        self._counts["rows"] -= len(chosen[0])
        return np.concatenate(chosen)

    def state(self) -> State:
        return {
            "last_time": self._last_time,
            "last_pairs": list(self._last_pairs.elements()),
            "counts": self._counts,
            "repeating": sorted(self._repeating),
            "done": sorted(self._done),
        }


class Duplicates:
    """A `DuplicateFinder` for rows whose nodes have no numbers yet, with a state for checkpoints."""

    def __init__(self, state: State | None) -> None:
        self._restore(state)

    def _restore(self, state: State | None) -> None:
        self._finder = DuplicateFinder()
        self._numbers: dict[str, int] = {}
        if state and state["last_pairs"]:
            senders, receivers = map(self._number, zip(*state["last_pairs"], strict=True))
            self._finder.find(EventArrays(np.full(len(senders), state["last_time"]), senders, receivers))
        self._most_ids = 2 * len(self._numbers) + _SPARE_IDS

    def find(self, rows: SourceRows) -> Bools:
        """Which of some rows in time order have the sender, receiver and time of an earlier one."""
        if len(self._numbers) > self._most_ids:
            self._restore(self.state())  # only the ids at the latest time are still needed
        events = rows.events()
        numbers = self._number(events.nodes.to_pylist())
        return self._finder.find(
            EventArrays(events.times, numbers[events.senders], numbers[events.receivers])
        )

    def _number(self, ids: Iterable[str]) -> Ints:
        return np.array([self._numbers.setdefault(id_, len(self._numbers)) for id_ in ids], np.int32)

    def state(self) -> State:
        ids = list(self._numbers)
        pairs = sorted((ids[sender], ids[receiver]) for sender, receiver in self._finder.last_pairs())
        return {"last_time": self._finder.last_time if pairs else None, "last_pairs": pairs}
