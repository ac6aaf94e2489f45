"""Parses the lines of a live source as they come, the way that a finished file would be."""

import json
import warnings
from collections import Counter
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from streambppm._types import State
from streambppm.errors import InputError, StreamBPPMWarning
from streambppm.events import arrays
from streambppm.limits import MAX_LINE_BYTES
from streambppm.readers.chunk import BadLine, DateOrderNeededError, ParsedChunk, RawChunk, parse_chunk
from streambppm.readers.columns.choice import EventColumns
from streambppm.readers.columns.sample import NoEventsError
from streambppm.readers.formats.decoding import Decoder, guessed_encoding_warning, is_wide, wide_encoding
from streambppm.readers.formats.delimited import DelimitedLayout
from streambppm.readers.formats.input_table import detect_times
from streambppm.readers.formats.json_lines import JsonLayout, failed_condition, records_in
from streambppm.readers.formats.line_layout import LineLayout
from streambppm.readers.formats.lines import TOO_LONG, Lines, is_filler
from streambppm.readers.formats.text_layout import detect_layout, is_any_header
from streambppm.readers.kind_prefixer import KindPrefixer
from streambppm.readers.options import ReadOptions
from streambppm.readers.skipped import COMMENT, INCOMPLETE, failing
from streambppm.readers.times.date_order import DateOrderEvidence
from streambppm.readers.times.rule import TimeRule, stated_rule

# Until so many good rows have come, the layout may be detected again: the first line may have been a bad one.
_ROWS_TO_FIX_LAYOUT = 5
# If more lines than this come without an event, the source is taken to be no log.
_MAX_LEADING_LINES = 100
_MAX_KEPT_LENGTH = 10_000
_FEW_LINES = 10


