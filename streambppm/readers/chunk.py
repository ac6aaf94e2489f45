"""A chunk of rows before and after parsing. Files, frames and live sources all pass through here."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streambppm._types import Bools, Floats, Ints
from streambppm.events import arrays
from streambppm.events.cells import UNREADABLE, cell_text
from streambppm.events.ids import id_column, id_fault
from streambppm.readers.networks import NO_NETWORKS, LineNetworks, network_column, network_fault
from streambppm.readers.options import ReadOptions
from streambppm.readers.receivers import split_receivers
from streambppm.readers.skipped import COMMENT, COMMENTED_EVENT, FILTERED, INCOMPLETE, failing
from streambppm.readers.strays import YEAR
from streambppm.readers.times.rule import TimeRule
from streambppm.readers.times.window import time_window

_MAX_TEXT_LENGTH = 10_000


class BadLine(NamedTuple):
    """A row that is set aside: its line number, its text, and why it is no event."""

    line: int
    text: str
    reason: str

    @classmethod
    def of(cls, line: int, text: str, reason: str) -> "BadLine":
        """With the text cut to a length, and undecodable bytes shown as U+FFFD."""
        return cls(line, text[:_MAX_TEXT_LENGTH].replace(UNREADABLE, "\ufffd"), reason)


@dataclass(frozen=True)
class RawChunk:
    """The sender, receiver and time columns of some rows, as the input holds them.

    Attributes:
        lines: The line number of each row, shape (n,).
        text: Gives the text of the row at a position.
        others: The column that each condition of `where` tests, and then the network column of `by`.
        faults: Why rows could not be split into fields, by position. Their cells are UNREADABLE.
        is_filler: Whether an unreadable row is skipped and not counted as bad, like a repeated header.
        is_other_header: Whether a row is a header with the columns in other places.
        comments: How many comments and titles stood among the rows.
        commented_times: The would-be times of those comments that have the fields of a row.
        texts: The text of every row with its line end, if the input is text.
    """

    senders: pa.Array
    receivers: pa.Array
    times: pa.Array
    lines: Ints
    text: Callable[[int], str]
    others: Sequence[pa.Array] = ()
    faults: dict[int, str] = field(default_factory=dict)
    is_filler: Callable[[str], bool] = lambda text: False
    is_other_header: Callable[[str], bool] = lambda text: False
    comments: int = 0
    commented_times: Sequence[str] = ()
    texts: pa.Array | None = None

    def set_aside(self, position: int, reason: str) -> BadLine:
        return BadLine.of(int(self.lines[position]), self.text(position), reason)


@dataclass(frozen=True)
class ParsedChunk:
    """The good rows of a chunk in their order, each array of shape (n,), and the bad ones.

    Ids are normalised strings and times are Unix seconds. `positions` are the rows' places in the raw chunk.
    A row with several receivers stands here once for each, so `lines` and `positions` may repeat.
    `filtered` has the lines that a filter left out, and `skipped` counts those and the comments by reason.
    With `by`, `networks.at(lines)` gives the network of each event, and so too of bad and filtered lines.
    """

    senders: pa.Array
    receivers: pa.Array
    times: Floats
    lines: Ints
    rejected: list[BadLine]
    positions: Ints
    filtered: Ints
    skipped: Counter[str]
    networks: LineNetworks = NO_NETWORKS

    @classmethod
    def joined(cls, parts: Sequence["ParsedChunk"]) -> "ParsedChunk":
        if len(parts) == 1:
            return parts[0]
        return cls(
            pa.concat_arrays([part.senders for part in parts]),
            pa.concat_arrays([part.receivers for part in parts]),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.lines for part in parts]),
            [row for part in parts for row in part.rejected],
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.filtered for part in parts]),
            sum((part.skipped for part in parts), Counter()),
            LineNetworks.joined([part.networks for part in parts]),
        )

    @classmethod
    def without_events(cls, rejected: list[BadLine], filtered: Ints, skipped: Counter[str]) -> "ParsedChunk":
        nothing, no_ids = np.empty(0, np.int64), arrays.strings([])
        return cls(no_ids, no_ids, np.empty(0), nothing, rejected, nothing, filtered, skipped)


class DateOrderNeededError(Exception):
    """The chunk holds dates like 01/02/03, and the rule has no order for them yet."""


def parse_chunk(
    chunk: RawChunk, rule: TimeRule, options: ReadOptions, *, ask_for_date_order: bool = True
) -> ParsedChunk:
    """Normalise the ids, split lists of receivers, convert the times, filter, and set bad rows aside.

    A date that needs an order which `rule` lacks raises DateOrderNeededError, or without `ask_for_date_order`
    makes a bad row.
    """
    senders, has_sender = id_column(chunk.senders, fold=options.fold_ids)
    receivers, rows = split_receivers(chunk.receivers, options.receiver_separator)
    receivers, is_receiver = id_column(receivers, fold=options.fold_ids)
    times = rule.read_column(chunk.times)
    is_good = has_sender & ~np.isnan(times)
    networks = NO_NETWORKS
    if options.by is not None:
        values, has_network = network_column(chunk.others[-1])
        networks = LineNetworks(chunk.lines, values)
        if not has_network.all():
            is_good &= has_network
            networks = LineNetworks(
                chunk.lines[has_network], arrays.take(values, np.flatnonzero(has_network))
            )
    skipped = _count_comments(chunk, rule, times)
    is_plain = rows is None and not (options.where or options.has_window)
    rows = np.arange(len(times)) if rows is None else rows
    if is_plain and is_good.all() and is_receiver.all():
        return ParsedChunk(senders, receivers, times, chunk.lines, [], rows, rows[:0], skipped, networks)
    bad_receivers = dict(zip(rows[~is_receiver].tolist(), np.flatnonzero(~is_receiver).tolist(), strict=True))
    is_good[rows[~is_receiver]] = False

    is_filtered = np.zeros(len(times), bool)
    lacks_id = arrays.lengths(senders) == 0
    lacks_id[rows[arrays.lengths(receivers) == 0]] = True
    is_no_row = _non_rows(chunk, times) if options.where or options.skip_incomplete else False
    for why, fails in _filters(chunk, lacks_id, times, rule, options):
        fails = fails & ~(is_filtered | is_no_row)
        skipped[why] += int(np.count_nonzero(fails))
        is_filtered |= fails

    def reason(position: int) -> str:
        if position in chunk.faults:
            return chunk.faults[position]
        if options.by is not None and not has_network[position]:
            return network_fault(values, position)
        if not has_sender[position]:
            return f"the sender {id_fault(senders[position].as_py())}"
        if position in bad_receivers:
            return f"the receiver {id_fault(receivers[bad_receivers[position]].as_py())}"
        time = item_text(chunk.times, position)
        if ask_for_date_order and rule.needs_date_order(time):
            raise DateOrderNeededError
        return rule.fault(time)

    rejected = []
    for position in np.flatnonzero(~(is_good | is_filtered)).tolist():
        if not chunk.is_filler(text := chunk.text(position)):
            rejected.append(chunk.set_aside(position, reason(position)))
        elif any(map(str.isalnum, text)):  # blank rows and dividers hold nothing to lose
            skipped[COMMENT] += 1
    kept = np.flatnonzero((is_good & ~is_filtered)[rows])
    good = rows[kept]
    ids = arrays.take(senders, good), arrays.take(receivers, kept)
    return ParsedChunk(
        *ids, times[good], chunk.lines[good], rejected, good, chunk.lines[is_filtered], skipped, networks
    )


def _filters(
    chunk: RawChunk, lacks_id: Bools, times: Floats, rule: TimeRule, options: ReadOptions
) -> Iterator[tuple[str, Bools]]:
    """For each filter in the options: what a summary calls it, and the rows that it leaves out."""
    for text, condition, cells in zip(options.where, options.conditions, chunk.others, strict=False):
        yield failing(text), condition.excludes(cells)
    if options.has_window:
        start, end = time_window(options, rule)
        yield f"{FILTERED}before {options.since}", times < start
        yield f"{FILTERED}from {options.until} on", times >= end
    if options.skip_incomplete:
        unread = np.flatnonzero(np.isnan(times)).tolist()
        is_incomplete = lacks_id.copy()
        is_incomplete[[at for at in unread if not item_text(chunk.times, at).strip()]] = True
        yield INCOMPLETE, is_incomplete


def _non_rows(chunk: RawChunk, times: Floats) -> Bools:
    """Which rows are headers, footers or blank. No filter may hide a header that moves the columns."""
    found = np.zeros(len(times), bool)
    for position in np.flatnonzero(np.isnan(times)).tolist():
        text = chunk.text(position)
        found[position] = chunk.is_filler(text) or chunk.is_other_header(text)
    return found


def _count_comments(chunk: RawChunk, rule: TimeRule, times: Floats) -> Counter[str]:
    """A comment looks like an event if it has a row's fields, with a time near those of the rows."""
    alike = 0
    if chunk.commented_times:
        theirs, ours = rule.read_column(arrays.strings(chunk.commented_times)), times[~np.isnan(times)]
        first, last = (ours.min(), ours.max()) if len(ours) else (-np.inf, np.inf)
        alike = int(np.count_nonzero((theirs > first - YEAR) & (theirs < last + YEAR)))
    return +Counter({COMMENT: chunk.comments - alike, COMMENTED_EVENT: alike})


def item_text(column: pa.Array, position: int) -> str:
    """One item of an Arrow column of any type, as the text that a CSV file would hold."""
    item = column[position]
    try:
        if pa.types.is_timestamp(column.type) and item.is_valid:
            suffix = "Z" if column.type.tz else ""
            return f"{np.datetime64(item.value, column.type.unit)}{suffix}"
        if pa.types.is_duration(column.type) and item.is_valid:
            return cell_text(np.timedelta64(item.value, column.type.unit) / np.timedelta64(1, "s"))
        return cell_text(item.as_py())
    except (OverflowError, ValueError):  # a date that Python cannot hold, or damaged text
        return UNREADABLE
