"""Holds a log's events in memory while they are few and in a temporary file beyond that, and sorts them."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from streambppm._types import Bools, Floats, Ints
from streambppm.events.batch import EventArrays
from streambppm.readers.formats.files import scratch_space

BATCH_ROWS = 1 << 17
MEMORY_ROWS = 1 << 17
PAGE_ROWS = 1 << 9


@dataclass(frozen=True)
class TracedEvents(EventArrays):
    """Events that can be traced to their rows after sorting, as dropped duplicates must be.

    `serials` numbers the readable rows of the whole log from 0, in file order.
    """

    serials: Ints


def select(events: EventArrays, which: slice | Ints | Bools) -> EventArrays:
    """Some of the events, with their serials if they have any."""
    return type(events)(*(column[which] for column in _columns(events)))


def _columns(events: EventArrays) -> list[NDArray[Any]]:
    return list(vars(events).values())


def _concatenate(parts: list[EventArrays]) -> EventArrays:
    return parts[0] if len(parts) == 1 else type(parts[0]).joined(*parts)


def _sorted(events: EventArrays) -> EventArrays:
    return select(events, np.argsort(events.times, kind="stable"))


class SpillStore:
    """A list of batches with the same columns. Those after the first `MEMORY_ROWS` events go to disk.

    In the file, a batch is its columns one after another, beginning with the times.
    """

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._batches: list[EventArrays | int] = []  # the events, or their offset in the file
        self._file: IO[bytes] | None = None
        self._batch_type = EventArrays
        self._dtypes: list[np.dtype[Any]] = []
        self.sizes: list[int] = []
        self.total = 0

    def add(self, events: EventArrays) -> None:
        if len(events):
            self.total += len(events)
            self.sizes.append(len(events))
            self._batches.append(events if self.total <= MEMORY_ROWS else self._write(events))

    def read(self, batch: int, start: int = 0, stop: int | None = None) -> EventArrays:
        held, size = self._batches[batch], self.sizes[batch]
        stop = size if stop is None else min(stop, size)
        if isinstance(held, EventArrays):
            return select(held, slice(start, stop))
        columns = []
        for dtype in self._dtypes:
            columns.append(self._read_column(held + start * dtype.itemsize, dtype, stop - start))
            held += size * dtype.itemsize
        return self._batch_type(*columns)

    def __iter__(self) -> Iterator[EventArrays]:
        return map(self.read, range(len(self.sizes)))

    def backwards(self) -> Iterator[EventArrays]:
        """All events in reverse order."""
        return (select(self.read(batch), slice(None, None, -1)) for batch in reversed(range(len(self.sizes))))

    def times(self) -> Iterator[Floats]:
        """The times of each batch, without reading its other columns."""
        for held, size in zip(self._batches, self.sizes, strict=True):
            yield self._read_column(held, self._dtypes[0], size) if isinstance(held, int) else held.times

    def close(self) -> None:
        self._batches.clear()
        if self._file:
            self._file.close()

    def _write(self, events: EventArrays) -> int:
        self._batch_type, self._dtypes = type(events), [column.dtype for column in _columns(events)]
        with scratch_space():
            self._file = self._file or tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115
            offset = self._file.seek(0, 2)
            for column in _columns(events):
                self._file.write(np.ascontiguousarray(column).data)
            self._file.flush()
        return offset

    def _read_column(self, offset: int, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        assert self._file is not None
        column = np.empty(count, dtype)
        self._file.seek(offset)
        self._file.readinto(column.data)  # type: ignore[attr-defined]
        return column


def external_sort(batches: Iterable[EventArrays], total: int, runs: SpillStore) -> Iterator[EventArrays]:
    """A stable external merge sort of `total` events by time. The empty store `runs` takes the sorted runs.

    Each run is cut into pages, which are loaded in the order of their first times. Every event before the
    first time of the next page can then be given out, so memory holds one batch and at most one page per
    run. A batch of sqrt(total * PAGE_ROWS) events makes the two equal: under 20 MB each for a billion.
    """
    batch_rows = max(BATCH_ROWS, math.isqrt(total * PAGE_ROWS))
    first_times, run_numbers = [], []
    for events in map(_sorted, _rebatched(batches, batch_rows)):
        first_times.append(events.times[::PAGE_ROWS].copy())
        run_numbers.append(np.full(len(first_times[-1]), len(runs.sizes)))
        runs.add(events)
    order = np.argsort(np.concatenate(first_times), kind="stable")
    page_times, page_runs = np.concatenate(first_times)[order], np.concatenate(run_numbers)[order]
    taken, loaded = np.zeros((2, len(runs.sizes)), np.int64)
    step = batch_rows // PAGE_ROWS
    for page in range(step, len(order) + step, step):
        loaded += PAGE_ROWS * np.bincount(page_runs[page - step : page], minlength=len(loaded))
        next_time, next_run = (page_times[page], page_runs[page]) if page < len(order) else (np.inf, 0)
        parts = []
        for run in np.flatnonzero(taken < np.minimum(loaded, runs.sizes)).tolist():
            events = runs.read(run, int(taken[run]), int(loaded[run]))
            # Ties with the next page go out in the order of their runs, which keeps the sort stable.
            count = np.searchsorted(events.times, next_time, "right" if run <= next_run else "left")
            parts.append(select(events, slice(count)))
            taken[run] += count
        yield _sorted(_concatenate(parts))


def _rebatched(batches: Iterable[EventArrays], min_size: int) -> Iterator[EventArrays]:
    """Join small batches, so that many small files do not make many small runs."""
    parts, size = [], 0
    for events in batches:
        parts.append(events)
        size += len(events)
        if size >= min_size:
            yield _concatenate(parts)
            parts, size = [], 0
    if size:
        yield _concatenate(parts)
