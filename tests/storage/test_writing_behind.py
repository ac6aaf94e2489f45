"""Files that are staged on another thread."""

import errno
import threading
import time

import pytest

from streambppm.errors import StorageError
from streambppm.storage.folder import HIDDEN_FOLDER
from streambppm.storage.stage import StagingArea


@pytest.fixture
def staging(tmp_path):
    (tmp_path / HIDDEN_FOLDER).mkdir()
    return StagingArea(tmp_path)


def slowly(file):
    time.sleep(0.02)
    file.write(b"whole")


def test_whoever_asks_for_a_file_finds_it_whole(staging):
    with staging.writing_behind():
        staging.write(1, "first", slowly)
        assert staging.places(1, "first")[0].read_bytes() == b"whole"
        for name in "abcd":
            staging.write(1, name, slowly)
    assert staging.staged_bytes(1) == 5 * len(b"whole")


def test_a_full_disk_is_reported_at_the_end_at_the_latest(staging):
    def fail(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(StorageError, match="Free some space"), staging.writing_behind():
        staging.write(1, "table", fail)
    assert not staging.staged(1, "table").exists()


def test_nothing_is_still_being_written_after_an_interruption(staging):
    done = threading.Event()
    with pytest.raises(KeyboardInterrupt), staging.writing_behind():
        staging.write(1, "table", lambda file: (slowly(file), done.set()))
        raise KeyboardInterrupt
    assert done.is_set()
