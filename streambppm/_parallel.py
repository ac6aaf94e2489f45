"""Spreads heavy work over an executor: threads by default, since the kernels release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ContextDecorator, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_THREAD_NAME = "streambppm-worker"


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ranges_for_threads(size: int, further_tasks: int) -> list[tuple[int, int]]:
    """Cut range(size) evenly: in one piece, and as many further ones as are asked for and have a core."""
    count = max(min(1 + further_tasks, cores(), size), 1)
    return [(size * piece // count, size * (piece + 1) // count) for piece in range(count)]


@cache
def _local_pool(process_id: int) -> Executor:
    # Keyed by process: a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(cores(), thread_name_prefix=_THREAD_NAME)


class _QuietBlas(ContextDecorator):
    """Keeps BLAS to one thread while any of ours is inside. Its idle threads spin on our cores."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._restore: Callable[[], None] = lambda: None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._restore = _thread_pools().limit(limits=1, user_api="blas").restore_original_limits
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore()


_thread_pools = cache(ThreadpoolController)
quiet_blas = _QuietBlas()


def _must_run_in_place() -> bool:
    """A local task that waited for another could deadlock."""
    return cores() == 1 or threading.current_thread().name.startswith(_THREAD_NAME)


def start(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Begin `function(*arguments)` on a local thread, or finish it here where there is no other to use."""
    if not _must_run_in_place():
        return _local_pool(os.getpid()).submit(function, *arguments)
    future: Future[T] = Future()
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


@contextmanager
def meanwhile(function: Callable[..., object], *arguments: Any) -> Iterator[None]:
    """Run `function(*arguments)` beside the block. Both have ended when it is left, even by an error."""
    future = start(function, *arguments)
    try:
        yield
    finally:
        wait([future])
    future.result()


def run_all(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], executor: Executor | None = None
) -> list[T]:
    """Return `function(*task)` for each task, in order.

    A cluster may run a task twice or elsewhere, so with an executor `function` must be a pure
    module-level function. Calls made from inside a local task run in place.
    """
    tasks = list(tasks)
    if executor is None:
        if len(tasks) < 2 or _must_run_in_place():
            return [function(*task) for task in tasks]
        return _share_with_local_threads(function, tasks)
    futures = [executor.submit(function, *task) for task in tasks]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _share_with_local_threads(function: Callable[..., T], tasks: list[tuple[Any, ...]]) -> list[T]:
    """The caller works too, so it never waits for a thread that is busy with something else."""
    results: list[Any] = [None] * len(tasks)
    waiting = deque(enumerate(tasks))

    def work() -> None:
        try:
            while True:
                try:
                    position, task = waiting.popleft()
                except IndexError:
                    return
                results[position] = function(*task)
        finally:
            waiting.clear()  # after an error, no further task begins

    helpers = [start(work) for _ in range(min(len(tasks), cores()) - 1)]
    try:
        work()
    finally:
        begun = [helper for helper in helpers if not helper.cancel()]
        wait(begun)
    for helper in begun:
        helper.result()
    return results
