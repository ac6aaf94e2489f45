"""A folder of networks: `networks.json` marks it, and `by/` holds one run folder for each network."""

import hashlib
import json
import re
import secrets
import shutil
import sys
import unicodedata
from pathlib import Path

from streambppm import __version__
from streambppm._types import State
from streambppm.errors import InputError, StorageError
from streambppm.storage.disk import creating, replacing, sync_folder, wrap_os_errors

MARKER, TABLE, BY = "networks.json", "networks.csv", "by"
# In each network's folder. It holds the value, which the folder's name may only hint at, and the outcome of
# a replay or a fit.
NAME_FILE = "network.json"
_FORMAT = 1

_MAX_NAME_BYTES = 64
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³])(\.|$)", re.IGNORECASE)


def folder_name(value: str, *, with_hash: bool = False) -> str:
    """A name that every common file system takes: the value itself, or a likeness of it and its hash.

    >>> [folder_name(value) for value in ("Zürich", "eu-1.example", "../x", "")]
    ['Zürich', 'eu-1.example', '___x~d6b96a97d147', '~e3b0c44298fc']
    """
    name = "".join(char if _is_kept(char) else "_" for char in unicodedata.normalize("NFC", value))
    name = name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    # A first dot hides a folder, a first dash makes it a flag, and Windows drops a last dot.
    name = re.sub(r"^[.-]+|\.+$", lambda marks: "_" * len(marks[0]), name)
    name = "_" + name if _WINDOWS_DEVICE.match(name) else name
    if name and name == value and not with_hash:
        return name
    return f"{name}~{hashlib.sha256(value.encode(errors='surrogatepass')).hexdigest()[:12]}"


def _is_kept(char: str) -> bool:
    is_letter = char.isalnum() or unicodedata.category(char) in ("Mn", "Mc")
    return char in "-_." or (is_letter and bool(char.encode(sys.getfilesystemencoding(), "ignore")))


def _folded(name: str) -> str:
    """Equal for names that macOS or Windows would take for one."""
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).upper().casefold())


class NetworkFolders:
    """The networks' folders under `top`. Several processes may add to them at once.

    Attributes:
        paths: The folder of each value that was there at the start, or has been added since.
    """

    def __init__(self, top: Path) -> None:
        self._parent = top / BY
        self.paths: dict[str, Path] = {}
        self._taken: set[str] = set()
        for path in sorted(self._parent.glob("[!.]*")):
            self._taken.add(_folded(path.name))
            if (value := network_of(path)) is not None:
                self.paths.setdefault(value, path)

    def add(self, value: str) -> Path:
        """The folder of a value, made if need be. Of two names like `A` and `a`, the later gets a hash."""
        if value in self.paths:
            return self.paths[value]
        for name in (folder_name(value), folder_name(value, with_hash=True)):
            path = self._parent / name
            if _folded(name) not in self._taken and not path.exists():
                self._create(path, value)
            if network_of(path) == value:
                self._taken.add(_folded(name))
                self.paths[value] = path
                return path
        raise StorageError(f"{path} is in the way of a network's folder. Move it, or choose another folder.")

    def _create(self, path: Path, value: str) -> None:
        """The folder appears together with its name file, unless another process has just made it."""
        draft = self._parent / f".{secrets.token_hex(6)}.draft"
        with wrap_os_errors(path):
            draft.mkdir(parents=True)
            try:
                with creating(draft / NAME_FILE) as file:
                    file.write(_encoded({"network": value}))
                draft.rename(path)
            except OSError:
                shutil.rmtree(draft, ignore_errors=True)
                if not path.exists():
                    raise
            sync_folder(self._parent)


def network_of(path: Path) -> str | None:
    """The value whose folder this is, or None if it is no network's."""
    value = (_read(path / NAME_FILE) or {}).get("network")
    return value if isinstance(value, str) else None


def write_outcome(path: Path, value: str, outcome: State) -> None:
    with replacing(path / NAME_FILE) as file:
        file.write(_encoded({"network": value, "outcome": outcome}))


def read_outcome(path: Path) -> State:
    """How the replay or fit of a network ended. It is empty if there was none, or it has not ended."""
    return dict((_read(path / NAME_FILE) or {}).get("outcome", {}))


def holds_networks(top: Path) -> bool:
    return read_marker(top) is not None or any(map(network_of, (top / BY).glob("[!.]*")))


def check_one_network(folder: Path) -> None:
    """Say why a folder of networks, or that of a network without a result, has nothing to read."""
    if marker := read_marker(folder):
        done = (file.parent for file in (folder / BY).glob("[!.]*/summary.json"))
        raise InputError(
            f"{folder} holds one network for each value of {marker['by']!r}. "
            f"Give the folder of one of them, like {min(done, default=folder / BY / 'VALUE')}."
        )
    if reason := read_outcome(folder).get("reason"):
        raise InputError(f"The network in {folder} has no result. {reason}")


def write_marker(top: Path, column: str | int, kind: str, **details: object) -> None:
    """Mark `top` as a folder of networks. `kind` is "replay", "fit" or "run"."""
    with replacing(top / MARKER) as file:
        file.write(_encoded({"by": column, "kind": kind, **details}))


def read_marker(top: Path) -> State | None:
    """What `write_marker` wrote, or None if `top` is no folder of networks."""
    marker = _read(top / MARKER)
    return marker if marker and {"by", "kind"} <= marker.keys() else None


def _encoded(content: State) -> bytes:
    return json.dumps({"format": _FORMAT, "version": __version__} | content, indent=2).encode() + b"\n"


def _read(file: Path) -> State | None:
    """None if the file is missing, or is not one of ours."""
    try:
        content = json.loads(file.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, RecursionError):
        return None
    except OSError as error:
        raise StorageError(f"Cannot read {file}: {error.strerror}. Check its permissions.") from None
    if not (isinstance(content, dict) and type(content.get("format")) is int and "version" in content):
        return None
    if content["format"] > _FORMAT:
        raise StorageError(f"{file} was written by a later version of streambppm. Upgrade to open it.")
    return content
