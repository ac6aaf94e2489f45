"""Adjacency lists: each node's pairs, contiguous in one shared array, the pool, so that they are read fast.

An entry is 2 * the pair's row + which end of the pair the node is. `lists` holds each node's start and
length, shape (nodes, 2). A full list is copied to the end of the pool, with twice the capacity.
`pool[0]` is the number of slots in use.

One pair is found through `lookup`, a hash table with linear probing. A slot holds a pair's row + 1, or 0.
"""

import numpy as np

from streambppm._compile import kernel
from streambppm._hashing import hash_pair
from streambppm._types import Ints

START, LENGTH = range(2)

# A pair is on two lists, and a list with its abandoned copies takes less than four times its length.
POOL_PER_PAIR = 8


@kernel(allocates=False)
def append_pairs(lists: Ints, pool: Ints, lookup: Ints, ends: Ints, first: int, stop: int) -> None:
    """Put the pairs from `first` to `stop` in `lookup`, and on the lists of their two nodes."""
    for pair in range(first, stop):
        lookup[_slot_of(lookup, ends, ends[pair, 0], ends[pair, 1])] = pair + 1
    for entry in range(2 * first, 2 * stop):
        node = ends[entry >> 1, entry & 1]
        start, length = lists[node, START], lists[node, LENGTH]
        if length & (length - 1) == 0:  # a list is full at 0 and at each power of two
            lists[node, START] = pool[0] + 1
            pool[0] += max(2 * length, 1)
            for place in range(length):
                pool[lists[node, START] + place] = pool[start + place]
        pool[lists[node, START] + length] = entry
        lists[node, LENGTH] += 1


def new_lookup(n_pairs: int) -> Ints:
    """Its length is a power of two, and it is never more than half full."""
    return np.zeros(2 << n_pairs.bit_length(), np.int32)


@kernel(allocates=False, inner=True)
def _slot_of(lookup: Ints, ends: Ints, node: int, other: int) -> int:
    """The slot that holds the pair, or the free one that it would take."""
    low, high, mask = min(node, other), max(node, other), len(lookup) - 1
    slot = hash_pair(low, high) & mask
    while lookup[slot]:
        first, second = ends[lookup[slot] - 1, 0], ends[lookup[slot] - 1, 1]
        if min(first, second) == low and max(first, second) == high:
            break
        slot = (slot + 1) & mask
    return slot


@kernel(allocates=False, inner=True, inline=True)
def find_pair(lookup: Ints, ends: Ints, node: int, other: int) -> int:
    """The row of the pair, or -1."""
    return lookup[_slot_of(lookup, ends, node, other)] - 1


@kernel
def find_pairs(lookup: Ints, ends: Ints, nodes: Ints, others: Ints) -> Ints:
    rows = np.empty(len(nodes), np.int64)
    for place in range(len(nodes)):
        rows[place] = find_pair(lookup, ends, nodes[place], others[place])
    return rows


@kernel(allocates=False)
def drop_from_lookup(lookup: Ints, ends: Ints, first: int, stop: int) -> None:
    """Take out the newest pairs. In reverse order, no probe for another pair is cut short."""
    for pair in range(stop - 1, first - 1, -1):
        lookup[_slot_of(lookup, ends, ends[pair, 0], ends[pair, 1])] = 0
