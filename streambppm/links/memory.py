"""The statistics of past events that the link model keeps for each node and node pair.

Node features use forward decay (Cormode, Shkapenyuk, Srivastava and Xu, ICDE 2009). An event at time t
adds exp(rate * (t - landmark)), and the sum is multiplied by exp(-rate * (now - landmark)) when it is read.
So a node's row changes only with its own events, and rows can be compared as they are stored.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streambppm._compile import kernel
from streambppm._row_tables import grown
from streambppm._types import Floats, Ints, State
from streambppm.events.renumbering import Renumbering
from streambppm.links import terms
from streambppm.links.adjacency import POOL_PER_PAIR, append_pairs, find_pairs, new_lookup
from streambppm.links.counters import COUNTER_COLUMNS, DECAYED, LATEST, TOTAL, add_terms, latest_time
from streambppm.links.terms import DEGREE, EVENTS, NEW_PARTNERS, RECENT_PARTNERS

# Positions in `LinkMemory.clock` and `LinkMemory.sizes`.
SLOWEST, NOW, LANDMARK = range(3)
PAIRS, SEEN_RECEIVERS, ALL_RECEIVERS, UNDIRECTED, SEEN_SENDERS, ALL_SENDERS, BIPARTITE = range(7)

# Each decayed feature's decay rate, as a multiple of the slowest scale's.
FEATURE_RATES = 4.0**terms.FEATURE_SCALES

# Pairs are evicted in order of their decayed count at this scale.
_EVICTION_SCALE = 2


class LinkMemory(NamedTuple):
    """Arrays with spare capacity, in a tuple that kernels can take. A node with no events has rows of zeros.

    Here a sender is a node that can send, and a receiver one that can receive. Every node is both, unless
    the network is bipartite.

    Attributes:
        clock: The slowest time scale, the time of the latest event, and the landmark of forward decay.
        sizes: The number of pairs; of receivers and of senders, those seen and all (0 if more may always
            come); and whether the network is undirected, or bipartite.
        node_totals: The terms of the nodes' counters, summed over senders, as of the latest event.
        feature_totals: The sums over receivers of the features up to DEGREE.
        arrivals: Counts of senders' (row 0) and receivers' first events, forward-decayed like the
            NEW_PARTNERS features.
        block_degrees: Shape (K,): the receivers' DEGREE feature summed by block.
        mixing: Shape (K, K): how many ordered node pairs lead from each block to each.
        nodes, pairs: One row each, as `counters` lays it out. Direction 0 of a pair is from
            `ends[pair, 0]` to `ends[pair, 1]`.
        features: Shape (nodes, N_FEATURES), with the columns that `terms` names.
        recent_partners: Shape (nodes, RECENT_PARTNERS): the latest distinct partners, latest first.
            Each is stored plus 1, so that 0 means none.
        partner_totals: Shape (nodes, COUNTER_TERMS): the terms of each node's pairs, summed, as of its
            latest event.
        latest_ranks: Shape (nodes, 3): those of each sender's latest ranked event, or zeros.
        lists, pool, lookup: Each node's pairs, as `adjacency` lays them out.
        ends: Shape (pairs, 2): each pair's nodes.
    """

    clock: Floats
    sizes: Ints
    node_totals: Floats
    feature_totals: Floats
    arrivals: Floats
    block_degrees: Floats
    mixing: Floats
    nodes: Floats
    features: Floats
    recent_partners: Ints
    partner_totals: Floats
    latest_ranks: Floats
    lists: Ints
    pairs: Floats
    ends: Ints
    pool: Ints
    lookup: Ints


NODE_TABLES = ("nodes", "features", "recent_partners", "partner_totals", "latest_ranks", "lists")
PAIR_TABLES = ("pairs", "ends")

# The fields whose key in a stored state is not their name.
_STORED_KEYS = {"features": "standing", "feature_totals": "standing_totals", "recent_partners": "circles"}
_STORED = {
    name: _STORED_KEYS.get(name, name)
    for name in LinkMemory._fields
    if name not in ("lists", "pool", "lookup")
}


def new_memory(
    slowest: float,
    n_blocks: int,
    undirected: bool,
    bipartite: bool = False,
    population: tuple[int, int] = (0, 0),
) -> LinkMemory:
    """`population` is the number of senders and of receivers, if all are known."""
    return LinkMemory(
        clock=np.array([slowest, -np.inf, -np.inf]),
        sizes=np.array([0, 0, population[1], undirected, 0, population[0], bipartite], np.int64),
        node_totals=np.zeros(terms.COUNTER_TERMS),
        feature_totals=np.zeros(DEGREE + 1),
        arrivals=np.zeros((2, DEGREE - NEW_PARTNERS)),
        block_degrees=np.zeros(n_blocks),
        mixing=np.zeros((n_blocks, n_blocks)),
        nodes=np.zeros((0, COUNTER_COLUMNS)),
        features=np.zeros((0, terms.N_FEATURES)),
        recent_partners=np.zeros((0, RECENT_PARTNERS), np.int32),
        partner_totals=np.zeros((0, terms.COUNTER_TERMS)),
        latest_ranks=np.zeros((0, 3)),
        lists=np.zeros((0, 2), np.int32),
        pairs=np.zeros((0, COUNTER_COLUMNS)),
        ends=np.zeros((0, 2), np.int32),
        pool=np.zeros(1, np.int32),
        lookup=new_lookup(0),
    )


def with_capacity(memory: LinkMemory, n_nodes: int, n_pairs: int) -> LinkMemory:
    """The same memory, with at least this many rows."""
    longer: dict[str, Any] = {}
    for names, needed in (NODE_TABLES, n_nodes), (PAIR_TABLES, n_pairs):
        if needed > len(getattr(memory, names[0])):
            longer |= {name: grown(getattr(memory, name), needed) for name in names}
    memory = memory._replace(**longer) if longer else memory
    return _with_adjacency(memory) if "pairs" in longer else memory


def seen_nodes(memory: LinkMemory) -> Ints:
    return np.flatnonzero(memory.features[:, EVENTS]).astype(np.int32)


def seen_senders(memory: LinkMemory) -> Ints:
    return _seen_in_direction(memory, 0)


def seen_receivers(memory: LinkMemory) -> Ints:
    return _seen_in_direction(memory, 1)


def _seen_in_direction(memory: LinkMemory, direction: int) -> Ints:
    seen = seen_nodes(memory)
    return seen[memory.nodes[seen, TOTAL + direction] > 0] if memory.sizes[BIPARTITE] else seen


@kernel(allocates=False, inner=True, inline=True)
def is_seen_receiver(memory: LinkMemory, node: int) -> bool:
    """Whether a node is among the `seen_receivers`. It may be -1 for a newcomer."""
    if node < 0 or memory.features[node, EVENTS] == 0:
        return False
    return bool(memory.sizes[BIPARTITE] == 0 or memory.nodes[node, TOTAL + 1] > 0)


@kernel(allocates=False, inner=True)
def if_seen(features: Floats, node: int) -> int:
    """The node, or -1 if it has had no event."""
    return node if 0 <= node < len(features) and features[node, EVENTS] > 0 else -1


def latest_contacts(memory: LinkMemory, senders: Ints, receivers: Ints) -> Floats:
    """The time of the latest event from each sender to its receiver, or minus infinity."""
    rows = find_pairs(memory.lookup, memory.ends, senders, receivers)
    latest, known = np.full(len(rows), -np.inf), np.flatnonzero(rows >= 0)
    directions = (memory.ends[rows[known], 0] != senders[known]).astype(int)
    latest[known] = _latest_times(memory.pairs[rows[known]])[np.arange(len(known)), directions]
    return latest


def _latest_times(counters: Floats) -> Floats:
    """Shape (counters, 2): the time of the latest event in each direction, or minus infinity."""
    return np.where(counters[:, TOTAL:DECAYED] > 0, counters[:, LATEST:TOTAL], -np.inf)


def memory_state(memory: LinkMemory) -> State:
    """A copy without the spare rows and the adjacency lists, which `restored_memory` rebuilds."""
    n_nodes = seen_nodes(memory).max(initial=-1) + 1
    rows = dict.fromkeys(NODE_TABLES, n_nodes) | dict.fromkeys(PAIR_TABLES, memory.sizes[PAIRS])
    return {key: getattr(memory, name)[: rows.get(name)].copy() for name, key in _STORED.items()}


def restored_memory(state: State) -> LinkMemory:
    """Stored `partner_totals` that are None are summed afresh."""
    tables: dict[str, Any] = dict.fromkeys(LinkMemory._fields)
    tables |= {name: np.array(state[key]) for name, key in _STORED.items()}
    memory = _with_adjacency(LinkMemory(**tables))
    if state["partner_totals"] is None:
        memory = memory._replace(partner_totals=np.zeros((len(memory.nodes), terms.COUNTER_TERMS)))
        _sum_partner_totals(memory)
    return memory


def _with_adjacency(memory: LinkMemory) -> LinkMemory:
    """The same memory, with new lists and a new lookup that have room for all its rows."""
    lists, lookup = np.zeros((len(memory.nodes), 2), np.int32), new_lookup(len(memory.pairs))
    pool = np.zeros(1 + POOL_PER_PAIR * len(memory.pairs), np.int32)
    append_pairs(lists, pool, lookup, memory.ends, 0, memory.sizes[PAIRS])
    return memory._replace(lists=lists, pool=pool, lookup=lookup)


@kernel(allocates=False, inner=True)
def add_to_partner_totals(memory: LinkMemory, pair: int, sign: float) -> None:
    """Add `sign` times a pair's terms to the totals of both its nodes."""
    for direction in range(2):
        node = memory.ends[pair, direction]
        elapsed = latest_time(memory.nodes, node) - latest_time(memory.pairs, pair)
        totals = memory.partner_totals[node]
        add_terms(
            memory.pairs, pair, direction, math.exp(-elapsed / memory.clock[SLOWEST]), sign, totals, totals
        )


