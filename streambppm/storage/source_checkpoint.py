"""What a live run with many networks stores beside their folders: its source's position, and its journal."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from streambppm._types import State
from streambppm.errors import StorageError
from streambppm.storage.disk import wrap_os_errors
from streambppm.storage.folder import HIDDEN_FOLDER, REJECTED
from streambppm.storage.journal import Journal
from streambppm.storage.state_file import read_state, write_state

_CHECKPOINT = f"{HIDDEN_FOLDER}/source.zip"


def read_source_checkpoint(top: Path) -> State | None:
    """None if no live run has written one, as after a replay."""
    try:
        return read_state(top / _CHECKPOINT) if (top / _CHECKPOINT).exists() else None
    except StorageError as error:
        raise StorageError(
            f"{top / _CHECKPOINT} is damaged. Delete it to read the source again from its start: each "
            "network then skips the rows that it has."
        ) from error


class SourceCheckpoint:
    """The writer of a folder that is held. Rows that name no network go to its `rejected.jsonl`."""

    def __init__(self, top: Path) -> None:
        self._top, self._rejected = top, bytearray()
        self._rejected_size: int | None = None  # as of the last commit; None stands for the whole file
        self.journal = Journal(top, None)

    def resume(self, stored: State) -> None:
        self.journal, self._rejected_size = Journal(self._top, stored["journal"]), stored["rejected_size"]

    def reject(self, rows: Iterable[State]) -> None:
        self._rejected += "".join(json.dumps(row) + "\n" for row in rows).encode()

    @property
    def rejected_bytes(self) -> int:
        """How much waits in memory for the next commit."""
        return len(self._rejected)

    def commit(self, state: State) -> None:
        """The checkpoint is written last, and says how much of the other files counts."""
        self.journal.flush()
        with wrap_os_errors(self._top / REJECTED), (self._top / REJECTED).open("ab") as file:
            size = file.tell() if self._rejected_size is None else min(self._rejected_size, file.tell())
            if self._rejected or size < file.tell():
                file.truncate(size)
                file.write(self._rejected)
                file.flush()
                os.fsync(file.fileno())
        size += len(self._rejected)
        write_state(self._top / _CHECKPOINT, state | {"journal": self.journal.state(), "rejected_size": size})
        self._rejected, self._rejected_size = bytearray(), size
        self.journal.remove_unlisted()
