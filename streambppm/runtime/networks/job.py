"""`replay` and `fit` with `by`: split the log, work through the networks, and store each as it ends.

A network counts as done once its outcome is written, which is the last step. So a job that is started again
only has to check that the log and the settings are the same, and do the rest.
"""

import hashlib
import logging
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from streambppm import __version__
from streambppm._text import counted
from streambppm._types import State
from streambppm.errors import InputError, SettingsError, StreamBPPMError, StreamBPPMWarning
from streambppm.events.cells import quoted
from streambppm.events.durations import parse_duration
from streambppm.online.settings import PERIODS, Settings, check_without_periods, flag_of, given_periods
from streambppm.online.warm_up import LEAST_TIMES
from streambppm.readers.options import READ_KEYWORDS, ReadOptions
from streambppm.readers.skipped import summarize_reasons
from streambppm.readers.split import SplitLog
from streambppm.runtime.blocks_file import read_network_blocks
from streambppm.runtime.networks.dispatch import Ended, run_tasks, seen_by_workers
from streambppm.runtime.networks.job_warnings import job_warnings
from streambppm.runtime.networks.ranking import REFUSALS
from streambppm.runtime.networks.task import NetworkTask, TaskResult
from streambppm.runtime.options import sort_options
from streambppm.runtime.result import Run, networks_result
from streambppm.storage import folder
from streambppm.storage.disk import creating, wrap_os_errors
from streambppm.storage.file_names import SUMMARY
from streambppm.storage.networks import NetworkFolders, read_marker, read_outcome, write_marker, write_outcome

_WORK = ".streambppm-work"
# So many networks, none of which has enough rows for a fit, mean that the column holds ids.
_MANY_NETWORKS = 100

_log = logging.getLogger("streambppm")


@dataclass(frozen=True)
class Job:
    """What is to be done for each network.

    Attributes:
        function: `replay` or `fit`.
        keywords: Its keywords, checked, and with no path among them, since workers may be elsewhere.
        blocks: Each network's known groups, from a blocks file with the network column.
        settings: Those that a live run which goes on from the job gives to new networks.
        identity: All that the results depend on beside the log, by flag.
    """

    function: Callable[..., object]
    keywords: State
    reading: ReadOptions
    blocks: dict[str, dict[str, str]] | None
    settings: State
    identity: dict[str, str]

    @classmethod
    def of(cls, function: Callable[..., object], by: str | int, options: State, **others: Any) -> "Job":
        """`options` are the settings and the reading options, and `others` the function's other keywords."""
        reading = ReadOptions(by=by, **{name: options[name] for name in READ_KEYWORDS if name in options})
        blocks = None
        if isinstance(options.get("blocks"), str | os.PathLike):
            blocks = read_network_blocks(Path(options["blocks"]), reading)
        asked, _ = sort_options(options | {"blocks": None} if blocks else options)
        settings, periods = check_without_periods(asked).to_json(), given_periods(asked)
        read = {name: getattr(reading, name) for name in READ_KEYWORDS}
        keywords = asked | {name: settings[name] for name in ("blocks", "holidays") if name in asked}
        pace = None if asked.get("pace") is None else parse_duration(asked["pace"], "pace")
        identity = settings | {name: periods.get(name) for name in PERIODS} | asdict(reading) | others
        identity |= {"pace": pace, "blocks": blocks or settings["blocks"]}
        digests = {
            flag_of(name): hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:12]
            for name, value in identity.items()
        }
        with suppress(SettingsError):  # the periods that are given may fit only those chosen for a short log
            settings = Settings.of(**asked).to_json()
        return cls(function, keywords | read | others, reading, blocks, settings, digests)

    @property
    def kind(self) -> str:
        return self.function.__name__

    def task(self, value: str, logs: dict[str, SplitLog], work: Path) -> NetworkTask:
        rows = {name: log.networks[value] for name, log in logs.items() if value in log.networks}
        keywords = self.keywords | ({"blocks": self.blocks.get(value)} if self.blocks else {})
        if len(rows) < len(logs):
            keywords |= {"drop_new_nodes": False}
        return NetworkTask(self.function, rows, keywords, work)

    def cautions(self, value: str, logs: dict[str, SplitLog]) -> Iterator[str]:
        if self.blocks and value not in self.blocks:
            yield "The blocks file has no row for this network, so its blocks were searched for."
        if "test" in logs and value not in logs["test"].networks:
            yield "The test log has no row for this network, so it was not tested."


