"""Reads through the tables of a finished log, parsing several chunks at a time."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from streambppm._parallel import run_all
from streambppm._types import Ints
from streambppm.errors import InputError
from streambppm.events import arrays
from streambppm.events.batch import EventArrays
from streambppm.events.kinds import Kinds
from streambppm.readers.chunk import BadLine, DateOrderNeededError, ParsedChunk, RawChunk, parse_chunk
from streambppm.readers.formats.input_table import InputTable, LazyChunk
from streambppm.readers.id_table import IdHashTable
from streambppm.readers.kind_prefixer import KindPrefixer
from streambppm.readers.options import ReadOptions
from streambppm.readers.rejects import RejectedRows
from streambppm.readers.spill import SpillStore, TracedEvents
from streambppm.readers.times.date_order import DateOrderEvidence

T = TypeVar("T")

# Fixed, so that memory does not grow with the number of cores.
_PARALLEL_CHUNKS = 4
# Reading stops early once this many rows are bad, if they are also most of those read.
_BAD_ROWS_TO_GIVE_UP = 100_000


def scan_rows(
    tables: list[InputTable], store: SpillStore, rejects: RejectedRows, options: ReadOptions
) -> tuple[pa.Array, Kinds | None]:
    """Put every readable row in `store`, in file order, and every other in `rejects`.

    Returns the node ids, at the positions by which the store numbers them, and their kinds if any.
    """
    nodes, prefixer = IdHashTable(), KindPrefixer(options)

    # Known ids are looked up in the threads. New ones are added between the groups, by this thread alone.
    def look_up(_: RawChunk, parsed: ParsedChunk) -> tuple[ParsedChunk, Ints, Ints]:
        return parsed, nodes.find(parsed.senders), nodes.find(parsed.receivers)

    for group in _parse_in_groups(tables, options, look_up):
        for table, (parsed, senders, receivers) in group:
            rejects.add(table.name, parsed.rejected, parsed.skipped)
            if options.bipartite:  # here, since the kinds depend on which chunk is the first
                parsed = prefixer(parsed, table.names, table.columns.used)
                senders, receivers = nodes.find(parsed.senders), nodes.find(parsed.receivers)
            nodes.fill_missing(parsed.senders, senders)
            nodes.fill_missing(parsed.receivers, receivers)
            if options.drop_duplicates:
                serials = np.arange(store.total, store.total + len(senders))
                store.add(TracedEvents(parsed.times, senders, receivers, serials))
            else:
                store.add(EventArrays(parsed.times, senders, receivers))
        group.clear()  # frees its memory before the next is parsed
        give_up_if_mostly_bad(rejects, store.total + rejects.count, options)
    return nodes.ids, prefixer.kinds


def give_up_if_mostly_bad(rejects: RejectedRows, rows_read: int, options: ReadOptions) -> None:
    if rejects.bad > max(_BAD_ROWS_TO_GIVE_UP, max(options.max_bad_share, 0.5) * rows_read):
        raise rejects.error(rows_read, options.max_bad_share, so_far=True)


def scan_with_text(
    tables: list[InputTable], options: ReadOptions
) -> Iterator[tuple[InputTable, RawChunk, ParsedChunk]]:
    """The rows that `scan_rows` reads, each chunk both as it stands in the input and parsed."""
    for group in _parse_in_groups(tables, options, lambda chunk, parsed: (chunk, parsed)):
        yield from ((table, chunk, parsed) for table, (chunk, parsed) in group)


def _parse_in_groups(
    tables: list[InputTable], options: ReadOptions, finish: Callable[[RawChunk, ParsedChunk], T]
) -> Iterator[list[tuple[InputTable, T]]]:
    """What `finish` makes of each chunk, in file order. One group is parsed while the next is read."""

    def parse(table: InputTable, load: LazyChunk) -> T | None:
        """None if the chunk needs a date order that the table does not have yet."""
        chunk, times = load(), table.times
        try:
            parsed = parse_chunk(chunk, times.rule, options, ask_for_date_order=times.may_have_date_order)
        except DateOrderNeededError:
            return None
        _check_headers(table, chunk, parsed.rejected)
        return finish(chunk, parsed)

    tasks = ((table, load) for table in tables for load in table.chunks())

    def read_group() -> list[tuple[InputTable, LazyChunk]]:
        return list(islice(tasks, _PARALLEL_CHUNKS))

    upcoming = list(islice(tasks, 1))  # alone, so that the threads know most ids from the start
    while group := upcoming:
        jobs: list[Callable[[], Any]] = [read_group, *(partial(parse, *task) for task in group)]
        upcoming, *done = run_all(operator.call, zip(jobs))
        results = []
        for (table, load), result in zip(group, done, strict=True):
            while result is None:
                _detect_date_order(table, tables)
                result = parse(table, load)
            results.append((table, result))
        yield results


def _detect_date_order(table: InputTable, tables: list[InputTable]) -> None:
    """Set the table's date order from its whole time column, or else from those of all the tables.

    A file that covers a single day may be ambiguous alone, and clear among the other files of its log.
    """
    for consulted in ([table], tables):
        if table.times.rule.date_order or not table.times.may_have_date_order:
            return
        evidence = DateOrderEvidence()
        for times in (
            arrays.dictionary_decode(load().times) for member in consulted for load in member.chunks()
        ):
            if arrays.is_text(times.type):
                evidence.add(arrays.as_strings(times))
        order = evidence.order()
        for member in consulted:
            if order and not member.times.rule.date_order:
                member.times = replace(member.times, rule=replace(member.times.rule, date_order=order))
        if not order and len(consulted) == len(tables):
            if not evidence.is_negligible:
                raise evidence.error(table.name)
            table.times = replace(table.times, may_have_date_order=False)


def _check_headers(table: InputTable, chunk: RawChunk, bad: list[BadLine]) -> None:
    for row in bad:
        if chunk.is_other_header(row.text):
            raise InputError(
                f"Line {row.line:,} of {table.name} is a second header with other columns than the first. "
                "Give the parts as separate files."
            )
