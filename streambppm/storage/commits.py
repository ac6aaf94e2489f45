"""Collects what the engine puts out, and commits it to the run folder together with a checkpoint."""

import math
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from streambppm._types import State
from streambppm.events.batch import EventArrays
from streambppm.online import views
from streambppm.online.engine import Engine
from streambppm.online.part_files import write_part
from streambppm.online.tables import SCHEMAS
from streambppm.storage.disk import wrap_os_errors
from streambppm.storage.file_names import REJECTED, SUMMARY
from streambppm.storage.folder import CHECKPOINT, encode_summary, encode_table, part_name, stamped
from streambppm.storage.parts import EventParts, TableParts
from streambppm.storage.rejected_rows import RejectedBuffer
from streambppm.storage.stage import StagingArea
from streambppm.storage.state_file import StateSnapshot


@dataclass(frozen=True)
class Commit:
    """All that one commit writes. It shares nothing that changes, so any thread can write it."""

    number: int
    checkpoint: StateSnapshot
    summary: State
    folder: State  # the checkpoint's record of the files
    tables: dict[str, pa.Table]  # by file name
    events: tuple[int, EventArrays, pa.Array]  # the open part's number, its rows and the node ids
    rejected: bytes


class RunFolder:
    """The writer of a folder that is held.

    Args:
        keep_events: Keep the files in `events/` that have left the window.
        retain: Seconds of event time after which rows may be deleted.
        uri: The folder as a cluster's workers see it.
        low_memory: It is one of many in its process, and keeps the window's parts on disk alone.
    """

    def __init__(
        self,
        path: Path,
        *,
        keep_events: bool = False,
        retain: float = math.inf,
        uri: str | None = None,
        low_memory: bool = False,
    ) -> None:
        self.path = path
        self._staging = StagingArea(path)
        self._next = 1
        self.events = EventParts(self._staging, lambda: self._next, retain, keep_events, uri, low_memory)
        self._tables = {name: TableParts(name, self._staging, lambda: self._next, retain) for name in SCHEMAS}
        self.rejected = RejectedBuffer()
        self._shown_tables: dict[str, pa.Table] = {}
        self._shown_events: tuple[int, int] | None = None

    def resume(self, checkpoint: State, *, is_fallback: bool) -> None:
        """Put the files back as they were at a checkpoint. The next commit trims the open parts."""
        if is_fallback:  # or the next commit would make the damaged checkpoint the fallback
            with wrap_os_errors(self.path / CHECKPOINT):
                (self.path / CHECKPOINT).unlink(missing_ok=True)
        stored = checkpoint["folder"]
        self._staging.return_to(stored["commit"], stored["listing"], *stored["rejected"])
        self._next = stored["commit"] + 1
        self.events.restore(stored["events"])
        for name, parts in self._tables.items():
            if name in stored["tables"]:  # a table that is newer than the folder starts empty
                parts.restore(stored["tables"][name])

    def record(self, name: str, table: pa.Table) -> None:
        self._tables[name].add(table)

    def writing_behind(self) -> AbstractContextManager[None]:
        """Finished parts are written on another core meanwhile. Commit only after it."""
        return self._staging.writing_behind()

    def release(self) -> None:
        """Compact the tables, and drop the long ones that the last commit has. That must be written."""
        for name, parts in self._tables.items():
            is_released = parts.release()
            parts.compact()
            if is_released:
                shown = self._shown_tables
                self._shown_tables = {file: shown[file] for file in shown if not file.startswith(f"{name}/")}

    @property
    def commits(self) -> int:
        return self._next - 1

    def commit(self, engine: Engine, summary: State, driver: State) -> State:
        """Write everything out, and return the whole summary."""
        commit = self.prepare(engine, summary, driver)
        self.write(commit)
        return commit.summary

    def prepare(self, engine: Engine, summary: State, driver: State, *, is_fresh: bool = False) -> Commit:
        """Call this only once the commit before is written.

        Args:
            summary: Added to the engine's part of `summary.json`.
            driver: Stored in the checkpoint, for the run that goes on from it.
            is_fresh: The folder will be cleared before this commit is written.
        """
        provisional, clock = views.provisional_tables(engine), engine.clock or 0.0
        listing = {"events": self.events.listed(clock)}
        tables: dict[str, pa.Table] = {}
        for name, parts in self._tables.items():
            opened = parts.open_parts(provisional.get(name, []), clock)
            listing[name] = [*parts.full_parts, *opened]
            tables |= {part_name(name, number): rows for number, rows in opened.items()}
        rejected = self.rejected.peek()
        self.rejected.clear()
        before = (
            (self.path / REJECTED).stat().st_size if not is_fresh and (self.path / REJECTED).exists() else 0
        )
        folder = {
            "commit": self._next,
            "listing": listing,
            "rejected": [before, before + len(rejected)],
            "events": self.events.state(),
            "tables": {name: parts.state() for name, parts in self._tables.items()},
        }
        checkpoint = StateSnapshot({"engine": engine.state(), "folder": folder, "driver": driver})
        tail = EventArrays(*(column.copy() for column in vars(engine.window.tail).values()))
        events = self.events.open, tail, engine.nodes.to_arrow()
        summary = stamped(views.summary(engine) | summary)
        self._next += 1
        return Commit(self._next - 1, checkpoint, summary, folder, tables, events, rejected)

    def write(self, commit: Commit) -> int:
        """Returns its size in bytes.

        After an error this writer is spent, and the folder is as the last decided commit left it.
        """
        try:
            self._stage_files(commit)
        except BaseException:
            with suppress(OSError):
                self._staging.discard_after(commit.number - 1)
            raise
        size = self._staging.staged_bytes(commit.number)
        self._staging.decide(commit.number)
        self._staging.publish(commit.number, commit.folder["listing"], commit.folder["rejected"][0])
        return size

    def _stage_files(self, commit: Commit) -> None:
        write = partial(self._staging.write, commit.number)
        for name, rows in commit.tables.items():
            if name not in self._shown_tables or not rows.equals(self._shown_tables[name]):
                write(name, partial(encode_table, table=rows))
        part, tail, names = commit.events
        if (part, len(tail)) != self._shown_events:
            write(part_name("events", part), lambda file: write_part(file, tail, names))
        self._shown_tables, self._shown_events = commit.tables, (part, len(tail))
        if commit.rejected or not (self.path / REJECTED).exists():
            write(REJECTED, lambda file: file.write(commit.rejected))
        write(SUMMARY, lambda file: file.write(encode_summary(commit.summary)))
        write(CHECKPOINT, commit.checkpoint.write)
