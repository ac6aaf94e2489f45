"""Finds what makes a live run `degraded`, and logs each problem when it begins and when it ends."""

import logging
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Protocol, runtime_checkable

import pyarrow as pa

from streambppm._types import State
from streambppm.events.instants import show_time
from streambppm.runtime.live.emit.outbox import Outbox

# The metrics have a series for each of these even while all is well.
CAUSES = (
    "unreadable_input",
    "rejected_rows",
    "late_rows",
    "failing_refits",
    "stuck_partition",
    "unsent_messages",
    "cluster_down",
)

# Rows are being lost if this share, and at least this many, of the recent ones were set aside.
_LOST_SHARE, _MIN_LOST = 0.05, 5
# Both count as recent: the rows of the last minute, and the last hundred however long they took.
_RECENT_SECONDS, _RECENT_ROWS = 60.0, 100
_STALLED_SECONDS = 10.0

_log = logging.getLogger("streambppm")


@runtime_checkable
class ReportsProblems(Protocol):
    """A source, a sink or an executor that has this method takes part in the run's health."""

    def problems(self) -> dict[str, str]:
        """What is wrong at the moment: for each of `CAUSES` that applies, a sentence without secrets.

        It is called at every iteration of the loop, so it must not wait.
        """


class ProblemMonitor:
    """Joins the problems that a run's parts report with those that show in its counts.

    Args:
        parts: The source, the sinks and the executor.
        outbox: None for one of many networks, since they share theirs.
        state: What `state` returned, or None.

    Attributes:
        current: A sentence for each cause that applies, as of the last `update`.
    """

    def __init__(self, parts: Iterable[object], outbox: Outbox | None, state: State | None) -> None:
        self._parts = [part for part in parts if isinstance(part, ReportsProblems)]
        self._outbox, self._delivery = outbox, _Stall()
        self._losses = {"rejected_rows": _RecentLoss(), "late_rows": _RecentLoss()}
        self._failed_refit: State | None = state["failed_refit"] if state else None
        self.current: dict[str, str] = {}

    def watch(self, part: ReportsProblems) -> None:
        self._parts.append(part)

    def record(self, name: str, table: pa.Table) -> None:
        """Follow the `refits` table. A failure stands until a later refit succeeds."""
        if name != "refits":
            return
        for at, error in zip(table["time"], table["error"].to_pylist(), strict=True):
            if error is not None:
                self._failed_refit = {"time": at.value / 1e6, "error": error}
            elif self._failed_refit and at.value / 1e6 > self._failed_refit["time"]:
                self._failed_refit = None

    def update(self, kept: int, set_aside: Counter[str]) -> bool:
        """Find the problems, and return whether their causes have changed.

        `kept` counts the rows that were not set aside, and `set_aside` the others by kind.
        """
        found = dict(self._own_problems(kept, set_aside))
        for part in self._parts:
            for cause, sentence in part.problems().items():
                found[cause] = f"{found[cause]} {sentence}" if cause in found else sentence
        for cause in found.keys() - self.current.keys():
            _log.warning("The run is degraded (%s). %s", cause, found[cause])
        for cause in self.current.keys() - found.keys():
            _log.info("The run has recovered from %s.", cause)
        has_changed, self.current = found.keys() != self.current.keys(), found
        return has_changed

    def _own_problems(self, kept: int, set_aside: Counter[str]) -> Iterator[tuple[str, str]]:
        unusable, late = set_aside["bad"] + set_aside["stray"], set_aside["late"]
        for cause, lost, fate in (
            ("rejected_rows", unusable, "could not be used"),
            ("late_rows", late, "came late"),
        ):
            if share := self._losses[cause].high_share(kept + unusable + late, lost):
                yield cause, f"{share:.0%} of the recent rows {fate}; rejected.jsonl has them."
        if failure := self._failed_refit:
            yield "failing_refits", f"The refit at {show_time(failure['time'])} failed ({failure['error']})."
        if self._outbox and self._delivery.is_stalled(backlog := self._outbox.backlog()):
            yield "unsent_messages", f"{backlog:,} messages wait for {self._outbox.sinks_with_backlog()}."

    def state(self) -> State:
        return {"failed_refit": self._failed_refit}


class _RecentLoss:
    """Turns running totals of rows into the share of the recent ones that were lost."""

    def __init__(self) -> None:
        # Earlier totals, oldest first, as (wall time when they last held, rows, lost rows).
        self._by_time: deque[tuple[float, int, int]] = deque()
        self._by_rows: deque[tuple[float, int, int]] = deque()
        self._is_high = False

    def high_share(self, rows: int, lost: int) -> float:
        """The share if it is high, or else 0. Once high, it stays so until it is half the limit."""
        now, shares = time.monotonic(), [0.0]
        for history in (self._by_time, self._by_rows):
            if history and history[-1][1:] == (rows, lost):
                history.pop()
            history.append((now, rows, lost))
        while self._by_time[0][0] < now - _RECENT_SECONDS:
            self._by_time.popleft()
        while len(self._by_rows) > 1 and self._by_rows[1][1] <= rows - _RECENT_ROWS:
            self._by_rows.popleft()
        margin = 0.5 if self._is_high else 1.0
        for _, rows_then, lost_then in (self._by_time[0], self._by_rows[0]):
            if lost - lost_then >= margin * max(_MIN_LOST, _LOST_SHARE * (rows - rows_then)):
                shares.append((lost - lost_then) / max(rows - rows_then, lost - lost_then))
        self._is_high = len(shares) > 1
        return max(shares)


class _Stall:
    """Tells when a queue has not shrunk for a while."""

    def __init__(self) -> None:
        self._size, self._seconds, self._checked_at = 0, 0.0, time.monotonic()

    def is_stalled(self, size: int) -> bool:
        now = time.monotonic()
        # Nothing is sent during a refit, so a long iteration counts as one second.
        self._seconds = self._seconds + min(now - self._checked_at, 1.0) if 0 < self._size <= size else 0.0
        self._size, self._checked_at = size, now
        return self._seconds >= _STALLED_SECONDS
