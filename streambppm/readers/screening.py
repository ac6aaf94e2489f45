"""The steps that need the whole log: leaving out stray times, sorting, and finding duplicates."""

from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from streambppm._types import Bools, Ints
from streambppm.events.batch import EventArrays
from streambppm.readers.duplicates import DuplicateFinder
from streambppm.readers.formats.input_table import InputTable
from streambppm.readers.log_statistics import LogStatistics
from streambppm.readers.options import ReadOptions
from streambppm.readers.rejects import DUPLICATE, RejectedRows
from streambppm.readers.scan import scan_with_text
from streambppm.readers.spill import SpillStore, TracedEvents, external_sort, select
from streambppm.readers.strays import PlausibleRange, plausible_range

# A log that steps back in time this many times more often than forward is read from its end, so that its
# ties are reversed too.
_NEWEST_FIRST_RATIO = 3


class ScreenedEvents:
    """The events of a store in time order, without strays and, if the options ask, without duplicates.

    Args:
        store: The readable rows in file order. It is closed if a sorted or filtered copy replaces it.
        new_store: Makes an empty store, which the caller closes in the end.

    Attributes:
        strays, duplicates: How many were found.
        dropped: How many duplicates were left out.
        order: "sorted", "newest first" or "unsorted".
        statistics: Of the events that remain.
    """

    def __init__(
        self, store: SpillStore, node_count: int, options: ReadOptions, new_store: Callable[[], SpillStore]
    ) -> None:
        self._store, self._total, self._options = store, store.total, options
        self._range = PlausibleRange()
        if store.total and not options.keep_stray_times:
            self._range = plausible_range(store.times())
        self.duplicates = self.dropped = 0
        self.strays, rises, falls = self._count_strays_and_steps()
        self._is_reversed = falls > _NEWEST_FIRST_RATIO * rises
        self.order = "unsorted" if rises and falls else "newest first" if falls else "sorted"
        self._dropped_bits = np.zeros(store.total // 8 + 1 if options.drop_duplicates else 0, np.uint8)
        self.statistics = LogStatistics(node_count)
        copy = new_store() if self.order == "unsorted" or options.drop_duplicates else None
        with closing(new_store()) as runs:
            batches = self.batches()
            if self.order == "unsorted":
                batches = external_sort(batches, store.total, runs)
            for events in self._deduplicated(batches):
                self.statistics.add(events)
                if copy is not None:
                    copy.add(events)
        if copy is not None:
            store.close()
            self._store, self._is_reversed = copy, False

    def batches(self) -> Iterator[EventArrays]:
        for events in self._store.backwards() if self._is_reversed else self._store:
            if not self.strays:
                yield events
            elif not (is_stray := self._range.excludes(events.times)).all():
                yield select(events, ~is_stray)

    def list_rejects(self, tables: list[InputTable], rejects: RejectedRows) -> RejectedRows:
        """Add all rows set aside to `rejects`, in file order. Their text is read again from the tables."""
        serial = 0
        for table, chunk, parsed in scan_with_text(tables, self._options):
            serials = np.arange(serial, min(serial + len(parsed.times), self._total))  # a file may have grown
            serial += len(parsed.times)
            is_stray = self._range.excludes(parsed.times[: len(serials)])
            screened_out = [
                chunk.set_aside(
                    int(parsed.positions[row]), self._range.reason() if is_stray[row] else DUPLICATE
                )
                for row in np.flatnonzero(is_stray | self._were_dropped(serials)).tolist()
            ]
            rejects.add(
                table.name, sorted(parsed.rejected + screened_out, key=lambda row: row.line), parsed.skipped
            )
        return rejects

    def _count_strays_and_steps(self) -> tuple[int, int, int]:
        """The number of strays and, among the other events, of steps forward and back in time."""
        strays = rises = falls = 0
        last = np.empty(0)
        for times in self._store.times():
            if (is_stray := self._range.excludes(times)).any():
                strays += int(np.count_nonzero(is_stray))
                times = times[~is_stray]
            for run in (np.append(last, times[:1]), times):
                rises += int(np.count_nonzero(run[1:] > run[:-1]))
                falls += int(np.count_nonzero(run[1:] < run[:-1]))
            last = times[-1:] if len(times) else last
        return strays, rises, falls

    def _deduplicated(self, batches: Iterator[EventArrays]) -> Iterator[EventArrays]:
        """Count the duplicates, and leave them out if the options ask."""
        finder = DuplicateFinder()
        for events in batches:
            is_duplicate = finder.find(events)
            self.duplicates += int(np.count_nonzero(is_duplicate))
            if self._options.drop_duplicates:
                assert isinstance(events, TracedEvents)
                self._note_dropped(events.serials[is_duplicate])
                events = select(events, ~is_duplicate)
            yield events

    def _note_dropped(self, serials: Ints) -> None:
        self.dropped += len(serials)
        np.bitwise_or.at(self._dropped_bits, serials >> 3, (1 << (serials & 7)).astype(np.uint8))

    def _were_dropped(self, serials: Ints) -> Bools:
        if not self.dropped:
            return np.zeros(len(serials), bool)
        return (self._dropped_bits[serials >> 3] >> (serials & 7) & 1).astype(bool)
