"""Sends each parsed row on as an event, sets it aside, or keeps it until later rows decide."""

import math
import time
from collections.abc import Callable

import numpy as np
import pyarrow.compute as pc

from streambppm._types import Bools, Floats, Ints, State
from streambppm.events import arrays
from streambppm.sources.classify import classify
from streambppm.sources.lateness import Progress
from streambppm.sources.rejects import RejectRecorder
from streambppm.sources.repeats import Overlap
from streambppm.sources.rows import SourceRows
from streambppm.sources.statuses import (
    ACCEPTED,
    LEAP,
    NO_TIME,
    SELF_LOOP,
    STRAY_AHEAD,
    SUSPECT,
    UNDECIDED,
    Rules,
)

# When a source has nothing more to read, a row waits this long for later rows to judge it.
PATIENCE_SECONDS = 2.0

# Gives what rows are judged by: a time for each, which is NaN if it cannot be read, and which are self-loops.
Evidence = Callable[[SourceRows], tuple[Floats, Bools]]


def times_and_loops(rows: SourceRows) -> tuple[Floats, Bools]:
    is_loop = arrays.to_bools(pc.equal(rows.batch["sender"], rows.batch["receiver"]))
    return rows.times, is_loop & ~np.isnan(rows.times)


class Admission:
    """Holds the undecided rows.

    A few senseless rows at the end of a source are recorded as rejected, but also kept: they may be the first
    of a new format, and new reading flags then get them back.

    Attributes:
        has_senseless_rows: Whether undecided rows wait behind a senseless one.
        has_made_sense: Whether any row has had a sensible time since this object was made.
    """

    def __init__(
        self,
        progress: Progress,
        rejects: RejectRecorder,
        skip_self_loops: Callable[[list[str], list[float]], None],
        evidence: Evidence,
        state: State,
    ) -> None:
        self._progress, self._rejects, self._skip_self_loops = progress, rejects, skip_self_loops
        self._evidence = evidence
        self._overlap = Overlap(state["overlap"]) if state.get("overlap") else None
        self._clear()
        if "undecided" in state:
            rows, networks = SourceRows.from_state(state["undecided"]), state.get("networks")
            self._add(rows.with_networks(arrays.strings(networks)) if networks else rows)
            self._recorded[:] = state.get("recorded", UNDECIDED)
            self._came_at[:] = state.get("came_at", self._came_at)
        self._opened_at = time.time()
        self._obstacles: list[int] = []  # by partition
        self.has_senseless_rows: bool = state.get("is_unreadable", False)
        self.has_made_sense, self._is_awaiting_rows = False, True

    def _clear(self) -> None:
        self._rows = SourceRows()
        self._statuses: Ints = np.empty(0, np.int8)
        self._recorded: Ints = np.empty(0, np.int8)  # the status with which a row was rejected, or UNDECIDED
        self._came_at: Floats = np.empty(0)

    def _add(self, fresh: SourceRows) -> None:
        self._rows = SourceRows.joined([self._rows, fresh])
        self._recorded = np.append(self._recorded, np.full(len(fresh), UNDECIDED, np.int8))
        self._came_at = np.append(self._came_at, np.full(len(fresh), time.time()))

    @property
    def held(self) -> int:
        return int(np.count_nonzero(self._recorded == UNDECIDED))

    @property
    def is_awaiting_rows(self) -> bool:
        """Whether an undecided row may yet be decided just because no later row comes."""
        return self._is_awaiting_rows and len(self._rows) > 0

    @property
    def latest_time(self) -> float:
        """Of the undecided rows."""
        return float(np.fmax.reduce(self._rows.times, initial=-math.inf))

    def waiting_behind(self, *obstacles: int) -> set[int]:
        """The partitions whose undecided rows wait behind one of these."""
        return {partition for partition, obstacle in enumerate(self._obstacles) if obstacle in obstacles}

    def first_waiting(self, partition: int) -> tuple[str, str]:
        """Where a partition's first undecided row came from, and what is wrong with it."""
        first = int(np.argmax(self._rows.partitions == partition))
        return self._rejects.describe(self._rows[first : first + 1], self._statuses[first : first + 1])

    def admit(self, fresh: SourceRows, rules: Rules, has_ended: Bools, is_quiet: Bools) -> SourceRows:
        """Return the rows that are accepted. `has_ended` and `is_quiet` are by partition."""
        if len(fresh):
            self._add(fresh)
        rows = self._rows
        if not len(rows):
            self._obstacles, self.has_senseless_rows = [], False
            return rows
        times, is_loop = self._evidence(rows)
        has_waited = np.maximum(self._came_at, self._opened_at) <= rules.now - PATIENCE_SECONDS
        if has_waited[0]:
            has_waited &= is_quiet[rows.partitions]
        statuses, is_decided, obstacles = classify(
            times, rows.partitions, is_loop, self._came_at, has_waited, has_ended, self._progress, rules
        )
        self._obstacles, self.has_senseless_rows = obstacles.tolist(), bool((obstacles >= SUSPECT).any())
        is_due = is_decided
        if (is_suspect := obstacles == SUSPECT).any():
            is_due = is_due | (is_suspect[rows.partitions] & (has_waited | has_ended[rows.partitions]))
        accepted, is_rejected = self._dispatch(rows, statuses, is_due & (self._recorded == UNDECIDED))
        self._recorded[is_rejected] = statuses[is_rejected]
        stays = ~is_decided & (~is_due | (self._recorded != UNDECIDED))
        self._is_awaiting_rows = not has_waited[stays].all()
        self._rows, self._statuses = rows.where(stays), statuses[stays]
        self._recorded, self._came_at = self._recorded[stays], self._came_at[stays]
        return accepted

    def _dispatch(self, rows: SourceRows, statuses: Ints, is_due: Bools) -> tuple[SourceRows, Bools]:
        """Deal with the rows that are due. Return those that are accepted, and which rows are rejected."""
        self.has_made_sense = self.has_made_sense or bool(
            LEAP in self._obstacles or (is_due & (statuses < NO_TIME)).any()
        )
        if self._overlap is not None:
            is_repeat = self._overlap.find(rows.where(is_due), statuses[is_due])
            self._rejects.count_repeats(int(is_repeat.sum()))
            is_due[is_due] = ~is_repeat
        is_accepted, is_loop = is_due & (statuses == ACCEPTED), is_due & (statuses == SELF_LOOP)
        if len(loops := rows.where(is_loop)):
            self._skip_self_loops(loops.column("sender"), loops.times.tolist())
        if (is_rejected := is_due & ~is_accepted & ~is_loop).any():
            self._rejects.record(rows.where(is_rejected), statuses[is_rejected])
        return rows.where(is_accepted), is_rejected

    def take_back(self) -> SourceRows:
        """Remove and return the undecided rows, which count as never read."""
        rows, was_rejected = self._rows, self._recorded != UNDECIDED
        self._rejects.uncount(rows.where(was_rejected), self._recorded[was_rejected])
        self._clear()
        return rows

    def reject_all(self) -> None:
        rows = self._rows.where(self._recorded == UNDECIDED)
        self._rejects.record(rows, np.where(np.isnan(rows.times), NO_TIME, STRAY_AHEAD))
        self._clear()

    def state(self) -> State:
        return {
            "undecided": self._rows.without_networks().state(),
            "networks": self._rows.networks.to_pylist() if self._rows.has_networks else None,
            "is_unreadable": self.has_senseless_rows,
            "recorded": self._recorded,
            "came_at": self._came_at,
            "overlap": self._overlap and self._overlap.state(),
        }
