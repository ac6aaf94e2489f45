"""A log file that grows, and is now and then rotated or truncated."""

import logging
import os
import re
import time
from contextlib import closing, suppress
from pathlib import Path

from streambppm._types import State
from streambppm.errors import InputError
from streambppm.sources.cursor import LineCursor
from streambppm.sources.file_reader import FileReader
from streambppm.sources.source import LineBatch, Source

# A writer may append to a rotated file for a moment, so reading moves on only after this much quiet.
_QUIET_SECONDS = 0.5
_COMPRESSED = r"(\.(gz|bz2|xz|zst|zip))?"

_log = logging.getLogger("streambppm")


class GrowingFile(Source):
    """Follows a file like `tail -F`.

    Files are recognised by the cursor's fingerprint, so the position is found again after a rename, a copy
    or a compression.
    """

    def __init__(self, path: Path, state: State | None, stop_at_end: bool) -> None:
        self.name = os.fsencode(path).decode(errors="replace")
        self._path, self._stop_at_end = path, stop_at_end
        self._cursor = LineCursor(state)
        self._reader: FileReader | None = None
        self._has_ended = False
        # The last line read of a file that could not be found again, until that is logged.
        self.lost_after: int | None = None
        self._inode: int = state["inode"] if state else 0
        self._modified: int = state["modified"] if state else 0
        if state:
            self._resume()
        else:
            self._use(FileReader(path))

    def read(self, wait: float) -> LineBatch | None:
        now, self.caught_up_at = time.time(), None
        if self.lost_after is not None:
            _log.warning(
                "%s was truncated or replaced after line %s, and no copy of it lies beside it. "
                "Reading goes on from the start of the new file.",
                self.name,
                f"{self.lost_after:,}",
            )
            self.lost_after = None
        # Look for the next file before reading, so that no write to the old file can be missed.
        next_file = self._next_file()
        block = self._reader.read() if self._reader else b""
        if block is None:
            self._resume()
        elif block:
            assert self._reader is not None
            self._modified = self._reader.stat().st_mtime_ns
            if next_file is None and self._reader.backlog() == 0:
                self.caught_up_at = now
            return self._cursor.split_lines(block)
        elif next_file is None:
            self._has_ended, self.caught_up_at = self._stop_at_end, now
            if (
                self._reader
                and self._reader.is_compressed
                and (last := self._cursor.unfinished_line(take=True))
            ):
                return last
            time.sleep(0 if self._has_ended else wait)
        elif self._stop_at_end or not 0 <= now - self._modified / 1e9 < _QUIET_SECONDS:
            return self._switch_to(next_file)
        else:
            time.sleep(wait)
        return None

    def _use(self, reader: FileReader | None) -> None:
        self.close()
        self._reader = reader
        if reader is not None:
            self._inode, self._modified = reader.stat().st_ino, reader.stat().st_mtime_ns

    def _resume_in(self, path: Path) -> bool:
        """Continue from the cursor in this file if the fingerprint matches, and return whether it does."""
        with suppress(InputError):
            reader = FileReader(path)
            with suppress(InputError):
                if reader.seek(self._cursor):
                    self._cursor = LineCursor(self._cursor.state())  # the unfinished line is read again
                    self._use(reader)
                    return True
            reader.close()
        return False

    def _find_position(self) -> bool:
        """Find the file that was being read: renamed, in place, or copied aside before a truncation."""
        others = {file: status for file, status in self._neighbours().items() if file != self._path}
        renamed = [file for file, status in others.items() if status.st_ino == self._inode]
        copies = [file for file in others if file.name.startswith(self._path.name) or self._is_rotated(file)]
        renamed = [file for file in renamed if self._cursor.is_distinctive or file in copies]
        if self._cursor.is_distinctive:
            candidates = [*renamed, self._path, *copies]
        else:  # any file may match a mere header, so first try those rotated since the last read
            newer = [
                file
                for file in others
                if self._is_rotated(file) and others[file].st_mtime_ns > self._modified
            ]
            candidates = [*renamed, *sorted(newer, key=lambda file: others[file].st_mtime_ns), self._path]
        return any(self._resume_in(file) for file in candidates)

    def _resume(self) -> None:
        if self._find_position():
            return
        self.lost_after, self._cursor = self._cursor.lines, LineCursor()
        self._use(None)

    def _neighbours(self) -> dict[Path, os.stat_result]:
        found = {}
        for file in self._path.parent.glob("*"):
            with suppress(OSError):
                if file.is_file():
                    found[file] = file.stat()
        return found

    def _is_rotated(self, file: Path) -> bool:
        """Whether it is named like log.csv.1, log.csv-20250131.gz or log-2025-01-31.csv."""
        name, stem, suffix = (
            re.escape(text) for text in (self._path.name, self._path.stem, self._path.suffix)
        )
        pattern = rf"({name}[._-]\d[\d._T-]*|{stem}[._-]\d{{4}}-?\d\d-?\d\d[\d._T-]*{suffix}){_COMPRESSED}"
        return re.fullmatch(pattern, file.name) is not None

    def _next_file(self) -> Path | None:
        """The file that comes after the current one, once it has any content."""
        try:
            current = self._path.stat()
        except FileNotFoundError:
            current = None
        self.trouble = None if current else f"{self.name} does not exist at the moment"
        if current and self._reader and os.path.samestat(current, self._reader.stat()):
            return None
        return self._next_rotated() or (self._path if current and current.st_size else None)

    def _next_rotated(self) -> Path | None:
        """The oldest rotated file that is newer than the current one."""
        found = self._neighbours()
        # A file that is being compressed exists twice.
        rotated = [
            file
            for file in found
            if self._is_rotated(file) and not (file.suffix[1:].isalpha() and file.with_suffix("") in found)
        ]

        def rotation_order(file: Path) -> tuple[int, int]:
            """Sorts older files first. At equal times, log.csv.2 is older than log.csv.1."""
            count = re.search(rf"\.(\d{{1,3}}){_COMPRESSED}$", file.name)
            return found[file].st_mtime_ns, -int(count[1]) if count else 0

        own = [rotation_order(file) for file in rotated if found[file].st_ino == self._inode and self._reader]
        after = own[0] if own else (self._reader.stat().st_mtime_ns if self._reader else self._modified, 0)
        return min(
            (file for file in rotated if rotation_order(file) > after), key=rotation_order, default=None
        )

    def _switch_to(self, next_file: Path) -> LineBatch | None:
        """Switch to the next file, and return the old one's unfinished last line."""
        if self._cursor.is_distinctive and self._resume_in(next_file):  # it is a copy of the current file
            return None
        try:
            reader = FileReader(next_file)
        except InputError:
            if next_file.exists():
                raise
            return None  # renamed again meanwhile
        if self._reader is not None:
            _log.info("%s was rotated after line %s.", self.name, f"{self._cursor.lines:,}")
        last, self._cursor = self._cursor.unfinished_line(take=True), LineCursor()
        self._use(reader)
        return last

    def unfinished_line(self, *, take: bool = False) -> LineBatch | None:
        return self._cursor.unfinished_line(take=take)

    def ended(self) -> set[int]:
        return {0} if self._has_ended else set()

    def state(self) -> State:
        return self._cursor.state() | {"inode": self._inode, "modified": self._modified}

    def describe(self) -> State:
        backlog = self._reader and self._reader.backlog()
        return {"name": self.name, "lines": self._cursor.lines, "backlog_bytes": backlog}

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()


def has_position(path: Path, state: State) -> bool:
    """Whether the file, or a rotated copy of it, still has the place that `state` records."""
    with closing(GrowingFile(path, state, stop_at_end=True)) as file:
        return file.lost_after is None
