"""The few ways in which stored files change. Each is atomic, synced, and fails with one clear error."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from streambppm.errors import StorageError


def is_disk_full(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def wrap_os_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = (
            "Free some space and start again."
            if is_disk_full(error)
            else "Check the place, or choose another."
        )
        raise StorageError(f"Cannot write {path}: {error.strerror or error}. {cure}") from error


@contextmanager
def creating(path: Path) -> Iterator[BinaryIO]:
    """Write a file that no reader looks at yet. It ends up on disk, or is removed."""
    try:
        with path.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


@contextmanager
def replacing(path: Path, drafts: Path | None = None) -> Iterator[BinaryIO]:
    """Write a file that appears whole, and on disk, or not at all. It is drafted in `drafts` or beside it."""
    draft = (drafts or path.parent) / f".{secrets.token_hex(6)}.draft"
    with wrap_os_errors(path):
        with creating(draft) as file:
            yield file
        try:
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """Make the folder's new names survive a power cut, where the system has a way to."""
    if os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
