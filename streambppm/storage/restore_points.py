"""Older checkpoints of a live run, to which `rewind` can return.

A stored file is replaced but never changed, so a point is a set of hard links in the hidden folder. It takes
space only for the files that the run has since replaced or dropped. Full parts that never expire stay where
they are, and need no link.
"""

import json
import math
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streambppm._types import State
from streambppm.errors import StorageError
from streambppm.storage.disk import replacing, sync_folder, wrap_os_errors
from streambppm.storage.file_names import REJECTED, SUMMARY
from streambppm.storage.folder import (
    CHECKPOINT,
    FALLBACK,
    HIDDEN_FOLDER,
    TABLES,
    encode_summary,
    part_name,
    stamped,
)
from streambppm.storage.saved import latest_checkpoint
from streambppm.storage.stage import StagingArea
from streambppm.storage.state_file import StateSnapshot

MAX_POINTS = 8
# Together they hold at most this many bytes, or this many times the newest point's if that is more.
MAX_BYTES, _MAX_MULTIPLE = 1 << 30, 3

_POINT, _KEPT = re.compile(r"(\d+)\+(.+)_(.+)\.point"), re.compile(r"(\d+)\+(.+)\.kept")


class Point(NamedTuple):
    """The engine's `clock` at a commit, and the latest time that had been read. Each is -inf at first."""

    commit: int
    clock: float
    read_until: float

    @classmethod
    def at(cls, commit: int, clock: float | None, driver: State) -> "Point":
        clock = -math.inf if clock is None else clock
        return cls(commit, clock, max(clock, driver.get("read_until", clock)))

    @classmethod
    def of(cls, checkpoint: State) -> "Point":
        return cls.at(checkpoint["folder"]["commit"], checkpoint["engine"]["clock"], checkpoint["driver"])