@kernel(allocates=False)
def _sum_partner_totals(memory: LinkMemory) -> None:
    """The totals start from zeros."""
    for pair in range(memory.sizes[PAIRS]):
        add_to_partner_totals(memory, pair, 1.0)


def with_blocks(memory: LinkMemory, blocks: Ints, n_blocks: int) -> LinkMemory:
    """The same memory, with its totals by block rebuilt for a new partition."""
    seen, count = seen_receivers(memory), memory.sizes[PAIRS]
    block_degrees, mixing = np.zeros(n_blocks), np.zeros((n_blocks, n_blocks))
    block_degrees += np.bincount(blocks[seen], memory.features[seen, DEGREE], n_blocks)
    for direction in 0, 1:
        cells = blocks[memory.ends[:count, direction]] * n_blocks + blocks[memory.ends[:count, 1 - direction]]
        used = memory.pairs[:count, TOTAL + direction] > 0
        mixing += np.bincount(cells, used, n_blocks**2).reshape(mixing.shape)
    return memory._replace(block_degrees=block_degrees, mixing=mixing)


def evict_pairs(memory: LinkMemory, keep: int) -> None:
    """Forget all pairs but the `keep` with the largest decayed counts."""
    count = memory.sizes[PAIRS]
    pairs = memory.pairs[:count]
    last = _latest_times(pairs).max(axis=1)
    span = terms.time_scales(memory.clock[SLOWEST])[_EVICTION_SCALE]
    column = DECAYED + 2 * _EVICTION_SCALE
    log_counts = np.log(pairs[:, column] + pairs[:, column + 1]) + last / span
    kept = np.sort(np.argsort(log_counts, kind="stable")[count - keep :])
    for table in memory.pairs, memory.ends:
        table[:keep] = table[kept]
        table[keep:count] = 0
    memory.sizes[PAIRS] = keep
    for derived in memory.lists, memory.pool[:1], memory.lookup, memory.partner_totals:
        derived[:] = 0
    append_pairs(memory.lists, memory.pool, memory.lookup, memory.ends, 0, keep)
    _sum_partner_totals(memory)


