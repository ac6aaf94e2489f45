"""One writer per run folder. The system drops the lock when its holder dies, so none is ever stale."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streambppm.errors import SettingsError
from streambppm.storage.disk import wrap_os_errors

_OTHER_FILES = 200


@contextmanager
def locked(file: Path, folder: Path) -> Iterator[None]:
    with wrap_os_errors(file):
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            _take(descriptor)
        except (BlockingIOError, PermissionError):
            raise SettingsError(
                f"{folder} is locked: another streambppm process is writing to it. "
                "Stop that one, or choose another folder."
            ) from None
        yield
    finally:
        os.close(descriptor)


def make_room_for_locks(count: int) -> None:
    """Each lock is an open file, and a process is often allowed only 256 or 1,024 unless it asks for more."""
    if sys.platform != "win32":
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = count + _OTHER_FILES if most == resource.RLIM_INFINITY else min(count + _OTHER_FILES, most)
        if 0 <= allowed < wanted:
            with suppress(OSError, ValueError):  # the lock that does not fit will say so
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
