"""Notices about logs that can be read as they are, but whose results would easily mislead."""

import logging

import numpy as np
import pyarrow.compute as pc

from streambppm.events import arrays
from streambppm.events.durations import format_duration
from streambppm.readers.log import FinishedLog

_log = logging.getLogger("streambppm")

_SAMPLE_EVENTS = 50_000
_FEWEST_PAIRS = 100
_NEARLY_ALL = 0.95
# Times count as coarse if this share of the events are tied, and this share of the clock's steps have events.
_TIED_SHARE, _FILLED_SHARE = 0.9, 1 / 3


def advise_on_direction(log: FinishedLog, undirected: bool) -> None:
    """Name the flag for a log whose first events all go one way, since its blocks would show little else."""
    if undirected or log.kinds is not None:
        return
    sample = next(log.batches())[:_SAMPLE_EVENTS]
    pairs = np.unique(sample.senders.astype(np.int64) * len(log.nodes) + sample.receivers)
    senders, receivers = np.divmod(pairs, len(log.nodes))
    # In a sparser graph, chance alone keeps senders and receivers apart.
    if len(pairs) < max(_FEWEST_PAIRS, len(np.union1d(senders, receivers))):
        return
    if np.isin(receivers, senders, invert=True).mean() >= _NEARLY_ALL:
        _log.info(
            "Hardly any node both sends and receives. If senders and receivers are two kinds of thing, "
            "like users and items, give --bipartite."
        )
        return
    # Nodes are numbered by the text of their ids. Among whole numbers, a shorter one comes first.
    lengths = arrays.to_numpy(pc.utf8_length(log.nodes).cast("int64"), np.int64)
    by_text = senders < receivers
    by_number = np.where(
        lengths[senders] == lengths[receivers], by_text, lengths[senders] < lengths[receivers]
    )
    if any(max(order.mean(), 1 - order.mean()) >= _NEARLY_ALL for order in (by_text, by_number)):
        _log.info(
            "Nearly every row has its two ids in sorted order. If contacts have no direction, "
            "like meetings, give --undirected."
        )


def advise_on_coarse_times(log: FinishedLog) -> None:
    """Say so if most steps of the clock hold many events, which leaves hardly a wait to forecast."""
    ties, steps = log.statistics.ties, (log.last_time - log.first_time) / log.resolution
    if ties >= _TIED_SHARE * log.events and log.events - ties >= _FILLED_SHARE * steps:
        _log.info(
            "The times come in steps of %s, and %.0f%% of the events are tied with another. "
            "Go by the forecast counts: a wait of about one step or less says little, "
            "and the steps may be listed as timers.",
            *(format_duration(log.resolution), 100 * ties / log.events),
        )
