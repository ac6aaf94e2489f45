"""Compiles kernels before they are called, on several cores.

Numba compiles one function at a time in a process, so helper processes take part. All of them go through one
list and fill the cache, and a lock for each line keeps them from doing the same work. The process that wants
the kernels goes through the whole list itself, so a helper that fails or never starts costs only time.
"""

# mypy: disable-error-code="attr-defined"
import gc
import json
import logging
import os
import subprocess
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

from streambppm._compile.cache import folders
from streambppm._compile.signatures import Call, name_of, parse_calls, workloads
from streambppm._subprocess import start_python
from streambppm.errors import StorageError

log = logging.getLogger("streambppm.compile")

# These kernels have little to do with each other, so each waits until it is called.
_RARE = "rare"
_MAX_HELPERS = 3
# A helper takes as long to start as a few kernels take to compile.
_KERNELS_PER_HELPER = 8
_BYTES_PER_PROCESS = 600e6
_MEMORY_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
# Seconds to wait for kernels that other processes hold, since one of them may have been suspended.
_PATIENCE = 30.0

_NO_CACHE = "set NUMBA_CACHE_DIR to a folder that can be written"


def compile_workload_of(kernel: Any) -> None:
    """Given a kernel that is not in the cache, compile the first workload that needs it."""
    if not kernel.__module__.startswith("streambppm."):
        return
    _announce()
    start = f"{name_of(kernel)}("
    needing = (name for name, lines in workloads().items() if any(line.startswith(start) for line in lines))
    if folders().write and (name := next(needing, _RARE)) != _RARE:
        _compile_workload(name)


def compile_everything() -> tuple[int, Path]:
    """Fill the cache. Returns the number of kernels in it, and its folder."""
    lines = [line for workload in workloads().values() for line in workload]
    calls, folder = parse_calls(lines), folders().write
    if folder is None:
        raise StorageError(f"There is nowhere to keep the compiled code: {_NO_CACHE}.")
    with global_compiler_lock:
        _compile(lines)
        for kernel, signature in calls:
            if not kernel.is_cached(signature):
                kernel.compile(signature)  # shows why it failed
    if lost := [call for call in calls if not call.kernel.is_cached(call.signature)]:
        raise StorageError(f"{len(lost)} compiled loops could not be written to {folder}. Is the disk full?")
    return len(calls), folder


def _run_helper(lines: list[str]) -> None:
    """All that a helper process does. It ends when its input closes, so it cannot outlive its parent."""

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    gc.disable()  # it ends before it would gain much
    # Numba loads scipy if it can, which is slow, and no kernel needs it.
    sys.modules["scipy"] = None  # type: ignore[assignment]
    threading.Thread(target=end_with_parent, daemon=True).start()
    with _locks() as lock:
        _work(parse_calls(lines), lock, patience=0)
    os._exit(0)


@cache
def _announce() -> None:
    if folders().write:
        log.info("Compiling the loops that no earlier run has needed. They are kept for later runs.")
    else:
        log.info("Compiling the fast loops. To keep them for later runs, %s.", _NO_CACHE)


@cache
def _compile_workload(name: str) -> None:
    _compile(workloads()[name])


def _compile(lines: list[str]) -> None:
    lines = [line for line in dict.fromkeys(lines) if _missing(parse_calls([line]))]
    with _locks() as lock, ExitStack() as stack:
        # Where several processes start at once, one of them has helpers.
        if stack.enter_context(lock("helpers")):
            count = _helper_count(len(lines))
            for number in range(1, count + 1):
                # Neighbours in the list share callees, so pairs of processes work towards each other.
                start, step = len(lines) * (number + number % 2) // (count + 1), (-1) ** number
                with suppress(OSError):
                    stack.enter_context(_helper((lines[start:] + lines[:start])[::step]))
        _work(parse_calls(lines), lock, _PATIENCE, _progress(len(lines)))


def _missing(calls: list[Call]) -> list[Call]:
    return [call for call in calls if not call.kernel.is_compiled(call.signature)]


def _work(
    calls: list[Call], lock: Any, patience: float, report: Callable[[int], None] = lambda left: None
) -> None:
    """Compile the calls that no other process holds, and wait for the rest."""
    deadline = time.monotonic() + patience
    while calls := _missing(calls):
        report(len(calls))
        for call in calls:
            with lock(f"{name_of(call.kernel)}{call.signature}") as is_ours:
                if is_ours:
                    # The list may be out of date. A real fault shows when the kernel is called.
                    with suppress(Exception):
                        call.kernel.compile(call.signature)
                    calls.remove(call)
                    deadline = time.monotonic() + patience
                    break
        else:
            if time.monotonic() >= deadline:
                break
            time.sleep(0.02)
    report(0)


def _progress(total: int) -> Callable[[int], None]:
    """Logs each step, and each quarter as a notice. The command draws a bar from `progress`."""
    last = -1

    def report(left: int) -> None:
        nonlocal last
        done = total - left
        if total >= _KERNELS_PER_HELPER and done != last:
            level = logging.INFO if 4 * done // total > 4 * max(last, 0) // total else logging.DEBUG
            log.log(level, "Compiled %d of %d.", done, total, extra={"progress": (done, total)})
            last = done

    return report


@contextmanager
def _locks() -> Iterator[Callable[[str], Any]]:
    """Yields `lock(name)`, which tells whether it got the lock. The system frees a dead process's locks."""

    @contextmanager
    def lock(name: str) -> Iterator[bool]:
        if file is None:
            yield True
            return
        import fcntl

        place = zlib.crc32(name.encode())
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, place)
        except OSError as error:  # on a file system without locks, work is merely repeated
            yield not isinstance(error, BlockingIOError | PermissionError)
            return
        try:
            yield True
        finally:
            fcntl.lockf(file, fcntl.LOCK_UN, 1, place)

    with ExitStack() as stack:
        file = None
        if sys.platform != "win32" and (folder := folders().write):
            with suppress(OSError):
                file = stack.enter_context((folder / "compile.lock").open("ab"))
        yield lock


def _helper_count(kernels: int) -> int:
    # In a frozen or embedding program, `sys.executable` would start that program again.
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return 0
    limits = [_MAX_HELPERS, numba.config.NUMBA_NUM_THREADS - 1, kernels // _KERNELS_PER_HELPER]
    for file in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(int(Path(file).read_text()) // _BYTES_PER_PROCESS) - 1)
    return max(min(limits), 0)


@contextmanager
def _helper(lines: list[str]) -> Iterator[None]:
    environment = {"OPENBLAS_NUM_THREADS": "1"}
    if numba.config.CACHE_DIR:
        environment["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with start_python("-m", __name__, environment=environment, bufsize=0, **pipes) as helper:
        try:
            assert helper.stdin
            helper.stdin.write(json.dumps(lines).encode() + b"\n")
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    _run_helper(json.loads(input()))
