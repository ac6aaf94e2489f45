"""A finished log, read and checked as a whole."""

import logging
import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from streambppm._paths import as_path
from streambppm._types import Ints, State
from streambppm.errors import InputError, StreamBPPMWarning
from streambppm.events import arrays
from streambppm.events.batch import Events
from streambppm.events.cells import quoted
from streambppm.events.durations import format_duration
from streambppm.events.kinds import as_bipartite, kinds_given
from streambppm.readers.chunk import item_text
from streambppm.readers.conditions import as_texts
from streambppm.readers.formats.decoding import guessed_encoding_warning
from streambppm.readers.formats.files import scratch_folder
from streambppm.readers.formats.frame import event_columns
from streambppm.readers.formats.input_table import InputTable
from streambppm.readers.formats.opening import open_tables
from streambppm.readers.id_checks import id_warnings, unsplit_lists
from streambppm.readers.networks import MAX_NETWORKS, network_column, too_many_networks
from streambppm.readers.options import NO_SEPARATOR, READ_KEYWORDS, ReadOptions
from streambppm.readers.rejects import RejectedRows
from streambppm.readers.scan import scan_rows, scan_with_text
from streambppm.readers.screening import ScreenedEvents
from streambppm.readers.skipped import (
    COMMENTED_EVENT,
    FILTERED,
    commented_events_warning,
    list_reasons,
    summarize_reasons,
)
from streambppm.readers.spill import BATCH_ROWS, SpillStore
from streambppm.readers.times.detection import MIN_UNIX_SECONDS
from streambppm.readers.times.window import time_window


