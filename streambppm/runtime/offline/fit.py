"""The paper's offline fit of a whole log."""

import math
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from streambppm._paths import as_path
from streambppm._types import State
from streambppm.blocks.find import DEFAULT_EFFORT, STARTS, find_blocks
from streambppm.errors import SettingsError
from streambppm.events.durations import TIME_UNITS
from streambppm.online.settings import Settings, check_choice, spell
from streambppm.online.two_kinds import summarize_sides
from streambppm.process.point_process import PROCESSES
from streambppm.readers.log import open_log
from streambppm.readers.options import check_read_options
from streambppm.runtime.advice import advise_on_direction
from streambppm.runtime.notebook import parameters_html
from streambppm.runtime.offline import results
from streambppm.runtime.offline.blocks import NamedBlocks, found_blocks, known_blocks
from streambppm.runtime.offline.model import FrozenBlocks
from streambppm.runtime.offline.splits import (
    LogSplit,
    append_test_log,
    read_options_like,
    split_by_network,
    training_split,
)
from streambppm.runtime.options import split_options
from streambppm.storage.folder import check_free, claimed, write_rejected, write_summary

if TYPE_CHECKING:
    from streambppm.links.frozen import FrozenLinks

_SHARED_SETTINGS = (
    "n_blocks",
    "blocks",
    "method",
    "node_choice",
    "links",
    "undirected",
    "bipartite",
    "timezone",
    "seed",
)
_MAX_TRIES = 10_000


@dataclass(frozen=True, kw_only=True)
class BlockFit:
    """The result of `fit`: the blocks of a log, and the point process of each block pair.

    Attributes:
        n_blocks: The number of blocks, found or given.
        memberships: The columns `node` and `block`. After variational EM there is also a
            `probability_<block>` for each block.
        parameters: One row per block pair: `baseline`, `jump` and `decay` per second, `branching_ratio`,
            their standard errors in columns like `jump_se`, `events` and `converged`.
        log_likelihood: The log-likelihood of the log's times, senders and receivers, with time in the log's
            own unit.
        test_log_likelihood_per_event: The test log's log-likelihood per event, in the same unit. It is None
            without a test log.
        singular_values: The leading singular values of the contact graph's regularised Laplacian. There are
            none if the blocks were given.
        contacts: With `links`, the likeliest next contacts. Otherwise None.
        summary: The contents of `summary.json`.

    Examples:
        >>> from streambppm import simulate
        >>> drawn = simulate({"sizes": [10], "baseline": 1, "jump": 1, "decay": 2}, duration=5000)
        >>> result = fit(drawn.events, blocks=drawn.blocks)
        >>> result.memberships.column_names
        ['node', 'block']
        >>> round(result.parameters["branching_ratio"][0].as_py(), 1)
        0.5
    """

    n_blocks: int
    memberships: pa.Table
    parameters: pa.Table
    log_likelihood: float
    test_log_likelihood_per_event: float | None
    singular_values: tuple[float, ...]
    contacts: pa.Table | None
    summary: dict[str, Any]

    def _repr_html_(self) -> str:
        return parameters_html(repr(self), self.parameters)

    def __repr__(self) -> str:
        return (
            f"BlockFit({self.summary['events']:,} events, {self.n_blocks} blocks, "
            f"log-likelihood {self.log_likelihood:,.1f})"
        )


