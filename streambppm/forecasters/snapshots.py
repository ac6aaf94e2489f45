"""The paper's baseline: a discrete-time stochastic block model, at several snapshot lengths.

Each node pair of a block pair has an edge in a snapshot with one probability. The number of
snapshots until the next edge is geometric, and the event is put in the middle of its snapshot.
"""

import math

import numpy as np

from streambppm._compile import kernel
from streambppm._hashing import hash_pair
from streambppm._parallel import ranges_for_threads, run_all
from streambppm._types import Floats, Ints
from streambppm.blocks.contacts import Contacts
from streambppm.forecasters.protocol import ConstantForecaster, TrainingWindow
from streambppm.forecasters.table import Timescales
from streambppm.process.forecast import QUANTILES
from streambppm.process.hawkes_search import LEAST_EVENTS

_EVENTS_PER_TASK = 100_000


class SnapshotModel(ConstantForecaster):
    """The model with snapshots of one `length`.

    The edges for all `lengths` are counted in one shared pass, so each must divide the last.
    """

    def __init__(self, scales: Timescales, length: float, lengths: tuple[float, ...]) -> None:
        super().__init__(scales)
        self._lengths, self._position = lengths, lengths.index(length)

    def refit(self, window: TrainingWindow) -> None:
        self.waits = window.shared(snapshot_waits, self._lengths, self.scales.horizon)[:, self._position]


def snapshot_waits(window: TrainingWindow, seconds: tuple[float, ...], horizon: float) -> Floats:
    """The mean and quantiles of min(wait, horizon), shape (pairs, snapshot lengths, 4)."""
    contacts, pairs, node_pairs, lengths = window.contacts, window.pairs, window.node_pairs, np.array(seconds)
    edges = count_edges(contacts, pairs, len(node_pairs), lengths)
    possible = np.maximum(node_pairs, 1)[:, None]
    snapshots = np.maximum((contacts.end - contacts.start) / lengths, 1)
    density = np.minimum(np.maximum(edges, LEAST_EVENTS) / (snapshots * possible), 1 - 1e-12)
    log_empty = possible * np.log1p(-density)
    chance = -np.expm1(log_empty)
    if math.isinf(horizon):
        mean = lengths * (1 / chance - 0.5)
    else:
        within_horizon = np.ceil(horizon / lengths + 0.5) - 1
        in_time = -np.expm1(within_horizon * log_empty)
        mean = lengths * in_time * (1 / chance - 0.5) + (horizon - lengths * within_horizon) * (1 - in_time)
    quantiles = [lengths * (np.ceil(math.log1p(-level) / log_empty) - 0.5) for level in QUANTILES]
    return np.minimum(np.stack([mean, *quantiles], axis=-1), horizon)


def count_edges(contacts: Contacts, pairs: Ints, n_pairs: int, lengths: Floats) -> Ints:
    """The number of distinct (snapshot, sender, receiver), shape (pairs, snapshot lengths)."""
    times, senders, receivers = contacts.times, contacts.senders, contacts.receivers
    if not len(pairs):
        return np.zeros((n_pairs, len(lengths)), np.int64)
    if contacts.undirected:
        senders, receivers = np.minimum(senders, receivers), np.maximum(senders, receivers)
    longest = np.arange(times[0] // lengths[-1], times[-1] // lengths[-1] + 2) * lengths[-1]
    bounds = np.searchsorted(times, longest)

    def count(first: int, last: int) -> Ints:
        own, edges = bounds[first : last + 1], np.zeros((n_pairs, len(lengths)), np.int64)
        table = np.full(1 << int(2 * np.diff(own).max()).bit_length(), -1, np.int32)
        _count_edges(times, senders, receivers, pairs, own, lengths, table, edges)
        return edges

    return np.sum(run_all(count, ranges_for_threads(len(bounds) - 1, len(times) // _EVENTS_PER_TASK)), axis=0)


@kernel
def _count_edges(
    times: Floats,
    senders: Ints,
    receivers: Ints,
    pairs: Ints,
    bounds: Ints,
    lengths: Floats,
    table: Ints,
    edges: Ints,
) -> None:
    """Add to `edges` each event that is its node pair's first in a snapshot.

    `bounds` has the first event of each of the longest snapshots. `table` is a hash table, with linear
    probing, from a node pair to its latest event. Entries from earlier snapshots count as free.
    """
    mask = len(table) - 1
    for snapshot in range(len(bounds) - 1):
        begin = bounds[snapshot]
        for i in range(begin, bounds[snapshot + 1]):
            entry = hash_pair(senders[i], receivers[i]) & mask
            while table[entry] >= begin and (
                senders[table[entry]] != senders[i] or receivers[table[entry]] != receivers[i]
            ):
                entry = (entry + 1) & mask
            earlier, table[entry] = table[entry], i
            for j, length in enumerate(lengths):
                edges[pairs[i], j] += earlier < begin or np.floor(times[earlier] / length) != np.floor(
                    times[i] / length
                )
