"""Keeps the blocks up to date: reclusters when due, and otherwise looks again at newcomers."""

import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import Bools, Ints, State
from streambppm.blocks.contacts import Contacts
from streambppm.blocks.sides import RECEIVER, SENDER, sides_of_blocks
from streambppm.blocks.tracking.matching import match_blocks, overlap
from streambppm.blocks.tracking.placement import likeliest_blocks, measure_affinity, prior_affinity
from streambppm.errors import StreamBPPMWarning
from streambppm.events.kinds import Kinds
from streambppm.online.membership import Membership
from streambppm.online.schedule import has_elapsed
from streambppm.online.settings import Settings
from streambppm.online.two_kinds import known_sides

# Forecasts cost K squared, so a stream does not choose more blocks than this by itself. A bipartite
# one may have twice as many, which make no more pairs.
MAX_AUTO_BLOCKS = 12


@dataclass(frozen=True)
class BlockChange:
    """`nodes` went from one block to another by a move, a split or a merge."""

    kind: str
    from_block: str
    to_block: str
    nodes: int


@dataclass(frozen=True)
class Grouping:
    """The membership in force, and what the next reclustering needs to know.

    Attributes:
        clustered: By node, whether a reclustering has chosen its block. Later nodes are left out.
        next_label: Labels are never used twice.
    """

    membership: Membership
    next_label: int
    clustered: Bools = field(default_factory=lambda: np.zeros(0, bool))
    reclusterings: int = 0
    reclustered_at: float | None = None
    node_choice: str | None = None
    singular_values: list[float] = field(default_factory=list)

    @classmethod
    def first(cls, settings: Settings, kinds: Kinds | None = None) -> "Grouping":
        """The `kinds` of a bipartite network tell which known groups send. They change no number of pairs."""
        count = settings.n_blocks or 1
        labels = sorted(set(settings.blocks.values())) if settings.blocks else [str(i) for i in range(count)]
        sides: Ints = np.zeros(count, np.int8)
        if settings.bipartite and settings.blocks:
            labels, sides = known_sides(settings.blocks, kinds)
        elif settings.bipartite:
            labels, sides = ["0", "1"], np.array([SENDER, RECEIVER])
        membership = Membership(labels, np.empty(0, np.int32), prior_affinity(sides), settings.undirected)
        return cls(membership, len(labels))

    def due(self, now: float, settings: Settings) -> bool:
        if settings.blocks is not None:
            return False
        return self.reclustered_at is None or has_elapsed(settings.recluster_every, self.reclustered_at, now)

    def reconsidered(self, contacts: Contacts, given_blocks: Ints) -> "Grouping":
        """Place again, by all their contacts, the nodes that were placed by their first."""
        old = self.membership
        blocks = old.blocks[: contacts.n_nodes]
        movable = given_blocks[: contacts.n_nodes] < 0
        movable[: len(self.clustered)] &= ~self.clustered
        affinity = _affinity(contacts, blocks, old.sides)
        blocks = likeliest_blocks(contacts.senders, contacts.receivers, blocks, movable, affinity)
        return replace(self, membership=Membership(old.labels, blocks, affinity, old.undirected))

    def reclustered(
        self,
        contacts: Contacts,
        names: pa.Array,
        settings: Settings,
        executor: Executor | None,
        is_warm_up: bool,
    ) -> tuple["Grouping", list[BlockChange]]:
        """Cluster the nodes that have events in the window; the silent ones keep their blocks.

        One in the warm-up is not counted, so the next is due at once and does not lean towards it.
        """
        from streambppm.blocks.find import STREAM_EFFORT, find_blocks
        from streambppm.blocks.timing.exhaustive import TooSlowError

        has_events = np.zeros(contacts.n_nodes, bool)
        has_events[contacts.senders] = has_events[contacts.receivers] = True
        # In order of name, the result does not depend on which of two tied events came first.
        active = np.flatnonzero(has_events)
        active = active[pc.sort_indices(names.take(active)).to_numpy()]
        position = np.zeros(contacts.n_nodes, np.int32)
        position[active] = np.arange(len(active))
        old = self.membership.blocks[: contacts.n_nodes]
        sides = self.membership.sides[old]
        search = partial(
            find_blocks,
            replace(
                contacts,
                senders=position[contacts.senders],
                receivers=position[contacts.receivers],
                n_nodes=len(active),
                sides=sides[active],
            ),
            n_blocks=settings.n_blocks,
            node_choice=settings.node_choice,
            previous=old[active] if self.reclusterings else None,
            max_blocks=MAX_AUTO_BLOCKS,
            effort=STREAM_EFFORT,
            seed=settings.seed + self.reclusterings,
            executor=executor,
        )
        try:
            partition = search(method=settings.method)
        except TooSlowError as error:  # a stream can outgrow its method, and must not stop for that
            warnings.warn(f"{error} This reclustering does.", StreamBPPMWarning, stacklevel=2)
            partition = search(method="local-search")
        labels, blocks, changes = self._relabel(old, active, partition.labels, settings.n_blocks)
        affinity = _affinity(contacts, blocks, sides_of_blocks(sides, blocks, len(labels)))
        has_events[: len(self.clustered)] |= self.clustered
        return Grouping(
            membership=Membership(labels, blocks, affinity, settings.undirected),
            next_label=max(self.next_label, int(labels[-1]) + 1),
            clustered=has_events,
            reclusterings=self.reclusterings + (not is_warm_up),
            reclustered_at=None if is_warm_up else contacts.end,
            node_choice=partition.node_choice,
            singular_values=[float(value) for value in partition.singular_values],
        ), changes if self.reclusterings else []

    def _relabel(
        self, old: Ints, active: Ints, fresh: Ints, fixed_count: int | None
    ) -> tuple[list[str], Ints, list[BlockChange]]:
        """Name the fresh blocks after those they continue; return labels, blocks by node, and changes."""
        labels, n_old = list(self.membership.labels), len(self.membership.labels)
        sides = self.membership.sides
        if fixed_count is None:
            fresh = np.unique(fresh, return_inverse=True)[1]
        n_fresh = fixed_count if fixed_count and not sides.any() else int(fresh.max()) + 1
        shared = overlap(old[active], fresh, n_old, n_fresh)
        has_nodes = np.bincount(old, minlength=n_old) > 0
        dormant = has_nodes & ~shared.any(axis=1) & (fixed_count is None)
        # Blocks of different sides count as sharing less than nothing, and no label passes between them.
        shared -= sides[:, None] != sides_of_blocks(sides[old[active]], fresh, n_fresh)
        target = match_blocks(shared)
        target[shared[target, np.arange(n_fresh)] < 0] = -1
        if fixed_count is None and n_fresh + dormant.sum() <= MAX_AUTO_BLOCKS * (1 + sides.any()):
            # While there is room, a block takes no label from one that it shares no node with.
            target[shared[target, np.arange(n_fresh)] == 0] = -1
        new_blocks = np.flatnonzero(target < 0)
        target[new_blocks] = n_old + np.arange(len(new_blocks))
        labels += [str(self.next_label + i) for i in range(len(new_blocks))]

        # An old block that no fresh one continues has merged. Its silent nodes follow the majority.
        kept = np.isin(np.arange(len(labels)), target)
        kept[:n_old] |= dormant
        successors = np.where(kept[:n_old], np.arange(n_old), target[shared.argmax(axis=1)])
        blocks = successors[old]
        blocks[active] = target[fresh]

        flows = overlap(old, blocks, n_old, len(labels))
        changes = [
            BlockChange(
                "split" if b >= n_old else "move" if kept[a] else "merge",
                labels[a],
                labels[b],
                int(flows[a, b]),
            )
            for a, b in zip(*np.nonzero(flows), strict=True)
            if a != b
        ]
        survivors = [label for label, stays in zip(labels, kept, strict=True) if stays]
        return survivors, (np.cumsum(kept) - 1).astype(np.int32)[blocks], changes

    def state(self) -> State:
        return vars(self) | {"membership": self.membership.state()}

    @classmethod
    def from_state(cls, state: State) -> "Grouping":
        values: State = {**state, "membership": Membership.from_state(state["membership"])}
        return cls(**values)


def _affinity(contacts: Contacts, blocks: Ints, sides: Ints) -> np.ndarray:
    return measure_affinity(contacts.senders, contacts.receivers, blocks, sides, contacts.undirected)
