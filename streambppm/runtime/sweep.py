"""Replays logs under a grid of settings, and ranks the settings on each log."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streambppm._parallel import run_all
from streambppm._types import Floats, State
from streambppm.errors import InputError, SettingsError
from streambppm.evaluation.log_score import node_pair_log_score
from streambppm.events.batch import Events
from streambppm.online import views
from streambppm.online.engine import Engine
from streambppm.online.schedule import first_refit
from streambppm.online.settings import DEFAULTS, Settings
from streambppm.readers.log import open_log
from streambppm.readers.options import ReadOptions
from streambppm.runtime.options import sort_options
from streambppm.runtime.pace import LogShape, announce
from streambppm.runtime.replay import replay_settings

MOST_SETTINGS = 1000
_MOST_ORIGINS = 1000
_ERROR_BLOCKS = 20
# These change the events or the question, so no score could compare their values.
_FIXED = {"undirected", "bipartite", "timezone", "forget_after", "links", "anomalies"}


@dataclass(frozen=True)
class _PreparedLog:
    """A log with its settings and chosen periods by grid point, and the spans that all are scored on."""

    events: Events
    plans: Sequence[Settings]
    chosen: Sequence[str | None]
    origins: Floats
    length: float


@dataclass(frozen=True)
class _Trial:
    """One replay's summary, and its log score and number of events at each origin."""

    summary: State
    scores: Floats
    events: int


def sweep(
    logs: Any,
    grid: Mapping[str, Sequence[Any]] | None = None,
    *,
    executor: Executor | None = None,
    **options: Any,
) -> pa.Table:
    """Replay each log under every combination of the grid's settings, and rank them, best first.

    Args:
        logs: One log, or a list of logs that are each ranked on their own. Each must fit in memory.
        grid: The values to try for settings of `BlockForecaster`, like `{"n_blocks": [2, 4]}`.
        executor: Where the replays run. The default is local threads.
        **options: The settings of `BlockForecaster` that all replays share, and the keywords of `read_events`
            except `rejected`.

    Returns:
        A row per log and combination, with `log`, `rank` and a column for each setting of the grid. The
        `log_score` per event decides the rank. `behind` is its gap to the best, and `behind_se` is that gap's
        standard error. `blocks_found`, `rmse` and `skill` (against a constant rate) depend on the row's own
        blocks, so they cannot compare rows. `chosen_periods` has the flags that repeat the periods chosen for
        a log of under two weeks.

    Raises:
        SettingsError: A setting is invalid or cannot be varied, or there are over 1,000 combinations.
        InputError: A log cannot be read, or is too short to compare settings on.

    >>> log = [{"sender": n % 3, "receiver": 3, "time": 3600 * n} for n in range(400)]
    >>> sweep([log], {"window": ["1w", "2w"]}, n_blocks=1).select(["rank", "blocks_found"]).to_pylist()
    [{'rank': 1, 'blocks_found': 1}, {'rank': 2, 'blocks_found': 1}]
    """
    choices = _combinations({} if grid is None else grid)
    asked, readings = zip(*(sort_options(options | choice) for choice in choices), strict=True)
    sources = list(logs) if isinstance(logs, list | tuple) else [logs]
    if not sources:
        raise InputError("There is no log to sweep. Give at least one.")
    prepared = [_prepare(source, readings[0], asked) for source in sources]
    tasks = [(plan, log.events, log.origins, log.length) for log in prepared for plan in log.plans]
    trials = run_all(_try, tasks, executor)
    rows = []
    for number, source in enumerate(sources):
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else str(number + 1)
        own = trials[number * len(asked) : (number + 1) * len(asked)]
        rows += _ranked(name, choices, prepared[number].chosen, own)
    return pa.Table.from_pylist(rows)


