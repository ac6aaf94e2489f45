"""The rejected rows of a live run, on their way to `rejected.jsonl`."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from streambppm._types import State


class RejectedBuffer:
    """The rejected rows that wait in memory for the next commit."""

    def __init__(self) -> None:
        self._lines = bytearray()

    @property
    def size(self) -> int:
        """In bytes."""
        return len(self._lines)

    def add(self, rows: Iterable[State]) -> None:
        self._lines += "".join(json.dumps(row) + "\n" for row in rows).encode()

    def peek(self) -> bytes:
        return bytes(self._lines)

    def clear(self) -> None:
        self._lines = bytearray()


def append_lines(path: Path, lines: bytes, committed_size: int | None) -> int:
    """Write `lines` after the committed part of the file, in place of all that follows. Returns the new size.

    So it is safe to repeat. None stands for the whole file, and a user may have shortened it.
    """
    with path.open("ab", buffering=0) as file:
        size = file.tell() if committed_size is None else min(committed_size, file.tell())
        if lines or size < file.tell():
            file.truncate(size)
            try:
                rest = memoryview(lines)
                while rest:
                    rest = rest[file.write(rest) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(size)
                raise
    return size + len(lines)
