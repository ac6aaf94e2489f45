"""Turns the rows of a source into ordered events."""

import math
import time

from streambppm._types import State
from streambppm.events.batch import Events
from streambppm.events.durations import DAY
from streambppm.readers.rejects import DUPLICATE
from streambppm.sources.buffer import ReorderBuffer, Watermark
from streambppm.sources.clock import GRACE, IdleClock
from streambppm.sources.intake import FeedOptions, Intake, SkipHandlers
from streambppm.sources.repeats import Duplicates
from streambppm.sources.rows import SourceRows
from streambppm.sources.source import Source
from streambppm.sources.statuses import FULL, HOLDING, LEAP, MAX_AHEAD, Rules
from streambppm.sources.watermarks import WatermarkGenerator


class Feed(Intake):
    """`read` fills the reorder buffer and advances the watermark. `take` releases the events behind it.

    Attributes:
        watermark: Rows up to here may be released, and the engine's clock may advance to here.
    """

    def __init__(self, source: Source, handlers: SkipHandlers, options: FeedOptions, state: State) -> None:
        super().__init__(source, handlers, options, state)
        # A pipe that is silent at first may still send all that happened while the run was down.
        # So it must reach the present again before the wall clock is followed.
        self.clock = IdleClock(options.clock, state.get("clock") if source.is_replayable else None)
        self.watermark, self._highest_watermark = Watermark(-math.inf), -math.inf
        self._buffer = ReorderBuffer()
        if "buffer" in state:
            self._buffer.restore(state["buffer"])
        self._duplicates = Duplicates(state.get("duplicates") or state.get("overlap"))
        self._watermarks = WatermarkGenerator(source, self._buffer, self.progress)

    @property
    def held(self) -> int:
        """The number of rows that are read, but neither released nor rejected yet."""
        return self._buffer.size + self._admission.held

    @property
    def read_until(self) -> float:
        """The latest time of any row that was accepted or may yet be."""
        return max(self.progress.newest, self._admission.latest_time)

    def unbacked_leap(self) -> str | None:
        """Where a leap waits for later rows to judge it, if one does."""
        waiting = self._admission.waiting_behind(LEAP)
        return self._admission.first_waiting(min(waiting))[0] if waiting else None

    def next_time(self) -> float | None:
        """The time of the next event, if the watermark has reached it."""
        first = self._buffer.first()
        return first.time if first is not None and first <= self.watermark else None

    def take(self, until: float) -> Events:
        """Release the events up to the watermark or to `until`, whichever comes first."""
        rows = self._buffer.take(min(self.watermark, Watermark(until)))
        if self._options.reading.drop_duplicates and (is_duplicate := self._duplicates.find(rows)).any():
            self._rejects.record_as(rows.where(is_duplicate), "duplicate", DUPLICATE)
            rows = rows.where(~is_duplicate)
        return rows.events()

    @property
    def _reached(self) -> float:
        return self.progress.newest

    def _earliest_whole_time(self) -> float:
        return self.progress.newest - max(self.progress.lateness, DAY)

    def _rules(self, clock: float, last_event: float) -> Rules:
        rules = super()._rules(clock, last_event)
        if self.source.caught_up_at is None:
            return rules
        return rules._replace(confirmed_until=self.clock.latest_expected(rules.now))

    def _accept(self, rows: SourceRows, rules: Rules) -> None:
        if len(rows) and rows.times.min() < self._highest_watermark - GRACE:
            self.clock.pause(rules.now)
        self._buffer.add(rows)

    def _after_read(self, rules: Rules, ended: set[int]) -> None:
        if self.source.caught_up_at is not None and math.isfinite(self.progress.newest):
            self.clock.observe(self.progress.newest, rules.now)
        self._advance_watermark(rules, ended)

    def _advance_watermark(self, rules: Rules, ended: set[int]) -> None:
        holding, newest = self._admission.waiting_behind(HOLDING, FULL), self.progress.newest
        if self.has_ended and not holding:
            self.watermark = Watermark(max(newest, rules.clock))
            return
        by_clock, limit = self.clock.event_time(self.source.caught_up_at), math.inf
        if self._options.clock != "event" and newest <= rules.now + MAX_AHEAD:
            limit = time.time()
        watermark = self._watermarks.current(ended, holding, by_clock, limit)
        own = self.progress.records["watermark"]
        if any(watermark.time > own[partition] for partition in self._admission.waiting_behind(LEAP)):
            # Events are about to be released past a partition's undecided rows, so those are judged now.
            self._admit(SourceRows(), rules._replace(confirmed_until=watermark.time), ended)
        self.watermark, self._highest_watermark = watermark, max(self._highest_watermark, watermark.time)
        self._watermarks.pause_fast_partitions(watermark)

    def state(self) -> State:
        return super().state() | {
            "buffer": self._buffer.state(),
            "clock": self.clock.state(),
            "duplicates": self._duplicates.state(),
        }
