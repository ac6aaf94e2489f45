"""The rows of one network, with their cells unparsed, so that they read as a log of their own.

Their file is a series of pieces. Each is the number of its input table, its length, and an Arrow stream.
"""

import io
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from streambppm.events import arrays
from streambppm.events.cells import cell_text, id_text
from streambppm.readers.chunk import RawChunk, item_text
from streambppm.readers.columns.choice import EventColumns
from streambppm.readers.conditions import as_texts
from streambppm.readers.formats.columnar import CHUNK_ROWS
from streambppm.readers.formats.input_table import InputTable, LazyChunk, TimeColumn
from streambppm.readers.receivers import receiver_text

_PIECE_HEADER = struct.Struct("<IQ")
_EVENT_COLUMNS = {"sender": id_text, "receiver": receiver_text, "time": cell_text}


@dataclass(frozen=True)
class DetectedTable:
    """An `InputTable` without its rows, which another process can be sent."""

    name: str
    names: Sequence[str] | None
    columns: EventColumns
    times: TimeColumn
    details: dict[str, Any]
    warnings: list[str]

    @classmethod
    def of(cls, table: InputTable) -> "DetectedTable":
        return cls(table.name, table.names, table.columns, table.times, table.details(), table.warnings)


@dataclass(frozen=True)
class NetworkRows:
    """`content` is the file of pieces, or its `size` bytes. `detected` has every table of the whole log."""

    content: Path | bytes
    size: int
    detected: Sequence[DetectedTable]

    def tables(self) -> list[InputTable]:
        """Those in which the network has rows."""
        pieces: dict[int, list[tuple[int, int]]] = defaultdict(list)
        with self._open() as file:
            while header := file.read(_PIECE_HEADER.size):
                table, length = _PIECE_HEADER.unpack(header)
                pieces[table].append((file.tell(), length))
                file.seek(length, io.SEEK_CUR)
        return [self._table(self.detected[table], spans) for table, spans in pieces.items()]

    def _open(self) -> IO[bytes]:
        return self.content.open("rb") if isinstance(self.content, Path) else io.BytesIO(self.content)

    def _table(self, table: DetectedTable, spans: list[tuple[int, int]]) -> InputTable:
        chunks = partial(self._chunks, spans)
        return InputTable(
            table.name, chunks, table.names, table.columns, table.times, table.details.copy, table.warnings
        )

    def _chunks(self, spans: list[tuple[int, int]]) -> Iterator[LazyChunk]:
        """Small pieces are joined, and large ones cut."""
        held, count = [], 0
        with self._open() as file:
            for span in spans:
                file.seek(span[0])
                held.append(pa.ipc.open_stream(file.read(span[1])).read_all())
                count += len(held[-1])
                if count >= CHUNK_ROWS or span is spans[-1]:
                    rows, held, count = pa.concat_tables(held).combine_chunks(), [], 0
                    yield from (partial(_as_chunk, batch) for batch in rows.to_batches(CHUNK_ROWS))


def as_batch(chunk: RawChunk, tested: int) -> pa.RecordBatch:
    """A chunk in the form in which it is stored, with the first `tested` of its other columns."""
    columns = {}
    for (name, to_text), column in zip(
        _EVENT_COLUMNS.items(), (chunk.senders, chunk.receivers, chunk.times), strict=True
    ):
        column = arrays.dictionary_decode(column)
        if pa.types.is_nested(column.type) or pa.types.is_binary_view(column.type):  # Arrow cannot take views
            column = arrays.strings(map(to_text, column.to_pylist()))
        columns[name] = arrays.as_strings(column) if arrays.is_text(column.type) else column
    columns["line"] = arrays.from_numpy(chunk.lines.astype(np.int64, copy=False))
    columns |= {f"tested {at}": as_texts(column) for at, column in enumerate(chunk.others[:tested])}
    if chunk.texts is not None:
        columns["text"] = chunk.texts
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


def encode_piece(table: int, rows: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_batch(rows)
    return _PIECE_HEADER.pack(table, len(stream := sink.getvalue())) + bytes(stream)


def _as_chunk(rows: pa.RecordBatch) -> RawChunk:
    senders, receivers, times, lines = rows.columns[:4]

    def text(position: int) -> str:
        if "text" in rows.schema.names:
            return str(rows["text"][position].as_py()[:-1])
        return ",".join(item_text(column, position) for column in (senders, receivers, times))

    tested = [rows[name] for name in rows.schema.names if name.startswith("tested")]
    return RawChunk(senders, receivers, times, arrays.to_numpy(lines, np.int64), text, tested)