def renumbered_memory(memory: LinkMemory, renumbering: Renumbering) -> LinkMemory:
    """Without the forgotten nodes and their pairs. The others' own counts stay as they are.

    The totals by block are left to `with_blocks`.
    """
    ends = renumbering.numbers[memory.ends[: memory.sizes[PAIRS]]]
    pairs = np.flatnonzero(ends.min(axis=1) >= 0)
    tables: dict[str, Any] = {name: renumbering.rows(getattr(memory, name)) for name in NODE_TABLES}
    memory = memory._replace(**tables, pairs=memory.pairs[pairs], ends=ends[pairs], sizes=memory.sizes.copy())

    recent = renumbering.numbers[memory.recent_partners - 1] + 1
    memory.recent_partners[:] = np.take_along_axis(recent, np.argsort(recent == 0, kind="stable"), axis=1)
    senders, receivers = seen_senders(memory), seen_receivers(memory)
    memory.sizes[[PAIRS, SEEN_SENDERS, SEEN_RECEIVERS]] = len(pairs), len(senders), len(receivers)
    memory.partner_totals[:] = 0.0
    _sum_partner_totals(memory)
    return _with_adjacency(memory)._replace(
        node_totals=_summed_terms(memory.nodes[senders], memory.clock),
        feature_totals=memory.features[receivers, : DEGREE + 1].sum(axis=0),
    )


def _summed_terms(counters: Floats, clock: Floats) -> Floats:
    """What `add_terms` would sum to over these counters, as of the clock."""
    sent, received = _latest_times(counters).T
    decays = np.exp((np.maximum(sent, received) - clock[NOW])[:, None] / terms.time_scales(clock[SLOWEST]))
    counts = [counters[:, DECAYED + direction :: 2] for direction in (0, 1)]
    sent_last = (sent >= received)[:, None]
    return np.concatenate([(decays * factor).sum(axis=0) for factor in (*counts, sent_last, ~sent_last)])