def fit(
    log: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    by: str | int | None = None,
    test: Any = None,
    drop_new_nodes: bool = False,
    n_blocks: int | str = "auto",
    blocks: Mapping[Any, Any] | str | os.PathLike[str] | None = None,
    method: str = "local-search",
    node_choice: str = "auto",
    process: str = "hawkes",
    start: str = "spectral",
    restarts: int = 1,
    effort: int = DEFAULT_EFFORT,
    links: bool = False,
    undirected: bool = False,
    bipartite: bool | tuple[str, str] = False,
    seed: int = 0,
    overwrite: bool = False,
    executor: Executor | None = None,
    **options: Any,
) -> BlockFit | Any:  # with Any for Run, callers without `by` need not narrow the type
    """Find the blocks of a finished log, and fit each block pair from the first event to the last.

    Args:
        log: Anything that `read_events` reads.
        out: A folder for the result, which `write_report` and `simulate` can read. By default nothing
            is written.
        by: A column, by name or by position from 1. The rows of each value are fitted as a network of their
            own, in the folder `out/by/<value>`. See docs/networks.md.
        test: A later log, to be scored with blocks and parameters frozen. It never affects the fit.
        drop_new_nodes: Leave out test events with a node that `log` lacks. Otherwise such a node
            joins its known group or the largest block.
        n_blocks: The number of blocks, from 1 to 128, or `"auto"` to choose it from the data.
        blocks: Known groups, as a mapping from node to group or a CSV file of `node,block`. There is then no
            search for blocks.
        method: How blocks are found: `"local-search"`, `"spectral"`, `"exhaustive"` or `"vem"` (variational
            EM). See docs/blocks.md.
        node_choice: How an event picks its nodes within their blocks: `"uniform"` as in the paper, `"degree"`
            in proportion to their activity, or `"auto"` to choose from the data.
        process: The point process of each block pair: `"hawkes"` or `"poisson"`.
        start: Where the search for blocks begins: `"spectral"` or `"random"`.
        restarts: The number of starts, 1 or more. The likeliest result is kept.
        effort: How long the search keeps trying to leave a local optimum, counted in steps. With 0 it stops
            at the first, as the paper does.
        links: Also model which node contacts which. The log-likelihoods are then those of that model.
        undirected: Ignore which node is the sender, and give each unordered block pair one process.
        bipartite: Treat senders and receivers as two kinds of node, as in `read_events`. No block mixes them,
            and `n_blocks` counts the blocks of both.
        seed: The seed of the random draws. The same log, settings and seed give the same fit.
        overwrite: Replace an earlier run in `out`. Other files there are never touched.
        executor: Where the heavy work runs. The default is local threads, or local processes with `by`.
        **options: The keywords of `read_events` except `rejected`, for both logs. `since` and `until` also
            say when the observation of `log` began and ended, so a silence at either end counts. `test` is
            then read from `until` on.

    Returns:
        A `BlockFit`, with the blocks, each block pair's parameters and the log-likelihoods. With `by`, it is
        a `Run` with the tables `"networks"` (the ranking), `"memberships"` and `"parameters"`.

    Raises:
        SettingsError: A setting is invalid, or `out` is in use or holds an earlier run.
        InputError: A log cannot be read or fitted, or `test` starts before `log` ends.

    Examples:
        >>> from streambppm import simulate
        >>> teams = {"sizes": [7, 5], "baseline": {"within": 2, "between": 0.1}}
        >>> events = simulate(teams, duration=100).events
        >>> result = fit(events[:-50], test=events[-50:])
        >>> result.summary["block_sizes"]
        {'0': 7, '1': 5}
        >>> result.summary["test"]["events"]
        50
    """
    check_read_options("fit", options)
    shared = {"n_blocks": n_blocks, "blocks": blocks, "method": method, "node_choice": node_choice}
    options |= shared | {"links": links, "undirected": undirected, "bipartite": bipartite, "seed": seed}
    search = _checked_search(process, start, restarts, effort)
    if drop_new_nodes and test is None:
        raise SettingsError(f"{spell('drop_new_nodes')} needs a test log. Add {spell('test')}.")
    if by is not None:
        from streambppm.runtime.networks.job import Job, run_job

        if out is None:
            raise SettingsError("With --by, each network's fit goes to a folder. Give --out.")
        job = Job.of(fit, by, options, drop_new_nodes=drop_new_nodes, **search)
        split = partial(split_by_network, log, test, job.reading)
        return run_job(job, as_path(out, "out"), split, overwrite=overwrite, executor=executor)
    settings, read_options = split_options(options)
    if out is not None:
        check_free(as_path(out, "out"), overwrite)

    with ExitStack() as stack:
        logs = [stack.enter_context(open_log(log, read_options))]
        advise_on_direction(logs[0], settings.undirected)
        training, combined = training_split(logs[0], settings.undirected), None
        if test is not None:
            like = read_options_like(logs[0].times, replace(read_options, bipartite=logs[0].kinds or False))
            logs.append(stack.enter_context(open_log(test, like)))
            combined = append_test_log(training, logs[1], drop_new_nodes)
        result = _fit(training, combined, logs[0].time_unit, settings, search, executor)
        if out is None:
            return result
        path = Path(out)
        stack.enter_context(claimed(path, overwrite))
        write_rejected(path, [each.write_rejected for each in logs])
        results.write_tables(path, training, result.memberships, result.parameters, result.contacts)
        return replace(result, summary=write_summary(path, result.summary))


