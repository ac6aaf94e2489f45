"""The true receiver's rank among all receivers seen, under the model and under the two baselines.

    rank = 1 + nodes with a higher score + other nodes with an equal score / 2

To avoid scoring every node, the nodes are sorted and cut into buckets, each with the minimum and maximum
of every feature. A bucket that scores wholly above or below the receiver is counted at once. A node that
has had an event since the sort is stale, and is scored by itself.

Far down a large network, the model's scores are too close for buckets to separate. Such a rank adds almost
nothing to any measure, so it is estimated from evenly spaced nodes. All other ranks are exact.

Ranking visits every partner of the sender. So a sender with many has only a random sample of its events
ranked, which bounds the mean cost, and each of its other events repeats the latest ranks.
"""

import math
from typing import NamedTuple

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Floats, Ints
from streambppm.links.adjacency import LENGTH
from streambppm.links.candidates import (
    BY_BLOCK,
    LAST_CONTACT,
    N_CONTACTS,
    N_NEIGHBOURS,
    NODE,
    PAIR_SCORE,
    ReceiverCandidates,
    node_score,
    receiver_score,
)
from streambppm.links.memory import SEEN_RECEIVERS, LinkMemory, is_seen_receiver
from streambppm.links.terms import DEGREE, EVENTS, EXPLORE, LAST_SEEN, N_FEATURES

# Columns of `RankIndex.buckets`, and positions in `RankIndex.sizes`.
_START, _STOP, _BLOCK, _N_FRESH = range(4)
N_STALE, STALE_BUDGET = range(2)

MODEL, _RECENT, _FREQUENT = range(3)
_UNSEEN, _STALE = -1, -2

# When a rank may be estimated, and from how many nodes.
_MAX_NODES_EXACT = 8192
_SAMPLED_NODES = 1024
_MIN_ESTIMATED_RANK = 1000
_MIN_SAMPLED_AHEAD = 24
_MAX_PARTNERS_ALWAYS_RANKED = 256


class RankIndex(NamedTuple):
    """The nodes in buckets, sorted once for each of the three rankers. It affects speed, never a result.

    Attributes:
        order: The three sorted lists of nodes, end to end.
        buckets: Shape (buckets, 4): each one's start and stop in `order`, its block, and how many of its
            nodes are not stale.
        first_buckets: Shape (4,): where each ranker's buckets begin, and where the last one's end.
        minima, maxima: Shape (buckets, N_FEATURES).
        upper_bound: Shape (1, N_FEATURES): the maximum over all nodes, stale or not.
        node_buckets: Shape (nodes, 3): each node's bucket for each ranker, or _UNSEEN or _STALE.
        stale: The stale nodes, in the first `sizes[N_STALE]` positions.
        sizes: The number of stale nodes, and how many more may be scored before a rebuild would pay.
        baselines: Shape (3, coefficients). With row _RECENT or _FREQUENT as its coefficients,
            `node_score` is that baseline's score for a node that is no partner.
    """

    order: Ints
    buckets: Ints
    first_buckets: Ints
    minima: Floats
    maxima: Floats
    upper_bound: Floats
    node_buckets: Ints
    stale: Ints
    sizes: Ints
    baselines: Floats