class FinishedLog:
    """A finished log that has been read: its counts, its nodes, and its events in time order.

    `open_log` makes one. The events stay in temporary files until that context ends.

    Attributes:
        events, self_loops, rejected: Counts, which add up to the rows that the filters chose.
        times: How the times of its first table are read.
        window: The start and the end that `since` and `until` give, in Unix seconds, or else infinite.
        nodes: The ids, sorted, so that the same events get the same numbers however the file is arranged.
        kinds: The two kinds of node, if it was read with `bipartite`.
    """

    def __init__(
        self, tables: list[InputTable], options: ReadOptions, scratch: Path, cleanup: ExitStack
    ) -> None:
        self._tables, self._options = tables, options
        self._rejects = RejectedRows(scratch / "rejected.jsonl")
        store = cleanup.enter_context(closing(SpillStore(scratch)))
        ids, self.kinds = scan_rows(tables, store, self._rejects, options)
        self._screening = ScreenedEvents(
            store, len(ids), options, lambda: cleanup.enter_context(closing(SpillStore(scratch)))
        )
        if self._screening.strays or self._screening.dropped:
            self._rejects = self._screening.list_rejects(tables, RejectedRows(scratch / "rejected.jsonl"))
        self.statistics = self._screening.statistics
        self.events, self.self_loops = self.statistics.events, self.statistics.self_loops
        self.rejected, self.duplicates = self._rejects.count, self._screening.duplicates
        self._rows_read = self.events + self.self_loops + self.rejected
        self.first_time, self.last_time = self.statistics.first_time, self.statistics.last_time
        self.resolution, self.order = self.statistics.resolution, self._screening.order
        self.time_unit = next((table.times.rule.unit for table in tables if table.times.are_numbers), "s")
        self.times = tables[0].times
        self.window = time_window(options, self.times.rule)
        # Number the nodes in the order of their ids, without those that occur only in rejected rows.
        by_name = arrays.to_numpy(pc.sort_indices(ids), np.int64)
        by_name = by_name[self.statistics.is_used[by_name]]
        self.nodes = arrays.take(ids, by_name)
        self._numbers: Ints = np.zeros(len(ids), np.int32)
        self._numbers[by_name] = np.arange(len(by_name))
        self._ids_by_kind = self.kinds.bare_ids(self.nodes) if self.kinds else [self.nodes]
        self._list_warning, self._has_unsplit_lists = (
            (None, False) if options.receiver_separator else unsplit_lists(self._ids_by_kind[-1])
        )

    def batches(self) -> Iterator[Events]:
        """The accepted rows in time order, self-loops included. It can be called again."""
        for stored in self._screening.batches():
            for start in range(0, len(stored), BATCH_ROWS):
                events = stored[start : start + BATCH_ROWS]
                senders, receivers = self._numbers.take(events.senders), self._numbers.take(events.receivers)
                yield Events(senders, receivers, events.times.copy(), self.nodes, self.kinds)

    def describe(self) -> dict[str, Any]:
        """What was detected, as JSON values."""
        return {"sources": [table.describe() for table in self._tables], "order": self.order}

    def count_networks(self) -> dict[str, int]:
        """The readable rows of each value of `by`, the most first. It reads the log again."""
        counts: Counter[str] = Counter()
        for _, chunk, parsed in scan_with_text(self._tables, self._options):
            values, which = arrays.factorize(
                arrays.take(network_column(chunk.others[-1])[0], parsed.positions)
            )
            counts.update(dict(zip(values.to_pylist(), np.bincount(which).tolist(), strict=True)))
            if len(counts) > MAX_NETWORKS:
                raise too_many_networks(str(self._options.by))
        return dict(counts.most_common())

    def left_out(self) -> State:
        """The counts of the rows that are no events, under the keys of `summary.json`."""
        reasons = self._rejects.reasons + self._rejects.skipped
        return {"rejected": self.rejected, "duplicates": self.duplicates, **summarize_reasons(reasons)}

    @property
    def bad_examples(self) -> list[dict[str, Any]]:
        """The first few bad rows, as `write_rejected` writes them."""
        return [{"source": source, **row._asdict()} for source, row in self._rejects.examples]

    def write_rejected(self, path: str | os.PathLike[str]) -> None:
        """Write every row that was set aside, as JSON Lines."""
        self._rejects.copy_to(as_path(path, "rejected"))

    def check(self) -> None:
        """Raise InputError for too many bad rows, no events, or lists of receivers that were not split."""
        rows_read, allowed = self._rows_read, self._options.max_bad_share
        if self._rejects.are_too_many(rows_read, allowed):
            error = self._rejects.error(rows_read, min(allowed, 0.99))
            raise InputError("\n".join([*error.args, *self._encoding_warnings()]))
        if not rows_read and self.left_out()["filtered"]:
            raise self._all_filtered()
        if not self.events:
            cause = "every row has the same sender and receiver" if self.self_loops else "it has no rows"
            raise InputError(
                f"{self._tables[0].name} holds no events: {cause}. Check --sender and --receiver."
            )
        if self._has_unsplit_lists:
            raise InputError(self._list_warning)

    def _all_filtered(self) -> InputError:
        table, skipped = self._tables[0], self._rejects.skipped
        filtered = {
            why.removeprefix(FILTERED): rows for why, rows in skipped.items() if why.startswith(FILTERED)
        }
        sentences = [f"The filters leave no row of {table.name}: {list_reasons(filtered)}."]
        chunks = (load() for each in self._tables for load in each.chunks())
        chunk = next(chunk for chunk in chunks if len(chunk.lines))
        for condition, cells in zip(self._options.conditions, chunk.others, strict=False):
            values = ", ".join(map(quoted, as_texts(cells).unique()[:8].to_pylist()))
            sentences.append(f"{quoted(condition.column)} holds values like {values}.")
        if self._options.has_window:
            sentences.append(f"Its first row has the time {quoted(item_text(chunk.times, 0))}.")
        return InputError(" ".join([*sentences, "Check --where, --skip-incomplete, --since and --until."]))

    def all_warnings(self) -> list[str]:
        """The warnings about how the log was read."""
        found = [self._rejects.summary(self._rows_read)] if self._rejects.bad else []
        if source := self._rejects.commented_source:
            found.append(commented_events_warning(self._rejects.skipped[COMMENTED_EVENT], source))
        for table in self._tables:
            found += filter(None, [*table.warnings, table.columns.warning])
        found += [table.times.warning for table in self._tables if table.times.warning][:1]
        found += self._encoding_warnings()
        about_ids = [warning for ids in self._ids_by_kind for warning in id_warnings(ids)]
        return list(dict.fromkeys(filter(None, [*found, self._list_warning, *about_ids])))

    def _encoding_warnings(self) -> list[str]:
        guessed = [table.name for table in self._tables if table.details().get("encoding_guessed")]
        return list(map(guessed_encoding_warning, guessed[:1]))

    def unit_notice(self) -> str | None:
        """A note that seconds were assumed, if the times are numbers too small to be Unix time."""
        is_assumed = self.time_unit == "s" and not self._options.time_unit
        if not (is_assumed and self.times.are_numbers and abs(self.first_time) < MIN_UNIX_SECONDS):
            return None
        span = format_duration(self.last_time - self.first_time)
        return f"The times were read as seconds, so the log spans {span}. For another unit, give --time-unit."


