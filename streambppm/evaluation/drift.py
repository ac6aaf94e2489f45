"""Drift in each block pair: the ADWIN test on its residuals.

Bifet and Gavaldà (2007), "Learning from time-changing data with adaptive windowing". It raises the alarms of
`river.drift.ADWIN`, which takes one value for each call from Python, and cannot be stored without pickle.
"""

import math
from collections.abc import Iterator

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats, Ints, State

_CONFIDENCE = 0.0005
_TEST_EVERY, _FEWEST_TESTED = 8, 16
_BUCKETS_PER_SIZE, _SHORTEST_SIDE = 5, 5
# A window that has reached `_MOST_POOLS` is cut down to its latest `_KEPT_POOLS`.
_MOST_POOLS, _KEPT_POOLS = 2048, 512
# A window's columns: each pool, then the running sums of the standardised pools and of their squares.
_OBSERVED, _EXPECTED, _SUM, _SQUARES = range(4)


class DriftDetector:
    """Takes *pools*: a number of arrivals, and the sum of their residuals, which is the number expected.

    Each pair has a window of pools. The windows lie in one array, with room to grow between them.
    """

    def __init__(self) -> None:
        self._alerted_at: list[float | None] = []
        self._lay_out([])

    def renumber(self, previous: Ints) -> None:
        """`previous` has each pair's former number, or -1 for a new pair."""
        self._alerted_at = [self._alerted_at[pair] if pair >= 0 else None for pair in previous]
        self._lay_out([self._window(pair) if pair >= 0 else self._rows[:0] for pair in previous])

    def update(
        self, times: Floats, pairs: Ints, pools: Floats, cool_down: float
    ) -> Iterator[tuple[int, float, float]]:
        """Yield each drift: its pool's position, and the arrivals observed and expected since it began."""
        done = 0
        while done < len(pools):
            done, is_alarm = _add_pools(pairs, pools, done, self._starts, self._sizes, self._rows)
            if is_alarm:
                if change := self._change_to_report(pairs[done - 1], float(times[done - 1]), cool_down):
                    yield done - 1, *change
            elif done < len(pools):
                self._make_room(pairs[done])

    def _window(self, pair: int) -> Floats:
        return self._rows[self._starts[pair] : self._starts[pair] + self._sizes[pair]]

    def _lay_out(self, windows: list[Floats]) -> None:
        self._sizes = np.array([len(window) for window in windows], np.int64)
        self._starts = np.append(0, np.clip(2 * self._sizes, _FEWEST_TESTED, _MOST_POOLS).cumsum())
        self._rows = np.empty((self._starts[-1], 4))
        for start, window in zip(self._starts.tolist(), windows, strict=False):
            self._rows[start : start + len(window)] = window

    def _make_room(self, pair: int) -> None:
        if len(window := self._window(pair)) < _MOST_POOLS:
            self._lay_out([self._window(each) for each in range(len(self._sizes))])
        else:
            window[:_KEPT_POOLS], self._sizes[pair] = _with_sums(window[-_KEPT_POOLS:, :_SUM]), _KEPT_POOLS

    def _change_to_report(self, pair: int, time: float, cool_down: float) -> tuple[float, float] | None:
        """Start afresh after an alarm, and return the change unless it is part of a known episode."""
        before, since = _split_at_change(self._window(pair)[:, :_SUM])
        self._sizes[pair], alerted_at = 0, self._alerted_at[pair]
        # A return towards the expected rate ends an episode.
        recovered = abs(since[1] / since[0] - 1) <= abs(before[1] / before[0] - 1)
        if recovered or (alerted_at is not None and time - alerted_at < cool_down):
            return None
        self._alerted_at[pair] = time
        return float(since[0]), float(since[1])

    def state(self) -> list[State]:
        return [
            {"readings": self._window(pair)[:, :_SUM].copy(), "alerted_at": alerted_at}
            for pair, alerted_at in enumerate(self._alerted_at)
        ]

    def restore(self, state: list[State]) -> None:
        self._alerted_at = [pair["alerted_at"] for pair in state]
        self._lay_out([_with_sums(pair["readings"]) for pair in state])


def _with_sums(pools: Floats) -> Floats:
    """The window that `_add_pools` would make of these pools, to the last bit."""
    observed, expected = pools.T
    values = (expected - observed) / np.sqrt(observed)
    return np.column_stack([observed, expected, values.cumsum(), (values * values).cumsum()])


def _split_at_change(pools: Floats) -> tuple[Floats, Floats]:
    """The sums before and since the maximum-likelihood change point.

    ADWIN's own cut does not locate the change: it is merely the first that passes the test.
    """
    before = pools.cumsum(axis=0)[:-1]
    since = pools.sum(axis=0) - before
    log_likelihood = sum(
        side[:, 0] * np.log(side[:, 0] / np.maximum(side[:, 1], 1e-300)) for side in (before, since)
    )
    return before[np.argmax(log_likelihood)], since[np.argmax(log_likelihood)]


@kernel(allocates=False)
def _add_pools(
    pairs: Ints, pools: Floats, first: int, starts: Ints, sizes: Ints, rows: Floats
) -> tuple[int, bool]:
    """Add pools from `first` on, until one raises an alarm or finds no room in its window.

    Returns the position of the next pool to add, and whether there was an alarm.
    """
    for i in range(first, len(pairs)):
        pair, observed, expected = pairs[i], pools[i, 0], pools[i, 1]
        start, size = starts[pair], sizes[pair]
        row = start + size
        if row == starts[pair + 1]:
            return i, False
        # It has mean 0 and variance 1 under the model, whatever the size of the pool.
        value = (expected - observed) / math.sqrt(observed)
        rows[row, _OBSERVED], rows[row, _EXPECTED] = observed, expected
        rows[row, _SUM] = value + (rows[row - 1, _SUM] if size else 0.0)
        rows[row, _SQUARES] = value * value + (rows[row - 1, _SQUARES] if size else 0.0)
        size += 1
        sizes[pair] = size
        if size % _TEST_EVERY == 0 and size >= _FEWEST_TESTED and _has_changed(rows, start, size):
            return i + 1, True
    return len(pairs), False


@kernel(allocates=False, inner=True, inline=True)
def _has_changed(rows: Floats, start: int, size: int) -> bool:
    """Whether the means of an older and a newer part of the window, of n0 and n1 values, differ by over

        sqrt(2 m variance d) + 2 m d / 3,  m = 1 / (n0 - 4) + 1 / (n1 - 4),  d = log(2 log(size) / confidence)

    It is cut where ADWIN's buckets meet. They hold 1, 2, 4, ... values from the newest back, and when there
    are too many of one size, two merge into one of the next. So the cuts follow from the size alone.
    """
    total, squares = rows[start + size - 1, _SUM], rows[start + size - 1, _SQUARES]
    variance = max(squares / size - (total / size) * (total / size), 0.0)
    d = math.log(2 * math.log(size) / _CONFIDENCE)
    older, width, buckets = size, 1, size
    while buckets:
        merged = max(buckets - _BUCKETS_PER_SIZE + 1, 0) // 2
        for _ in range(buckets - 2 * merged):
            older -= width
            newer = size - older
            if older >= _SHORTEST_SIDE and newer >= _SHORTEST_SIDE:
                before = rows[start + older - 1, _SUM]
                m = 1 / (older - _SHORTEST_SIDE + 1) + 1 / (newer - _SHORTEST_SIDE + 1)
                gap = abs(before / older - (total - before) / newer)
                if gap > math.sqrt(2 * m * variance * d) + 2 * m * d / 3:
                    return True
        width, buckets = 2 * width, merged
    return False