def new_rank_index(memory: LinkMemory, nodes: Ints, blocks: Ints, weights: Floats) -> RankIndex:
    """Index `nodes`. The weights only set the sort order: the closer to the model's, the faster the ranks."""
    features, count = memory.features[nodes], len(nodes)
    width = max(16, math.isqrt(count) // 2)
    typical_score = features[:, : DEGREE + 1] @ (
        weights[EXPLORE : EXPLORE + DEGREE + 1] / (memory.feature_totals + 1)
    )
    orders = [np.argsort(key) for key in (typical_score, features[:, LAST_SEEN], features[:, EVENTS])]
    orders[0] = orders[0][np.argsort(blocks[nodes[orders[0]]].astype(np.uint16), kind="stable")]
    order = nodes[np.concatenate(orders)]
    order_blocks = np.concatenate([blocks[order[:count]], np.zeros(2 * count, np.int32)])
    begins = np.tile(np.arange(count) % width == 0, 3) | (np.diff(order_blocks, prepend=0) != 0)
    starts = np.flatnonzero(begins)
    stops = np.append(starts[1:], 3 * count)[: len(starts)]
    baselines = np.zeros((3, BY_BLOCK + len(memory.block_degrees)))
    baselines[_RECENT, LAST_SEEN] = baselines[_FREQUENT, EVENTS] = 1.0
    index = RankIndex(
        order=order,
        buckets=np.column_stack([starts, stops, order_blocks[starts], stops - starts]),
        first_buckets=np.searchsorted(starts, count * np.arange(4)),
        minima=np.full((len(starts), N_FEATURES), np.inf),
        maxima=np.full((len(starts), N_FEATURES), -np.inf),
        upper_bound=np.zeros((1, N_FEATURES)),
        node_buckets=np.full((len(memory.features), 3), _UNSEEN, np.int32),
        stale=np.zeros(len(memory.features), np.int32),
        sizes=np.array([0, (512 + 12 * math.isqrt(count)) ** 2 // 2], np.int64),
        baselines=baselines,
    )
    _fill_buckets(index, memory.features)
    index.upper_bound[0] = index.maxima.max(axis=0, initial=0.0)
    return index


@kernel(allocates=False)
def _fill_buckets(index: RankIndex, features: Floats) -> None:
    minima, maxima = index.minima, index.maxima
    for ranker in range(3):
        for bucket in range(index.first_buckets[ranker], index.first_buckets[ranker + 1]):
            for place in range(index.buckets[bucket, _START], index.buckets[bucket, _STOP]):
                node = index.order[place]
                index.node_buckets[node, ranker] = bucket
                for column in range(N_FEATURES):
                    minima[bucket, column] = min(minima[bucket, column], features[node, column])
                    maxima[bucket, column] = max(maxima[bucket, column], features[node, column])


@kernel(allocates=False, inner=True)
def mark_stale(index: RankIndex, features: Floats, node: int) -> None:
    """Take a node whose features have changed out of its buckets."""
    for column in range(N_FEATURES):
        index.upper_bound[0, column] = max(index.upper_bound[0, column], features[node, column])
    if index.node_buckets[node, 0] == _STALE:
        return
    for ranker in range(3):
        if index.node_buckets[node, ranker] >= 0:
            index.buckets[index.node_buckets[node, ranker], _N_FRESH] -= 1
        index.node_buckets[node, ranker] = _STALE
    index.stale[index.sizes[N_STALE]] = node
    index.sizes[N_STALE] += 1


@kernel(allocates=False, inner=True)
def is_sampled(memory: LinkMemory, sender: int, event: int) -> bool:
    """Whether the stream's event of this number is ranked. `sender` is -1 for a newcomer."""
    if sender < 0 or memory.latest_ranks[sender, MODEL] == 0:
        return True
    # Hashed, so that the sample cannot fall in step with a sender that goes round its partners.
    mixed = event * 0x2545F4914F6CDD1D
    mixed = (mixed ^ mixed >> 29) * 0x2545F4914F6CDD1D >> 32
    return bool(mixed % max(memory.lists[sender, LENGTH], 1) < _MAX_PARTNERS_ALWAYS_RANKED)


@kernel(allocates=False, inner=True)
def _outranks(score: float, actual: float) -> float:
    """What a node adds to the true receiver's rank: 1 if it is ahead, 0.5 if it is level, or else 0."""
    return 0.5 * (score > actual) + 0.5 * (score >= actual)


@kernel(allocates=False, inner=True)
def _count_ahead(
    index: RankIndex, ranker: int, features: Floats, blocks: Ints, coefficients: Floats, actual: float
) -> float:
    """The sum of `_outranks` over the node scores of all nodes seen."""
    buckets, order, node_buckets = index.buckets, index.order, index.node_buckets
    minima, maxima = index.minima, index.maxima
    total = 0.0
    for node in index.stale[: index.sizes[N_STALE]]:
        total += _outranks(node_score(features, as_int64(node), as_int64(blocks[node]), coefficients), actual)
    for bucket in range(index.first_buckets[ranker], index.first_buckets[ranker + 1]):
        # Rounding is monotone, so the scores of the minima and maxima bound the bucket's scores exactly.
        block = buckets[bucket, _BLOCK]
        outranks = _outranks(node_score(maxima, bucket, block, coefficients), actual)
        if outranks == 0 or outranks == _outranks(node_score(minima, bucket, block, coefficients), actual):
            total += outranks * buckets[bucket, _N_FRESH]
            continue
        for place in range(buckets[bucket, _START], buckets[bucket, _STOP]):
            if node_buckets[order[place], 0] >= 0:
                total += _outranks(node_score(features, as_int64(order[place]), block, coefficients), actual)
    return total


@kernel(allocates=False, inner=True)
def _estimate_ahead(memory: LinkMemory, blocks: Ints, coefficients: Floats, actual: float) -> float:
    """An estimate of `_count_ahead` if the network is large and the rank is far down it, or else 0."""
    features, seen = memory.features, memory.sizes[SEEN_RECEIVERS]
    if seen <= _MAX_NODES_EXACT:
        return 0.0
    sampled, ahead = 0, 0.0
    # An odd step, since senders and receivers that arrive together take alternate numbers.
    for node in range(0, len(features), seen // _SAMPLED_NODES | 1):
        if is_seen_receiver(memory, node):
            sampled += 1
            ahead += _outranks(node_score(features, node, as_int64(blocks[node]), coefficients), actual)
    deep = ahead >= _MIN_SAMPLED_AHEAD and ahead * seen > _MIN_ESTIMATED_RANK * sampled
    return ahead * seen / sampled if deep else 0.0


@kernel(allocates=False, inner=True)
def model_rank(
    index: RankIndex,
    memory: LinkMemory,
    candidates: ReceiverCandidates,
    sender: int,
    receiver: int,
    blocks: Ints,
) -> float:
    """The rank of a receiver that has been seen. `candidates` is filled for `sender`, -1 for a newcomer."""
    features, neighbours, coefficients = memory.features, candidates.neighbours, candidates.coefficients
    actual = receiver_score(features, candidates, receiver, blocks)
    upper_bound = 0.0
    for block in range(len(coefficients) - BY_BLOCK):
        upper_bound = max(upper_bound, node_score(index.upper_bound, 0, block, coefficients))
    rank = 0.5  # the receiver is level with itself, which adds the other half
    if upper_bound >= actual:
        ahead = _estimate_ahead(memory, blocks, coefficients, actual)
        rank += ahead if ahead else _count_ahead(index, MODEL, features, blocks, coefficients, actual)
    # Neighbours were counted by their node score alone, so correct for their pair score.
    for place in range(int(candidates.scalars[N_NEIGHBOURS])):
        if upper_bound + neighbours[place, PAIR_SCORE] >= actual:
            node = int(neighbours[place, NODE])
            score = node_score(features, node, as_int64(blocks[node]), coefficients)
            rank += _outranks(score + neighbours[place, PAIR_SCORE], actual) - _outranks(score, actual)
    if is_seen_receiver(memory, sender):
        rank -= _outranks(node_score(features, sender, as_int64(blocks[sender]), coefficients), actual)
    return rank


@kernel(allocates=False, inner=True)
def baseline_rank(
    index: RankIndex,
    ranker: int,
    memory: LinkMemory,
    candidates: ReceiverCandidates,
    sender: int,
    receiver: int,
    blocks: Ints,
) -> float:
    """Rank the sender's partners by their latest contact, or their number of contacts, in either direction.

    Everyone else follows, by their latest event or their number of events with anyone.
    """
    features, neighbours = memory.features, candidates.neighbours
    partner_column, column = (LAST_CONTACT, LAST_SEEN) if ranker == _RECENT else (N_CONTACTS, EVENTS)
    own = candidates.positions[receiver]
    is_partner = own >= 0 and neighbours[own, N_CONTACTS] > 0
    actual = neighbours[own, partner_column] if is_partner else features[receiver, column]
    rank = 0.5
    if not is_partner:
        rank += _count_ahead(index, ranker, features, blocks, index.baselines[ranker], actual)
        rank -= _outranks(features[sender, column], actual) if is_seen_receiver(memory, sender) else 0.0
    for place in range(int(candidates.scalars[N_NEIGHBOURS])):
        if neighbours[place, N_CONTACTS] == 0:
            break
        if is_partner:
            rank += _outranks(neighbours[place, partner_column], actual)
        else:
            rank += 1.0 - _outranks(features[int(neighbours[place, NODE]), column], actual)
    return rank
