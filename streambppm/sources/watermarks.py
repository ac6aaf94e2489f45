"""The watermark of a stream whose partitions advance at different speeds."""

import logging
import math
import time
from collections import deque

from streambppm.sources.buffer import ReorderBuffer, Watermark
from streambppm.sources.clock import GRACE
from streambppm.sources.lateness import Progress
from streambppm.sources.source import Source

# With more rows than this in the buffer, the oldest are released early.
MAX_BUFFERED = 2_000_000
# Partitions that are ahead of the others are paused when they hold their share of this many rows.
BUFFERED_BEFORE_PAUSE = 600_000

_MAX_HISTORY = 10_000

_log = logging.getLogger("streambppm")


class WatermarkGenerator:
    """watermark = max(the least of the partitions' watermarks, the idle clock's time - lateness).

    An idle partition would stall the stream, so it counts as having reached the newest time that any
    partition had a few seconds ago. The delay is needed because a producer's burst reaches the partitions
    one after another, and the first must not make the rows of the others late.
    """

    def __init__(self, source: Source, buffer: ReorderBuffer, progress: Progress) -> None:
        self._source, self._buffer, self._progress = source, buffer, progress
        # Pairs of a wall time and the newest event time then, too recent to apply to idle partitions.
        self._history: deque[tuple[float, float]] = deque(maxlen=_MAX_HISTORY)
        self._idle_time = -math.inf
        self._paused: set[int] = set()
        self._has_overflowed = False

    def current(
        self, ended: set[int], holding: set[int], idle_clock_time: float, present: float
    ) -> Watermark:
        """A partition that is `holding` has rows that cannot be read, so it is not idle and stops the clock.

        The watermark does not pass `present`, unless the buffer overflows.
        """
        lateness, unknown = self._progress.lateness, Watermark(-math.inf)
        newest = self._progress.newest
        idle = self._update_idle(newest) - holding
        watermarks = [
            max(
                Watermark(own, partition),
                min(
                    Watermark(self._source.no_rows_before(partition) - lateness, partition),
                    Watermark(newest - lateness),
                ),
                Watermark(self._idle_time - lateness) if partition in idle else unknown,
            )
            for partition, own in enumerate(self._progress.records["watermark"].tolist())
            if partition not in ended - holding
        ]
        by_clock = unknown if holding else Watermark(idle_clock_time - lateness)
        watermark = min(max(min(watermarks, default=unknown), by_clock), Watermark(present))
        if self._buffer.size <= MAX_BUFFERED:
            return watermark
        if not self._has_overflowed:
            self._has_overflowed = True
            _log.warning(
                "Over %s rows await their turn, so the oldest go early. Shorten --lateness.",
                f"{MAX_BUFFERED:,}",
            )
        return max(watermark, self._buffer.end_of_oldest_run())

    def _update_idle(self, newest: float) -> set[int]:
        """Update the time that idle partitions count as having reached, and return those partitions."""
        if self._source.partitions < 2:
            return set()
        if newest > (self._history[-1][1] if self._history else self._idle_time):
            self._history.append((time.time(), newest))
        idle, as_of = self._source.idle()
        while self._history and self._history[0][0] <= as_of - GRACE:
            self._idle_time = self._history.popleft()[1]
        return idle

    def pause_fast_partitions(self, watermark: Watermark) -> None:
        """Pause the partitions that fill the buffer while it waits for others."""
        if (count := len(self._progress.records)) < 2:
            return
        is_ahead = self._progress.records["watermark"] > watermark.time
        share = BUFFERED_BEFORE_PAUSE // max(int(is_ahead.sum()), 1)
        if self._paused or self._buffer.size > share:
            sizes = self._buffer.sizes(count)
            # A paused partition resumes at half its share, so that it does not switch at every read.
            self._paused = {
                partition
                for partition in range(count)
                if is_ahead[partition]
                and sizes[partition] > (share // 2 if partition in self._paused else share)
            }
            self._source.pause(self._paused)
