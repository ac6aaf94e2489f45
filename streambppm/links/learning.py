"""How an event is added to the memory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._row_tables import save_rows
from streambppm._types import Floats, Ints
from streambppm.links.adjacency import append_pairs, drop_from_lookup, find_pair, find_pairs
from streambppm.links.counters import TOTAL, add_event, add_terms, decay_terms, latest_time
from streambppm.links.memory import (
    BIPARTITE,
    FEATURE_RATES,
    LANDMARK,
    NODE_TABLES,
    NOW,
    PAIR_TABLES,
    PAIRS,
    SEEN_RECEIVERS,
    SEEN_SENDERS,
    SLOWEST,
    UNDIRECTED,
    LinkMemory,
    add_to_partner_totals,
)
from streambppm.links.terms import (
    ACTIVITY,
    DEGREE,
    EVENTS,
    LAST_SEEN,
    NEW_PARTNERS,
    POPULARITY,
    RECENT_PARTNERS,
)

# The longest time since the landmark, in slowest time scales. It keeps an event's weight below e**500,
# so that no sum of weights overflows.
_MAX_ELAPSED = 500.0 / FEATURE_RATES.max()


def learn_reversibly(
    memory: LinkMemory, senders: Ints, receivers: Ints, time: float, blocks: Ints
) -> Callable[[], None]:
    """Learn events that share one time. Returns a function that restores the rows that they changed."""
    count, known = int(memory.sizes[PAIRS]), find_pairs(memory.lookup, memory.ends, senders, receivers)
    pairs = np.concatenate([known[known >= 0], count + np.arange(np.count_nonzero(known < 0))])
    rows: dict[str, Any] = dict.fromkeys(NODE_TABLES, np.union1d(senders, receivers))
    rows |= dict.fromkeys(PAIR_TABLES, pairs) | {"pool": [0], "lookup": []}
    restore_rows = save_rows(memory._asdict(), rows)
    _learn_all(memory, senders, receivers, time, blocks)

    def undo() -> None:
        drop_from_lookup(memory.lookup, memory.ends, count, int(memory.sizes[PAIRS]))
        restore_rows()

    return undo


@kernel(allocates=False)
def _learn_all(memory: LinkMemory, senders: Ints, receivers: Ints, time: float, blocks: Ints) -> None:
    for event in range(len(senders)):
        learn(memory, as_int64(senders[event]), as_int64(receivers[event]), time, blocks)


@kernel(allocates=False, inner=True)
def move_landmark(memory: LinkMemory, time: float) -> bool:
    """Move the landmark to `time` if forward-decay weights could overflow. Returns whether it moved."""
    elapsed = (time - memory.clock[LANDMARK]) / memory.clock[SLOWEST]
    if elapsed <= _MAX_ELAPSED:
        return False
    features = memory.features
    for column in range(DEGREE):
        decay = math.exp(-elapsed * FEATURE_RATES[column])
        for node in range(len(features)):
            value = features[node, column] * decay
            features[node, column] = value if value > 1e-30 else 0.0
        memory.feature_totals[column] *= decay
        if column >= NEW_PARTNERS:
            for role in range(2):
                memory.arrivals[role, column - NEW_PARTNERS] *= decay
    memory.clock[LANDMARK] = time
    return True


@kernel(allocates=False, inner=True)
def learn(memory: LinkMemory, sender: int, receiver: int, time: float, blocks: Ints) -> None:
    """Add one event. The caller has reserved a row for a new pair, and has called `move_landmark`."""
    slowest, totals = memory.clock[SLOWEST], memory.node_totals
    decay_terms(totals, math.exp((memory.clock[NOW] - time) / slowest), totals)
    memory.clock[NOW] = time

    pair = find_pair(memory.lookup, memory.ends, sender, receiver)
    new_pair = pair < 0
    if new_pair:
        pair = memory.sizes[PAIRS]
        memory.sizes[PAIRS] += 1
        memory.ends[pair, 0], memory.ends[pair, 1] = sender, receiver
        append_pairs(memory.lists, memory.pool, memory.lookup, memory.ends, pair, pair + 1)
    else:
        add_to_partner_totals(memory, pair, -1.0)  # its terms are put back once they are updated

    for node, other in (sender, receiver), (receiver, sender):
        sends = node == sender or memory.sizes[UNDIRECTED] != 0
        receives = node == receiver or memory.sizes[UNDIRECTED] != 0
        can_send = sends or memory.sizes[BIPARTITE] == 0
        can_receive = receives or memory.sizes[BIPARTITE] == 0
        if sends:
            direction = 0 if memory.ends[pair, 0] == node else 1
            if memory.pairs[pair, TOTAL + direction] == 0:
                memory.mixing[blocks[node], blocks[other]] += 1.0
            add_event(memory.pairs, pair, direction, time, slowest)
        if new_pair and can_receive:
            memory.block_degrees[blocks[node]] += 1.0
        own = memory.partner_totals[node]
        decay_terms(own, math.exp((latest_time(memory.nodes, node) - time) / slowest), own)
        _update_node_counter(memory.nodes, node, sends, receives, time, slowest, totals, can_send)
        _update_features(memory, node, sends, receives, new_pair, can_send, can_receive)
        _move_to_front(memory.recent_partners[node], other + 1)
    add_to_partner_totals(memory, pair, 1.0)


@kernel(allocates=False, inner=True)
def _update_node_counter(
    nodes: Floats,
    node: int,
    sends: bool,
    receives: bool,
    time: float,
    slowest: float,
    totals: Floats,
    in_totals: bool,
) -> None:
    # The "latest event" terms are replaced, not added to: take the node out of the totals, then put it back.
    if in_totals:
        add_terms(nodes, node, 0, math.exp((latest_time(nodes, node) - time) / slowest), -1.0, totals, totals)
    for direction in range(0 if sends else 1, 2 if receives else 1):
        add_event(nodes, node, direction, time, slowest)
    if in_totals:
        add_terms(nodes, node, 0, 1.0, 1.0, totals, totals)


@kernel(allocates=False, inner=True)
def _update_features(
    memory: LinkMemory,
    node: int,
    sends: bool,
    receives: bool,
    new_pair: bool,
    can_send: bool,
    can_receive: bool,
) -> None:
    """Add the event to each feature that counts it, with weight exp(rate * (time - landmark))."""
    features, clock = memory.features, memory.clock
    newcomer = features[node, EVENTS] == 0
    elapsed = (clock[NOW] - clock[LANDMARK]) / clock[SLOWEST]
    for column in range(ACTIVITY, DEGREE + 1):
        if sends if column < POPULARITY else receives if column < NEW_PARTNERS else new_pair:
            growth = math.exp(elapsed * FEATURE_RATES[column]) if column < DEGREE else 1.0
            features[node, column] += growth
            memory.feature_totals[column] += growth * can_receive
            if newcomer and NEW_PARTNERS <= column < DEGREE:
                memory.arrivals[0, column - NEW_PARTNERS] += growth * can_send
                memory.arrivals[1, column - NEW_PARTNERS] += growth * can_receive
    memory.sizes[SEEN_SENDERS] += newcomer and can_send
    memory.sizes[SEEN_RECEIVERS] += newcomer and can_receive
    features[node, LAST_SEEN] = clock[NOW]
    features[node, EVENTS] += 1.0


@kernel(allocates=False, inner=True)
def _move_to_front(recent: Ints, entry: int) -> None:
    """Put `entry` first. If it was not in the list, the last entry falls off."""
    carried = entry
    for place in range(RECENT_PARTNERS):
        recent[place], carried = carried, recent[place]
        if carried == entry:
            break