def _warn(message: str) -> None:
    warnings.warn(message, StreamBPPMWarning, stacklevel=3)


@contextmanager
def open_unchecked(log: Any, options: ReadOptions) -> Iterator[FinishedLog]:
    """Like `open_log`, but the caller decides whether to raise `check`'s errors and give the warnings."""
    with ExitStack() as cleanup:
        scratch = cleanup.enter_context(scratch_folder())
        if isinstance(log, Events):
            log = as_bipartite(log, kinds_given(options.bipartite)) if options.bipartite else log
            log, options = event_columns(log), _for_events(options, log.kinds)
        yield FinishedLog(open_tables(log, options, scratch), options, scratch, cleanup)


@contextmanager
def open_log(log: Any, options: ReadOptions) -> Iterator[FinishedLog]:
    """Read and check all of a path, "-", a folder, a frame, a list of those, or Events."""
    with open_unchecked(log, options) as opened:
        _check_and_warn(opened)
        yield opened


def _check_and_warn(log: FinishedLog) -> None:
    log.check()
    for warning in log.all_warnings():
        _warn(warning)
    if notice := log.unit_notice():
        logging.getLogger("streambppm").info(notice)


def _for_events(options: ReadOptions, kinds: tuple[str, str] | None) -> ReadOptions:
    """The options for `Events`, whose times are seconds and whose rows need no cleaning."""
    return ReadOptions(
        time_unit="s",
        receiver_separator=NO_SEPARATOR,
        keep_stray_times=True,
        bipartite=options.bipartite and (kinds or True),
        **{
            name: getattr(options, name)
            for name in ("drop_duplicates", "where", "since", "until", "timezone")
        },
    )