def _checked_search(process: str, start: str, restarts: int, effort: int) -> State:
    """The keywords of `find_blocks` that the engine has no setting for."""
    check_choice("process", process, tuple(PROCESSES))
    check_choice("start", start, STARTS)
    for name, value, least in ("restarts", restarts, 1), ("effort", effort, 0):
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= _MAX_TRIES:
            raise SettingsError(
                f"{spell(name)} is {value!r}. Give a whole number from {least} to {_MAX_TRIES:,}."
            )
    return {"process": process, "start": start, "restarts": int(restarts), "effort": int(effort)}


def _choose_blocks(
    training: LogSplit, settings: Settings, search: State, executor: Executor | None
) -> NamedBlocks:
    if settings.blocks is not None:
        return known_blocks(training, settings.blocks, settings.node_choice)
    if (settings.n_blocks or 1) > len(training.nodes):
        raise SettingsError(
            f"{spell('n_blocks')} is {settings.n_blocks}, but the log has only "
            f"{len(training.nodes):,} nodes. Ask for fewer."
        )
    partition = find_blocks(
        training.contacts,
        n_blocks=settings.n_blocks,
        method=settings.method,
        node_choice=settings.node_choice,
        seed=settings.seed,
        executor=executor,
        **search,
    )
    return found_blocks(partition)


def _fit(
    training: LogSplit,
    combined: LogSplit | None,
    unit: str,
    settings: Settings,
    search: State,
    executor: Executor | None,
) -> BlockFit:
    named = _choose_blocks(training, settings, search, executor)
    n_blocks, process = len(named.labels), PROCESSES[search["process"]]
    model = FrozenBlocks(training.contacts, named.blocks, named.sides, process, named.node_choice, executor)
    likelihoods = _likelihoods(model, training, combined, named, unit)
    top_contacts = None
    if settings.links:
        from streambppm.links.frozen import FrozenLinks

        links = FrozenLinks(training.contacts, named.blocks, n_blocks)
        top_contacts = results.contacts_table(training, links)
        extras = {"without_links": likelihoods, "link_weights": links.weights()}
        likelihoods = _likelihoods(links, training, combined, named, unit) | extras
    summary = {
        "kind": "fit",
        "model": process.name,
        "blocks": n_blocks,
        **summarize_sides(training.kinds, named.labels, named.sides, named.blocks),
        **training.counts,
        "observation": [training.contacts.start, training.contacts.end],
        "time_unit": unit,
        **likelihoods,
        **({} if combined is None else {"test": _test_summary(combined, named)}),
        "block_sizes": dict(zip(named.labels, named.sizes.tolist(), strict=True)),
        "node_choice": named.node_choice,
        "singular_values": list(named.singular_values),
        "sweeps": named.sweeps,
        "moves": named.moves,
        "residuals": model.residuals(),
        "settings": _settings_summary(settings) | search,
    }
    return BlockFit(
        n_blocks=n_blocks,
        memberships=results.memberships_table(training, named),
        parameters=results.parameters_table(training, named, process.name, model.fits),
        log_likelihood=likelihoods["log_likelihood"],
        test_log_likelihood_per_event=likelihoods.get("test_log_likelihood_per_event"),
        singular_values=named.singular_values,
        contacts=top_contacts,
        summary=summary,
    )


def _likelihoods(
    model: "FrozenBlocks | FrozenLinks",
    training: LogSplit,
    combined: LogSplit | None,
    named: NamedBlocks,
    unit: str,
) -> State:
    """The summary's log-likelihoods in the log's unit, which adds log(unit in seconds) for each event."""
    past, per_event = training.contacts, math.log(TIME_UNITS[unit])
    found = {"log_likelihood": float(model.log_likelihood + len(past) * per_event)}
    if combined is not None:
        # Both terms range over the same nodes, so that only the test events are left in their difference.
        blocks = named.extended(combined)
        before = replace(past, n_nodes=len(combined.nodes), sides=combined.contacts.sides)
        gain = model.score(combined.contacts, blocks) - model.score(before, blocks)
        found["test_log_likelihood_per_event"] = float(
            gain / (len(combined.contacts) - len(past)) + per_event
        )
    return found


def _test_summary(combined: LogSplit, named: NamedBlocks) -> State:
    """The test log's counts. Its `sides` count the nodes of both logs, over which it is scored."""
    return combined.counts | summarize_sides(
        combined.kinds, named.labels, named.sides, named.extended(combined)
    )


def _settings_summary(settings: Settings) -> State:
    values = settings.to_json() | {"blocks": settings.blocks and len(settings.blocks)}
    return {name: values[name] for name in _SHARED_SETTINGS}
