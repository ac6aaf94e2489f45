"""What is remembered of past events, for the network, for each node in each role, and for node pairs.

A row is stored as of its latest event, so nothing is updated as time passes. Times count from a midnight
before the stream, so a row of zeros is one without events.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streambppm._compile import kernel
from streambppm._row_tables import grown
from streambppm._types import Floats, Ints, State
from streambppm.events.renumbering import Renumbering

# Counts decay at these many time scales. The slowest is eight refit periods, and each is an eighth of the
# one before. With weekly refits, the named ones are a week, 21 hours and 20 minutes, and the last is 2 s.
SCALES = 8
SLOWEST, PERIOD, DAILY, RECENT = 0, 1, 2, 4
# An incident may go on at any of these many rates.
RATES = 8

# Each end of an event has these terms in `usual`. First come those for which a node has weights of its own:
# the ways to choose the other end, and the pair's and the node's own counts at each scale.
CHOICES = 6
REPEAT = CHOICES
SAME_ROLE = REPEAT + SCALES
HABIT_TERMS = REPLY = SAME_ROLE + SCALES
OTHER_ROLE = REPLY + SCALES
BACKGROUND = OTHER_ROLE + SCALES  # for a known node, and then for a newcomer
TERMS = BACKGROUND + 2

# A pair's row: the time of its latest event, the time at which its incident passed the threshold (or 0),
# its decayed counts, and the odds that it has an incident at each rate.
LATEST, ALERTED, COUNTS = range(3)
ODDS = COUNTS + SCALES
PAIR_COLUMNS = ODDS + RATES
# A role's row goes on with the number of pairs in its latest act, that act's odds, and its counts by hour
# of the day. Then come the events that each term has explained, decayed at the SLOWEST and RECENT scales.
# An act is all that one sender does at one time, such as a mail to many.
ACT_SIZE, ACT_ODDS, HOURS = range(PAIR_COLUMNS, PAIR_COLUMNS + 3)
EXPLAINED = HOURS + 24
JUST_EXPLAINED = EXPLAINED + HABIT_TERMS
ROLE_COLUMNS = JUST_EXPLAINED + HABIT_TERMS

# Positions in `AnomalyMemory.totals`.
FIRST_TIME, N_SENDERS, N_RECEIVERS, N_PAIRS, N_ACTS, UNDIRECTED = range(6)

# Pairs are kept in a set-associative cache: a pair's hash picks a set, and it takes one of the set's ways.
_SET_BITS, WAYS = 16, 8
MAX_PAIRS = WAYS << _SET_BITS
KEY, ROW = range(2)


class AnomalyMemory(NamedTuple):
    """Arrays with spare capacity, in a tuple that kernels can take.

    Attributes:
        scales: Shape (SCALES,): the time scales in seconds, slowest first.
        totals: The time of the first event, the numbers of senders and receivers seen, of pairs remembered
            and of acts learned, and whether events are undirected.
        weights: Shape (2, TERMS): the network's weights for the sender's terms and the receiver's.
        network: Shape (1, ROLE_COLUMNS): all events together.
        roles: Row 2 * (node + 1) is the node as a sender, and the next one as a receiver. Undirected
            events use only the first. The rows of node -1 stay blank, and stand for an unknown node.
        pairs: A row for each ordered pair, in order of arrival. Row 0 stays blank.
        slots: Shape (MAX_PAIRS, 2): the key and the row of the pair in each way of each set, or zeros.
        strengths: Shape (MAX_PAIRS,). In a full set, the pair with the lowest gives way to a new one.
    """

    scales: Floats
    totals: Floats
    weights: Floats
    network: Floats
    roles: Floats
    pairs: Floats
    slots: Ints
    strengths: Floats


def new_memory(period: float, undirected: bool) -> AnomalyMemory:
    weights = np.full((2, TERMS), 0.5 / (TERMS - CHOICES))
    weights[:, :CHOICES] = 1 / CHOICES
    return AnomalyMemory(
        scales=period * 8.0 ** (PERIOD - np.arange(SCALES)),
        totals=np.array([0, 0, 0, 0, 0, undirected], np.float64),
        weights=weights,
        network=np.zeros((1, ROLE_COLUMNS)),
        roles=np.zeros((2, ROLE_COLUMNS)),
        pairs=np.zeros((1, PAIR_COLUMNS)),
        slots=np.zeros((MAX_PAIRS, 2), np.int64),
        strengths=np.zeros(MAX_PAIRS),
    )


def with_capacity(memory: AnomalyMemory, n_nodes: int, n_events: int) -> AnomalyMemory:
    """The same memory, with rows for so many nodes, and for the pairs of so many more events."""
    needs = {"roles": 2 * (n_nodes + 1), "pairs": 1 + min(int(memory.totals[N_PAIRS]) + n_events, MAX_PAIRS)}
    longer: dict[str, Any] = {}
    for name, needed in needs.items():
        if needed > len(table := getattr(memory, name)):
            longer[name] = grown(table, needed)
    return memory._replace(**longer) if longer else memory


def memory_state(memory: AnomalyMemory) -> State:
    """Without the rows and slots that are not in use."""
    taken, roles = np.flatnonzero(memory.slots[:, ROW]), np.flatnonzero(memory.roles[:, LATEST])
    return memory._asdict() | {
        "taken": taken,
        "slots": memory.slots[taken],
        "strengths": memory.strengths[taken],
        "pairs": memory.pairs[: len(taken) + 1],
        "roles": memory.roles[: (roles.max(initial=0) | 1) + 1],
    }


def restored_memory(state: State) -> AnomalyMemory:
    tables = {name: np.array(state[name]) for name in AnomalyMemory._fields}
    for name in "slots", "strengths":
        stored, tables[name] = (
            tables[name],
            np.zeros((MAX_PAIRS, *tables[name].shape[1:]), tables[name].dtype),
        )
        tables[name][state["taken"]] = stored
    return AnomalyMemory(**tables)


def renumbered_memory(memory: AnomalyMemory, renumbering: Renumbering) -> AnomalyMemory:
    """Without the forgotten nodes and their pairs.

    New numbers put the pairs in other sets. Where a set overflows, its weakest pairs give way.
    """
    taken = np.flatnonzero(memory.slots[:, ROW])
    ends = renumbering.numbers[np.array(np.divmod(memory.slots[taken, KEY], 1 << 32)) - 1]
    stays = ends.min(axis=0) >= 0
    taken, senders, receivers = taken[stays], ends[0][stays], ends[1][stays]
    sets = first_slots(senders, receivers)
    order = np.lexsort((-memory.strengths[taken], sets))
    ways = np.arange(len(order)) - sets[order].searchsorted(sets[order])
    chosen, ways = order[ways < WAYS], ways[ways < WAYS]
    old, new = taken[chosen], sets[chosen] + ways

    slots, strengths = np.zeros(memory.slots.shape, np.int64), np.zeros(MAX_PAIRS)
    slots[new, KEY] = ((senders[chosen].astype(np.int64) + 1) << 32) + receivers[chosen] + 1
    slots[new, ROW], strengths[new] = np.arange(1, len(new) + 1), memory.strengths[old]
    pairs = memory.pairs[np.append(0, memory.slots[old, ROW])]
    roles = Renumbering(np.append(True, renumbering.kept).repeat(2)).rows(memory.roles)
    totals = memory.totals.copy()
    totals[[N_SENDERS, N_RECEIVERS]] = [np.count_nonzero(roles[role::2, LATEST]) for role in (0, 1)]
    totals[N_PAIRS] = len(new)
    return memory._replace(totals=totals, roles=roles, pairs=pairs, slots=slots, strengths=strengths)


@kernel(allocates=False, inner=True, inline=True)
def role_row(memory: AnomalyMemory, node: int, role: int) -> int:
    return 2 * (node + 1) + (0 if memory.totals[UNDIRECTED] else role)


@kernel(allocates=False, inner=True, inline=True)
def even_share(memory: AnomalyMemory, role: int) -> float:
    """The chance of one node, if any that has had this role is as likely."""
    return 1 / (memory.totals[N_SENDERS + (0 if memory.totals[UNDIRECTED] else role)] + 1)


@kernel(allocates=False, inner=True, inline=True)
def pair_key(sender: int, receiver: int) -> int:
    return (np.int64(sender + 1) << 32) + receiver + 1  # type: ignore[return-value]


@kernel(allocates=False, inner=True, inline=True)
def first_slot(key: int) -> int:
    """Where the pair's set begins, by Fibonacci hashing."""
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return WAYS * np.int64(mixed >> np.uint64(64 - _SET_BITS))  # type: ignore[return-value]


