"""Parses a live source's lines, also across a change of its format and of the reading flags."""

import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

import numpy as np

from streambppm._types import Bools, State
from streambppm.errors import InputError
from streambppm.readers.chunk import BadLine, ParsedChunk
from streambppm.readers.incremental import LineParser
from streambppm.readers.options import ReadOptions
from streambppm.readers.strays import CERTAIN_STRAY_GAP
from streambppm.sources.rows import SourceRows
from streambppm.sources.source import LineBatch

_MIN_LEADING_LINES = 10


@dataclass
class _Reading:
    """One way to read a source.

    Attributes:
        has_read: Whether it has found an event. From then on an error makes bad rows, and is not raised.
        failure: That error. It also applies to all later lines, as their columns are unknown.
        was_rewound: It may have read events before a rewind, so it stays in use like one that has.
    """

    options: ReadOptions
    parser: LineParser
    has_read: bool = False
    failure: str | None = None
    was_rewound: bool = False

    def parse(self, raw: LineBatch, skipped: Counter[str]) -> SourceRows:
        """Adds to `skipped` the lines that are no rows, by reason."""
        if self.failure is not None:
            bad = [BadLine(line, "", self.failure) for line in range(len(raw))]
            return self._rows(raw, ParsedChunk.without_events(bad, np.empty(0, np.int64), Counter()))
        before = self.parser.state()
        try:
            parsed = self.parser.parse(raw.data)
        except InputError as error:
            self.parser.restore(before)
            if not self.has_read:
                raise
            if len(raw) == 1:
                self.failure = _as_reason(error)
            halves = np.array_split(np.arange(len(raw)), min(len(raw), 2))
            return SourceRows.joined([self.parse(raw.take(half), skipped) for half in halves])
        if not self.has_read and (count := self._leading_lines_of_other_format(raw, parsed)):
            self.parser.restore(before)
            parts = np.split(np.arange(len(raw)), [count])
            return SourceRows.joined([self.parse(raw.take(part), skipped) for part in parts])
        self.has_read |= len(parsed.times) > 0
        skipped.update(parsed.skipped)
        return self._rows(raw, parsed)

    def _rows(self, raw: LineBatch, parsed: ParsedChunk) -> SourceRows:
        return SourceRows.parsed(raw, parsed, with_networks=self.options.by is not None)

    def _leading_lines_of_other_format(self, raw: LineBatch, parsed: ParsedChunk) -> int:
        """Detection goes by the majority, but if the format changes early, the first one must win."""
        if not len(parsed.times):
            return 0
        usual = np.abs(parsed.times - np.median(parsed.times)) < CERTAIN_STRAY_GAP
        count = int(parsed.lines[np.argmax(usual)])
        if count < _MIN_LEADING_LINES:
            return 0
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            times = LineParser(self.options).parse(raw.take(np.arange(count)).data).times
            # Times near 0 were never set, and say nothing about the unit.
            return count if 2 * np.count_nonzero(times > CERTAIN_STRAY_GAP) > count else 0
        return 0

    def state(self) -> State:
        return vars(self) | {"options": asdict(self.options), "parser": self.parser.state()}

    @classmethod
    def from_state(cls, state: State, current: ReadOptions) -> "_Reading":
        # The kinds of node belong to the run, and not to a format.
        options = replace(ReadOptions(**state["options"]), bipartite=current.bipartite)
        (parser := LineParser(options)).restore(state["parser"])
        return cls(options, parser, state["has_read"], state.get("failure"), state.get("was_rewound", False))


