"""Opens Parquet files, Arrow files and frames."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from streambppm._sampling import spread
from streambppm.errors import InputError
from streambppm.events import arrays
from streambppm.events.durations import DAY
from streambppm.readers.chunk import RawChunk, item_text
from streambppm.readers.columns import naming
from streambppm.readers.columns.choice import EventColumns, choose_columns
from streambppm.readers.columns.sample import EmptyTableError, TableSample, check_width, sample_size
from streambppm.readers.conditions import value_text
from streambppm.readers.formats.files import InputFile
from streambppm.readers.formats.frame import Frame
from streambppm.readers.formats.input_table import SAMPLE_ROWS, InputTable, LazyChunk, detect_times
from streambppm.readers.options import ROLES, ReadOptions
from streambppm.readers.receivers import receiver_text
from streambppm.readers.times.detection import TimeKind, time_kind
from streambppm.readers.times.joining import join_columns

CHUNK_ROWS = 1 << 16

_HEAD_ROWS = 20_000
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"

# Given column positions and a number of rows, it yields those columns in batches of at most that many rows.
ColumnReader = Callable[[Sequence[int], int], Iterator[list[pa.Array]]]


def open_frame(data: Any, options: ReadOptions) -> InputTable:
    frame = Frame(data)
    check_width(len(frame.names))
    layout = frame.names, len(frame.names), options
    others = (*naming.tested_columns(*layout), naming.by_column(*layout)) if frame.names else ()
    columns = [
        frame.column(at, to_text=value_text if at in others else receiver_text)
        for at in range(len(frame.names))
    ]
    if len(set(map(len, columns))) > 1:
        raise InputError(
            f"The columns differ in length: {', '.join(f'{len(column):,}' for column in columns)}."
        )

    def read(positions: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        for start in range(0, len(columns[0]) if columns else 0, rows):
            yield [columns[at][start : start + rows] for at in positions]

    kinds = [
        time_kind(item_text(column, 0), options) if len(column) else TimeKind.OTHER for column in columns
    ]
    if {TimeKind.DAY, TimeKind.INSTANT} & set(kinds):
        columns = [
            _as_time_of_day(column) if naming.is_time_of_day(name) else column
            for name, column in zip(frame.names, columns, strict=True)
        ]
    names = frame.names if frame.has_names else None
    is_stated = any(getattr(options, role) for role in ROLES)
    if (
        frame.is_bare
        and len(columns) == 3
        and not is_stated
        and (kinds[2] > TimeKind.NUMBER or kinds[0] <= TimeKind.NUMBER)
    ):
        names = ROLES
    table = _open_columnar("the frame", "frame", names, len(columns), read, options)
    table.warnings += _label_warnings(frame, table.columns, options)[:1]
    return table


def _as_time_of_day(column: pa.Array) -> pa.Array:
    """pandas has no type for a time of day, so timedeltas of under a day stand in for it."""
    if not pa.types.is_duration(column.type):
        return column
    micros = column.cast(pa.duration("us"), safe=False).cast(pa.int64())
    values = arrays.to_numpy(micros.drop_null(), np.int64)
    return micros.cast(pa.time64("us")) if ((values >= 0) & (values < DAY * 1e6)).all() else column


def _label_warnings(frame: Frame, columns: EventColumns, options: ReadOptions) -> list[str]:
    """A warning for each column that was given by a number which is also the label of another."""
    found = []
    for role, at in zip(ROLES, columns.used, strict=False):
        given = getattr(options, role)
        if not frame.is_bare and str(given) in frame.names and frame.names[at] != str(given):
            found.append(
                f"{role}={given!r} is a position counted from 1, so it is the column labelled "
                f"{frame.names[at]}, and not the one labelled {given}. To choose by label, name the columns."
            )
    return found


def open_parquet(file: InputFile, options: ReadOptions) -> InputTable:
    from pyarrow import parquet

    with file.open() as stream:
        names = parquet.ParquetFile(stream).schema_arrow.names

    def read(positions: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        wanted = [names[at] for at in positions]
        with file.open() as stream:
            table = parquet.ParquetFile(
                stream, pre_buffer=False, buffer_size=1 << 20, page_checksum_verification=True
            )
            for batch in table.iter_batches(rows, columns=list(dict.fromkeys(wanted)), use_threads=False):
                batch.validate(full=True)
                yield [batch.column(batch.schema.names.index(name)) for name in wanted]

    return _open_columnar(file.name, "Parquet", names, len(names), read, options)


def open_arrow(file: InputFile, options: ReadOptions) -> InputTable:
    def read(positions: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        with file.wrap_read_errors():
            for batch in _record_batches(file):
                batch.validate(full=True)
                for start in range(0, len(batch), rows):
                    yield [batch.column(at)[start : start + rows] for at in positions]

    with file.wrap_read_errors():
        names: list[str] = next((batch.schema.names for batch in _record_batches(file)), [])
    return _open_columnar(file.name, "Arrow", names, len(names), read, options)


def _record_batches(file: InputFile) -> Iterator[pa.RecordBatch]:
    with file.path.open("rb") as stream:
        if stream.read(6) == b"ARROW1":
            reader = pa.ipc.open_file(stream)
            yield from map(reader.get_batch, range(reader.num_record_batches))
            return
        stream.seek(-len(_END_OF_STREAM), 2)
        if stream.read() != _END_OF_STREAM:
            raise file.damaged("the Arrow stream has no end")
        stream.seek(0)
        yield from pa.ipc.open_stream(pa.py_buffer(np.memmap(stream, np.uint8, "r")))


def _open_columnar(
    name: str, kind: str, names: Sequence[str] | None, width: int, read: ColumnReader, options: ReadOptions
) -> InputTable:
    head = next(read(range(width), sample_size(width, _HEAD_ROWS)), None)
    if not head:
        raise EmptyTableError
    count, most = len(head[0]), sample_size(width, SAMPLE_ROWS)
    rows = sorted({*range(min(count, most, 20)), *spread(count, most).tolist()})
    columns = choose_columns(
        TableSample(names, [[item_text(column, row) for column in head] for row in rows], options)
    )

    def chunks() -> Iterator[LazyChunk]:
        first_row = 1
        for batch in read(columns.read, CHUNK_ROWS):
            yield partial(_chunk, columns, batch, first_row)
            first_row += len(batch[0])

    times = detect_times(_sample(head, columns, rows), names, columns, options)
    return InputTable(name, chunks, names, columns, times, lambda: {"format": kind})


def _sample(head: list[pa.Array], columns: EventColumns, rows: list[int]) -> RawChunk:
    return _chunk(
        columns, [arrays.strings(item_text(head[at], row) for row in rows) for at in columns.read], 1
    )


def _chunk(columns: EventColumns, batch: list[pa.Array], first_row: int) -> RawChunk:
    senders, receivers, times, *others = columns.arrange(batch, _joined)

    def text(position: int) -> str:
        return ",".join(item_text(column, position) for column in batch[: len(columns.used)])

    return RawChunk(senders, receivers, times, np.arange(first_row, first_row + len(senders)), text, others)


def _joined(time: Sequence[pa.Array]) -> pa.Array:
    if len(time) == 1:
        return time[0]
    return join_columns([arrays.as_strings(arrays.dictionary_decode(part)) for part in time])
