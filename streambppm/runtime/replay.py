"""Runs the engine over a finished log."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from streambppm._paths import as_path
from streambppm.errors import InputError, SettingsError, StreamBPPMWarning
from streambppm.events.durations import format_duration
from streambppm.online.engine import Engine
from streambppm.online.schedule import first_origin
from streambppm.online.settings import Settings, spell
from streambppm.online.two_kinds import check_kinds
from streambppm.online.workload import check_open_forecasts, check_span
from streambppm.readers.log import FinishedLog, open_log
from streambppm.readers.split import split_log
from streambppm.runtime.advice import advise_on_coarse_times, advise_on_direction
from streambppm.runtime.options import sort_options
from streambppm.runtime.pace import LogShape, announce, as_flags, fitting_periods, settings_for
from streambppm.runtime.result import Run
from streambppm.storage.commits import RunFolder
from streambppm.storage.file_names import REJECTED
from streambppm.storage.folder import check_free, claimed

_PROGRESS_STEPS = 50


def replay(
    log: Any,
    out: str | os.PathLike[str],
    *,
    by: str | int | None = None,
    overwrite: bool = False,
    keep_events: bool = False,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
    out_uri: str | None = None,
    **options: Any,
) -> Run:
    """Replay a log as if it were arriving now, and write forecasts, scores and blocks to a run folder.

    Args:
        log: Anything that `read_events` reads. It is sorted if need be.
        out: The run folder to write. See docs/run-folder.md.
        by: A column, by name or by position from 1. The rows of each value are replayed as a network of their
            own, in the run folder `out/by/<value>`. If the call is interrupted, repeat it to do the rest. See
            docs/networks.md.
        overwrite: Replace an earlier run in `out`. Other files there are never touched.
        keep_events: Keep all events in the folder's `events/`, and not only those in the window.
        progress: A function that is called now and then with the number of rows done and the total.
        executor: Where the refits and the searches for blocks run. The default is local threads. With `by`,
            it runs whole networks, and the default is local processes.
        out_uri: The path or URI at which the executor's workers see `out`, if it differs from yours.
        **options: The settings of `BlockForecaster`, and the keywords of `read_events` except `rejected`.
            Here `blocks` may also be a CSV file. For a log of under two weeks, the periods that you leave out
            are chosen to fit it.

    Returns:
        The run folder and its summary. With `by`, its `table("networks")` ranks the networks.

    Raises:
        SettingsError: A setting is unknown or invalid, or `out` is in use or holds an earlier run.
        InputError: The log cannot be read, or has too many bad rows.
        StorageError: The folder cannot be written.

    >>> import tempfile
    >>> log = [{"sender": n % 3, "receiver": 3, "time": 3600 * n} for n in range(400)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     replay(log, folder, n_blocks=1).summary["events"]
    400
    """
    path = as_path(out, "out")
    if by is not None:
        from streambppm.runtime.networks.job import Job, run_job

        job = Job.of(replay, by, options, keep_events=keep_events)
        return run_job(
            job,
            path,
            lambda work: {"log": split_log(log, job.reading, work / "log")},
            overwrite=overwrite,
            executor=executor,
            out_uri=out_uri,
            progress=progress,
        )
    asked, reading = sort_options(options)
    check_free(path, overwrite)
    with open_log(log, reading) as opened, ExitStack() as held:
        settings, chosen = replay_settings(opened, asked)
        announce(LogShape.of(opened), settings, chosen)
        advise_on_direction(opened, settings.undirected)
        advise_on_coarse_times(opened)
        held.enter_context(claimed(path, overwrite))
        opened.write_rejected(path / REJECTED)
        folder = RunFolder(path, keep_events=keep_events, uri=out_uri)
        engine = Engine(settings, store=folder.events, recorder=folder.record, executor=executor)
        with folder.writing_behind():
            feed(engine, opened, progress)
        read = opened.left_out() | {"input": opened.describe()}
        handover = {"read": read, "reading": asdict(reading), "conduct": {"keep_events": keep_events}}
        return Run(
            path,
            folder.commit(
                engine, {"kind": "replay", "live": False, "chosen_periods": chosen} | read, handover
            ),
        )


def feed(engine: Engine, log: FinishedLog, progress: Callable[[int, int], None] | None = None) -> None:
    done, total = 0, log.events + log.self_loops
    step = total // _PROGRESS_STEPS + 1
    for batch in log.batches():
        for begin in range(0, len(batch), step):
            events = batch[begin : begin + step]
            engine.learn(events)
            done += len(events)
            if progress is not None:
                progress(done, total)


def replay_settings(log: FinishedLog, asked: dict[str, Any]) -> tuple[Settings, str | None]:
    """The settings for a log that can be replayed, and the flags for any periods that were chosen for it."""
    if not log.events:
        raise InputError("The log has no contact between two different nodes. Check --sender and --receiver.")
    if log.first_time == log.last_time:
        raise InputError(
            "All events have the same time, so waits cannot be learned. Check the time column (--time)."
        )
    shape = LogShape.of(log)
    settings, chosen = settings_for(shape, asked)
    if (settings.n_blocks or 1) > len(log.nodes) and settings.blocks is None:
        raise SettingsError(
            f"{spell('n_blocks')} is {settings.n_blocks}, but the log has only {len(log.nodes):,} nodes. "
            "Ask for fewer."
        )
    check_span(settings, shape.span)
    check_open_forecasts(settings)
    contact_times = (batch.times[batch.senders != batch.receivers] for batch in log.batches())
    if (first := first_origin(settings, contact_times)) >= log.last_time:
        raise InputError(
            f"The log spans {format_duration(shape.span)}, and with these periods the first forecast would "
            f"come {format_duration(first - log.first_time)} in, so none could be scored. Give "
            f"{as_flags(fitting_periods(shape, {}))} and no other period. If the times are not in the unit "
            "assumed, set --time-unit."
        )
    if settings.blocks is not None:
        if log.kinds is not None:
            check_kinds(settings.blocks, log.kinds)
        _warn_of_respelled_ids(set(log.nodes.to_pylist()), set(settings.blocks))
    return settings, chosen


def _warn_of_respelled_ids(seen: set[str], listed: set[str]) -> None:
    """Either side may have nodes to spare, but spare ones on both sides hint at two spellings."""
    if (unlisted := seen - listed) and (unseen := listed - seen):
        warnings.warn(
            f"The known groups lack {len(unlisted):,} of the log's nodes, such as {min(unlisted)!r}, "
            f"and list {len(unseen):,} that it lacks, such as {min(unseen)!r}. "
            "Check that both spell their ids alike.",
            StreamBPPMWarning,
            stacklevel=4,
        )
