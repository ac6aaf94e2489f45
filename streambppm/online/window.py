"""The recent events that refits read, kept in parts that never span a refit."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import pyarrow as pa

from streambppm._types import State
from streambppm.events.batch import EventArrays
from streambppm.events.renumbering import Renumbering
from streambppm.online.part_numbering import PartNumbering

# Bounds what a checkpoint has to write beside the finished parts.
PART_ROWS = 1 << 18
# So many of the latest events are also kept in memory, for refits and for the alerts' nodes.
RECENT_ROWS = 1 << 18
# With a `low_memory` store, parts are this small instead.
SMALL_PART_ROWS = 1 << 16


class PartStore(Protocol):
    """Where finished parts are kept. They are numbered from 0 and never change.

    Attributes:
        low_memory: The engine is one of many in its process, so it keeps no finished part in memory.
    """

    low_memory: bool

    def write(self, part: int, rows: EventArrays, names: Callable[[], pa.Array]) -> None:
        """Keep `rows`, which the store now owns. `names()` gives the node ids by number."""

    def read(self, part: int) -> EventArrays: ...

    def drop(self, part: int) -> None:
        """The part has left the window."""

    def address(self, part: int) -> str | None:
        """A path or URI at which a cluster's workers may find the part."""


class MemoryStore:
    """The `PartStore` of a forecaster that has no run folder."""

    low_memory = False

    def __init__(self, parts: dict[int, EventArrays] | None = None) -> None:
        self._parts = parts or {}

    def write(self, part: int, rows: EventArrays, names: Callable[[], pa.Array]) -> None:
        self._parts[part] = rows

    def read(self, part: int) -> EventArrays:
        return self._parts[part]

    def drop(self, part: int) -> None:
        del self._parts[part]

    def address(self, part: int) -> None:
        return None


class Window:
    """Finished parts in a store, and the newest events in a buffer."""

    def __init__(self, store: PartStore, names: Callable[[], pa.Array]) -> None:
        self.store = store
        self.numbering = PartNumbering()
        self._names = names
        self._parts: list[tuple[int, int, float]] = []  # number, rows, last time
        self._next_part = 0
        self._recent_parts: dict[int, EventArrays] = {}
        self._part_rows = SMALL_PART_ROWS if store.low_memory else PART_ROWS
        self._buffer, self._filled = EventArrays.empty(0), 0

    @property
    def parts(self) -> list[int]:
        return [part for part, _, _ in self._parts]

    @property
    def tail(self) -> EventArrays:
        """The events that are in no part yet."""
        return self._buffer[: self._filled]

    def append(self, rows: EventArrays) -> None:
        while len(rows):
            room = max(self._part_rows - self._filled, 0)  # a restored tail may be longer
            self._extend_tail(rows[:room])
            if self._filled >= self._part_rows:
                self.seal()
            rows = rows[room:]

    def _extend_tail(self, rows: EventArrays) -> None:
        if (needed := self._filled + len(rows)) > len(self._buffer):
            size = min(2 * needed, self._part_rows) if self.store.low_memory else self._part_rows
            tail, self._buffer = self.tail, EventArrays.empty(max(size, needed))
            self._buffer.put(0, tail)
        self._buffer.put(self._filled, rows)
        self._filled = needed

    def seal(self) -> None:
        """Turn the tail into a part."""
        if self._filled == 0:
            return
        if self._filled == len(self._buffer):
            rows, self._buffer = self._buffer, EventArrays.empty(0)
        else:
            rows = EventArrays.empty(self._filled)
            rows.put(0, self.tail)
        self.store.write(self._next_part, rows, self._names)
        self._parts.append((self._next_part, len(rows), float(rows.times[-1])))
        recent = {} if self.store.low_memory else self._recent_parts | {self._next_part: rows}
        self._recent_parts = {
            part: recent[part] for part in self._latest_parts(RECENT_ROWS) if part in recent
        }
        self._next_part, self._filled = self._next_part + 1, 0

    def _latest_parts(self, count: int) -> list[int]:
        """The fewest that hold so many events, oldest first."""
        parts = []
        for part, size, _ in reversed(self._parts):
            if count <= 0:
                break
            parts.append(part)
            count -= size
        return parts[::-1]

    def _read_parts(self, parts: list[int]) -> Iterator[EventArrays]:
        stored = self.numbering.read(
            [part for part in parts if part not in self._recent_parts], self.store.read
        )
        return (self._recent_parts.get(part) or next(stored) for part in parts)

    def latest(self, count: int) -> EventArrays:
        """The latest `count` events, or all if there are fewer."""
        parts = self._latest_parts(count - self._filled)
        found = dict(zip(parts, self._read_parts(parts), strict=True))
        if not self.store.low_memory:
            self._recent_parts |= found
        return EventArrays.joined(*found.values(), self.tail)[-count:]

    def read(self) -> EventArrays:
        rows, filled = EventArrays.empty(sum(size for _, size, _ in self._parts) + self._filled), 0
        for piece in self._read_parts(self.parts):
            rows.put(filled, piece)
            filled += len(piece)
        rows.put(filled, self.tail)
        return rows

    def first_time(self) -> float:
        """Infinite if there is no event."""
        oldest = next(self._read_parts(self.parts[:1]), self.tail)
        return float(oldest.times[0]) if len(oldest) else math.inf

    def drop_through(self, time: float) -> None:
        """Drop the parts that hold nothing after `time`."""
        while self._parts and self._parts[0][2] <= time:
            self.store.drop(self._parts.pop(0)[0])
        self.numbering = self.numbering.since(min(self.parts, default=self._next_part))

    def renumber(self, renumbering: Renumbering) -> None:
        """It must keep the nodes of all events here. Call it while `names` still gives the old numbering."""
        self.seal()
        self.numbering = self.numbering.after(renumbering, self._next_part)
        self._recent_parts = {part: renumbering.events(rows) for part, rows in self._recent_parts.items()}

    def state(self) -> State:
        """The parts themselves stay in the store."""
        return {
            "parts": [list(part) for part in self._parts],
            "next_part": self._next_part,
            "tail": vars(self.tail),
            "numbering": self.numbering.state(),
        }

    def restore(self, state: State) -> None:
        self._parts = [(part, size, last) for part, size, last in state["parts"]]
        self._next_part, self._filled = state["next_part"], 0
        self.numbering = PartNumbering.from_state(state["numbering"])
        self._extend_tail(EventArrays(**state["tail"]))
