import json
import ntpath
import unicodedata
from pathlib import PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streambppm import StorageError
from streambppm.storage.networks import MARKER, NetworkFolders, folder_name, read_marker, write_marker

# Python 3.13 adds the first and deprecates the second.
is_reserved = getattr(ntpath, "isreserved", lambda name: PureWindowsPath(name).is_reserved())

ODD = [
    *(
        "",
        ".",
        "..",
        "../up",
        "/root",
        "a/b",
        "a\\b",
        "a_b",
        "a b",
        "a.",
        "-f",
        ".hidden",
        "a\0b",
        "a\nb",
        "c:",
    ),
    *("CON", "nul.txt", "com1", "Acme", "acme", "ACME", "\u00e9", "e\u0301", "\u212a", "k", "\u00df", "ss"),
    *("x" * 1000, "x" * 1001, "東" * 500, "\ud800", folder_name("a/b")),
]


@given(st.text() | st.sampled_from(ODD))
def test_any_text_gives_a_name_that_every_system_takes(value):
    name = folder_name(value)
    assert 0 < len(name.encode()) < 100
    assert name.isprintable()
    assert not set(name) & set('<>:"/\\|?* ')
    assert name[0] not in ".-"
    assert name[-1] != "."
    assert not is_reserved(name)


def test_each_value_has_a_folder_of_its_own_and_is_found_again(tmp_path):
    folders = NetworkFolders(tmp_path)
    paths = {value: folders.add(value) for value in ODD}
    assert {path.parent for path in paths.values()} == {tmp_path / "by"}
    assert len({unicodedata.normalize("NFD", path.name).casefold() for path in paths.values()}) == len(ODD)
    assert paths["Acme"].name == "Acme"
    assert NetworkFolders(tmp_path).paths == paths


def test_two_writers_agree_and_leave_a_users_folder_alone(tmp_path):
    (tmp_path / "by" / "mine").mkdir(parents=True)
    one, other = NetworkFolders(tmp_path), NetworkFolders(tmp_path)
    assert one.add("north") == other.add("north") == tmp_path / "by" / "north"
    assert one.add("mine").name.startswith("mine~")


def test_the_marker_is_ours_and_has_a_version(tmp_path):
    (tmp_path / MARKER).write_text('{"by": "me", "kind": "notes"}')
    assert read_marker(tmp_path) is None
    write_marker(tmp_path, "site", "replay")
    assert read_marker(tmp_path)["by"] == "site"
    (tmp_path / MARKER).write_text(json.dumps(read_marker(tmp_path) | {"format": 2}))
    with pytest.raises(StorageError, match="later version"):
        read_marker(tmp_path)