class LineParser:
    """Detects the layout from the first lines, and keeps it until a header with other columns comes.

    A bad line is set aside and never raises.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._decoder = Decoder(options.encoding)
        self._layout: LineLayout | None = None
        self._rule = stated_rule(options)
        self._first_lines: list[str] = []  # kept until the layout is fixed
        self._good_rows = self._unread_lines = 0
        self._has_warned = False
        self._prefixer = KindPrefixer(options)

    def parse(self, data: bytes) -> ParsedChunk:
        """Parse whole lines, numbered from 0. Raises InputError if the layout cannot be detected."""
        if not self._good_rows and (wide_encoding(data) or is_wide(self._options.encoding)):
            raise InputError("A live source cannot be UTF-16 or UTF-32. Convert it to UTF-8.")
        was_guessed, data = self._decoder.guessed, self._decoder.decode(data, final=True)
        if self._decoder.guessed and not was_guessed:
            warnings.warn(guessed_encoding_warning("The source"), StreamBPPMWarning, stacklevel=2)
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b" ")
        lines = Lines.cut(data if data.endswith(b"\n") else data + b"\n", 0)
        parts: list[ParsedChunk] = []
        while True:
            parsed = (
                self._parse_lines(lines)
                if self._good_rows >= _ROWS_TO_FIX_LAYOUT
                else self._detect_and_parse(lines)
            )
            layout = self._layout
            change = next(
                (row.line for row in parsed.rejected if layout and layout.is_other_header(row.text)), None
            )
            if change is None:
                return ParsedChunk.joined([*parts, parsed])
            parts.append(self._parse_lines(lines.where(lines.numbers < change)))
            header = lines.since(change).text(0)
            self._layout, self._first_lines, self._good_rows = None, [header], 0
            lines = lines.since(change + 1)

    def _parse_lines(self, lines: Lines) -> ParsedChunk:
        assert self._layout is not None
        chunk = self._layout.split(lines)
        try:
            parsed = parse_chunk(chunk, self._rule, self._options)
        except DateOrderNeededError:
            parsed = self._with_date_order(chunk)
        return self._prefixer(parsed, self._layout.names, self._layout.columns.used)

    def _with_date_order(self, chunk: RawChunk) -> ParsedChunk:
        """Parse a chunk with ambiguous dates, detecting their order if they are the source's usual form.

        One such date among times of another form is just a bad line.
        """
        parsed = parse_chunk(chunk, self._rule, self._options, ask_for_date_order=False)
        if self._good_rows >= _ROWS_TO_FIX_LAYOUT or len(parsed.times) > len(parsed.rejected):
            return parsed
        evidence = DateOrderEvidence()
        evidence.add(chunk.times)
        if (order := evidence.order()) is None:
            raise evidence.error("the first lines")
        self._rule = replace(self._rule, date_order=order)
        return parse_chunk(chunk, self._rule, self._options)

    def _detect_and_parse(self, lines: Lines) -> ParsedChunk:
        """Parse `lines` while the layout is not yet fixed, using the earlier lines too for detection."""
        if self._layout is None and self._options.where and (unchosen := self._failing_records(lines)):
            return unchosen
        earlier = arrays.strings(text + "\n" for text in self._first_lines)
        seen = Lines(earlier, np.arange(-len(earlier), 0)).followed_by(lines)
        kept = [
            text
            for text in lines.where(np.arange(len(lines)) < _MAX_LEADING_LINES).to_list()
            if 0 < len(text) <= _MAX_KEPT_LENGTH
        ]
        self._first_lines = (self._first_lines + kept)[-_MAX_LEADING_LINES:]
        try:
            first_line = self._detect(seen, lines)
        except NoEventsError as error:
            return self._reject_all(lines, error)
        parsed = self._parse_lines(lines.since(first_line))
        # Rows outside the time window have readable times, and so bear the layout out too.
        is_only_by_time = not (self._options.where or self._options.skip_incomplete)
        self._good_rows += len(parsed.times) + is_only_by_time * len(parsed.filtered)
        if self._good_rows >= _ROWS_TO_FIX_LAYOUT:
            self._first_lines = []
        above, layout = lines.where(lines.numbers < first_line), self._layout
        assert layout is not None
        bad = [row for row in self._as_bad(above, "the line is no event") if not layout.is_filler(row.text)]
        skipped = parsed.skipped + Counter({COMMENT: _count_comments(above)})
        return replace(parsed, rejected=bad + parsed.rejected, skipped=skipped)

    def _failing_records(self, lines: Lines) -> ParsedChunk | None:
        """The result if all lines are JSON objects that fail `where`: they say nothing of the layout."""
        failed = []
        for text in lines.to_list():
            record = next(iter(records_in([text])), None)
            if not (isinstance(record, dict) and (condition := failed_condition(record, self._options))):
                return None
            failed.append(failing(condition))
        return ParsedChunk.without_events([], lines.numbers, Counter(failed))

    def _detect(self, seen: Lines, lines: Lines) -> int:
        """Detect the time rule from all lines `seen`, and the layout too unless it fits the new `lines`.

        Returns the number of the first line below the header.
        """
        first_line = 0
        if self._layout is None or not self._fits(lines):
            try:
                detected = detect_layout(seen, self._options)
                self._layout, first_line = detected.layout, detected.first_line
            except InputError:
                if self._layout is None:
                    raise
        layout = self._layout
        assert layout is not None
        sample = layout.split(seen.content().sample())
        times = detect_times(
            sample, layout.names, layout.columns, self._options, semicolons=layout.has_semicolons
        )
        self._rule = replace(times.rule, date_order=self._rule.date_order)
        for warning in (layout.columns.warning, times.warning):
            if warning and not self._has_warned:
                self._has_warned = True
                warnings.warn(warning, StreamBPPMWarning, stacklevel=2)
        return first_line

    def _fits(self, lines: Lines) -> bool:
        """Whether the present layout reads at least half of the rows."""
        assert self._layout is not None
        parsed = parse_chunk(
            self._layout.split(lines.sample()), self._rule, self._options, ask_for_date_order=False
        )
        return len(parsed.times) >= len(parsed.rejected)

    def _reject_all(self, lines: Lines, error: NoEventsError) -> ParsedChunk:
        """The result for lines that come before any layout is found."""
        is_incomplete = np.zeros(len(lines), bool)
        if self._options.skip_incomplete:
            is_incomplete[:] = [bool(records_in([text])) for text in lines.to_list()]
        filtered, lines = lines.numbers[is_incomplete], lines.where(~is_incomplete)
        message = error.args[0]  # it becomes the rows' reason only if it names a flag that may help
        bad = self._as_bad(
            lines, "the line is no event" if "--" not in message else message[0].lower() + message[1:-1]
        )
        self._unread_lines += len(bad)
        if self._unread_lines > _MAX_LEADING_LINES:
            raise InputError(f"None of the first {self._unread_lines:,} lines is an event. {error}")
        skipped = Counter({INCOMPLETE: len(filtered), COMMENT: _count_comments(lines)})
        return ParsedChunk.without_events(bad, filtered, +skipped)

    def _as_bad(self, lines: Lines, reason: str) -> list[BadLine]:
        return [
            BadLine.of(number, text, TOO_LONG if len(text) >= MAX_LINE_BYTES else reason)
            for number, text in zip(lines.numbers.tolist(), lines.to_list(), strict=True)
            if not is_filler(text) and not is_any_header(text[:_MAX_KEPT_LENGTH], self._options)
        ]

    def successor(self, options: ReadOptions, upcoming: bytes) -> "LineParser":
        """A parser with other options for the coming lines. It inherits the header unless they have one."""
        parser, layout = LineParser(options), self._layout
        parser._rule = replace(parser._rule, date_order=options.date_order or self._rule.date_order)
        first = upcoming.split(b"\n", _FEW_LINES)[:_FEW_LINES]
        if any(is_any_header(line[:_MAX_KEPT_LENGTH].decode(errors="replace"), options) for line in first):
            return parser
        if isinstance(layout, DelimitedLayout) and layout.header:
            parser._first_lines = [
                (options.delimiter or layout.delimiter).join(map(_as_field, layout.header))
            ]
        elif layout is None:
            parser._first_lines = list(self._first_lines)
        return parser

    def state(self) -> State:
        """What has been detected so far, as JSON values."""
        return _as_lists(
            {
                "layout": self._layout and vars(self._layout) | {"columns": asdict(self._layout.columns)},
                "rule": asdict(self._rule),
                "first_lines": self._first_lines,
                "good_rows": self._good_rows,
                "unread_lines": self._unread_lines,
            }
        )

    def restore(self, state: State) -> None:
        if not state:
            return
        self._rule = TimeRule(**state["rule"])
        self._first_lines, self._good_rows = list(state["first_lines"]), state["good_rows"]
        self._layout, self._unread_lines = None, state["unread_lines"]
        if layout := _as_tuples(state["layout"]):
            kind = JsonLayout if "paths" in layout else DelimitedLayout
            self._layout = kind(**layout | {"columns": EventColumns(**layout["columns"])})


def _count_comments(lines: Lines) -> int:
    return sum(map(is_filler, lines.with_words().to_list()))


def _as_field(text: str) -> str:
    return text if text.isidentifier() else '"' + text.replace('"', '""') + '"'


def _as_lists(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _as_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_tuples(inner) for key, inner in value.items()}
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
