"""The batch of events that readers hand to the engine."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pyarrow as pa

from streambppm._types import Bools, Floats, Ints

INSTANT = pa.timestamp("us", tz="UTC")


def instants(seconds: Floats) -> pa.Array:
    """Unix seconds as the Arrow timestamps that every table uses."""
    return pa.array(np.rint(np.asarray(seconds) * 1e6).astype(np.int64), INSTANT)


@dataclass(frozen=True, eq=False)
class Events:
    """Events in time order. Slice it like a list, loop over it, or turn it into an Arrow table.

    Attributes:
        senders: Each event's sender, as an int32 position in `nodes`.
        receivers: Each event's receiver, in the same form. It equals the sender for a self-loop.
        times: Each event's time, in float64 Unix seconds. The times are finite and never decrease.
        nodes: The distinct node ids, as an Arrow string array. It may hold ids that no event uses.
        kinds: With `bipartite`, the names of the kind of node that sends and the kind that receives.
            Otherwise None.

    >>> from streambppm import read_events
    >>> events = read_events({"sender": ["ann", "bob"], "receiver": ["bob", "cy"], "time": [60, 0]})
    >>> events, events[0]
    (Events(2 events, 3 nodes), {'sender': 'bob', 'receiver': 'cy', 'time': 0.0})
    """

    senders: Ints
    receivers: Ints
    times: Floats
    nodes: pa.Array
    kinds: tuple[str, str] | None = None

    def __len__(self) -> int:
        return len(self.times)

    @overload
    def __getitem__(self, rows: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, rows: slice | Bools | Ints) -> "Events": ...
    def __getitem__(self, rows: int | slice | Bools | Ints) -> "Events | dict[str, Any]":
        """One event is a dict, as `learn_one` takes it."""
        if isinstance(rows, int | np.integer):
            sender, receiver = (
                self.nodes[int(codes[rows])].as_py() for codes in (self.senders, self.receivers)
            )
            return {"sender": sender, "receiver": receiver, "time": float(self.times[rows])}
        return Events(self.senders[rows], self.receivers[rows], self.times[rows], self.nodes, self.kinds)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        names = self.nodes.to_pylist()
        for sender, receiver, time in zip(self.senders, self.receivers, self.times, strict=True):
            yield {"sender": names[sender], "receiver": names[receiver], "time": float(time)}

    def __repr__(self) -> str:
        return f"Events({len(self):,} events, {len(self.nodes):,} nodes)"

    def to_table(self) -> pa.Table:
        """Convert the events to an Arrow table.

        Returns:
            The columns `sender` and `receiver` as text, and `time` as a UTC timestamp.
        """
        return pa.table(
            {
                "sender": self.nodes.take(self.senders),
                "receiver": self.nodes.take(self.receivers),
                "time": instants(self.times),
            }
        )


@dataclass(frozen=True)
class EventArrays:
    """The three columns of events without the ids, which whoever numbered the nodes holds."""

    times: Floats
    senders: Ints
    receivers: Ints

    @classmethod
    def empty(cls, size: int) -> "EventArrays":
        # One allocation for all three is large enough for huge pages, which spares many page faults.
        times, nodes = np.empty((2, size))
        return cls(times, *nodes.view(np.int32).reshape(2, size))

    @classmethod
    def joined(cls, *pieces: "EventArrays") -> "EventArrays":
        """A copy of the pieces, one after another."""
        columns = zip(*(vars(piece).values() for piece in pieces), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Ints) -> "EventArrays":
        return EventArrays(self.times[rows], self.senders[rows], self.receivers[rows])

    def put(self, at: int, rows: "EventArrays") -> None:
        target = self[at : at + len(rows)]
        target.times[:], target.senders[:], target.receivers[:] = rows.times, rows.senders, rows.receivers