@kernel
def first_slots(senders: Ints, receivers: Ints) -> Ints:
    slots = np.empty(len(senders), np.int64)
    for event in range(len(senders)):
        slots[event] = first_slot(pair_key(senders[event], receivers[event]))
    return slots


@kernel(allocates=False, inner=True, inline=True)
def find_pair(slots: Ints, key: int) -> int:
    """The pair's row, or the blank one."""
    first = first_slot(key)
    for slot in range(first, first + WAYS):
        if slots[slot, KEY] == key:
            return slots[slot, ROW]
    return 0


@kernel(allocates=False, inner=True, inline=True)
def place_pair(memory: AnomalyMemory, key: int, count: float, time: float) -> int:
    """The pair's row. A new pair gets a free one, or that of its set's lowest decayed count."""
    slots, strengths = memory.slots, memory.strengths
    chosen = first = first_slot(key)
    for slot in range(first, first + WAYS):
        if slots[slot, KEY] == key or slots[slot, ROW] == 0:
            chosen = slot
            break
        if strengths[slot] < strengths[chosen]:
            chosen = slot
    if slots[chosen, ROW] == 0:
        memory.totals[N_PAIRS] += 1
        slots[chosen, ROW] = int(memory.totals[N_PAIRS])
    elif slots[chosen, KEY] != key:
        for column in range(PAIR_COLUMNS):
            memory.pairs[slots[chosen, ROW], column] = 0.0
    slots[chosen, KEY] = key
    strengths[chosen] = math.log1p(count) + time / memory.scales[SLOWEST]
    return slots[chosen, ROW]
