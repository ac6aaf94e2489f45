"""The run folder: what its files are called, who may write to it, and how its tables are encoded."""

import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from streambppm import __version__
from streambppm._types import State
from streambppm.errors import SettingsError
from streambppm.events.batch import EventArrays
from streambppm.online.part_files import write_part
from streambppm.online.tables import SCHEMAS
from streambppm.storage import networks
from streambppm.storage.disk import replacing, sync_folder, wrap_os_errors
from streambppm.storage.file_names import REJECTED, REPORT, SUMMARY
from streambppm.storage.lock import locked
from streambppm.storage.migrations import FORMAT
from streambppm.storage.state_file import is_state_file

# Marks the folder as ours, and holds the lock and every file that readers must not see.
HIDDEN_FOLDER = ".streambppm"
LOCK = "lock"
CHECKPOINT, FALLBACK = "checkpoint.zip", "checkpoint-previous.zip"
TABLES = (*SCHEMAS, "events")

# In the order of removal, so that a folder that is half cleared cannot be resumed from an older state.
_FILES = (FALLBACK, CHECKPOINT, SUMMARY, REJECTED, REPORT)
_PART = re.compile(r"part-(\d{8})\.parquet")


def part_name(table: str, number: int) -> str:
    return f"{table}/part-{number:08d}.parquet"


def parts_on_disk(path: Path, table: str) -> list[int]:
    found = (_PART.fullmatch(file.name) for file in (path / table).glob("part-*"))
    return sorted(int(match[1]) for match in found if match)


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse a folder that is in use, holds an earlier run, or has the user's files under our names."""
    _check_ours(path)
    if (path / HIDDEN_FOLDER).is_dir() or (path / CHECKPOINT).exists() or networks.holds_networks(path):
        with holding(path):
            check_unused(path, overwrite)


def _check_ours(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise SettingsError(f"{path} is a file. Give a folder for the output.")
    taken = [name for name in (*_FILES, *TABLES) if (path / name).exists()]
    # A copy may have left out the hidden folder.
    if taken and not (
        (path / HIDDEN_FOLDER).exists() or is_state_file(path / CHECKPOINT) or networks.read_marker(path)
    ):
        raise _not_ours(path / taken[0])


def check_free_for_networks(path: Path) -> None:
    """Refuse a folder that has the user's files under the names that a folder of networks needs."""
    taken = [name for name in (networks.MARKER, networks.TABLE) if (path / name).exists()]
    if taken and networks.read_marker(path) is None:
        raise _not_ours(path / taken[0])


def _not_ours(file: Path) -> SettingsError:
    return SettingsError(f"{file} exists, and streambppm did not write it. Choose another folder.")


def check_unused(path: Path, overwrite: bool) -> None:
    """A run that ended before its first commit left nothing worth keeping."""
    has_result = any((path / name).exists() for name in (SUMMARY, CHECKPOINT, FALLBACK))
    if not overwrite and (has_result or networks.holds_networks(path)):
        raise SettingsError(f"{path} holds an earlier run. Choose another folder, or add --overwrite.")


@contextmanager
def holding(path: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other writers out of it."""
    _check_ours(path)
    with wrap_os_errors(path):
        (path / HIDDEN_FOLDER).mkdir(parents=True, exist_ok=True)
    with locked(path / HIDDEN_FOLDER / LOCK, path):
        yield


def clear(path: Path) -> None:
    """Remove from a folder that is held what a run, a fit or a report wrote, and nothing else."""
    _clear_networks(path)
    ours = [path / name for name in _FILES]
    ours += [path / part_name(table, number) for table in TABLES for number in parts_on_disk(path, table)]
    ours += [file for file in (path / HIDDEN_FOLDER).iterdir() if file.name != LOCK]
    with wrap_os_errors(path):
        for file in ours:
            file.unlink(missing_ok=True)
        for table in TABLES:
            if (
                (path / table).is_dir()
                and not (path / table).is_symlink()
                and not any((path / table).iterdir())
            ):
                (path / table).rmdir()


def _clear_networks(top: Path) -> None:
    """The marker goes last, but first loses its details, so that a half-cleared job is never resumed."""
    if marker := networks.read_marker(top):
        networks.write_marker(top, marker["by"], marker["kind"])
    for path in networks.NetworkFolders(top).paths.values():
        with holding(path):
            clear(path)
        with wrap_os_errors(path):
            (path / HIDDEN_FOLDER / LOCK).unlink()
            (path / HIDDEN_FOLDER).rmdir()
            (path / networks.NAME_FILE).unlink()
        with suppress(OSError):  # the user has files there
            path.rmdir()
    if marker:
        with wrap_os_errors(top):
            (top / networks.TABLE).unlink(missing_ok=True)
            (top / networks.MARKER).unlink()
        with suppress(OSError):
            (top / networks.BY).rmdir()


@contextmanager
def claimed(path: Path, overwrite: bool) -> Iterator[None]:
    """Hold the folder, emptied of any earlier run."""
    with holding(path):
        check_unused(path, overwrite)
        clear(path)
        yield


def move_run(draft: Path, path: Path) -> None:
    """Move a finished run into `path`, in place of any other there. Its summary comes last."""
    with claimed(path, overwrite=True), wrap_os_errors(path):
        entries = [entry for entry in draft.iterdir() if entry.name not in (HIDDEN_FOLDER, SUMMARY)]
        for entry in entries:
            if entry.is_dir() and (path / entry.name).exists():  # the user has files there
                for file in entry.iterdir():
                    file.replace(path / entry.name / file.name)
            else:
                entry.replace(path / entry.name)
        sync_folder(path)
        (draft / SUMMARY).replace(path / SUMMARY)


def write_rejected(path: Path, writers: Iterable[Callable[[Path], None]]) -> None:
    """Write the rejected rows of several logs in turn. Each of `writers` writes its rows to a file."""
    with tempfile.TemporaryDirectory() as scratch, replacing(path / REJECTED) as file:
        for write in writers:
            write(part := Path(scratch, REJECTED))
            with part.open("rb") as rows:
                shutil.copyfileobj(rows, file)


def encode_table(file: BinaryIO, table: pa.Table) -> None:
    text = [field.name for field in table.schema if not pa.types.is_primitive(field.type)]
    # Without the Arrow schema, dictionary-encoded text reads back as plain strings.
    pq.write_table(
        table.unify_dictionaries().combine_chunks(),
        file,
        store_schema=False,
        use_dictionary=text,
        compression="zstd",
        write_statistics=table.column_names[:1],
        write_page_checksum=True,
    )


@contextmanager
def _replacing_part(path: Path) -> Iterator[BinaryIO]:
    """Readers of a table open every file in its folder, so the draft goes in the hidden folder."""
    with wrap_os_errors(path):
        path.parent.mkdir(exist_ok=True)
    hidden = path.parent.parent / HIDDEN_FOLDER
    with replacing(path, hidden if hidden.is_dir() else None) as file:
        yield file


def write_table(path: Path, table: pa.Table) -> None:
    with _replacing_part(path) as file:
        encode_table(file, table)


def write_events(path: Path, rows: EventArrays, names: pa.Array) -> None:
    """Write the one part of a folder's `events/` outside any commit, as a fit does."""
    with _replacing_part(path / part_name("events", 0)) as file:
        write_part(file, rows, names)


def stamped(summary: State) -> State:
    return {"format": FORMAT, "version": __version__} | summary


def encode_summary(summary: State) -> bytes:
    return json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n"


def write_summary(path: Path, summary: State) -> State:
    summary = stamped(summary)
    with replacing(path / SUMMARY) as file:
        file.write(encode_summary(summary))
    return summary
