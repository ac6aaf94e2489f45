"""Where machine code is kept between runs, and when it expires.

Numba's own cache does not do here. It watches a kernel's file alone, though callees and constants from other
files are compiled in. It ignores a folder that it cannot write, as in a container image. And a kernel's
signatures share one index, in which two processes can overwrite each other's entries.
"""

# mypy: disable-error-code="attr-defined"
import hashlib
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core.caching import IndexDataCacheFile
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from streambppm([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# These shape the machine code too, but are imported only when something is compiled.
_COMPILER = [Path(__file__).with_name(name) for name in ("lean.py", "lowering.py", "linking.py")]


class Folders(NamedTuple):
    read: list[Path]
    write: Path | None


@cache
def folders() -> Folders:
    """Of NUMBA_CACHE_DIR, the install and the user's cache: the first that is writable, and those before."""
    install = f"streambppm-{_digest(_PACKAGE)}"
    places = [Path(__file__).with_name("__pycache__"), Path(user_cache_dir("numba", False), install)]
    if chosen := numba.config.CACHE_DIR:
        places.insert(0, Path(chosen, install).absolute())
    for count, place in enumerate(places, 1):
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return Folders(places[:count], place)
    return Folders(places, None)


class KernelCache:
    """One kernel's machine code, with files of their own for each source, signature and processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = re.sub(r"[^\w.]", "", f"{function.__module__}.{function.__qualname__}")
        # Taken now, since the files may be replaced while the process runs.
        self._stamp = _source_stamp(Path(function.__code__.co_filename))

    @cached_property
    def cache_path(self) -> str:
        return str(folders().write)

    def holds(self, signature: Any, context: Any) -> bool:
        return self._read(signature, context) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Needs only numba's runtime, where numba's own method loads the whole compiler, and scipy."""
        if (stored := self._read(signature, context)) is None:
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *stored)

    def save_overload(self, signature: Any, result: Any) -> None:
        folder = folders().write
        if folder is None or self._stamp is None or result.library.has_dynamic_globals:
            return
        entry = self._entry(signature, result.target_context)
        # Loading a callee's environment imports its module, which for numba's own brings in scipy.linalg.
        # Machine code reads nothing from an environment but its constants.
        *stored, environments = result._reduce()
        stored.append(tuple(environment for environment in environments if environment.consts))
        with suppress(OSError):  # a full disk costs only the next run's time
            for file in folder.glob(f"{self._name}-*"):
                if self._stamp not in file.name or file.name == f"{entry}.nbi":  # outdated, or unreadable
                    file.unlink(missing_ok=True)
            IndexDataCacheFile(str(folder), entry, self._stamp).save(signature, stored)

    def _read(self, signature: Any, context: Any) -> Any:
        entry = self._entry(signature, context)
        for folder in folders().read:
            with suppress(Exception):  # a damaged file is compiled again
                if stored := IndexDataCacheFile(str(folder), entry, self._stamp).load(signature):
                    return stored
        return None

    def _entry(self, signature: Any, context: Any) -> str:
        processor = context.codegen().magic_tuple()
        tools = sys.implementation.cache_tag, numba.__version__, numba.config.BOUNDSCHECK
        return f"{self._name}-{self._stamp}-{_digest([*map(str, signature), processor, tools])}"


def _digest(value: object) -> str:
    return hashlib.sha256(str(value).encode(errors="replace")).hexdigest()[:16]


@cache
def _source_stamp(file: Path) -> str | None:
    """A hash of a file and of every file of the package that it imports, directly or not."""
    digests, waiting = {}, [file, *_COMPILER]
    try:
        while waiting:
            if (path := waiting.pop()) not in digests:
                digests[path], imported = _scan(path)
                waiting += imported
    except OSError:  # as in a zipped install
        return None
    return _digest(sorted(digests.values()))


@cache
def _scan(file: Path) -> tuple[str, list[Path]]:
    """A file's hash, and the package's files that it imports at its top level."""
    source = file.read_bytes()
    candidates = []
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        candidates += [place.with_suffix(".py"), place / "__init__.py"]
        candidates += [place / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(source).hexdigest(), [path for path in candidates if path.is_file()]