class RowParser:
    """Reads with the newest options, and gives the rows that make no sense so to the options before them.

    Rows of both formats may then mix, as they do across partitions or while producers are upgraded. New
    options come into use with the first row that they make sense of.

    Attributes:
        objection: Why new options could not read the first rows that they were tried on.
    """

    def __init__(self, options: ReadOptions, state: list[State] | None) -> None:
        self._options = options
        self._readings = [_Reading.from_state(each, options) for each in state or ()]
        if not any(each.has_read or each.was_rewound or each.options == options for each in self._readings):
            self._readings = [_Reading(options, LineParser(options))]
        self.objection: str | None = None

    @property
    def has_new_options(self) -> bool:
        return self._readings[0].options != self._options

    def forget_failure(self) -> None:
        self._readings[0].failure = None

    def parse(
        self, raw: LineBatch, makes_sense: Callable[[SourceRows], Bools], skipped: Counter[str]
    ) -> SourceRows:
        """Raises InputError, and changes nothing, if the source's first lines cannot be read."""
        if len(self._readings) == 1 and not self.has_new_options:
            return self._readings[0].parse(raw, skipped)
        numbers, raw = raw.numbers, replace(raw, numbers=np.arange(len(raw)))
        rows = self._try_new_options(raw, makes_sense, skipped) if self.has_new_options else None
        if rows is None:
            rows = self._readings[0].parse(raw, skipped)
        if not (is_sensible := makes_sense(rows)).all():
            rest = raw.take(np.unique(rows.numbers[~is_sensible]))
            if not self.has_new_options:
                earlier = self._readings[1].parse(rest, Counter())
                rows = _replaced(rows, earlier.where(makes_sense(earlier)))
            elif (found := self._try_new_options(rest, makes_sense, skipped)) is not None:
                rows = SourceRows.joined([rows.where(is_sensible), found])
            rows = rows.take(np.argsort(rows.numbers, kind="stable"))
        return rows.renumbered(numbers[rows.numbers])

    def _try_new_options(
        self, raw: LineBatch, makes_sense: Callable[[SourceRows], Bools], skipped: Counter[str]
    ) -> SourceRows | None:
        """Bring them into use and return the rows, unless none makes sense."""
        parser, its_skipped = self._readings[0].parser.successor(self._options, raw.data), Counter[str]()
        reading = _Reading(self._options, parser)
        try:
            rows = reading.parse(raw, its_skipped)
        except InputError as error:
            self.objection = self.objection or _as_reason(error)
            return None
        if not makes_sense(rows).any():
            self.objection = self.objection or next(filter(None, rows.column("fault")), None)
            return None
        self._readings, self.objection = [reading, self._readings[0]], None
        skipped.update(its_skipped)
        return rows

    def preview(self, raw: LineBatch, makes_sense: Callable[[SourceRows], Bools]) -> tuple[SourceRows, bool]:
        """What `parse` would return, and whether it would skip a line."""
        skipped = Counter[str]()
        with warnings.catch_warnings(action="ignore"):
            return RowParser(self._options, self.state()).parse(raw, makes_sense, skipped), bool(+skipped)

    def reread(self, rows: SourceRows, makes_sense: Callable[[SourceRows], Bools]) -> SourceRows:
        """One network's rows, with the senseless ones parsed again if other options may be able to."""
        if (len(self._readings) == 1 and not self.has_new_options) or (
            is_sensible := makes_sense(rows)
        ).all():
            return rows
        is_first = rows.line_starts()
        numbers, rows = rows.numbers[is_first], rows.renumbered(is_first.cumsum() - 1)
        found = self.preview(rows.where(~is_sensible).lines(), makes_sense)[0].without_networks()
        rows = _replaced(rows, found.where(makes_sense(found)))
        rows = rows.take(np.argsort(rows.numbers, kind="stable"))
        return rows.renumbered(numbers[rows.numbers])

    def state(self) -> list[State]:
        return [reading.state() for reading in self._readings]


def _replaced(rows: SourceRows, better: SourceRows) -> SourceRows:
    """With the rows of `better` instead of those from the same lines, and no longer in order."""
    return SourceRows.joined([rows.where(~np.isin(rows.numbers, better.numbers)), better])


def _as_reason(error: InputError) -> str:
    message = error.args[0]
    return message[0].lower() + message[1:].removesuffix(".")
