"""Prequential (test-then-train) scoring: each event is scored before it is learned."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Floats, Ints, State
from streambppm.events.batch import EventArrays
from streambppm.events.renumbering import Renumbering
from streambppm.links.candidates import ReceiverCandidates, new_candidates
from streambppm.links.choice import event_probability
from streambppm.links.learning import learn, learn_reversibly, move_landmark
from streambppm.links.memory import (
    PAIRS,
    UNDIRECTED,
    LinkMemory,
    evict_pairs,
    if_seen,
    is_seen_receiver,
    memory_state,
    renumbered_memory,
    restored_memory,
    seen_receivers,
    with_blocks,
    with_capacity,
)
from streambppm.links.ranks import (
    MODEL,
    N_STALE,
    STALE_BUDGET,
    RankIndex,
    baseline_rank,
    is_sampled,
    mark_stale,
    model_rank,
    new_rank_index,
)
from streambppm.links.terms import TERMS, TermRows

_CHUNK = 8192

_Events = tuple[Floats, Ints, Ints]


@dataclass(frozen=True)
class LinkScores:
    """How well each event was predicted, from earlier timestamps alone.

    Attributes:
        log_likelihood: Shape (events,): the log probability of this sender and receiver, given that an
            event happens now. A node with no earlier event counts as "someone new".
        ranks: Shape (events, 3): the receiver's rank, from 1, among all those seen but the sender, under
            the model, most recent contacts and most frequent contacts. Infinite for a receiver with no
            earlier event, whom nobody could have named.
    """

    log_likelihood: Floats
    ranks: Floats


class PrequentialScorer:
    """Scores events and learns them, and keeps a sample of their terms to fit the weights to.

    The events of the latest timestamp are `pending` until a later one comes, so that they cannot see each
    other. The sample is a ring buffer of the latest events.
    """

    def __init__(self, memory: LinkMemory, *, max_pairs: int, sample_rows: int) -> None:
        orientations = 1 + int(memory.sizes[UNDIRECTED])
        self.max_pairs = max_pairs
        self.events = 0
        self.pending: _Events = np.empty(0), np.empty(0, np.int32), np.empty(0, np.int32)
        self._sample = np.zeros((sample_rows // orientations, orientations, 2, TERMS), np.float32)
        self._undo_pending: Callable[[], None] | None = None
        self._set_memory(memory)

    def advance(
        self, times: Floats, senders: Ints, receivers: Ints, blocks: Ints, weights: Floats, *, ranked: bool
    ) -> LinkScores:
        """Score and learn sorted events. Without `ranked`, the result's `ranks` has no columns."""
        self.hide_pending()
        scores = LinkScores(np.empty(len(times)), np.empty((len(times), 3 if ranked else 0)))
        for first in range(0, len(times), _CHUNK):
            part = slice(first, first + _CHUNK)
            events = times[part], senders[part], receivers[part]
            self._advance(events, blocks, weights, scores.log_likelihood[part], scores.ranks[part])
        return scores

    def show_pending(self, blocks: Ints) -> None:
        """Let queries see the pending events. They stay in the memory until it is needed without them."""
        times, senders, receivers = self.pending
        if self._undo_pending is None and len(times):
            self._undo_pending = learn_reversibly(self.memory, senders, receivers, float(times[0]), blocks)

    def hide_pending(self) -> None:
        if self._undo_pending is not None:
            self._undo_pending()
            self._undo_pending = None

    def sample(self) -> TermRows:
        """The terms of the sampled events, shape (rows, 2, TERMS)."""
        return self._sample[: self.events].reshape(-1, 2, TERMS)

    def set_blocks(self, blocks: Ints, n_blocks: int) -> None:
        self.hide_pending()
        self._set_memory(with_blocks(self.memory, blocks, n_blocks))

    def renumber(self, renumbering: Renumbering, blocks: Ints) -> None:
        """`blocks` is by new number."""
        self.hide_pending()
        pending = renumbering.events(EventArrays(*self.pending))
        self.pending = pending.times, pending.senders, pending.receivers
        memory = renumbered_memory(self.memory, renumbering)
        self._set_memory(with_blocks(memory, blocks, len(memory.block_degrees)))
        self._reserve(pending.senders, pending.receivers)

    def state(self) -> State:
        self.hide_pending()
        return {
            "memory": memory_state(self.memory),
            "events": self.events,
            "waiting": [column.copy() for column in self.pending],
            "sample": self.sample().copy(),
        }

    def restore(self, state: State) -> None:
        self.hide_pending()
        self.events = int(state["events"])
        times, senders, receivers = map(np.array, state["waiting"])
        self.pending = times, senders, receivers
        self.sample()[:] = state["sample"]
        self._set_memory(restored_memory(state["memory"]))
        self._reserve(senders, receivers)

    def _set_memory(self, memory: LinkMemory) -> None:
        self.memory = memory
        self.candidates = new_candidates(memory)
        self._index: RankIndex | None = None

    def _reserve(self, senders: Ints, receivers: Ints) -> None:
        n_nodes = int(max(senders.max(initial=0), receivers.max(initial=0))) + 1
        memory = with_capacity(self.memory, n_nodes, int(self.memory.sizes[PAIRS]) + len(senders))
        if memory is not self.memory:
            self._set_memory(memory)

    def _advance(
        self,
        events: _Events,
        blocks: Ints,
        weights: Floats,
        log_likelihood: Floats,
        ranks: Floats,
    ) -> None:
        times = np.concatenate([self.pending[0], events[0]])
        senders, receivers = (
            np.concatenate([self.pending[end], events[end]], dtype=np.int32) for end in (1, 2)
        )
        self._reserve(senders, receivers)
        learned = scored = 0
        while scored < len(log_likelihood):
            if self.memory.sizes[PAIRS] > self.max_pairs:
                # Evicting a tenth at once spreads the cost of sorting.
                evict_pairs(self.memory, self.max_pairs - self.max_pairs // 10)
            if self._index is None or self._index.sizes[STALE_BUDGET] < 0:
                nodes = seen_receivers(self.memory) if ranks.size else np.empty(0, np.int32)
                self._index = new_rank_index(self.memory, nodes, blocks, weights)
            learned, scored = _score_events(
                (self.memory, self.candidates, self._index),
                (times, senders, receivers, blocks),
                weights,
                (self.max_pairs, self.events, learned, scored),
                (log_likelihood, ranks, self._sample),
            )
        self.events += scored
        self.pending = times[learned:], senders[learned:], receivers[learned:]


@kernel(allocates=False)
def _score_events(
    tables: tuple[LinkMemory, ReceiverCandidates, RankIndex],
    events: tuple[Floats, Ints, Ints, Ints],
    weights: Floats,
    counts: tuple[int, int, int, int],
    results: tuple[Floats, Floats, TermRows],
) -> tuple[int, int]:
    """Score until the end, or until the caller must evict pairs or rebuild the index.

    `events` holds the pending events and then the new ones. Returns how many of them all are learned, and
    how many of the new ones are scored.
    """
    memory, candidates, index = tables
    times, senders, receivers, blocks = events
    max_pairs, earlier, learned, scored = counts
    log_likelihood, ranks, sample = results
    ranked = ranks.shape[1] > 0
    while scored < len(log_likelihood):
        event = len(times) - len(log_likelihood) + scored
        time, sender, receiver = times[event], as_int64(senders[event]), as_int64(receivers[event])
        while times[learned] < time:
            ends = as_int64(senders[learned]), as_int64(receivers[learned])
            learn(memory, ends[0], ends[1], times[learned], blocks)
            learned += 1
            for node in ends:
                if ranked and is_seen_receiver(memory, node):
                    mark_stale(index, memory.features, node)
        if move_landmark(memory, time) and ranked:
            index.sizes[STALE_BUDGET] = -1  # every node's features changed, so force a rebuild
        if memory.sizes[PAIRS] > max_pairs or index.sizes[STALE_BUDGET] < 0:
            break
        rows = sample[(earlier + scored) % len(sample)]
        sender, receiver = if_seen(memory.features, sender), if_seen(memory.features, receiver)
        to_rank = ranked and receiver >= 0 and is_sampled(memory, sender, earlier + scored)
        probability = event_probability(
            memory, sender, receiver, time, blocks, weights, candidates, to_rank, rows
        )
        log_likelihood[scored] = math.log(probability)
        latest = memory.latest_ranks[sender] if sender >= 0 else ranks[scored]
        if to_rank:
            index.sizes[STALE_BUDGET] -= index.sizes[N_STALE]
            latest[MODEL] = model_rank(index, memory, candidates, sender, receiver, blocks)
            for ranker in range(MODEL + 1, len(latest)):
                latest[ranker] = baseline_rank(index, ranker, memory, candidates, sender, receiver, blocks)
        for ranker in range(ranks.shape[1]):
            ranks[scored, ranker] = latest[ranker] if receiver >= 0 else math.inf
        scored += 1
    return learned, scored
