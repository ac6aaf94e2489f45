"""Hands the networks' tasks to workers, with or without a file system in common."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from urllib.parse import urlsplit
from urllib.request import url2pathname

from streambppm._parallel import cores
from streambppm.errors import StorageError
from streambppm.runtime.networks.task import (
    NetworkTask,
    TaskResult,
    run_task,
    run_task_beside_others,
    run_task_on_worker,
)
from streambppm.runtime.processes import ProcessExecutor

_MAX_TASKS_OUT = 1024
# For workers that cannot see the run folder: the most bytes of rows in one task, and in all that are out.
MAX_SENT_BYTES = 256 << 20
# Up to here, starting processes takes longer than they save.
_FEW_NETWORKS, _FEW_BYTES = 8, 8 << 20

Ended = tuple[str, TaskResult | BaseException]


def seen_by_workers(top: Path, out_uri: str | None) -> Path | None:
    """None for an object store, in which a run folder cannot be written."""
    if out_uri is None or "://" not in out_uri:
        return Path(out_uri) if out_uri else top.absolute()
    return Path(url2pathname(urlsplit(out_uri).path)) if out_uri.startswith("file://") else None


def run_tasks(
    tasks: dict[str, NetworkTask], executor: Executor | None, work_for_workers: Path | None
) -> Generator[Ended, None, None]:
    """Each network with its result or its error, as it ends. The largest start first, so that none ends late.

    The tasks have the paths of this process. `work_for_workers` is their `work` as the executor sees it.
    """
    tasks = dict(sorted(tasks.items(), key=lambda item: -item[1].size))
    is_small = len(tasks) <= _FEW_NETWORKS and sum(task.size for task in tasks.values()) <= _FEW_BYTES
    if executor is not None:
        yield from _hand_out(tasks, executor, run_task_on_worker, work_for_workers)
    elif is_small or min(cores(), len(tasks)) < 2:
        yield from ((value, _run_here(task)) for value, task in tasks.items())
    else:
        with ProcessExecutor(cores()) as processes:
            yield from _hand_out(tasks, processes, run_task_beside_others, next(iter(tasks.values())).work)


def _run_here(task: NetworkTask) -> TaskResult | BaseException:
    try:
        return run_task(task)
    except Exception as error:
        return error


def _hand_out(
    tasks: dict[str, NetworkTask],
    executor: Executor,
    run: Callable[[NetworkTask], TaskResult | None],
    work: Path | None,
) -> Iterator[Ended]:
    """Rows stay in their files until a worker cannot read those. From then on they are sent."""
    waiting, sent_bytes = deque(tasks), 0
    out: dict[Future[TaskResult | None], tuple[str, int]] = {}
    ended: SimpleQueue[Future[TaskResult | None]] = SimpleQueue()
    try:
        while waiting or out:
            size = tasks[waiting[0]].size if waiting and work is None else 0
            if size > MAX_SENT_BYTES:
                yield waiting.popleft(), _too_large_to_send(size)
            elif (
                waiting
                and len(out) < _MAX_TASKS_OUT
                and sent_bytes + size <= MAX_SENT_BYTES
                and ended.empty()
            ):
                task = tasks[value := waiting.popleft()]
                future = executor.submit(run, _with_rows(task) if work is None else _moved(task, work))
                out[future], sent_bytes = (value, size), sent_bytes + size
                future.add_done_callback(ended.put)
            else:
                value, size = out.pop(future := ended.get())
                sent_bytes -= size
                if (result := future.exception() or future.result()) is not None:
                    yield value, result
                else:
                    work = None
                    waiting.append(value)
    finally:
        for future in out:
            future.cancel()


def _files(task: NetworkTask) -> dict[str, Path]:
    return {name: rows.content for name, rows in task.logs.items() if isinstance(rows.content, Path)}


def _with_rows(task: NetworkTask) -> NetworkTask:
    logs = {name: replace(task.logs[name], content=file.read_bytes()) for name, file in _files(task).items()}
    return replace(task, logs=logs, work=None)


def _moved(task: NetworkTask, work: Path) -> NetworkTask:
    assert task.work is not None
    logs = {
        name: replace(task.logs[name], content=work / file.relative_to(task.work))
        for name, file in _files(task).items()
    }
    return replace(task, logs=logs, work=work)


def _too_large_to_send(size: int) -> StorageError:
    return StorageError(
        f"Its rows take {size >> 20:,} MB, and workers that cannot write to the run folder are sent at most "
        f"{MAX_SENT_BYTES >> 20} MB. Give them that folder, with --out-uri if its path differs there, "
        "or go on without the cluster."
    )
