"""Cuts tables into files.

A row is given its file when it first appears and never moves, and a file is rewritten, atomically,
until it is full and all its rows are final. So there are no small files to merge, and no moment at
which a reader could meet a row twice or not at all.
"""

import logging
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streambppm._types import State
from streambppm.errors import StorageError
from streambppm.events.batch import INSTANT, EventArrays
from streambppm.online.part_files import read_part, write_part
from streambppm.online.tables import SCHEMAS, conformed
from streambppm.storage.disk import wrap_os_errors
from streambppm.storage.folder import encode_table, part_name
from streambppm.storage.stage import StagingArea

ROWS_PER_PART = 1 << 18
# Rows expire a file at a time, so a file spans at most this share of the retention period.
_SHARE_OF_RETENTION = 1 / 4
# However few rows a piece has, it takes several kilobytes.
_MOST_PIECES, _MOST_PIECES_IN_LOW_MEMORY = 256, 8
# Fewer rows than this are not worth reading again.
_LEAST_RELEASED_ROWS = 4096

_log = logging.getLogger("streambppm")


class TableParts:
    """One table: its full parts, and the final rows after them.

    Args:
        commit: Gives the number of the commit to come.
    """

    def __init__(self, name: str, staging: StagingArea, commit: Callable[[], int], retain: float) -> None:
        self._name, self._staging, self._commit = name, staging, commit
        # Memberships are a log of changes, whose oldest row may still hold.
        self._retain = math.inf if name == "memberships" else retain
        self._full: list[tuple[int, float]] = []  # number, last time
        self._open = 0
        self._pieces: list[pa.Table] = []
        self._rows = 0
        # How many of the first of those rows the last commit has, and how many are on disk alone.
        self._committed = self._released = 0

    def add(self, rows: pa.Table) -> None:
        self._pieces.append(rows)
        self._rows += len(rows)
        if self._rows > ROWS_PER_PART or len(self._pieces) > _MOST_PIECES:
            self._close_full_parts()

    def _close_full_parts(self) -> None:
        self._read_released()
        *full, rest = self._cut(self._joined(self._pieces))
        for part in full:
            self._staging.write(
                self._commit(), part_name(self._name, self._open), partial(encode_table, table=part)
            )
            self._full.append((self._open, part[0][-1].value / 1e6))
            self._open, self._committed = self._open + 1, 0
        if rest[0].num_chunks > _MOST_PIECES:
            rest = rest.unify_dictionaries().combine_chunks()
        self._pieces, self._rows = [rest] * bool(len(rest)), len(rest)

    def _joined(self, pieces: list[pa.Table]) -> pa.Table:
        schema = SCHEMAS[self._name]
        if any(piece.schema != pieces[0].schema for piece in pieces):
            pieces = [piece.cast(schema) for piece in pieces]
        return pa.concat_tables(pieces) if pieces else schema.empty_table()

    def _cut(self, rows: pa.Table) -> list[pa.Table]:
        """The cuts depend on the rows alone, and never part two rows of one instant."""
        if (
            rows[0].type != INSTANT
            or not len(rows)
            or (len(rows) <= ROWS_PER_PART and self._retain == math.inf)
        ):
            return [rows]
        times = np.maximum.accumulate(rows[0].cast(pa.int64()).to_numpy())
        parts, begin = [], 0
        while begin < len(times):
            last = int(times[min(begin + ROWS_PER_PART, len(times)) - 1])
            last = int(min(last, times[begin] + self._retain * _SHARE_OF_RETENTION * 1e6))
            end = int(times.searchsorted(max(last, times[begin]), "right"))
            parts.append(rows.slice(begin, end - begin))
            begin = end
        return parts

    def open_parts(self, provisional: list[pa.Table], clock: float) -> dict[int, pa.Table]:
        """Let old parts expire, and return those that may still change."""
        self._close_full_parts()
        self._committed = self._rows
        self._full = [(number, last) for number, last in self._full if last >= clock - self._retain]
        return dict(enumerate(self._cut(self._joined(self._pieces + provisional)), self._open))

    @property
    def full_parts(self) -> list[int]:
        return [number for number, _ in self._full]

    def state(self) -> State:
        """The open part's final rows are not stored: every later version of its file begins with them."""
        return {"full": self._full, "open": self._open, "rows": self._rows}

    def restore(self, state: State) -> None:
        self._full, self._open = [(number, last) for number, last in state["full"]], state["open"]
        self._rows = self._committed = self._released = state["rows"]
        self._close_full_parts()

    def compact(self) -> None:
        if sum(piece[0].num_chunks for piece in self._pieces) > _MOST_PIECES_IN_LOW_MEMORY:
            self._pieces = [self._joined(self._pieces).unify_dictionaries().combine_chunks()]

    def release(self) -> bool:
        """Drop from memory the rows of the last commit, which must be on disk. Return whether it did."""
        if self._released or self._committed < _LEAST_RELEASED_ROWS:
            return False
        rest = self._joined(self._pieces).slice(self._committed)
        self._released = self._committed
        self._pieces = [rest.take(np.arange(len(rest)))] if len(rest) else []  # a slice would keep them all
        return True

    def _read_released(self) -> None:
        if not (count := self._released):
            return
        path = self._staging.path / part_name(self._name, self._open)
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                self._pieces.insert(0, conformed(self._name, file.read().slice(0, count)))
        except FileNotFoundError:
            self._committed = 0
            _log.warning("%s was deleted, so the table goes on without its rows.", path)
        except (OSError, ValueError, pa.ArrowException) as error:
            raise StorageError(
                f"{path} is damaged ({error}). Restore it, or delete it to go on without its rows."
            ) from error
        self._released = 0


