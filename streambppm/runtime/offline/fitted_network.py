"""The block Hawkes model that a fit or a run last held, read from its folder."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import Ints
from streambppm.blocks.likelihood import NodeChoice
from streambppm.errors import InputError, StorageError
from streambppm.events.durations import parse_duration
from streambppm.forecasters.table import PAPER_MODEL
from streambppm.runtime.offline.network import NetworkModel
from streambppm.runtime.result import Run
from streambppm.storage.file_names import SUMMARY
from streambppm.storage.networks import check_one_network
from streambppm.storage.state_file import check_format

# Added to each node's count, so that a block whose nodes have no events can still be drawn from.
_SILENT_WEIGHT = 1e-3


def network_from_folder(folder: Path) -> NetworkModel:
    if not (folder / SUMMARY).is_file():
        check_one_network(folder)
        raise InputError(
            f"{folder} has no summary.json. Give the folder of a fit or a replay, or a JSON file."
        )
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        check_format(folder, summary["format"])
        return _network(Run(folder, summary))
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise StorageError(
            f"{folder} is damaged or incomplete ({error!r}). Fit or replay the log again."
        ) from error


def _network(run: Run) -> NetworkModel:
    settings, pairs = run.summary["settings"], _latest_parameters(run)
    labels = pc.unique(pa.chunked_array([*pairs["sender_block"].chunks, *pairs["receiver_block"].chunks]))
    senders, receivers = (_positions(pairs[side], labels) for side in ("sender_block", "receiver_block"))
    rates = {name: np.zeros((len(labels), len(labels))) for name in ("baseline", "jump", "decay")}
    rates["decay"] += 1  # for the pairs that a bipartite network lacks, which then have no events
    for name, matrix in rates.items():
        if settings["undirected"]:
            matrix[receivers, senders] = pairs[name].to_numpy()
        matrix[senders, receivers] = pairs[name].to_numpy()
    members = _latest_memberships(run)
    nodes = members["node"].combine_chunks()
    sides = run.summary.get("sides")
    span = run.summary["last_time"] - run.summary["first_time"]
    return NetworkModel(
        nodes=nodes,
        labels=labels.to_pylist(),
        blocks=_positions(members["block"], labels),
        baseline=rates["baseline"],
        jump=rates["jump"],
        decay=rates["decay"],
        undirected=settings["undirected"],
        kinds=(sides["sender"]["kind"], sides["receiver"]["kind"]) if sides else None,
        duration=min(span, parse_duration(settings.get("window", "all"), "window", endless=True)),
        choice=_degrees(run, nodes)
        if (run.summary["node_choice"] or settings["node_choice"]) == "degree"
        else None,
    )


def _latest_parameters(run: Run) -> pa.Table:
    """A replay has several models' rows; a fit has those of its one process."""
    table = run.table("parameters")
    if run.summary["kind"] != "fit":
        table = table.filter(pc.field("model") == PAPER_MODEL)
    if not len(table):
        raise InputError(f"{run.folder} has no fitted parameters yet. Wait for the run's first refit.")
    return table.filter(pc.field("fitted_at") == pc.max(table["fitted_at"]))


def _latest_memberships(run: Run) -> pa.Table:
    rows = run.table("memberships").sort_by("since")
    latest = rows.group_by("node", use_threads=False).aggregate([("block", "last")])
    return pa.table({"node": latest["node"], "block": latest["block_last"]}).sort_by("node")


def _degrees(run: Run, nodes: pa.Array) -> NodeChoice:
    """Each node's activity among the events that the folder holds."""
    events = run.table("events")
    sent, received = (
        np.bincount(pc.index_in(events[side], nodes).drop_null().to_numpy(), minlength=len(nodes))
        for side in ("sender", "receiver")
    )
    return NodeChoice(np.add(sent, _SILENT_WEIGHT), np.add(received, _SILENT_WEIGHT))


def _positions(values: pa.ChunkedArray, labels: pa.Array) -> Ints:
    positions = pc.index_in(values, labels)
    if positions.null_count:
        raise LookupError("a block has no parameters")
    return positions.to_numpy()
