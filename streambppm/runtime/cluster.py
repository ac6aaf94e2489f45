"""A Dask cluster as an executor, with local threads standing in while it is down."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from streambppm._parallel import cores
from streambppm.errors import SettingsError
from streambppm.runtime.processes import ProcessExecutor

T = TypeVar("T")

_PATIENCE_SECONDS = 10
_CHECK_SECONDS, _RECONNECT_SECONDS = 2.0, 10.0

_log = logging.getLogger("streambppm")


@contextmanager
def executor_at(address: str | None, *, in_processes: bool = False) -> Iterator[Executor | None]:
    """The executor of the scheduler at `address`, or None, which means this machine.

    With `in_processes`, the tasks that the cluster does not finish go to processes and not to threads, so
    that one which ran out of memory there cannot end this process.
    """
    if address is None:
        yield None
        return
    if not address.strip():  # Dask would take this as a request to start a cluster of its own
        raise SettingsError("--scheduler is empty. Give an address like tcp://127.0.0.1:8786.")
    with (
        ClusterExecutor(address, ProcessExecutor(cores()) if in_processes else None) as executor,
        warnings.catch_warnings(),
    ):
        # A task carries the graph or the log that it works on, and the user can do nothing about that.
        warnings.filterwarnings("ignore", "Sending large graph")
        yield executor


class ClusterExecutor(Executor):
    """Runs on local threads every task that the cluster does not finish, which is safe as tasks are pure.

    Dask itself waits for ever for a worker, and closes its client for good soon after losing the scheduler.
    So a thread watches the cluster, takes the tasks back when it is lost, and connects again.
    """

    def __init__(self, address: str, local: Executor | None = None) -> None:
        self._address = address
        self._client = _connect(address, workers_within=3 * _PATIENCE_SECONDS)
        self._local = local or ThreadPoolExecutor(cores(), thread_name_prefix="streambppm-failover")
        self._lock, self._is_closed = threading.Lock(), threading.Event()
        self._remote_tasks: dict[Future[Any], Callable[[], Any]] = {}
        self._trouble: str | None = None
        self._has_warned = False
        self._watcher = threading.Thread(target=self._watch, name="streambppm-cluster", daemon=True)
        self._watcher.start()

    def submit(self, function: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        with self._lock:
            if self._trouble is not None:
                return self._local.submit(function, *arguments, **keywords)
            future: Future[T] = Future()
            future.set_running_or_notify_cancel()
            self._remote_tasks[future], client = partial(function, *arguments, **keywords), self._client
        try:
            remote = client.get_executor(pure=False).submit(function, *arguments, **keywords)
        except Exception as error:  # a client that has lost its scheduler raises several kinds
            remote = Future()
            remote.set_exception(error)
        remote.add_done_callback(partial(self._on_remote_end, future))
        return future

    def _on_remote_end(self, future: Future[T], remote: Future[T]) -> None:
        with self._lock:
            if (task := self._remote_tasks.pop(future, None)) is None:
                return
            if remote.cancelled():
                self._redo(task, future, None)
            elif (error := remote.exception()) is not None:
                self._redo(task, future, error)
            else:
                future.set_result(remote.result())

    def _redo(self, task: Callable[[], T], future: Future[T], remote_error: BaseException | None) -> None:
        """An error that is the task's own comes again here, and one that is the cluster's does not."""

        def finish(local: Future[T]) -> None:
            if local.cancelled():
                return
            if (error := local.exception()) is not None:
                future.set_exception(error)
                return
            if remote_error is not None and not self._has_warned:
                self._has_warned = True
                _log.warning(
                    "A task failed on the cluster (%s) but not here. Check that the workers have enough "
                    "memory and this version of streambppm.",
                    type(remote_error).__name__,
                )
            future.set_result(local.result())

        self._local.submit(task).add_done_callback(finish)

    def _watch(self) -> None:
        while not self._is_closed.wait(_RECONNECT_SECONDS if self._trouble else _CHECK_SECONDS):
            if self._trouble is not None:
                self._reconnect()
            elif trouble := _find_trouble(self._client):
                self._fail_over(trouble)

    def _fail_over(self, trouble: str) -> None:
        with self._lock:
            if self._is_closed.is_set():
                return
            self._trouble = f"The Dask cluster at {self._address} {trouble}, so this machine does its work."
            _log.warning("%s", self._trouble)
            for future, task in self._remote_tasks.items():
                self._redo(task, future, None)
            self._remote_tasks.clear()
        _close(self._client)  # which also withdraws those tasks

    def _reconnect(self) -> None:
        try:
            client = _connect(self._address, workers_within=_RECONNECT_SECONDS)
        except Exception:  # a scheduler may also go while it is asked for workers
            return
        is_well = _find_trouble(client) is None
        with self._lock:
            if is_well and not self._is_closed.is_set():
                self._client, self._trouble = client, None
                _log.info("The Dask cluster at %s is in use again.", self._address)
                return
        _close(client)

    def problems(self) -> dict[str, str]:
        return {"cluster_down": trouble} if (trouble := self._trouble) else {}

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Abandons unfinished tasks, since whoever wanted their results has failed or been interrupted."""
        with self._lock:
            self._is_closed.set()
            self._remote_tasks.clear()
        self._local.shutdown(wait=False, cancel_futures=True)
        _close(self._client)


def _connect(address: str, workers_within: float) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError(
            "--scheduler needs Dask. Install the dask extra: pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or drop --scheduler."
        ) from None
    try:
        client.wait_for_workers(1, timeout=workers_within)
    except BaseException as error:
        _close(client)
        if isinstance(error, TimeoutError):
            raise SettingsError(
                f"The scheduler at {address} has no workers. Start one with `dask worker`."
            ) from None
        raise
    return client


def _find_trouble(client: Any) -> str | None:
    """Ping every worker through the scheduler, which also finds one that is frozen but still listed."""
    try:
        replies = client.sync(
            client.scheduler.broadcast,
            msg={"op": "ping"},
            on_error="ignore",
            callback_timeout=3 * _PATIENCE_SECONDS,
        )
    except Exception:
        return "does not answer"
    return None if replies else "has no workers"


def _close(client: Any) -> None:
    with suppress(Exception):  # its connection may be broken in any way
        client.close(timeout=_PATIENCE_SECONDS)
