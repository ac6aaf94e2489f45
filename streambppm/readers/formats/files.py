"""Finds the files of a log, identifies their formats by content, and decompresses them."""

import bz2
import gzip
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from streambppm.errors import InputError, StorageError

# The magic bytes at the start of each kind of file.
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90|.{0,5}\Z)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1([\x00-\x08\x10-\x1f]|\Z)",
    "arrow": rb"ARROW1\x00|\xff\xff\xff\xff",
    "xls": rb"\xd0\xcf\x11\xe0",
    "tar": rb".{257}ustar(\x00|  \x00)",
}
_COMPRESSIONS = ("gzip", "bz2", "zstd", "xz", "zip")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MAX_LAYERS = 3
# Names that are skipped in a folder or a zip: hidden files, Office's lock files, notes and checksums.
_NOT_LOGS = re.compile(
    r"[._]|~\$|(readme|licen[cs]e|thumbs\.db|desktop\.ini)|.*\.(md|crc|md5|sha\d+)$", re.IGNORECASE
)
_READ_ERRORS = (
    EOFError,
    OSError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
    UnicodeError,
)


@dataclass(frozen=True)
class InputFile:
    """A file that can be read any number of times. `layers` are its compressions, outermost first."""

    name: str
    path: Path
    layers: tuple[str, ...] = ()
    format: str = "text"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack, self.wrap_read_errors():
            stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
            for layer in self.layers:
                stream = stack.enter_context(_decompress(stream, layer, self.name))
            yield stream

    @contextmanager
    def wrap_read_errors(self) -> Iterator[None]:
        """Turn the errors of reading and decompressing into an InputError that names the file."""
        try:
            yield
        except PermissionError:
            raise InputError(f"{self.name} cannot be read: permission denied.") from None
        except MemoryError:
            raise
        except _READ_ERRORS as error:
            raise self.damaged(error) from None

    def damaged(self, cause: object) -> InputError:
        detail = str(cause).partition("\n")[0][:200].rstrip(".")
        return InputError(f"{self.name} is cut off or damaged ({detail}). Export or download it again.")


def find_files(inputs: Iterable[Any], scratch: Path) -> Iterator[InputFile]:
    """The files behind paths, folders, open streams and "-", with their packing and format identified."""
    for given in inputs:
        if hasattr(given, "read"):
            yield _identify(str(getattr(given, "name", "the stream")), _spool(given, scratch), scratch)
        elif isinstance(given, str) and given == "-":
            yield _identify(
                "standard input", _spool(getattr(sys.stdin, "buffer", sys.stdin), scratch), scratch
            )
        else:
            for path in _paths(given):
                name = os.fsencode(path).decode(errors="replace")
                yield _identify(name, path if path.is_file() else _spool_pipe(path, scratch), scratch)


def _paths(given: str | os.PathLike[str]) -> list[Path]:
    """The file itself, or the files below a folder in natural order: part-2 before part-10."""
    path = Path(os.path.expanduser(given))  # noqa: PTH111  (Path.expanduser raises for a name like ~x.csv)
    if not os.path.exists(path) or not os.fspath(given):  # noqa: PTH110  (Path.exists raises for odd names)
        advice = "Download it first." if "://" in str(given) else "Check the name and the current folder."
        raise InputError(f"The log {str(given)[:300]!r} does not exist. {advice}")
    if not path.is_dir():
        return [path]
    found = []
    for folder, folders, names in os.walk(path, onerror=_raise_unreadable_folder):
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        found += [Path(folder, name) for name in names if not _NOT_LOGS.match(name)]
    if not found:
        raise InputError(f"The folder {path} holds no files to read.")
    return sorted(found, key=lambda file: re.sub(r"\d+", lambda number: number[0].zfill(30), str(file)))


def _raise_unreadable_folder(error: OSError) -> None:
    raise InputError(f"The folder {error.filename} cannot be read: {error.strerror}.")


def _spool_pipe(path: Path, scratch: Path) -> Path:
    try:
        with path.open("rb") as pipe:
            return _spool(pipe, scratch)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _spool(stream: Any, scratch: Path) -> Path:
    """Copy a stream to a temporary file, since a log is read more than once."""
    handle, name = tempfile.mkstemp(dir=scratch)
    with os.fdopen(handle, "wb") as copy:
        while block := _read_block(stream):
            with scratch_space():
                copy.write(block.encode(errors="surrogateescape") if isinstance(block, str) else block)
                copy.flush()
    return Path(name)


def _read_block(stream: Any) -> str | bytes:
    try:
        block = stream.read(1 << 20)
    except (*_READ_ERRORS, ValueError, TypeError) as error:
        raise InputError(f"The stream cannot be read ({error}). Give the file's path instead.") from None
    if not isinstance(block, str | bytes):
        raise InputError(f"A {type(stream).__name__} is no open file. Give the file's path instead.")
    return block


@contextmanager
def scratch_space() -> Iterator[None]:
    """Turn a failure to write a temporary file into a StorageError that says what to do."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"A temporary file cannot be written in {tempfile.gettempdir()} ({error.strerror or error}). "
            "Free some space there, or point TMPDIR at another folder."
        ) from None


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder, removed on leaving."""
    with scratch_space():
        folder = tempfile.TemporaryDirectory(prefix="streambppm-")
    with folder as name:
        yield Path(name)


def _identify(name: str, path: Path, scratch: Path) -> InputFile:
    """Find a file's compressions and format. Any format but text needs seeking, and so is unpacked first."""
    layers: tuple[str, ...] = ()
    while (kind := _sniff(InputFile(name, path, layers))) in _COMPRESSIONS:
        if len(layers) == _MAX_LAYERS:
            raise InputError(f"{name} is compressed more than {_MAX_LAYERS} times over. Unpack it first.")
        if kind == "zip" and layers:  # a zip is read from its end
            path, layers = _unpacked(InputFile(name, path, layers), scratch), ()
        if kind == "zip" and (kind := _sniff_zip(InputFile(name, path))) != "zip":
            break
        layers += (kind,)
    if kind == "tar":
        raise InputError(f"{name} is a tar archive. Unpack it, and give the log or its folder.")
    if kind != "text" and layers:
        path, layers = _unpacked(InputFile(name, path, layers), scratch), ()
    return InputFile(name, path, layers, kind)


def _unpacked(file: InputFile, scratch: Path) -> Path:
    with file.open() as stream:
        return _spool(stream, scratch)


def _sniff(file: InputFile) -> str:
    with file.open() as stream:
        head = stream.read(512)
    return next(
        (kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), "text"
    )


def _sniff_zip(file: InputFile) -> str:
    with file.open() as stream, _open_zip(stream) as archive:
        return "xlsx" if _WORKBOOK_PARTS & set(archive.namelist()) else "zip"


def _open_zip(stream: IO[bytes]) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(stream)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None


def _decompress(stream: IO[bytes], layer: str, name: str) -> Any:
    if layer == "zstd":
        return pa.CompressedInputStream(pa.PythonFile(stream, "r"), "zstd")
    if layer != "zip":
        return {"gzip": gzip, "bz2": bz2, "xz": lzma}[layer].open(stream)
    archive = _open_zip(stream)
    members = [m for m in archive.namelist() if not m.endswith("/") and not _NOT_LOGS.match(Path(m).name)]
    if len(members) != 1:
        raise InputError(
            f"{name} holds {len(members)} files, not one. Unpack it, and give the log or its folder."
        )
    try:
        return archive.open(members[0])
    except (RuntimeError, ValueError):
        raise InputError(
            f"{name} is encrypted, damaged or packed in an unusual way. Unpack it first."
        ) from None