def read_events_part(staging: StagingArea, commit: int, part: int) -> EventArrays:
    name = part_name("events", part)
    for place in staging.places(commit, name):
        try:
            return read_part(place)
        except FileNotFoundError:
            continue
        except (OSError, TypeError, KeyError, pa.ArrowException) as error:
            raise StorageError(f"{place} is damaged ({error}). Restore it from a copy.") from error
    raise StorageError(f"{staging.path / name} is missing, and refits need it. Restore it from a copy.")


class EventParts:
    """The window's `PartStore` in `events/`. `uri` is the run folder as a cluster's workers see it."""

    def __init__(
        self,
        staging: StagingArea,
        commit: Callable[[], int],
        retain: float,
        keep: bool,
        uri: str | None,
        low_memory: bool,
    ) -> None:
        self._staging, self._commit, self.low_memory = staging, commit, low_memory
        self._retain, self._keep, self._uri = retain, keep, uri
        self._window: dict[int, float] = {}  # each part's last time
        self._kept: dict[int, float] = {}
        self.open = 0

    def write(self, part: int, rows: EventArrays, names: Callable[[], pa.Array]) -> None:
        self._staging.write(
            self._commit(), part_name("events", part), partial(write_part, rows=rows, names=names())
        )
        self._window[part], self.open = float(rows.times[-1]), part + 1

    def read(self, part: int) -> EventArrays:
        return read_events_part(self._staging, self._commit(), part)

    def drop(self, part: int) -> None:
        last = self._window.pop(part)
        if self._keep:
            self._kept[part] = last
        else:
            with wrap_os_errors(self._staging.path):
                self._staging.staged(self._commit(), part_name("events", part)).unlink(missing_ok=True)

    def address(self, part: int) -> str:
        name = part_name("events", part)
        places = self._staging.places(self._commit(), name)
        file = next((place for place in places if place.exists()), self._staging.path / name)
        if self._uri:
            return f"{self._uri.rstrip('/')}/{file.relative_to(self._staging.path).as_posix()}"
        return str(file.resolve())

    def listed(self, clock: float) -> list[int]:
        """Let old parts expire, and return the numbers of the rest."""
        self._kept = {part: last for part, last in self._kept.items() if last >= clock - self._retain}
        return [*self._kept, *self._window, self.open]

    def state(self) -> State:
        return {"window": list(self._window.items()), "kept": list(self._kept.items()), "open": self.open}

    def restore(self, state: State) -> None:
        self._window, self._kept, self.open = dict(state["window"]), dict(state["kept"]), state["open"]
