"""Makes many files change together.

Commits are numbered. The files of commit n are first staged out of sight. Storing its checkpoint is
the one step that decides; after it they are renamed into place, and whoever opens the folder next
finishes that if need be. A file that commit n removes is only retired, as checkpoint n - 1 may need it.
"""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from streambppm._parallel import start
from streambppm.storage.disk import creating, sync_folder, wrap_os_errors
from streambppm.storage.file_names import REJECTED, SUMMARY
from streambppm.storage.folder import CHECKPOINT, FALLBACK, HIDDEN_FOLDER, part_name, parts_on_disk
from streambppm.storage.rejected_rows import append_lines

# The numbers of each table's parts.
PartNumbers = dict[str, list[int]]

_STAGED, _RETIRED = "staged", "retired"
_HIDDEN = re.compile(rf"(\d+)\+(.+)\.({_STAGED}|{_RETIRED})")
# Each holds its rows in memory.
_MOST_UNFINISHED = 2


class StagingArea:
    """Names are relative to the run folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._hidden_folder = path / HIDDEN_FOLDER
        self._writes_behind = False
        self._unfinished: dict[str, Future[None]] = {}

    def _hidden(self, commit: int, name: str, kind: str) -> Path:
        return self._hidden_folder / f"{commit}+{name.replace('/', '+')}.{kind}"

    def _all_hidden(self, kind: str) -> list[tuple[int, str, Path]]:
        found = ((_HIDDEN.fullmatch(file.name), file) for file in self._hidden_folder.iterdir())
        return sorted(
            (int(match[1]), match[2].replace("+", "/"), file)
            for match, file in found
            if match and match[3] == kind
        )

    def staged(self, commit: int, name: str) -> Path:
        if name in self._unfinished:
            self._unfinished.pop(name).result()
        return self._hidden(commit, name, _STAGED)

    def places(self, commit: int, name: str) -> list[Path]:
        """Where a file that is current at `commit` may be. It only ever moves down this list."""
        staged = [self.staged(commit, name), self.staged(commit - 1, name)]
        return [*staged, self.path / name, self._hidden(commit + 1, name, _RETIRED)]

    def write(self, commit: int, name: str, encode: Callable[[BinaryIO], object]) -> None:
        path = self.staged(commit, name)

        def create() -> None:
            with wrap_os_errors(self.path / name), creating(path) as file:
                encode(file)

        if not self._writes_behind:
            return create()
        while len(self._unfinished) >= _MOST_UNFINISHED:
            self._unfinished.pop(next(iter(self._unfinished))).result()
        self._unfinished[name] = start(create)

    @contextmanager
    def writing_behind(self) -> Iterator[None]:
        """Let `write` return before its file is done, so what it encodes must not change afterwards.

        An error then comes from a later call, or at the end.
        """
        self._writes_behind = True
        try:
            yield
        finally:
            unfinished, self._unfinished, self._writes_behind = self._unfinished.values(), {}, False
            wait(unfinished)
        for writing in unfinished:
            writing.result()

    def decide(self, commit: int) -> None:
        """Put the staged checkpoint in place, and keep the one before it."""
        with wrap_os_errors(self.path / CHECKPOINT):
            sync_folder(self._hidden_folder)
            with suppress(FileNotFoundError):
                (self.path / CHECKPOINT).replace(self.path / FALLBACK)
            self.staged(commit, CHECKPOINT).replace(self.path / CHECKPOINT)
            sync_folder(self.path)

    def publish(self, commit: int, listing: PartNumbers, rejected_before: int) -> None:
        """Show a decided commit. Doing so again, in whole or in part, changes nothing."""
        staged = [(name, file) for number, name, file in self._all_hidden(_STAGED) if number == commit]
        with wrap_os_errors(self.path):
            for table in listing:
                (self.path / table).mkdir(exist_ok=True)
            for name, file in sorted(staged, key=lambda entry: entry[0] == SUMMARY):
                if name == REJECTED:
                    append_lines(self.path / REJECTED, file.read_bytes(), rejected_before)
                    file.unlink()
                else:
                    file.replace(self.path / name)
            self._retire_unlisted(commit, listing)
            for folder in {(self.path / name).parent for name, _ in staged}:
                sync_folder(folder)

    def _retire_unlisted(self, commit: int, listing: PartNumbers) -> None:
        for number, _, file in self._all_hidden(_RETIRED):
            if number != commit:
                file.unlink()
        for table, numbers in listing.items():
            for number in sorted(set(parts_on_disk(self.path, table)) - set(numbers)):
                name = part_name(table, number)
                (self.path / name).replace(self._hidden(commit, name, _RETIRED))

    def staged_bytes(self, commit: int) -> int:
        return sum(file.stat().st_size for number, _, file in self._all_hidden(_STAGED) if number == commit)

    def discard_after(self, commit: int) -> None:
        for number, _, file in self._all_hidden(_STAGED):
            if number > commit:
                file.unlink()

    def return_to(self, commit: int, listing: PartNumbers, rejected_before: int, rejected_after: int) -> None:
        """Finish `commit`, and undo what came after it, but for extra rows in the parts that were open."""
        with wrap_os_errors(self.path):
            self.discard_after(commit)
            for number, name, file in self._all_hidden(_RETIRED):
                if number > commit:
                    file.replace(self.path / name)
            self.publish(commit, listing, rejected_before)
            with (self.path / REJECTED).open("ab") as rejected:
                rejected.truncate(min(rejected_after, rejected.tell()))
