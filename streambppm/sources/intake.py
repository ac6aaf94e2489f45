"""Reads a source, parses its lines, and judges each row."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from streambppm._types import Bools, State
from streambppm.readers.options import ReadOptions
from streambppm.sources.admission import Admission, Evidence, times_and_loops
from streambppm.sources.lateness import Progress
from streambppm.sources.leaps import BELIEVED_AT_END, LEAP_SECONDS
from streambppm.sources.parsing import RowParser
from streambppm.sources.rejects import RejectRecorder
from streambppm.sources.rows import SourceRows
from streambppm.sources.source import LineBatch, Source
from streambppm.sources.statuses import FULL, HOLDING, SUSPECT, Rules, sensible_range

_log = logging.getLogger("streambppm")


@dataclass(frozen=True)
class SkipHandlers:
    """Callbacks for the rows that do not become events."""

    rejected: Callable[[list[State]], None]  # records for rejected.jsonl
    self_loops: Callable[[list[str], list[float]], None]  # the node and the time of each


@dataclass(frozen=True)
class FeedOptions:
    """How rows are read and judged.

    Attributes:
        lateness: How many seconds out of order a row may be, or None for auto.
        clock: The mode of the `IdleClock`.
        skip_unreadable: Set senseless rows aside however many they are, instead of holding at them.
    """

    reading: ReadOptions
    lateness: float | None
    clock: str
    skip_unreadable: bool = False


class Intake(ABC):
    """A subclass decides what becomes of the rows that are accepted.

    Args:
        state: What `state` returned, or an empty dict for a new source.

    Attributes:
        counts: Rejected rows by kind and by reason, and rows that were `repeated` from an earlier source.
        has_ended: The source is exhausted.
        position: The source's state after the last read that succeeded.
    """

    def __init__(
        self,
        source: Source,
        handlers: SkipHandlers,
        options: FeedOptions,
        state: State,
        evidence: Evidence = times_and_loops,
    ) -> None:
        self.source, self._options = source, options
        self.counts: Counter[str] = Counter(state.get("counts"))
        self.progress = Progress(options.lateness, state.get("progress"))
        self.parser = RowParser(options.reading, state.get("readings"))
        self._rejects = RejectRecorder(
            source, handlers.rejected, self.counts, options.lateness, options.reading.encoding
        )
        self._admission = Admission(self.progress, self._rejects, handlers.self_loops, evidence, state)
        self.position, self.has_ended, self._has_begun = source.state(), False, False

    @abstractmethod
    def _accept(self, rows: SourceRows, rules: Rules) -> None: ...

    @abstractmethod
    def _after_read(self, rules: Rules, ended: set[int]) -> None: ...

    @property
    @abstractmethod
    def _reached(self) -> float:
        """The time to which the stream has come. Rows that are very far from it make no sense."""

    @property
    def has_made_sense(self) -> bool:
        """Whether a row with a sensible time has been read since this start."""
        return self._admission.has_made_sense

    @property
    def is_caught_up(self) -> bool:
        """Whether all rows have been read, and judged as far as they can be."""
        return self.source.caught_up_at is not None and not self._admission.is_awaiting_rows

    @property
    def is_holding(self) -> bool:
        return bool(self._admission.waiting_behind(HOLDING, FULL))

    @property
    def is_stuck(self) -> bool:
        """Whether it holds at so many rows that it reads no more."""
        return bool(self._admission.waiting_behind(FULL))

    def complaint(self) -> str | None:
        """Where the rows stop making sense and why, or else the first row that this start has rejected."""
        waiting = self._admission.waiting_behind(SUSPECT, HOLDING, FULL)
        found = self._admission.first_waiting(min(waiting)) if waiting else self._rejects.first
        return found and f"{found[0]}: {self.parser.objection or found[1]}"

    def problems(self) -> dict[str, str]:
        if not self.is_holding:
            return {}
        return {
            "unreadable_input": f"The rows stop making sense at {self.complaint()}. The run holds there. "
            "Start it again with reading flags that fit them, or add --skip-unreadable to set them aside."
        }

    def reject_undecided(self) -> None:
        self._admission.reject_all()

    def read(self, wait: float, engine_clock: float | None = None, last_event: float | None = None) -> int:
        """Read once, and return the number of lines or messages. An InputError leaves `state` unchanged."""
        source = self.source
        clock, last = (-math.inf if at is None else at for at in (engine_clock, last_event))
        current_rules = partial(self._rules, clock, last)
        if not self._has_begun:
            self._has_begun = True
            self._admit(self._stored_rows_read_anew(current_rules()), current_rules(), set())
        if self.is_stuck:
            time.sleep(wait)
            return 0
        rows, count = self._fetch(wait, current_rules)
        rules, self.position = current_rules(), source.state()
        # A file's end is only final once its unfinished last line has been looked at.
        ended = source.ended() if not count or source.partitions > 1 else set()
        self._admit(rows, rules, ended)
        self.has_ended = len(ended) == source.partitions > 0
        self._after_read(rules, ended)
        return count

    def _fetch(self, wait: float, current_rules: Callable[[], Rules]) -> tuple[SourceRows, int]:
        """The next rows, and the number of lines or messages that they came from."""
        raw = self.source.read(wait)
        rules = current_rules()
        if raw is None and self.source.ended() and self._is_last_line_whole(rules):
            raw = self.source.unfinished_line(take=True)
        if raw is None:
            return SourceRows(), 0
        rows = self._parse(raw, rules)
        self._rejects.count_skipped(raw.filtered, are_comments_rows=True)
        return rows, len(raw) + raw.filtered.total()

    def _stored_rows_read_anew(self, rules: Rules) -> SourceRows:
        """New reading options apply to the rows that the last start left undecided."""
        rows = self._admission.take_back() if self.parser.has_new_options else SourceRows()
        return self._parse(rows.lines(), rules)

    def _rules(self, clock: float, last_event: float) -> Rules:
        options = self._options
        believes_all = options.reading.keep_stray_times
        return Rules(
            clock=float(clock),
            last_event=float(last_event),
            leap=math.inf if believes_all else LEAP_SECONDS,
            confirmed_until=-math.inf,
            now=time.time(),
            leap_into_future=math.inf if believes_all else BELIEVED_AT_END * (options.clock == "event"),
            is_lateness_auto=options.lateness is None,
            may_hold=not options.skip_unreadable,
        )

    def _sense_test(self, rules: Rules) -> Callable[[SourceRows], Bools]:
        earliest, latest = sensible_range(max(self._reached, rules.clock), rules.now, rules)
        return lambda rows: (rows.times >= earliest) & (rows.times <= latest)

    def _parse(self, raw: LineBatch, rules: Rules) -> SourceRows:
        if not len(raw):
            return SourceRows()
        if self._options.skip_unreadable:
            self.parser.forget_failure()
        skipped = Counter[str]()
        rows = self.parser.parse(raw, self._sense_test(rules), skipped)
        self._rejects.count_skipped(skipped, are_comments_rows=not raw.allows_non_rows)
        return rows

    def _is_last_line_whole(self, rules: Rules) -> bool:
        """Whether a last line without a newline parses to a plausible time, and so was fully written."""
        if (line := self.source.unfinished_line()) is None:
            return False
        # Half a line may fail a filter.
        rows, is_filtered = self.parser.preview(line, self._sense_test(rules))
        if not is_filtered and (rows.times >= self._earliest_whole_time()).all():
            return True
        _log.warning(
            "The last line of %s seems half written, so it is left for the next run.", self.source.name
        )
        return False

    @abstractmethod
    def _earliest_whole_time(self) -> float:
        """In a last line without a newline, an earlier time is taken to have lost its last digits."""

    def _admit(self, rows: SourceRows, rules: Rules, ended: set[int]) -> None:
        self.progress.grow(self.source.partitions)
        everyone = range(len(self.progress.records))
        quiet = self.source.idle()[0] if self.source.caught_up_at is None else everyone
        has_ended, is_quiet = (np.array([each in some for each in everyone], bool) for some in (ended, quiet))
        self._accept(self._admission.admit(rows, rules, has_ended, is_quiet), rules)

    def state(self) -> State:
        return {
            "position": self.position,
            "readings": self.parser.state(),
            "progress": self.progress.state(),
            "counts": dict(self.counts),
            **self._admission.state(),
        }
