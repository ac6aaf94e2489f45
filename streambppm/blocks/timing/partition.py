"""The full likelihood of a partition, as in the paper's section on local search.

log-likelihood = sum over block pairs of (log-likelihood of the pair's times - m log(size)) + constant

A pair has m events, and its size is as in `blocks/likelihood.py`.
"""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from streambppm._parallel import run_all
from streambppm._types import Bools, Floats, Ints
from streambppm.blocks.contacts import Contacts
from streambppm.blocks.counts.statistics import sizes_from_totals
from streambppm.blocks.graph import spans
from streambppm.blocks.likelihood import NodeChoice
from streambppm.blocks.sides import can_contact, sides_of_blocks
from streambppm.blocks.timing.move_scores import (
    EventsByNode,
    EventsByPair,
    fill_cache,
    group_events,
    index_by_node,
    score_moves,
)
from streambppm.process.hawkes_fit import HawkesFit
from streambppm.process.pair_history import PairHistory
from streambppm.process.pairs import group_by_pair, pair_blocks, pair_table
from streambppm.process.point_process import PointProcess

# The `tolerance` of `score_moves`. The error in a move's gain is then around a thousandth of a nat per event.
TOLERANCE = 0.15
_EVENTS_PER_SCORING_TASK = 10_000


class FittedPartition:
    """A partition with a fitted point process for each block pair, ready to score moves.

    Callers may change `labels` in place, and must then call `update`.

    Attributes:
        possible: By pair, whether its blocks' sides allow events.
        log_likelihood: At the present labels and parameters, but for a constant.
    """

    def __init__(
        self, contacts: Contacts, node_stats: Floats, labels: Ints, n_blocks: int, process: PointProcess
    ):
        self.process = process
        self.possible = _possible_pairs(contacts, labels, n_blocks)
        self.by_node = EventsByNode(
            contacts.senders,
            contacts.receivers,
            contacts.times,
            np.zeros(contacts.n_nodes + 1, dtype=np.int64),
            np.empty(2 * len(contacts), dtype=np.int32),
            np.empty(2 * len(contacts)),
            node_stats,
            contacts.start,
            contacts.end,
            bool(contacts.undirected),
        )
        pair_of = pair_table(n_blocks, contacts.undirected)
        n_pairs = int(pair_of.max()) + 1
        self.by_pair = EventsByPair(
            labels.astype(np.int32),
            pair_of,
            np.empty((n_pairs, 3)),
            np.zeros(n_pairs + 1, dtype=np.int64),
            np.empty(len(contacts)),
            np.empty((len(contacts), 4)),
            np.empty((n_blocks, node_stats.shape[1])),
        )
        self.fits: Sequence[HawkesFit | None] = [None] * n_pairs
        run_all(
            lambda job, *arguments: job(*arguments),
            [(index_by_node, self.by_node), (group_events, self.by_node, self.by_pair)],
        )
        self.log_likelihood = -math.inf
        self.refit()

    @property
    def labels(self) -> Ints:
        return self.by_pair.labels

    @property
    def n_blocks(self) -> int:
        return len(self.by_pair.totals)

    def refit(self) -> None:
        """Give every pair its best parameters."""
        by_pair, by_node = self.by_pair, self.by_node
        self.fits = fits = _fit_each(
            by_pair.times, by_pair.offsets, by_node.start, by_node.end, self.process, self.fits
        )
        self.set_parameters(np.array([(fit.baseline, fit.jump, fit.decay) for fit in fits]))

    def set_parameters(self, parameters: Floats) -> None:
        """Set each pair's baseline, jump and decay, shape (pairs, 3), and recompute the log-likelihood."""
        by_pair, by_node = self.by_pair, self.by_node
        by_pair.parameters[:] = parameters
        of_times = sum(
            run_all(
                fill_cache, [(by_pair, by_node.start, by_node.end, *span) for span in spans(by_pair.offsets)]
            )
        )
        counts = np.diff(by_pair.offsets)
        senders, receivers = pair_blocks(self.n_blocks, by_node.undirected)
        sizes = sizes_from_totals(by_pair.totals, by_node.undirected)[senders, receivers]
        self.log_likelihood = of_times - float(np.sum(counts[counts > 0] * np.log(sizes[counts > 0])))

    def update(self) -> None:
        """Regroup the events after a change of labels, keeping the parameters."""
        group_events(self.by_node, self.by_pair)
        self.set_parameters(self.by_pair.parameters)

    def events_with(self, nodes: Ints) -> Ints:
        """How many events each node has with any of `nodes`, shape (all nodes,)."""
        chosen = np.zeros(len(self.labels), bool)
        senders = self.by_node.senders
        receivers = self.by_node.receivers
        chosen[nodes] = True
        partners = np.concatenate([receivers[chosen.take(senders)], senders[chosen.take(receivers)]])
        return np.bincount(partners, minlength=len(chosen))

    def gains(self, nodes: Ints, targets: Ints, tolerance: float = TOLERANCE) -> Floats:
        """What the log-likelihood would gain from each single move of a node to another block."""
        nodes, targets, gains = nodes.astype(np.int32), targets.astype(np.int32), np.empty(len(nodes))
        cumulative = np.concatenate([[0], np.cumsum(np.diff(self.by_node.own_starts)[nodes])])
        ranges = [slice(*span) for span in spans(cumulative, _EVENTS_PER_SCORING_TASK)]
        run_all(
            score_moves,
            [(self.by_node, self.by_pair, nodes[s], targets[s], tolerance, gains[s]) for s in ranges],
        )
        return gains


def fit_pairs(contacts: Contacts, labels: Ints, n_blocks: int, process: PointProcess) -> list[HawkesFit]:
    """Fit the times of every block pair, in the order of `pair_table`."""
    pair_of = pair_table(n_blocks, contacts.undirected)
    n_pairs = int(pair_of.max()) + 1
    pairs = pair_of.take(labels.take(contacts.senders) * n_blocks + labels.take(contacts.receivers))
    times, offsets = group_by_pair(contacts.times, pairs, n_pairs)
    return _fit_each(times, offsets, contacts.start, contacts.end, process, [None] * n_pairs)


def full_log_likelihood(
    contacts: Contacts, labels: Ints, n_blocks: int, process: PointProcess, node_choice: str
) -> float:
    """The log-likelihood of all times and nodes, with every pair refitted."""
    fits = compress(
        fit_pairs(contacts, labels, n_blocks, process), _possible_pairs(contacts, labels, n_blocks)
    )
    of_times = sum(fit.log_likelihood for fit in fits)
    return of_times + NodeChoice.of(contacts, node_choice).log_likelihood(contacts, labels)


def _possible_pairs(contacts: Contacts, labels: Ints, n_blocks: int) -> Bools:
    sides = sides_of_blocks(contacts.sides, labels, n_blocks)
    return can_contact(sides)[pair_blocks(n_blocks, contacts.undirected)]


def _fit_each(
    times: Floats,
    offsets: Ints,
    start: float,
    end: float,
    process: PointProcess,
    guesses: Sequence[HawkesFit | None],
) -> list[HawkesFit]:
    history = PairHistory(times, offsets, start, end, np.arange(len(guesses)))
    return history.map_batches(process.fit_many, [(start, end, guess) for guess in guesses])
