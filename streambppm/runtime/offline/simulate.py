"""Draws a log from the block Hawkes model."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from streambppm._types import Floats, Ints
from streambppm.blocks.likelihood import NodeChoice
from streambppm.errors import SettingsError, StreamBPPMWarning
from streambppm.events.batch import Events
from streambppm.events.durations import DAY, Duration, format_duration, parse_duration
from streambppm.online.settings import check_choice, check_seed, spell
from streambppm.process.pairs import pair_blocks
from streambppm.process.simulation import simulate_blocks
from streambppm.process.waiting import HawkesOutlook
from streambppm.runtime.offline.network import PAPER_PARAMETERS, NetworkModel, network_from_parameters
from streambppm.runtime.offline.parameter_file import read_parameters
from streambppm.runtime.offline.simulation_files import (
    Destination,
    check_destinations,
    write_blocks,
    write_log,
)

MAX_EVENTS = 50_000_000
MAX_YEARS = 100


@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`.

    Attributes:
        events: The log, with times in seconds from 0. `fit`, `replay` and `learn_many` take it as it is.
        blocks: The true block of every node, by node id, also of nodes that had no event.

    Examples:
        >>> drawn = simulate({"sizes": {"sales": 2, "support": 1}, "baseline": 1.5}, duration=10)
        >>> drawn.blocks
        {'0': 'sales', '1': 'sales', '2': 'support'}
        >>> bool(0 < drawn.events.times[0] < drawn.events.times[-1] < 10)
        True
    """

    events: Events
    blocks: dict[str, str]

    def __repr__(self) -> str:
        return f"Simulation({len(self.events):,} events, {len(self.blocks):,} nodes)"


def simulate(
    parameters: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    out: Destination | None = None,
    *,
    duration: Duration | None = None,
    undirected: bool = False,
    seed: int = 0,
    blocks_out: Destination | None = None,
    overwrite: bool = False,
) -> Simulation:
    """Draw a log from the block Hawkes model, starting with no earlier events.

    Each block pair has the intensity baseline + sum of jump * exp(-decay * age) over its earlier events.
    Each event then picks a sender and a different receiver from the two blocks.

    Args:
        parameters: A mapping, a JSON file that holds one, or the folder of a fit or a replay. The default is
            the paper's network of 128 nodes in 4 blocks. The mapping has `sizes` (or `nodes` and `shares`)
            and `baseline`, and may have `jump`, `decay`, `time_unit`, `duration` and `undirected`. These are
            explained in docs/fit.md.
        out: A file for the log, ending in `.csv`, `.csv.gz` or `.parquet`, or `"-"` for standard output. By
            default nothing is written.
        duration: The length of the log, like `"8w"`, or a number in the parameters' `time_unit`. The default
            is the parameters' own duration, or the span that a folder's model was fitted on.
        undirected: Give each unordered block pair one process. The parameters must be symmetric.
        seed: The seed of the random draws. The same parameters and seed give the same log.
        blocks_out: A CSV file for the true blocks, in the form that `blocks=` takes.
        overwrite: Replace `out` and `blocks_out` if they exist.

    Returns:
        The events, and each node's true block.

    Raises:
        SettingsError: A parameter is invalid, the log would be too large, or a file is in the way.
        InputError: The parameters' file or folder cannot be read.

    Examples:
        Each event sets off jump / decay = 0.5 more, so the rate is about twice the baseline.

        >>> drawn = simulate({"sizes": [10], "baseline": 3, "jump": 1, "decay": 2}, duration=2000)
        >>> round(len(drawn.events) / 2000)
        6
    """
    rng = np.random.default_rng(check_seed(seed))
    check_choice("undirected", undirected, (False, True))
    check_destinations(out, blocks_out, overwrite)
    network = _network_of(parameters, rng)
    network = replace(network, undirected=bool(network.undirected or undirected))
    seconds = _seconds(network.duration if duration is None else duration, network.unit)
    _check_rates(network)
    _check_size(network, seconds)
    labels = np.array(network.labels, object)[network.blocks].tolist()
    result = Simulation(
        _draw(network, seconds, rng), dict(zip(network.nodes.to_pylist(), labels, strict=True))
    )
    if out is not None and not len(result.events):
        message = "No event fell within the duration. Lengthen it, or raise the baseline."
        warnings.warn(message, StreamBPPMWarning, stacklevel=2)
    if blocks_out is not None:
        write_blocks(blocks_out, result.blocks)
    if out is not None:
        write_log(out, result.events)
    return result


