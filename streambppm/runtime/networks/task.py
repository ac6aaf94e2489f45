"""The replay or fit of one network, as a worker does it.

A task writes only to a draft folder of its own, so it may be killed, or run twice at once.
"""

import logging
import os
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from streambppm import __version__
from streambppm._parallel import start
from streambppm.errors import InputError, SettingsError, StreamBPPMWarning
from streambppm.readers.formats.network_rows import NetworkRows

_LARGE_BYTES = 64 << 20  # of rows; about a million


@dataclass(frozen=True)
class NetworkTask:
    """A call of `replay` or `fit`.

    Attributes:
        logs: The keywords that are logs: `log`, and for a fit perhaps `test`.
        work: The job's work folder as workers see it, or None if the rows travel with the task.
    """

    function: Callable[..., object]
    logs: dict[str, NetworkRows]
    keywords: dict[str, Any]
    work: Path | None
    version: str = __version__

    @property
    def size(self) -> int:
        return sum(rows.size for rows in self.logs.values())


@dataclass(frozen=True)
class TaskResult:
    """One of a refusal, the name of a run folder within the work folder, or that run folder's files."""

    refusal: str | None = None
    draft: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def run_task_on_worker(task: NetworkTask) -> TaskResult | None:
    """None if this worker cannot use the work folder."""
    if task.version != __version__:
        raise RuntimeError(f"The worker has streambppm {__version__}, and not {task.version}.")
    return run_task_beside_others(task) if task.work is None or _is_ours(task.work) else None


def run_task_beside_others(task: NetworkTask) -> TaskResult:
    """The other cores have networks of their own, so only a large one spreads its work over threads."""
    # What is started on a local thread does all its work on that thread.
    return run_task(task) if task.size > _LARGE_BYTES else start(run_task, task).result()


def run_task(task: NetworkTask) -> TaskResult:
    if task.work is not None:
        return _run(task, task.work)
    with tempfile.TemporaryDirectory(prefix="streambppm-") as work:
        result = _run(task, Path(work))
        if result.draft is None:
            return result
        draft = Path(work, result.draft)
        files = (file for file in draft.rglob("*") if file.is_file())
        contents = {file.relative_to(draft).as_posix(): file.read_bytes() for file in files}
        return replace(result, draft=None, files=contents)


def _is_ours(work: Path) -> bool:
    """Its name is random, so it is the job's if it exists. The job could not move another user's files."""
    return os.access(work, os.W_OK) and (os.name == "nt" or work.stat().st_uid == os.geteuid())


def _run(task: NetworkTask, work: Path) -> TaskResult:
    draft = Path(tempfile.mkdtemp(dir=work))
    with _notices.collected() as said:
        try:
            task.function(out=draft, **task.logs, **task.keywords)
        except (InputError, SettingsError) as error:
            return TaskResult(refusal=error.args[0])
    return TaskResult(draft=draft.name, warnings=list(dict.fromkeys(said)))


class _Notices:
    """Collects each task's warnings, and drops its notices. `catch_warnings` alone would mix up threads."""

    def __init__(self) -> None:
        self._lock, self._hooks = threading.Lock(), ExitStack()
        self._by_thread: dict[int, list[str]] = {}

    @contextmanager
    def collected(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._by_thread:
                self._install()
            said = self._by_thread[threading.get_ident()] = []
        try:
            yield said
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]
                if not self._by_thread:
                    self._hooks.close()

    def _install(self) -> None:
        logger, show = logging.getLogger("streambppm"), warnings.showwarning

        def collect(message: Warning | str, *details: Any, **more: Any) -> None:
            said = self._by_thread.get(threading.get_ident())
            if said is not None and isinstance(message, StreamBPPMWarning):
                said.append(message.args[0])
            else:
                show(message, *details, **more)

        def is_shown(record: logging.LogRecord) -> bool:
            return record.levelno > logging.INFO or threading.get_ident() not in self._by_thread

        self._hooks.enter_context(warnings.catch_warnings(action="always", category=StreamBPPMWarning))
        warnings.showwarning = collect
        logger.addFilter(is_shown)
        self._hooks.callback(logger.removeFilter, is_shown)


_notices = _Notices()
