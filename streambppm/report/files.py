"""Reads a run folder, which a live run may be writing at the same moment."""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from streambppm._types import Floats, Ints
from streambppm.errors import StorageError

_BATCH_ROWS = 1 << 15
_MAX_ATTEMPTS = 6

Result = TypeVar("Result")


def retry_if_file_vanishes(read: Callable[[], Result]) -> Result:
    """Call `read` again if a file is deleted after it was listed, as when a live run drops old parts."""
    for attempt in range(_MAX_ATTEMPTS):
        try:
            return read()
        except FileNotFoundError as error:
            vanished = error
            time.sleep(0.05 * attempt)
    raise StorageError(f"A file of the run keeps vanishing ({vanished}). Try again in a moment.")


def seconds(instants: pa.Array | pa.ChunkedArray) -> Floats:
    """Microsecond timestamps as Unix seconds."""
    return np.asarray(instants.cast(pa.int64())) / 1e6


class ParquetTable:
    """A table of the run folder, stored as Parquet part files. It may be absent or empty.

    Args:
        time_column: The column by which the rows are sorted, if any.
    """

    def __init__(self, folder: Path, time_column: str | None) -> None:
        self._folder, self._time_column = folder, time_column

    def parts(self) -> list[Path]:
        return sorted(self._folder.glob("part-*.parquet"))

    def batches(
        self,
        columns: list[str] | None = None,
        *,
        as_dictionary: list[str] | None = None,
        after: float = -math.inf,
    ) -> Iterator[pa.RecordBatch]:
        """The rows later than `after`. The columns in `as_dictionary` come dictionary-encoded."""
        for part in self.parts():
            yield from self._read_part(part, columns, as_dictionary, after)

    def read(self, after: float = -math.inf) -> pa.Table | None:
        """The rows later than `after`, or None if there are none."""
        batches = list(self.batches(after=after))
        tables = [pa.Table.from_batches([batch]) for batch in batches]  # an older part may lack a column
        return pa.concat_tables(tables, promote_options="default") if tables else None

    def latest(self, model: str) -> pa.Table | None:
        """One model's rows at the last instant for which it has any."""
        found: list[pa.RecordBatch] = []
        last = -math.inf
        for part in reversed(self.parts()):
            for batch in self._read_part(part, None, ["model"], -math.inf):
                batch = batch.filter(pc.is_in(batch["model"], pa.array([model])))
                times = seconds(batch[self._time_column])
                if len(times) and times[-1] > last:
                    found, last = [], times[-1]
                found.append(batch.slice(times.searchsorted(last)))
            if last > -math.inf:
                return pa.Table.from_batches(found)
        return None

    def _read_part(
        self, part: Path, columns: list[str] | None, as_dictionary: list[str] | None, after: float
    ) -> Iterator[pa.RecordBatch]:
        try:
            with pq.ParquetFile(part, read_dictionary=as_dictionary, pre_buffer=False) as file:
                groups = [i for i in range(file.num_row_groups) if self._may_have_rows_after(file, i, after)]
                for batch in file.iter_batches(_BATCH_ROWS, groups, columns, use_threads=False):
                    if after > -math.inf:
                        batch = batch.slice(seconds(batch[self._time_column]).searchsorted(after, "right"))
                    if len(batch):
                        yield batch
        except FileNotFoundError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise StorageError(f"Cannot read {part} ({error}). Restore it from a copy.") from error

    def _may_have_rows_after(self, file: pq.ParquetFile, group: int, after: float) -> bool:
        """Whether a row group may hold a row later than `after`."""
        rows = file.metadata.row_group(group)
        if after == -math.inf or rows.num_rows == 0:
            return rows.num_rows > 0
        statistics = rows.column(file.schema_arrow.get_field_index(self._time_column)).statistics
        return statistics is None or not statistics.has_min_max or statistics.max_raw / 1e6 > after


class NameEncoder:
    """Numbers the names of a dictionary-encoded column across batches, in order of appearance."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    @property
    def names(self) -> list[str]:
        return list(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def encode(self, column: pa.DictionaryArray) -> Ints:
        """Null becomes -1."""
        known = self._numbers
        numbers = [known.setdefault(name, len(known)) for name in column.dictionary.to_pylist()]
        return np.array([*numbers, -1], np.int64)[np.asarray(column.indices.fill_null(-1))]