def run_job(
    job: Job,
    top: Path,
    split_logs: Callable[[Path], dict[str, SplitLog]],
    *,
    overwrite: bool,
    executor: Executor | None,
    out_uri: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """`split_logs` splits `log`, and perhaps `test`, into new folders within the one that it is given."""
    folder.check_free_for_networks(top)
    with folder.holding(top), _work_folder(top) as work:
        earlier = None if overwrite else _unfinished_job(job, top)
        with wrap_os_errors(work):
            logs = split_logs(work)
        sizes = logs["log"].sizes
        _check_sizes(job, sizes)
        plan = {"settings": job.identity, "logs": [log.digest for log in logs.values()]}
        finished = set() if earlier is None else _finished_networks(job, top, earlier, plan)
        tasks = {value: job.task(value, logs, work) for value in sizes if value not in finished}
        done, total = sum(sizes.get(value, 0) for value in finished), sum(sizes.values())
        shared = seen_by_workers(top, out_uri)
        with closing(run_tasks(tasks, executor, shared and shared / _WORK / work.name)) as results:
            first = []
            if earlier is None:
                first = _until_one_is_usable(results, job, sizes)
                folder.clear(top)
            mark = partial(
                write_marker, top, str(job.reading.by), job.kind, left_out=_write_left_out(top, logs)
            )
            mark(unfinished=plan)
            folders = NetworkFolders(top)
            paths = {value: folders.add(value) for value in sizes}
            for value, result in chain(first, results):
                outcome = _store(result, paths[value], work, sizes[value])
                outcome["warnings"] = [*job.cautions(value, logs), *outcome.get("warnings", [])]
                write_outcome(paths[value], value, outcome)
                done += sizes[value]
                if progress is not None:
                    progress(done, total)
        if all(map(_is_done, paths.values())):
            mark(settings=job.settings)
        run = networks_result(top)
    for message in job_warnings(run.summary, paths, logs):
        warnings.warn(message, StreamBPPMWarning, stacklevel=3)
    return run


@contextmanager
def _work_folder(top: Path) -> Iterator[Path]:
    """For the split log and the drafts. One that a killed job left is removed too."""
    shutil.rmtree(top / _WORK, ignore_errors=True)
    with wrap_os_errors(top):
        (top / _WORK).mkdir(exist_ok=True)
        work = Path(tempfile.mkdtemp(dir=top / _WORK)).absolute()
    try:
        yield work
    finally:
        shutil.rmtree(top / _WORK, ignore_errors=True)


def _unfinished_job(job: Job, top: Path) -> State | None:
    """The plan of the job to go on with, or None if the folder is free."""
    marker = read_marker(top)
    if not (marker and "unfinished" in marker and marker["kind"] == job.kind):
        folder.check_unused(top, overwrite=False)
        return None
    plan: State = marker["unfinished"]
    differing = [flag for flag, digest in job.identity.items() if plan["settings"].get(flag) != digest]
    if differing or marker["version"] != __version__:
        other = f"another {', '.join(differing)}" if differing else f"streambppm {marker['version']}"
        raise SettingsError(
            f"{top} holds an unfinished {job.kind} with {other}. Start it as before to go on with it, "
            "choose another folder, or add --overwrite."
        )
    return plan


def _finished_networks(job: Job, top: Path, earlier: State, plan: State) -> set[str]:
    if earlier["logs"] != plan["logs"]:
        raise SettingsError(
            f"{top} holds an unfinished {job.kind} of a log with other rows. Give that log to go on with it, "
            "choose another folder, or add --overwrite."
        )
    finished = {value for value, path in NetworkFolders(top).paths.items() if _is_done(path)}
    _log.info("Going on in %s, where %s of the networks are done.", top, f"{len(finished):,}")
    return finished


def _until_one_is_usable(results: Iterator[Ended], job: Job, sizes: dict[str, int]) -> list[Ended]:
    """The first results. If all are refusals it raises, and an earlier run in the folder is kept."""
    refusals: dict[str, TaskResult] = {}
    for value, result in results:
        if isinstance(result, BaseException) or result.refusal is None:
            return [*refusals.items(), (value, result)]
        refusals[value] = result
    largest = max(sizes, key=sizes.__getitem__)
    raise InputError(
        f"None of the {len(sizes):,} networks of the column {job.reading.by!r} can be used. The largest, "
        f"{quoted(largest)}, has {sizes[largest]:,} rows. {refusals[largest].refusal}"
    )


def _check_sizes(job: Job, sizes: dict[str, int]) -> None:
    if len(sizes) > _MANY_NETWORKS and (most := max(sizes.values())) < LEAST_TIMES:
        raise InputError(
            f"--by names the column {job.reading.by!r}, whose {len(sizes):,} values look like ids: none has "
            f"more than {most} of the {sum(sizes.values()):,} rows. Name a column that holds a customer, "
            "a city or the like."
        )


def _write_left_out(top: Path, logs: dict[str, SplitLog]) -> State:
    """Write the bad rows that belong to no network, and count all such rows of the first log."""
    folder.write_rejected(top, [log.rejects.copy_to for log in logs.values()])
    rejects = logs["log"].rejects
    return {"rejected": rejects.count, **summarize_reasons(rejects.reasons + rejects.skipped)}


def _is_done(path: Path) -> bool:
    """A failure is tried again, but a refusal would only come again."""
    outcome = read_outcome(path)
    return outcome.get("health") in REFUSALS or bool(outcome and (path / SUMMARY).exists())


def _store(result: TaskResult | BaseException, path: Path, work: Path, rows: int) -> State:
    """Move a network's run folder into place, and return its outcome."""
    if isinstance(result, BaseException):
        is_ours = isinstance(result, StreamBPPMError | ChildProcessError)
        reason = str(result.args[0]) if is_ours else f"{type(result).__name__}: {result}"[:1000]
        return {"health": "failed", "reason": reason, "rows": rows}
    if result.refusal is not None:
        if rows >= LEAST_TIMES:
            return {"health": "refused", "reason": result.refusal, "rows": rows}
        reason = f"It has only {counted(rows, 'row')}. {result.refusal}"
        return {"health": "too_small", "reason": reason, "rows": rows}
    with wrap_os_errors(work):
        draft = work / result.draft if result.draft else Path(tempfile.mkdtemp(dir=work))
        for name, content in result.files.items():
            (draft / name).parent.mkdir(exist_ok=True)
            with creating(draft / name) as file:
                file.write(content)
    try:
        folder.move_run(draft, path)
    except SettingsError as error:  # the folder is in use, or has the user's files under our names
        return _store(error, path, work, rows)
    return {"warnings": result.warnings}
