"""What a live run with many networks stores beside their folders: its source's position, and its journal."""

from pathlib import Path

from streambppm._types import State
from streambppm.errors import StorageError
from streambppm.storage.disk import wrap_os_errors
from streambppm.storage.file_names import REJECTED
from streambppm.storage.folder import HIDDEN_FOLDER
from streambppm.storage.journal import Journal
from streambppm.storage.rejected_rows import RejectedBuffer, append_lines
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
        self._top, self.rejected = top, RejectedBuffer()
        self._rejected_size: int | None = None  # as of the last commit; None stands for the whole file
        self.journal = Journal(top, None)

    def resume(self, stored: State) -> None:
        self.journal, self._rejected_size = Journal(self._top, stored["journal"]), stored["rejected_size"]

    def commit(self, state: State) -> None:
        """The checkpoint is written last, and says how much of the other files counts."""
        self.journal.flush()
        with wrap_os_errors(self._top / REJECTED):
            size = append_lines(self._top / REJECTED, self.rejected.peek(), self._rejected_size)
        write_state(self._top / _CHECKPOINT, state | {"journal": self.journal.state(), "rejected_size": size})
        self._rejected_size = size
        self.rejected.clear()
        self.journal.remove_unlisted()
