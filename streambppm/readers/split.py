"""Reads a finished log once, in bounded memory, and deals its rows out to a file for each network."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from streambppm._types import Bools, Ints
from streambppm.errors import InputError
from streambppm.events import arrays
from streambppm.readers.chunk import ParsedChunk, RawChunk
from streambppm.readers.formats.files import scratch_folder
from streambppm.readers.formats.input_table import InputTable
from streambppm.readers.formats.network_rows import DetectedTable, NetworkRows, as_batch, encode_piece
from streambppm.readers.formats.opening import open_tables
from streambppm.readers.networks import MAX_NETWORKS, network_column, network_fault, too_many_networks
from streambppm.readers.options import ReadOptions
from streambppm.readers.rejects import RejectedRows
from streambppm.readers.scan import give_up_if_mostly_bad, scan_with_text
from streambppm.readers.skipped import COMMENT, COMMENTED_EVENT, FILTERED, failing

BUFFER_BYTES = 16 << 20

_ALL_FILTERED = FILTERED + "of no network with a chosen row"


@dataclass(frozen=True)
class SplitLog:
    """A log whose networks' rows are in files.

    Attributes:
        networks: Each value that has a row which the filters chose, with its rows. Filtered and bad rows
            are among them, to be counted when they are read.
        sizes: The number of chosen rows of each.
        rejects: The bad rows, the filtered rows and the comments that belong to no network.
        digest: Equal for logs that give their networks the same rows, read in the same way.
    """

    networks: dict[str, NetworkRows]
    sizes: dict[str, int]
    detected: list[DetectedTable]
    rejects: RejectedRows
    digest: str


def split_log(log: Any, options: ReadOptions, folder: Path) -> SplitLog:
    """Split by `options.by` into the new `folder`. The format is detected once, from the whole log."""
    folder.mkdir()
    with scratch_folder() as scratch:
        splitter = _LogSplitter(options, folder)
        tables = open_tables(log, options, scratch)
        numbers = {id(table): number for number, table in enumerate(tables)}
        for table, chunk, parsed in scan_with_text(tables, options):
            splitter.add(numbers[id(table)], table, chunk, parsed)
        return splitter.finish([DetectedTable.of(table) for table in tables])


class _LogSplitter:
    def __init__(self, options: ReadOptions, folder: Path) -> None:
        self._options, self._folder = options, folder
        self._rejects = RejectedRows(folder / "rejected.jsonl")
        self._numbers: dict[str, int] = {}
        self._rows, self._chosen = np.zeros((2, MAX_NETWORKS), np.int64)  # by network number
        self._digest = hashlib.sha256()
        # Rows of one table that are not written yet, and the number of each one's network.
        self._buffer: list[tuple[pa.RecordBatch, Ints]] = []
        self._table = self._buffered_bytes = 0

    def add(self, number: int, table: InputTable, chunk: RawChunk, parsed: ParsedChunk) -> None:
        values, has_network = network_column(chunk.others[-1])
        is_filtered = np.isin(chunk.lines, parsed.filtered)
        is_filtered[parsed.positions] = False  # the records of a JSON document may share a line
        is_row = ~_fillers(chunk, parsed, is_filtered)
        skipped = Counter({why: parsed.skipped[why] for why in (COMMENT, COMMENTED_EVENT)})
        # A condition on the network column chooses networks, so what fails it is no row of any.
        for text, condition, column in zip(
            self._options.where, self._options.conditions, table.columns.tested, strict=True
        ):
            if column == table.columns.network:
                fails = condition.excludes(chunk.others[-1]) & is_row
                skipped[failing(text)] += int(np.count_nonzero(fails))
                is_row &= ~fails
        skipped[_ALL_FILTERED] = int(np.count_nonzero(is_row & ~has_network & is_filtered))
        bad = [
            chunk.set_aside(position, chunk.faults.get(position) or network_fault(values, position))
            for position in np.flatnonzero(is_row & ~has_network & ~is_filtered).tolist()
        ]
        self._rejects.add(table.name, bad, skipped)
        if len(kept := np.flatnonzero(is_row & has_network)):
            networks = self._number(arrays.take(values, kept))
            self._rows += np.bincount(networks, minlength=MAX_NETWORKS)
            self._chosen += np.bincount(networks[~is_filtered[kept]], minlength=MAX_NETWORKS)
            rows = as_batch(chunk, len(table.columns.tested))
            self._hold(number, rows if len(kept) == len(rows) else arrays.take(rows, kept), networks)
        give_up_if_mostly_bad(self._rejects, self._rows_read, self._options)

    @property
    def _rows_read(self) -> int:
        return int(self._chosen.sum()) + self._rejects.count

    def _number(self, values: pa.Array) -> Ints:
        distinct, which = arrays.factorize(values)
        numbers = [self._numbers.setdefault(value, len(self._numbers)) for value in distinct.to_pylist()]
        if len(self._numbers) > MAX_NETWORKS:
            raise too_many_networks(str(self._options.by))
        return np.array(numbers, np.min_scalar_type(MAX_NETWORKS))[which]  # numpy radix-sorts 16 bits

    def _hold(self, table: int, rows: pa.RecordBatch, networks: Ints) -> None:
        if table != self._table or self._buffered_bytes > BUFFER_BYTES:
            self._flush()
        self._buffer.append((rows, networks))
        self._table, self._buffered_bytes = table, self._buffered_bytes + rows.nbytes

    def _flush(self) -> None:
        if not self._buffer:
            return
        batches, numbers = zip(*self._buffer, strict=True)
        networks = np.concatenate(numbers)
        (rows,) = pa.Table.from_batches(batches).combine_chunks().to_batches()
        self._buffer, self._buffered_bytes = [], 0
        del batches
        rows, counts = arrays.take(rows, np.argsort(networks, kind="stable")), np.bincount(networks)
        starts = np.cumsum(counts) - counts
        for network in np.flatnonzero(counts).tolist():
            piece = encode_piece(self._table, rows.slice(starts[network], counts[network]))
            self._digest.update(b"%d" % network)
            self._digest.update(piece)
            with self._file(network).open("ab") as file:
                file.write(piece)

    def _file(self, network: int) -> Path:
        return self._folder / f"{network}.rows"

    def _rows_of(self, network: int, detected: list[DetectedTable]) -> NetworkRows:
        return NetworkRows(self._file(network), self._file(network).stat().st_size, detected)

    def finish(self, detected: list[DetectedTable]) -> SplitLog:
        self._flush()
        if self._rejects.are_too_many(self._rows_read, allowed := self._options.max_bad_share):
            raise self._rejects.error(self._rows_read, min(allowed, 0.99))
        chosen = {value: number for value, number in sorted(self._numbers.items()) if self._chosen[number]}
        self._rejects.skipped[_ALL_FILTERED] += int(self._rows[self._chosen == 0].sum())
        if not chosen:
            raise InputError(
                f"No row of {detected[0].name} is left for any network. Check --where, --skip-incomplete, "
                "--since and --until."
            )
        self._digest.update(repr([list(self._numbers), [table.times.rule for table in detected]]).encode())
        return SplitLog(
            {value: self._rows_of(number, detected) for value, number in chosen.items()},
            {value: int(self._chosen[number]) for value, number in chosen.items()},
            detected,
            self._rejects,
            self._digest.hexdigest(),
        )


def _fillers(chunk: RawChunk, parsed: ParsedChunk, is_filtered: Bools) -> Bools:
    """Which rows are blank, or repeat the header and would make a network of the column's name."""
    found = ~is_filtered
    found[parsed.positions] = False
    found[found] = [chunk.is_filler(chunk.text(position)) for position in np.flatnonzero(found).tolist()]
    return found
