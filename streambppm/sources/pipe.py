"""Standard input or a named pipe, which cannot be read again."""

import logging
import time

from streambppm._types import State
from streambppm.errors import InputError
from streambppm.sources.cursor import BLOCK_BYTES, TAIL_BYTES, LineCursor
from streambppm.sources.pipe_reader import PipeReader
from streambppm.sources.source import LineBatch, Source

_GZIP = b"\x1f\x8b"
# Every system's pipes hold this much, so a shorter piece has emptied the pipe.
_LEAST_CAPACITY = 4096
# After a longer piece the next is awaited this long, and pieces are gathered for this long in all.
_NEXT_PIECE_SECONDS, _GATHER_SECONDS = 0.005, 0.05

_log = logging.getLogger("streambppm")


class Pipe(Source):
    """Skips what the last run read, if the pipe begins with the same bytes as that run's pipe did."""

    is_replayable = False

    def __init__(self, reader: PipeReader, name: str, state: State | None) -> None:
        self.name, self._reader = name, reader
        self._cursor = LineCursor(state)
        self._is_closed = self._has_ended = False
        # While the input may still be a repeat: the number of bytes read, and those kept for comparison.
        self._is_comparing, self._compared, self._seen = self._cursor.offset > 0, 0, b""

    def read(self, wait: float) -> LineBatch | None:
        if self._is_closed:
            self._has_ended = True
            return self._cursor.unfinished_line(take=True)
        block = self._read_available(wait)
        if self._is_comparing:
            block = self._skip_repeat(block)
        if self._is_comparing:
            self.caught_up_at = None if self._compared else self.caught_up_at
            return None
        if not self._cursor.offset and block.startswith(_GZIP):
            raise InputError(
                f"The data on {self.name} is compressed. Pipe it through zcat, or name the file."
            )
        return self._cursor.split_lines(block)

    def _read_available(self, wait: float) -> bytes:
        """Read what is available, up to about one block."""
        block, deadline = bytearray(), time.monotonic() + _GATHER_SECONDS
        self.caught_up_at = None
        while not block or (len(block) < BLOCK_BYTES and time.monotonic() < deadline):
            now = time.time()
            try:
                piece = self._reader.read(_NEXT_PIECE_SECONDS if block else max(wait, _NEXT_PIECE_SECONDS))
            except OSError as error:
                raise InputError(f"Cannot read {self.name}: {error.strerror}. Check the pipe.") from None
            if piece == b"":
                self._is_closed = True
                break
            block += piece or b""
            if piece is None or len(piece) < _LEAST_CAPACITY:
                self.caught_up_at = now
                break
        return bytes(block)

    def _skip_repeat(self, block: bytes) -> bytes:
        """Compare the input with the cursor's fingerprint, and return the bytes that are new."""
        cursor, seen = self._cursor, self._seen + block
        was_past_head = self._compared >= len(cursor.head)
        self._compared += len(block)
        if not was_past_head and not cursor.head.startswith(seen[: len(cursor.head)]):
            self._cursor, self._is_comparing = LineCursor(), False
            return seen
        # If the pipe ends before the stored position, only its head can be verified as a repeat.
        is_cut_short = self._is_closed and len(cursor.head) < self._compared < cursor.offset
        if self._compared < cursor.offset and not is_cut_short:
            self._seen = seen[-TAIL_BYTES:] if self._compared >= len(cursor.head) else seen
            return b""
        end = len(seen) - (self._compared - cursor.offset)
        if is_cut_short or not seen[:end].endswith(cursor.tail):
            raise InputError(
                f"The data on {self.name} begins as it did in the last run, but then differs or ends early. "
                "Send the same data or only new rows, or add --new-source."
            )
        _log.info("Skipped %s lines of %s that the last run had read.", f"{cursor.lines:,}", self.name)
        self._is_comparing = False
        return seen[end:]

    def ended(self) -> set[int]:
        return {0} if self._has_ended else set()

    def state(self) -> State:
        return self._cursor.state()

    def describe(self) -> State:
        return {"name": self.name, "lines": self._cursor.lines}

    def close(self) -> None:
        self._reader.close()
