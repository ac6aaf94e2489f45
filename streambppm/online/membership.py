"""Which block each node is in, from one refit to the next."""

from functools import cached_property

import numpy as np

from streambppm._types import Floats, Ints, State
from streambppm.blocks.sides import number_pairs
from streambppm.blocks.tracking.placement import assign_pairs, blocks_by_first_contact, sides_of_affinity
from streambppm.events.batch import EventArrays
from streambppm.events.renumbering import Renumbering


def padded(values: Ints, size: int) -> Ints:
    """`values`, or a longer copy filled with -1, so that `size` nodes fit."""
    if size <= len(values):
        return values
    return np.concatenate([values, np.full(max(size - len(values), len(values) // 4), -1, np.int32)])


class Membership:
    """Placed nodes never move within one membership; a refit makes a new one.

    Attributes:
        labels: The blocks' names.
        blocks: Each node's position in `labels`, or -1 before its first contact. It has spare room.
        sides: Each block's side, as in `blocks/sides.py`.
        table: The number of the pair from each block to each, or -1 where their sides allow no event.
    """

    def __init__(self, labels: list[str], blocks: Ints, affinity: Floats, undirected: bool) -> None:
        self.labels, self.blocks, self.affinity, self.undirected = labels, blocks, affinity, undirected
        self.sides = sides_of_affinity(affinity)
        self.pair_senders, self.pair_receivers, self.table = number_pairs(self.sides, undirected)
        self._guesses = blocks_by_first_contact(affinity)

    @property
    def n_pairs(self) -> int:
        return len(self.pair_senders)

    @cached_property
    def pair_labels(self) -> list[tuple[str, str]]:
        pairs = zip(self.pair_senders, self.pair_receivers, strict=True)
        return [(self.labels[sender], self.labels[receiver]) for sender, receiver in pairs]

    def assign(self, rows: EventArrays, given_blocks: Ints) -> tuple[Ints, Ints]:
        """Return each event's pair, and a row (node, position of its event) for each newcomer.

        `given_blocks` holds every node's block from the user's list, or -1.
        """
        self.blocks = padded(self.blocks, len(given_blocks))
        pairs, placed = np.empty(len(rows), np.int32), np.empty((2 * len(rows), 2), np.int32)
        count = assign_pairs(
            rows.senders, rows.receivers, self.blocks, given_blocks, self._guesses, self.table, pairs, placed
        )
        return pairs, placed[:count]

    def renumber(self, renumbering: Renumbering) -> None:
        """In place, since open forecasts know their membership by its identity."""
        self.blocks = renumbering.rows(self.blocks)

    def as_matrix(self, by_pair: Floats) -> Floats:
        """Lay values out by sender block and receiver block, with 0 where there is no pair."""
        return np.where(self.table >= 0, by_pair[self.table], 0.0)

    def pairs_in(self, earlier: "Membership") -> Ints:
        """Each pair's number in an earlier membership, or -1."""
        positions = {label: position for position, label in enumerate(earlier.labels)}
        old = np.array([positions.get(label, -1) for label in self.labels])
        senders, receivers = old[self.pair_senders], old[self.pair_receivers]
        return np.where((senders >= 0) & (receivers >= 0), earlier.table[senders, receivers], -1)

    def state(self) -> State:
        placed = self.blocks[: np.count_nonzero(self.blocks >= 0)]
        return {
            "labels": self.labels,
            "blocks": placed,
            "affinity": self.affinity,
            "undirected": self.undirected,
        }

    @classmethod
    def from_state(cls, state: State) -> "Membership":
        return cls(state["labels"], state["blocks"].copy(), state["affinity"], state["undirected"])
