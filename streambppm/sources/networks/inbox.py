"""One network's share of a source, and the feed that reads it."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from streambppm._types import Ints, State
from streambppm.events.durations import HOUR
from streambppm.sources.feed import Feed
from streambppm.sources.intake import FeedOptions, SkipHandlers
from streambppm.sources.networks.splitter import SourceStatus
from streambppm.sources.parsing import RowParser
from streambppm.sources.rows import SourceRows
from streambppm.sources.source import Source
from streambppm.sources.statuses import Rules

# A network is degraded for this long after its rows have come from another partition than before.
_FOREIGN_SECONDS = HOUR


class Inbox(Source):
    """The rows that wait for one network. They are parsed already, so `take` stands in for `read`.

    Each row comes with the number of the journal's entry that has it.

    Attributes:
        size: How many rows wait.
        entry: That of the last row taken, which is the network's position.
        is_closed: Rows are no longer kept here, and stay in the journal for the next start.
    """

    def __init__(self, whole: Source, status: SourceStatus) -> None:
        self._whole, self._status = whole, status
        self.name, self.is_replayable = whole.name, whole.is_replayable
        self._waiting: list[tuple[SourceRows, Ints]] = []
        self.size = self.entry = self._saved_entry = 0
        self._unsaved: deque[tuple[int, int]] = deque()  # the first and the last entry of each take
        self.is_closed = False
        self._seen: list[int] = []  # the partitions that have had its rows, the latest last
        self._moved_at = -math.inf

    def restore(self, state: State) -> None:
        self.entry, self._seen = state["entry"], list(state["partitions"])
        self._saved_entry = self.entry

    def put(self, rows: SourceRows, entries: Ints) -> None:
        is_same_take = bool(self._unsaved) and self._unsaved[-1][1] > self.entry
        self._unsaved.append((self._unsaved.pop()[0] if is_same_take else int(entries[0]), int(entries[-1])))
        if not self.is_closed:
            self._waiting.append((rows, entries))
            self.size += len(rows)

    def on_checkpoint(self, state: State) -> None:
        self._saved_entry = state["entry"]

    def first_unsaved(self) -> int | None:
        """The first entry with rows that the network's checkpoint on disk may lack."""
        while self._unsaved and self._unsaved[0][1] <= self._saved_entry:
            self._unsaved.popleft()
        return self._unsaved[0][0] if self._unsaved else None

    def take(self) -> SourceRows:
        """All that wait, but for those that the network had taken before its last checkpoint."""
        self.partitions, self.trouble = self._whole.partitions, self._whole.trouble
        self.caught_up_at = self._status.caught_up_at
        if not self._waiting:
            return SourceRows()
        rows = SourceRows.joined([rows.where(entries > self.entry) for rows, entries in self._waiting])
        self.entry = max(self.entry, int(self._waiting[-1][1][-1]))
        self._waiting, self.size = [], 0
        self._note_partitions(rows.partitions)
        return rows

    def _note_partitions(self, partitions: Ints) -> None:
        before = self._seen[-1:]
        found = np.flatnonzero(np.bincount(partitions)).tolist()
        if found and found != before:
            self._seen = list(dict.fromkeys([int(partitions[-1]), *found, *self._seen[::-1]]))[::-1]
            if len({*before, *found}) > 1:
                self._moved_at = time.monotonic()

    def problems(self) -> dict[str, str]:
        if self._whole.own_partitions is None or time.monotonic() > self._moved_at + _FOREIGN_SECONDS:
            return {}
        return {
            "foreign_partition": f"The network's rows come from the partitions {sorted(self._seen)}, so "
            "another process may have some of them too. Key the topic by the network column."
        }

    def no_rows_before(self, partition: int) -> float:
        if partition in self._seen:
            return -math.inf
        # A topic that processes share is keyed by network, so no rows are expected from other partitions.
        return (
            self._status.newest.get(partition, -math.inf) if self._whole.own_partitions is None else math.inf
        )

    def read(self, wait: float) -> None:
        return None

    def ended(self) -> set[int]:
        return self._status.ended

    def idle(self) -> tuple[set[int], float]:
        return self._status.idle

    def locate(self, partition: int, number: int) -> State:
        return self._whole.locate(partition, number)

    def describe(self) -> State:
        return {"name": self.name} | ({"partitions": sorted(self._seen)} if self.partitions > 1 else {})

    def state(self) -> State:
        return {"entry": self.entry, "partitions": list(self._seen)}

    def close(self) -> None:
        self._waiting, self.size, self.is_closed = [], 0, True


class NetworkFeed(Feed):
    """Reads an inbox.

    Args:
        parser: That of the whole source. It gets the senseless rows again, as it may have new options since.
        is_read_anew: The reading options differ from those under which `state` was stored.
    """

    source: Inbox

    def __init__(
        self,
        source: Inbox,
        handlers: SkipHandlers,
        options: FeedOptions,
        state: State,
        *,
        parser: RowParser,
        is_read_anew: bool,
    ) -> None:
        super().__init__(source, handlers, options, state)
        self.parser, self._is_read_anew = parser, is_read_anew

    def _fetch(self, wait: float, current_rules: Callable[[], Rules]) -> tuple[SourceRows, int]:
        if len(rows := self.source.take()):
            rows = self.parser.reread(rows, self._sense_test(current_rules()))
        return rows, len(rows)

    def _stored_rows_read_anew(self, rules: Rules) -> SourceRows:
        rows = self._admission.take_back() if self._is_read_anew else SourceRows()
        return self.parser.reread(rows, self._sense_test(rules))

    def state(self) -> State:
        return super().state() | {"readings": []}
