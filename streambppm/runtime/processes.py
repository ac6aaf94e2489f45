"""An executor of local processes, for tasks that would queue for the interpreter as threads.

`ProcessPoolExecutor` does not do: it runs the caller's script again in each process, fails every task when
one process is killed, and leaves its processes behind when their parent is.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, Any, TypeVar

from streambppm._subprocess import start_python

T = TypeVar("T")

_ATTEMPTS = 3


class ProcessExecutor(Executor):
    """Runs tasks that are safe to repeat. One whose process dies is started again in a new one."""

    def __init__(self, processes: int) -> None:
        self._threads = ThreadPoolExecutor(processes, thread_name_prefix="streambppm-process")
        self._lock, self._is_closed = threading.Lock(), False
        self._processes: dict[int, subprocess.Popen[bytes]] = {}  # by the thread that waits for it

    def submit(self, function: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        return self._threads.submit(self._call, partial(function, *arguments, **keywords))

    def _call(self, task: Callable[[], T]) -> T:
        request = pickle.dumps(task)
        for _ in range(_ATTEMPTS):
            process = self._process()
            assert process.stdin and process.stdout
            try:
                _send(process.stdin, request)
                reply = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                with self._lock:
                    _end(self._processes.pop(threading.get_ident()))
                continue
            result: T
            result, error = pickle.loads(reply)
            if error is not None:
                raise error
            return result
        raise ChildProcessError(
            f"Its process died {_ATTEMPTS} times, the last with status {process.returncode}. "
            "Check that there is enough memory."
        )

    def _process(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._is_closed:
                raise ChildProcessError("The work was stopped.")
            if threading.get_ident() not in self._processes:
                self._processes[threading.get_ident()] = start_python(
                    "-m",
                    __name__,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    start_new_session=True,  # Ctrl-C is for the parent to handle
                )
            return self._processes[threading.get_ident()]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Abandons unfinished tasks, since whoever wanted their results has failed or been interrupted."""
        with self._lock:
            self._is_closed = True
            for process in self._processes.values():
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        while self._processes:
            _end(self._processes.popitem()[1])


def _send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:  # closes the pipes, which may be broken
        process.kill()
    process.wait()


def _serve() -> None:
    """Answer the parent's requests. A thread listens meanwhile, and ends this process if the parent goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a task's prints stay out of the replies
    requests: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        request = requests.get()
        try:
            reply = pickle.dumps((pickle.loads(request)(), None))
        except Exception as error:
            reply = pickle.dumps((None, error))
        _send(replies, reply)


if __name__ == "__main__":
    _serve()
