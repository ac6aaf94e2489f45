"""Parsed rows from a live source, valid or not, each with its position and its original text."""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from streambppm._types import Bools, Floats, Ints
from streambppm.events import arrays
from streambppm.events.batch import Events
from streambppm.readers.chunk import ParsedChunk
from streambppm.readers.formats.lines import Lines
from streambppm.sources.source import LineBatch

# `number` is the line number or Kafka offset. A row that cannot be parsed has NaN for its `time`, and the
# reason in `fault`. Checkpoints store these columns by position.
_SCHEMA = pa.schema(
    {
        "sender": pa.string(),
        "receiver": pa.string(),
        "time": pa.float64(),
        "partition": pa.int32(),
        "number": pa.int64(),
        "text": pa.binary(),
        "fault": pa.string(),
    }
)


class SourceRows:
    """An immutable batch of rows. The text is kept so that a row can be quoted or parsed again.

    Until they are split by network, the rows of a run with `by` have a further column, `network`.
    """

    def __init__(self, batch: pa.RecordBatch | None = None) -> None:
        self.batch = _NOTHING if batch is None else batch
        self.times: Floats = arrays.to_numpy(self.batch["time"], np.float64)
        self.partitions: Ints = arrays.to_numpy(self.batch["partition"], np.int32)

    @classmethod
    def parsed(cls, raw: LineBatch, parsed: ParsedChunk, *, with_networks: bool) -> "SourceRows":
        """One row for each event and for each line that cannot be parsed, in the order of the lines."""
        rows, lines = cls._with_lines(raw, parsed)
        return rows.with_networks(parsed.networks.at(lines)) if with_networks else rows

    @classmethod
    def _with_lines(cls, raw: LineBatch, parsed: ParsedChunk) -> tuple["SourceRows", Ints]:
        texts = Lines.cut(raw.data, 0).texts.view(pa.binary())
        good = _rows(
            raw,
            parsed.lines,
            (parsed.senders, parsed.receivers, parsed.times),
            arrays.take(texts, parsed.lines),
            pa.nulls(len(parsed.lines), pa.string()),
        )
        faults = {row.line: row.reason for row in parsed.rejected}
        faults |= {line: reason for line, (_, reason) in raw.invalid.items()}
        if not raw.allows_non_rows:
            unused = np.flatnonzero(np.bincount(parsed.lines, minlength=len(texts)) == 0)
            for line in set(unused.tolist()).difference(faults, parsed.filtered.tolist()):
                faults[line] = "the message is no event"
        if not faults:
            return good, parsed.lines
        lines, no_ids = np.array(list(faults)), arrays.strings([""] * len(faults))
        # The lines of invalid messages are blank, so their texts are appended and taken instead.
        given = arrays.strings(text for text, _ in raw.invalid.values()).view(pa.binary())
        places = dict(zip(raw.invalid, range(len(texts), len(texts) + len(given)), strict=True))
        bad_texts = arrays.take(
            pa.concat_arrays([texts, given]), np.array([places.get(at, at) for at in faults])
        )
        reasons = arrays.strings(faults.values())
        bad = _rows(raw, lines, (no_ids, no_ids, np.full(len(lines), math.nan)), bad_texts, reasons)
        order = np.argsort(lines := np.concatenate([parsed.lines, lines]), kind="stable")
        return cls.joined([good, bad]).take(order), lines[order]

    @classmethod
    def joined(cls, pieces: Sequence["SourceRows"]) -> "SourceRows":
        pieces = [piece for piece in pieces if len(piece)]
        if len(pieces) <= 1:
            return pieces[0] if pieces else cls()
        return cls(pa.concat_batches([piece.batch for piece in pieces]))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice) -> "SourceRows":
        return SourceRows(self.batch[rows])

    def take(self, positions: Ints) -> "SourceRows":
        return SourceRows(self.batch.take(arrays.from_numpy(positions)))

    def where(self, keep: Bools) -> "SourceRows":
        count = int(np.count_nonzero(keep))
        if count in (0, len(self)):
            return self if count else SourceRows()
        first = int(keep.argmax())
        return (
            self[first : first + count]
            if keep[first : first + count].all()
            else self.take(np.flatnonzero(keep))
        )

    def in_order(self) -> "SourceRows":
        """By time, then by partition, then in order of arrival."""
        steps = np.diff(self.times)
        if ((steps > 0) | ((steps == 0) & (np.diff(self.partitions) >= 0))).all():
            return self
        return self.take(np.lexsort((self.partitions, self.times)))

    @property
    def numbers(self) -> Ints:
        return arrays.to_numpy(self.batch["number"], np.int64)

    def renumbered(self, numbers: Ints) -> "SourceRows":
        position = _SCHEMA.get_field_index("number")
        return SourceRows(
            self.batch.set_column(position, _SCHEMA.field(position), arrays.from_numpy(numbers))
        )

    @property
    def has_networks(self) -> bool:
        return bool(self.batch.num_columns > len(_SCHEMA))

    @property
    def networks(self) -> pa.Array:
        return self.batch["network"]

    def with_networks(self, networks: pa.Array) -> "SourceRows":
        return SourceRows(self.batch.append_column("network", networks))

    def without_networks(self) -> "SourceRows":
        return SourceRows(self.batch.select(_SCHEMA.names)) if self.has_networks else self

    def line_starts(self) -> Bools:
        """Which rows are the first of their line. A line with several receivers has a row for each."""
        is_first = np.ones(len(self), bool)
        is_first[1:] = (np.diff(self.numbers) != 0) | (np.diff(self.partitions) != 0)
        return is_first

    def lines(self) -> LineBatch:
        """The lines that the rows came from, to be parsed again."""
        rows = self.where(self.line_starts())
        texts = [text.removesuffix(b"\n").replace(b"\n", b" ") for text in rows.column("text")]
        empty = {at: ("", fault) for at, fault in enumerate(rows.column("fault")) if not texts[at].strip()}
        return LineBatch(b"".join(text + b"\n" for text in texts), rows.partitions, rows.numbers, empty)

    def column(self, name: str) -> list:
        return self.batch[name].to_pylist()

    def pairs(self) -> list[tuple[str, str]]:
        return list(zip(self.column("sender"), self.column("receiver"), strict=True))

    def events(self) -> Events:
        """Convert for the engine. The rows must be valid and sorted."""
        nodes, codes = arrays.factorize(pa.concat_arrays([self.batch["sender"], self.batch["receiver"]]))
        codes = codes.copy()  # writable, like the arrays for which the engine's loops are compiled
        return Events(codes[: len(self)], codes[len(self) :], self.times.copy(), nodes)

    def state(self) -> Ints:
        return np.frombuffer(self.batch.serialize(), np.uint8)

    @classmethod
    def from_state(cls, state: Ints) -> "SourceRows":
        batch = pa.ipc.read_record_batch(pa.py_buffer(state), _SCHEMA)
        batch.validate(full=True)
        return cls(batch)


_NOTHING = pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in _SCHEMA], schema=_SCHEMA)


def _rows(
    raw: LineBatch,
    lines: Ints,
    event: tuple[pa.Array, pa.Array, Floats],
    texts: pa.Array,
    faults: pa.Array,
) -> SourceRows:
    senders, receivers, times = event
    numbers = map(arrays.from_numpy, (times, raw.partitions[lines], raw.numbers[lines]))
    columns = [senders, receivers, *numbers, texts.view(pa.binary()), faults]
    return SourceRows(pa.RecordBatch.from_arrays(columns, schema=_SCHEMA))