def _combinations(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping):
        raise SettingsError("grid must map settings to their values, like {'n_blocks': [2, 4]}.")
    allowed = [name for name in DEFAULTS if name not in _FIXED]
    for name, values in grid.items():
        if name not in allowed:
            raise SettingsError(f"A sweep cannot vary {name!r}. It can vary {', '.join(allowed)}.")
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise SettingsError(f"The grid has {values!r} for {name}. Give a list of values.")
    if (count := math.prod(map(len, grid.values()))) > MOST_SETTINGS:
        raise SettingsError(
            f"The grid has {count:,} combinations, and the limit is {MOST_SETTINGS:,}. Try fewer values."
        )
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _prepare(source: Any, reading: ReadOptions, asked: Sequence[dict[str, Any]]) -> _PreparedLog:
    """The scored spans start once every plan has warmed up."""
    with open_log(source, reading) as log:
        plans, chosen = zip(*(replay_settings(log, each) for each in asked), strict=True)
        announce(LogShape.of(log), plans[0], chosen[0])
        columns = zip(
            *((batch.senders, batch.receivers, batch.times) for batch in log.batches()), strict=True
        )
        senders, receivers, times = map(np.concatenate, columns)
        events = Events(senders, receivers, times, log.nodes)[senders != receivers]
    length = max(plan.forecast_every for plan in plans)
    start = max(first_refit(float(events.times[0]), plan.refit_every) for plan in plans)
    count = int((events.times[-1] - start) // length)
    if count < 1:
        raise InputError("The log ends too soon after the warm-up to compare settings. Shorten --pace.")
    # Drawn at random, since an even stride could always fall on the same hour of the day.
    picks = np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_ORIGINS), replace=False))
    return _PreparedLog(events, plans, chosen, start + length * picks, length)


def _try(settings: Settings, events: Events, origins: Floats, length: float) -> _Trial:
    engine, size = Engine(settings), len(events.nodes)
    activity, last_contacts = np.zeros((2, size)), np.full(size, -math.inf)
    scores, covered, done = np.empty(len(origins)), 0, 0
    for position, origin in enumerate(origins):
        begin, end = events.times.searchsorted([origin, origin + length], "right")
        past, future, done = events[done:begin], events[begin:end], begin
        engine.learn(past)
        engine.advance(now := math.nextafter(origin, math.inf))
        activity += [np.bincount(past.senders, minlength=size), np.bincount(past.receivers, minlength=size)]
        for ends in past.senders, past.receivers:
            np.maximum.at(last_contacts, ends, past.times)
        # Settings forget a node at different refits, so all are scored on the nodes that none may forget yet.
        known, blocks = last_contacts > origin - (settings.forget_after or math.inf), np.full(size, -1)
        blocks[known] = engine.membership.blocks[engine.codebook.numbers[known]]
        expected = engine.membership.as_matrix(views.outlook(engine, now)[1].expected_count(length))
        scores[position], count = node_pair_log_score(
            future.senders, future.receivers, blocks, activity, expected, settings.undirected
        )
        covered += count
    engine.learn(events[done:])
    return _Trial(views.summary(engine), scores, covered)


def _ranked(
    log: str, choices: list[dict[str, Any]], chosen: Sequence[str | None], trials: list[_Trial]
) -> list[dict[str, Any]]:
    order = sorted(range(len(trials)), key=lambda i: -trials[i].scores.sum())
    rows = []
    for rank, i in enumerate(order, 1):
        trial, events, summary = trials[i], max(trials[i].events, 1), trials[i].summary
        # Neighbouring origins err alike, so the standard error is taken over long runs of them.
        gaps = np.array(
            [run.sum() for run in np.array_split(trials[order[0]].scores - trial.scores, _ERROR_BLOCKS)]
        )
        rows.append(
            {"log": log, "rank": rank}
            | {name: str(value) for name, value in choices[i].items()}
            | {
                "log_score": float(trial.scores.sum() / events),
                "behind": float(gaps.sum() / events),
                "behind_se": float(gaps.std(ddof=1) * math.sqrt(len(gaps)) / events),
                "blocks_found": summary["blocks"],
                "rmse": summary["rmse"][summary["model"]]["total"],
                "skill": summary["scores"][summary["model"]]["skill"],
                "chosen_periods": chosen[i],
            }
        )
    return rows