def read_events(
    log: Any,
    *,
    sender: str | int | None = None,
    receiver: str | int | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    timezone: str = "UTC",
    date_order: str | None = None,
    decimal_mark: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    receiver_separator: str | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    skip_incomplete: bool = False,
    since: Any = None,
    until: Any = None,
    bipartite: bool | tuple[str, str] = False,
    fold_ids: bool = False,
    drop_duplicates: bool = False,
    keep_stray_times: bool = False,
    max_bad_share: float = 0.01,
    rejected: str | os.PathLike[str] | None = None,
) -> Events:
    """Read a whole log into memory, in time order.

    The format, the columns and the form of the times are detected, so most logs need no keywords. The rules
    are in docs/input.md.

    Args:
        log: A file, a folder, `"-"` for standard input, an open file, an Arrow, pandas or polars frame, a
            dict of columns, or a list of those. It may also be rows (as dicts, as `(sender, receiver, time)`
            tuples or as an array), or an iterator of frames such as a chunked reader.
        sender: The column of senders, by name or by position from 1.
        receiver: The column of receivers, by name or by position from 1.
        time: The column of times, by name or by position from 1. `"date+clock"` joins two columns.
        time_unit: The unit of numeric times: `"ns"`, `"us"`, `"ms"`, `"s"`, `"min"`, `"h"` or `"d"`.
        time_format: How dates are written, as a strptime format, or `"excel"` for a spreadsheet's day
            numbers.
        timezone: The time zone of times that name none, like `"Europe/Paris"`.
        date_order: How to read a date like 01/02/03: `"dmy"`, `"mdy"` or `"ymd"`.
        decimal_mark: The decimal mark in a time like 1,234: `"."` or `","`.
        delimiter: What separates the fields: one character, `"tab"` or `"space"`.
        header: Whether the first row names the columns.
        encoding: The text encoding, like `"cp1250"`. By default it is detected among UTF-8, UTF-16, UTF-32
            and cp1252.
        sheet: The sheet of a workbook, by name or by position from 1.
        receiver_separator: What separates several receivers in one cell, or `"none"`. By default only lists
            and mail addresses are split. Each receiver makes an event.
        where: Read only the rows that meet a condition, like `"Type=PASS,CROSS"` or `"call.status!=failed"`.
            With a list, a row must meet them all. A dict maps columns to a value or a list of values.
        skip_incomplete: Leave out rows whose sender, receiver or time is empty, instead of counting them as
            bad.
        since: Read only the rows from this time on. It is a date, Unix time, or a number in the log's unit.
        until: Read only the rows before this time, which is written like `since`.
        bipartite: Treat senders and receivers as two kinds of node. Ids become `<column>:<id>`, like
            `"user_id:7"`. Give two names like `("user", "item")` to use in place of the columns' names.
        fold_ids: Treat ids as one node if they differ only in case, character width, a final dot or a
            number's `.0`.
        drop_duplicates: Set aside rows with the sender, receiver and time of an earlier one.
        keep_stray_times: Keep times that lie years away from all the others, instead of counting them as bad.
        max_bad_share: The largest share of bad rows that is allowed, from 0 to 1. Up to that share, they are
            set aside with a warning.
        rejected: A file to which the rows set aside are written, as JSON Lines. It is written even if the log
            is refused for them.

    Returns:
        Every accepted row, self-loops included. Times are Unix seconds, and `nodes` is sorted. Events at the
        same time keep their order in the file, or its reverse if the file is newest first.

    Raises:
        InputError: The log is missing, damaged or ambiguous, or has too many bad rows.
        SettingsError: A keyword has a value that is not allowed.

    Warns:
        StreamBPPMWarning: Rows were set aside, or a column, unit or encoding had to be guessed.

    Examples:
        The columns and the form of the dates are detected, and the rows are sorted:

        >>> log = {"from": ["ann", "bob"], "to": ["bob", "ann"], "date": ["5 Jan 2024", "4 Jan 2024"]}
        >>> events = read_events(log)
        >>> events
        Events(2 events, 2 nodes)
        >>> events[0]
        {'sender': 'bob', 'receiver': 'ann', 'time': 1704326400.0}

        Keywords say what the text cannot, such as the date order:

        >>> import io
        >>> file = io.StringIO("from,to,date\\nann,bob;cy,01/02/2024\\n")
        >>> events = read_events(file, date_order="dmy", receiver_separator=";")
        >>> [(event["receiver"], event["time"]) for event in events]
        [('bob', 1706745600.0), ('cy', 1706745600.0)]
    """
    arguments = locals()
    options = ReadOptions(**{name: arguments[name] for name in READ_KEYWORDS})
    with open_unchecked(log, options) as opened:
        if rejected is not None:
            opened.write_rejected(rejected)
        _check_and_warn(opened)
        count, start = opened.events + opened.self_loops, 0
        events = Events(
            np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count), opened.nodes, opened.kinds
        )
        for batch in opened.batches():
            rows, start = slice(start, start + len(batch)), start + len(batch)
            events.senders[rows], events.receivers[rows], events.times[rows] = (
                batch.senders,
                batch.receivers,
                batch.times,
            )
        return events
