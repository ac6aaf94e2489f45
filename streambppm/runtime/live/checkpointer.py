"""Writes commits in the background, so that the loop does not wait for the disk."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, Future

from streambppm.storage.commits import Commit, RunFolder
from streambppm.storage.restore_points import Point, RestorePoints

# By default the interval grows with a commit's size, to limit disk wear to about a megabyte a second.
_BYTES_PER_SECOND = 1e6
MIN_INTERVAL, MAX_INTERVAL = 5.0, 60.0


class Checkpointer:
    """Writes one commit at a time. Once one has failed, every later call raises its error.

    Args:
        every: The interval in seconds, or None to choose it from the size of each commit.

    Attributes:
        points: Where commits become restore points when one is due, if anywhere.
        written: The number of the last commit on disk.
        written_at: When this process last finished one, on the wall clock.
        interval: The seconds from the end of one commit to the start of the next.
    """

    def __init__(self, folder: RunFolder, every: float | None, writer: Executor) -> None:
        self._folder, self._every, self._writer = folder, every, writer
        self.points: RestorePoints | None = None
        self._writing: Future[None] | None = None
        self._finished_at = time.monotonic()
        self.written = folder.commits
        self.written_at: float | None = None
        self.interval = MIN_INTERVAL if every is None else every

    def seconds_since_commit(self) -> float:
        """Seconds since the last commit was finished; negative while one is being written."""
        if self._writing is not None and not self._writing.done():
            return -1.0
        self.wait()
        return time.monotonic() - self._finished_at

    def wait(self) -> None:
        if self._writing is not None:
            self._writing.result()
            self._writing = None

    def begin(self, commit: Commit, point: Point, when_written: Callable[[], None] = lambda: None) -> None:
        self._writing = self._writer.submit(self._write, commit, point, when_written)

    def _write(self, commit: Commit, point: Point, when_written: Callable[[], None]) -> None:
        size = self._folder.write(commit)
        if self.points is not None and self.points.is_due(point):
            self.points.keep(point, commit.folder)
        if self._every is None:
            self.interval = min(max(size / _BYTES_PER_SECOND, MIN_INTERVAL), MAX_INTERVAL)
        self.written, self.written_at, self._finished_at = commit.number, time.time(), time.monotonic()
        when_written()