class RestorePoints:
    """The points of a folder that is held. A point exists from when its checkpoint is linked, which is last.

    Args:
        spacing: The least event time between two points.
        retain: The run's retention. Of the points that are older, only the newest is kept.
    """

    def __init__(self, path: Path, spacing: float = 0.0, retain: float = math.inf) -> None:
        self._path, self._hidden = path, path / HIDDEN_FOLDER
        self._spacing, self._retain = spacing, retain

    def all(self) -> list[Point]:
        found = (_POINT.fullmatch(file.name) for file in self._hidden.glob("*.point"))
        return sorted(Point(int(match[1]), float(match[2]), float(match[3])) for match in found if match)

    def checkpoint_file(self, point: Point) -> Path:
        return self._hidden / f"{point.commit}+{float(point.clock)}_{float(point.read_until)}.point"

    def _kept(self) -> Iterator[tuple[int, str, Path]]:
        for file in sorted(self._hidden.glob("*.kept")):
            if match := _KEPT.fullmatch(file.name):
                yield int(match[1]), match[2].replace("+", "/"), file

    def is_due(self, point: Point) -> bool:
        last = max(self.all(), default=None)
        return last is None or (
            point.clock - last.clock >= self._spacing and point.read_until != last.read_until
        )

    def keep(self, point: Point, stored: State) -> None:
        """Make a point of the commit that the folder shows. `stored` is its checkpoint's `folder` part."""
        points = self.all()
        if point in points or not (self._path / CHECKPOINT).exists():
            return
        with wrap_os_errors(self._hidden):
            self._keep_only(points)
            for name in self._files_needed(stored):
                with suppress(FileNotFoundError):  # a user may delete a table's file
                    _link(self._path / name, self._hidden / f"{point.commit}+{name.replace('/', '+')}.kept")
            sync_folder(self._hidden)
            _link(self._path / CHECKPOINT, self.checkpoint_file(point))
            self._keep_only(self._thinned([*points, point]))

    def _files_needed(self, stored: State) -> Iterator[str]:
        yield SUMMARY
        for table, numbers in stored["listing"].items():
            full = stored["events"]["kept"] if table == "events" else stored["tables"][table]["full"]
            staying = {number for number, _ in full} if self._retain == math.inf else set()
            yield from (part_name(table, number) for number in numbers if number not in staying)

    def _thinned(self, points: list[Point]) -> list[Point]:
        expired = [point for point in points if point.read_until < points[-1].clock - self._retain]
        # The point at the start holds no rows, so it need not expire.
        points = [
            point for point in points if point.clock == -math.inf or point >= max(expired, default=point)
        ]
        budget = max(MAX_BYTES, _MAX_MULTIPLE * self._bytes_of(points[-1:]))
        while len(points) > MAX_POINTS or self._bytes_of(points) > budget:
            del points[self._least_useful(points)]
        return points

    def _least_useful(self, points: list[Point]) -> int:
        """The point whose loss leaves the shortest gap for its age, so that gaps grow with age."""
        if len(points) <= 2:
            return 0
        first = next((point.clock for point in points if point.clock > -math.inf), 0.0)
        clocks = [max(point.clock, first) for point in points]
        return min(
            range(1, len(points) - 1),
            key=lambda at: (clocks[at + 1] - clocks[at - 1]) / (clocks[-1] - clocks[at + 1] + self._spacing),
        )

    def _bytes_of(self, points: list[Point]) -> int:
        commits = {point.commit for point in points}
        files = [*map(self.checkpoint_file, points), *(file for at, _, file in self._kept() if at in commits)]
        return sum({status.st_ino: status.st_size for status in map(Path.stat, files)}.values())

    def _keep_only(self, points: list[Point]) -> None:
        for point in self.all():
            if point not in points:
                self.checkpoint_file(point).unlink()
        for commit, _, file in self._kept():
            if all(point.commit != commit for point in points):
                file.unlink()

    def drop_after(self, commit: int) -> None:
        with wrap_os_errors(self._hidden):
            self._keep_only([point for point in self.all() if point.commit <= commit])

    def restore(self, point: Point, checkpoint: State) -> State:
        """Return the folder to a point and its checkpoint, as one more commit, and return its summary."""
        staging = StagingArea(self._path)
        number = self._finish_last_commit(staging) + 1
        self.drop_after(point.commit)
        stored, summary = checkpoint["folder"], {}
        size = _line_start(self._path / REJECTED, stored["rejected"][1])
        listing = {table: stored["listing"].get(table, []) for table in TABLES}
        stored |= {"commit": number, "listing": listing, "rejected": [size, size]}
        with wrap_os_errors(self._path):
            for commit, name, file in self._kept():
                if commit == point.commit and name == SUMMARY:
                    summary = json.loads(file.read_bytes())
                # Renaming a link onto another link to the same file would leave both in place.
                elif commit == point.commit and not _is_same_file(file, self._path / name):
                    _link(file, staging.staged(number, name))
        summary |= stamped({"live": False})
        staging.write(number, SUMMARY, lambda staged: staged.write(encode_summary(summary)))
        staging.write(number, CHECKPOINT, StateSnapshot(checkpoint).write)
        staging.decide(number)
        with wrap_os_errors(self._path):
            (self._path / FALLBACK).unlink(missing_ok=True)  # it needs the rows that are about to go
        staging.return_to(number, listing, size, size)
        return summary

    def _finish_last_commit(self, staging: StagingArea) -> int:
        """Returns its number. If no current checkpoint can be read, the points are all that is left."""
        try:
            stored = latest_checkpoint(self._path)[0]["folder"]
        except StorageError:
            with wrap_os_errors(self._path):
                staging.discard_after(0)
            return self.all()[-1].commit
        staging.return_to(stored["commit"], stored["listing"], *stored["rejected"])
        return int(stored["commit"])


def _link(file: Path, link: Path) -> None:
    try:
        os.link(file, link)
    except OSError:  # the file system has no hard links; any other cause shows again in the copy
        with file.open("rb") as original, replacing(link) as copy:
            shutil.copyfileobj(original, copy)


def _is_same_file(file: Path, other: Path) -> bool:
    return other.exists() and file.samefile(other)


def _line_start(file: Path, offset: int) -> int:
    """The start of the line that `offset` is in. It is `offset` itself unless a user has moved the file."""
    with suppress(FileNotFoundError), file.open("rb") as lines:
        begin = lines.seek(max(min(offset, file.stat().st_size) - (1 << 20), 0))
        return begin + lines.read(offset - begin).rfind(b"\n") + 1
    return 0
