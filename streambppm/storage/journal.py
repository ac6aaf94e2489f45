"""The rows of a live run with many networks, from when they are read until their networks have saved them.

So the source's position moves on at every checkpoint, however long ago a network's folder was last written.
After a kill, each network reads the journal from its own position.
"""

from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import Ints, State
from streambppm.errors import InputError, StorageError
from streambppm.events import arrays
from streambppm.sources.rows import SourceRows
from streambppm.storage.disk import wrap_os_errors
from streambppm.storage.folder import HIDDEN_FOLDER
from streambppm.storage.state_file import read_state, write_state

# Of rows in memory. A file is read back whole.
_FILE_BYTES = 1 << 24
_BYTES_PER_ENTRY = 1 << 12  # beside its rows


class _File(NamedTuple):
    number: int
    last_entry: int


class Journal:
    """Entries are batches of rows with their networks, numbered from 1. A file of them never changes.

    Args:
        state: What `state` returned, or None.
    """

    def __init__(self, top: Path, state: State | None) -> None:
        state = state or {"files": [], "entries": 0, "next_file": 0}
        self._folder = top / HIDDEN_FOLDER
        self._files = [_File(*file) for file in state["files"]]
        self._entries: int = state["entries"]
        self._next_file: int = state["next_file"]
        self._unwritten: list[pa.RecordBatch] = []
        self._unwritten_bytes = 0
        self._unread: deque[_File | pa.RecordBatch] = deque(self._files)
        self._thinned: dict[_File, int] = {}  # with the size of their rows in memory

    @property
    def has_unread(self) -> bool:
        return bool(self._unread)

    def append(self, rows: SourceRows) -> None:
        if not len(rows):
            return
        self._entries += 1
        batch = rows.batch.append_column("entry", arrays.from_numpy(np.full(len(rows), self._entries)))
        self._unread.append(batch)
        self._unwritten.append(batch)
        self._unwritten_bytes += batch.nbytes + _BYTES_PER_ENTRY

    def read(self) -> tuple[SourceRows, Ints]:
        """The next rows, beginning with those that the last start left, and the entry of each."""
        item = self._unread.popleft()
        batch = self._load(item) if isinstance(item, _File) else item
        return SourceRows(batch.drop_columns("entry")), arrays.to_numpy(batch["entry"], np.int64)

    def flush(self, *, only_if_full: bool = False) -> None:
        if self._unwritten_bytes > (_FILE_BYTES if only_if_full else 0):
            self._files.append(self._store(self._unwritten))
            self._unwritten, self._unwritten_bytes = [], 0

    def release(self, needed_from: float, stopped: dict[str, int]) -> None:
        """Let go of the files that have been read and end before an entry.

        Args:
            stopped: The first entry that each stopped network needs. Its rows move to files of their own,
                so that it does not keep those of all the others on disk.
        """
        if self._unread:
            return
        old = [file for file in self._files if file.last_entry < needed_from]
        kept = [file for file in old if file in self._thinned]
        for file in old:
            if file in self._thinned or not stopped or not len(rows := _needed(self._load(file), stopped)):
                continue
            is_room = bool(kept) and self._thinned[kept[-1]] + rows.nbytes < _FILE_BYTES
            batches = [self._load(kept.pop()), rows] if is_room else [rows]
            kept.append(self._store(batches))
            self._thinned[kept[-1]] = sum(batch.nbytes for batch in batches)
        self._thinned = {file: self._thinned[file] for file in kept}
        self._files = kept + self._files[len(old) :]

    def remove_unlisted(self) -> None:
        """Call this once `state` is on disk."""
        listed = {self._path(file.number) for file in self._files}
        with wrap_os_errors(self._folder):
            for path in [*self._folder.glob("journal-*.zip"), *self._folder.glob(".*.draft")]:
                if path not in listed:
                    path.unlink()

    def _path(self, number: int) -> Path:
        return self._folder / f"journal-{number:08d}.zip"

    def _store(self, batches: list[pa.RecordBatch]) -> _File:
        batch, stream = pa.concat_batches(batches), pa.BufferOutputStream()
        with pa.ipc.new_stream(
            stream, batch.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")
        ) as writer:
            writer.write_batch(batch)
        write_state(self._path(self._next_file), {"rows": np.frombuffer(stream.getvalue(), np.uint8)})
        self._next_file += 1
        return _File(self._next_file - 1, batch["entry"][-1].as_py())

    def _load(self, file: _File) -> pa.RecordBatch:
        path = self._path(file.number)
        try:
            batch = pa.ipc.open_stream(pa.py_buffer(read_state(path)["rows"])).read_next_batch()
            batch.validate(full=True)
        except (InputError, StorageError, KeyError, TypeError, pa.ArrowException) as error:
            raise StorageError(
                f"{path} is missing or damaged, and it has rows that no network's folder has. "
                "Restore it from a copy, or delete source.zip beside it to read the source from its start."
            ) from error
        return batch

    def state(self) -> State:
        """It covers the entries up to the last `flush`."""
        return {"files": self._files, "entries": self._entries, "next_file": self._next_file}


def _needed(batch: pa.RecordBatch, first_entries: dict[str, int]) -> pa.RecordBatch:
    which = pc.index_in(batch["network"], value_set=arrays.strings(first_entries))
    first = arrays.from_numpy(np.array(list(first_entries.values()))).take(which)
    return batch.filter(pc.greater_equal(batch["entry"], first))
