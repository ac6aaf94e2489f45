"""The blocks' members over time, and the latest events, read from a run folder in bounded memory."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import Floats, Ints
from streambppm.events.batch import EventArrays
from streambppm.report.files import NameEncoder, ParquetTable, seconds

_N_MOMENTS = 240
_MAX_EVENTS = 2_000_000


@dataclass(frozen=True)
class MembershipHistory:
    """The nodes that are not forgotten, and the sizes of the blocks at evenly spaced moments.

    Attributes:
        labels: The label of every block that has ever existed.
        blocks: Each node's latest block, as a position in `labels`.
        sizes: Shape (moments, labels).
    """

    nodes: pa.Array
    labels: list[str]
    blocks: Ints
    moments: Floats
    sizes: Ints


def read_memberships(memberships: ParquetTable, start: float, end: float) -> MembershipHistory:
    """Apply the rows of the memberships table in order. Each puts one node in a block, or else forgets it."""
    nodes, codes, blocks = pa.array([], pa.string()), NameEncoder(), np.empty(0, np.int64)
    moments, size_changes = np.linspace(start, end, _N_MOMENTS), np.zeros((_N_MOMENTS, 0), np.int64)
    for batch in memberships.batches(["since", "node", "block"], as_dictionary=["block"]):
        known = len(nodes)
        encoded = pa.concat_arrays([nodes, batch["node"]]).dictionary_encode()
        nodes, movers = encoded.dictionary, np.asarray(encoded.indices)[known:]
        order = np.argsort(movers, kind="stable")
        movers, joined = movers[order], codes.encode(batch["block"])[order]
        when = np.minimum(moments.searchsorted(seconds(batch["since"])[order]), _N_MOMENTS - 1)

        blocks = np.pad(blocks, (0, len(nodes) - known), constant_values=-1)
        # The rows are sorted by node. A node leaves the block of its previous row, or else its stored one.
        same_node = np.append(False, movers[1:] == movers[:-1])
        left = np.where(same_node, np.roll(joined, 1), blocks[movers])
        last = ~np.roll(same_node, -1)
        blocks[movers[last]] = joined[last]

        size_changes = np.pad(size_changes, ((0, 0), (0, len(codes) - size_changes.shape[1])))
        for block, change in (joined, 1), (left, -1):
            np.add.at(size_changes, (when[block >= 0], block[block >= 0]), change)
        if not (is_placed := blocks >= 0).all():
            nodes, blocks = nodes.filter(is_placed), blocks[is_placed]
    return MembershipHistory(nodes, codes.names, blocks, moments, size_changes.cumsum(axis=0))


def read_recent_events(events: ParquetTable, nodes: pa.Array, after: float) -> EventArrays | None:
    """The events later than `after`, or the last few million of them, numbered by position in `nodes`.

    None if there are none.
    """
    pieces: deque[EventArrays] = deque()
    for batch in events.batches(["sender", "receiver", "time"], after=after):
        both = pc.index_in(pa.chunked_array([batch["sender"], batch["receiver"]]), nodes)
        senders, receivers = np.asarray(both.fill_null(-1)).reshape(2, -1)
        placed = (senders >= 0) & (receivers >= 0)
        if placed.any():
            pieces.append(EventArrays(seconds(batch["time"])[placed], senders[placed], receivers[placed]))
        while sum(map(len, pieces)) > _MAX_EVENTS:
            pieces.popleft()
    return EventArrays.joined(*pieces) if pieces else None
