"""The training log and the test log of an offline fit, as contacts."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import State
from streambppm.blocks.contacts import Contacts
from streambppm.blocks.sides import sides_of_nodes
from streambppm.errors import InputError
from streambppm.events.batch import instants
from streambppm.events.durations import format_duration
from streambppm.events.kinds import Kinds
from streambppm.readers.formats.input_table import TimeColumn
from streambppm.readers.log import FinishedLog
from streambppm.readers.options import ReadOptions
from streambppm.readers.split import SplitLog, split_log
from streambppm.readers.times.window import time_window


@dataclass(frozen=True)
class LogSplit:
    """A log without its self-loops, from `since` to `until`, or else from its first event to its last.

    Attributes:
        nodes: The ids by number.
        counts: The log's counts and times, under the keys of `summary.json`.
        kinds: The two kinds of node, if it is bipartite.
    """

    contacts: Contacts
    nodes: pa.Array
    counts: State
    kinds: Kinds | None


def training_split(log: FinishedLog, undirected: bool) -> LogSplit:
    split = _read_split(log, undirected)
    if split.contacts.times[0] == split.contacts.times[-1]:
        raise InputError(
            "All events of the log share one time, so there is no rate to fit. "
            "Give a longer log, or check --time."
        )
    return split


def read_options_like(training: TimeColumn, read_options: ReadOptions) -> ReadOptions:
    """The options for a test log, which may be too short to show its own unit or date order.

    `since` and `until` are the training log's window. The test log is read from the end of that.
    """
    found = training.describe()
    unit = None if read_options.time_format else read_options.time_unit or found.get("time_unit")
    order = read_options.date_order or found.get("date_order")
    _, end = time_window(read_options, training.rule)
    since = None if read_options.until is None else instants(np.array([end]))[0].as_py()
    return replace(read_options, time_unit=unit, date_order=order, since=since, until=None)


def split_by_network(log: Any, test: Any, read_options: ReadOptions, work: Path) -> dict[str, SplitLog]:
    logs = {"log": split_log(log, read_options, work / "log")}
    if test is not None:
        options = read_options_like(logs["log"].detected[0].times, read_options)
        logs["test"] = split_log(test, options, work / "test")
    return logs


def append_test_log(training: LogSplit, log: FinishedLog, drop_new_nodes: bool) -> LogSplit:
    """The training events and then the test log's, with new nodes numbered last.

    The result's `counts` are those of the test log alone.
    """
    past, test = training.contacts, _read_split(log, training.contacts.undirected)
    if test.contacts.start < past.end:
        raise InputError(
            f"The test log starts {format_duration(past.end - test.contacts.start)} before the training log "
            "ends, so the fit would have seen its future. Give a test log that follows the training log."
        )
    new = test.nodes.filter(pc.invert(pc.is_in(test.nodes, training.nodes)))
    nodes = training.nodes if drop_new_nodes else pa.concat_arrays([training.nodes, new])
    numbers = pc.index_in(test.nodes, nodes).fill_null(-1).to_numpy()
    senders, receivers = numbers[test.contacts.senders], numbers[test.contacts.receivers]
    kept = (senders >= 0) & (receivers >= 0)
    if not kept.any():
        raise InputError(
            "Every test event has a node that the training log lacks. "
            "Check that both spell their ids alike, or leave out --drop-new-nodes."
        )
    times = test.contacts.times[kept]
    both = replace(
        past,
        senders=np.concatenate([past.senders, senders[kept]]),
        receivers=np.concatenate([past.receivers, receivers[kept]]),
        times=np.concatenate([past.times, times]),
        n_nodes=len(nodes),
        end=times[-1],
    )
    both = _with_sides(both, training.kinds)
    scored = {"events": len(times), "dropped": len(kept) - len(times), "new_nodes": len(new)}
    return LogSplit(both, nodes, test.counts | scored | {"last_time": both.end}, training.kinds)


def _read_split(log: FinishedLog, undirected: bool) -> LogSplit:
    senders, receivers = np.empty((2, log.events), np.int32)
    times, filled = np.empty(log.events), 0
    for batch in log.batches():
        used = batch[batch.senders != batch.receivers]
        rows = slice(filled, filled := filled + len(used))
        senders[rows], receivers[rows], times[rows] = used.senders, used.receivers, used.times
    start, end = (
        bound if math.isfinite(bound) else time
        for bound, time in zip(log.window, times[[0, -1]], strict=True)
    )
    contacts = Contacts(senders, receivers, times, len(log.nodes), start, end, undirected)
    active = contacts.active_nodes()
    counts = {
        "events": log.events,
        "nodes": len(log.nodes),
        "self_loops": log.self_loops,
        **log.left_out(),
        "first_time": float(times[0]),
        "last_time": float(times[-1]),
        "input": log.describe(),
    }
    nodes = log.nodes.take(active).cast(pa.string())
    return LogSplit(_with_sides(contacts.among(active), log.kinds), nodes, counts, log.kinds)


def _with_sides(contacts: Contacts, kinds: Kinds | None) -> Contacts:
    return (
        replace(contacts, sides=sides_of_nodes(contacts.receivers, contacts.n_nodes)) if kinds else contacts
    )