def _network_of(parameters: object, rng: np.random.Generator) -> NetworkModel:
    if not isinstance(parameters, str | os.PathLike):
        return network_from_parameters(PAPER_PARAMETERS if parameters is None else parameters, rng)
    if not Path(parameters).is_dir():
        return network_from_parameters(read_parameters(Path(parameters)), rng)
    from streambppm.runtime.offline.fitted_network import network_from_folder

    return network_from_folder(Path(parameters))


def _seconds(duration: Duration | None, unit: float) -> float:
    if duration is None:
        raise SettingsError(f"The parameters name no duration. Give {spell('duration')}, like 80 or 8w.")
    seconds = parse_duration(duration, spell("duration"))
    with suppress(TypeError, ValueError):
        seconds = float(duration) * unit  # type: ignore[arg-type]
    if seconds > MAX_YEARS * 365.25 * DAY:
        raise SettingsError(f"{spell('duration')} is over {MAX_YEARS} years. Shorten it, or check time_unit.")
    return seconds


def _check_rates(network: NetworkModel) -> None:
    for a, b in np.argwhere(~(network.jump < network.decay))[:1]:
        raise SettingsError(
            f"From block {network.labels[a]} to block {network.labels[b]}, jump is "
            f"{network.jump[a, b] * network.unit:g} and decay {network.decay[a, b] * network.unit:g}, "
            "so events would multiply without end. Make jump smaller than decay."
        )
    rates = np.stack([network.baseline, network.jump, network.decay])
    if network.undirected and (rates != rates.transpose(0, 2, 1)).any():
        raise SettingsError(
            "An undirected network needs the same parameters from a to b as from b to a. "
            "Make them symmetric, fit with --undirected, or simulate a directed network."
        )


def _check_size(network: NetworkModel, seconds: float) -> None:
    pairs = pair_blocks(len(network.labels), network.undirected)
    baseline, jump, decay = network.baseline[pairs], network.jump[pairs], network.decay[pairs]
    with np.errstate(all="ignore"):
        counts = HawkesOutlook(baseline, jump, decay, np.zeros_like(jump), seconds).expected_count(seconds)
        expected = np.maximum(np.nan_to_num(counts, nan=np.inf), baseline * seconds).sum()
    if expected > MAX_EVENTS:
        raise SettingsError(
            f"These parameters give about {expected:.2g} events in {format_duration(seconds)}, and the limit "
            f"is {MAX_EVENTS:,}. Shorten the duration, lower the rates, or check time_unit."
        )


def _draw(network: NetworkModel, seconds: float, rng: np.random.Generator) -> Events:
    senders, receivers, times = simulate_blocks(
        network.blocks,
        network.baseline,
        network.jump,
        network.decay,
        seconds,
        rng,
        undirected=network.undirected,
    )
    if network.choice is not None:
        _redraw_nodes(senders, receivers, network, network.choice, rng)
    return Events(senders, receivers, times, network.nodes, network.kinds)


def _redraw_nodes(
    senders: Ints, receivers: Ints, network: NetworkModel, choice: NodeChoice, rng: np.random.Generator
) -> None:
    """Keep each event's block pair, and pick two distinct nodes in proportion to their weights' product."""
    sending, receiving = choice.sending, choice.receiving
    if network.undirected:
        sending = receiving = sending + receiving
    members = [np.flatnonzero(network.blocks == block) for block in range(len(network.labels))]
    cells = network.blocks[senders] * len(members) + network.blocks[receivers]
    order = np.argsort(cells, kind="stable")
    found, starts = np.unique(cells[order], return_index=True)
    for cell, rows in zip(found, np.split(order, starts[1:]), strict=False):
        a, b = divmod(cell, len(members))
        first, second = _pick_node_pairs(sending[members[a]], receiving[members[b]], a == b, len(rows), rng)
        senders[rows], receivers[rows] = members[a][first], members[b][second]


def _pick_node_pairs(
    sending: Floats, receiving: Floats, one_block: bool, count: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Draw `count` pairs (u, v) with probability in proportion to sending[u] * receiving[v].

    Within one block v must differ from u, so u's interval of the cumulative weights is skipped.
    """
    own = receiving if one_block else np.zeros(len(sending))
    edges = np.cumsum(receiving)
    weights = sending * (edges[-1] - own)
    senders = rng.choice(len(sending), count, p=weights / weights.sum())
    points = rng.random(count) * (edges[-1] - own[senders])
    receivers = np.searchsorted(edges[:-1], points, side="right")
    if one_block:
        beyond = np.searchsorted(edges[:-1], points + own[senders], side="right")
        receivers = np.where(receivers < senders, receivers, np.maximum(beyond, senders + 1))
    return senders, receivers
