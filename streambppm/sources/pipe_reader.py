"""Reads a pipe with a timeout. Windows cannot ask whether a pipe has data, so a thread waits for it."""

import os
import threading
import time
from collections.abc import Callable
from queue import Empty, SimpleQueue

from streambppm.sources.cursor import BLOCK_BYTES

# A read that waits cannot be cancelled. So its reader is kept, and the next run on that pipe gets its bytes.
_left_waiting: dict[tuple[int, int], "PipeReader"] = {}


class PipeReader:
    """Reads only when asked, so it takes at most one piece from the pipe that its caller has not seen."""

    def __init__(self, identity: tuple[int, int], open_pipe: Callable[[], int], may_block: bool) -> None:
        self._identity, self._open_pipe, self._may_block = identity, open_pipe, may_block
        self._descriptor: int | None = None
        self._outcome: SimpleQueue[bytes | OSError] | None = None  # of the read that is under way

    @classmethod
    def of(
        cls, status: os.stat_result, open_pipe: Callable[[], int], *, may_block: bool = True
    ) -> "PipeReader":
        """`open_pipe` returns a descriptor, and may wait for a writer first."""
        identity = status.st_dev, status.st_ino
        return _left_waiting.pop(identity, None) or cls(identity, open_pipe, may_block)

    def read(self, wait: float) -> bytes | None:
        """The next bytes, which are empty at the end. None if nothing has come within `wait` seconds."""
        if self._outcome is None:
            self._outcome = SimpleQueue()
            threading.Thread(
                target=self._read, args=[self._outcome], name="streambppm-pipe", daemon=True
            ).start()
        try:
            outcome = self._outcome.get(timeout=wait if self._may_block else None)
        except Empty:
            return None
        self._outcome = None
        if isinstance(outcome, BlockingIOError):
            time.sleep(wait)
            return None
        if isinstance(outcome, OSError):
            raise outcome
        return outcome

    def _read(self, outcome: SimpleQueue[bytes | OSError]) -> None:
        try:
            if self._descriptor is None:
                self._descriptor = self._open_pipe()
            outcome.put(os.read(self._descriptor, BLOCK_BYTES))
        except OSError as error:
            outcome.put(error)

    def close(self) -> None:
        if self._outcome is not None:
            _left_waiting[self._identity] = self
        elif self._descriptor is not None:
            os.close(self._descriptor)
