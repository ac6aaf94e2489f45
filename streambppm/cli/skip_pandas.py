"""Stops pyarrow from importing pandas in the command's own process, which never uses it.

pyarrow imports pandas, if it is installed, when it first builds an array, and has no setting against that.
For the report of tests/storage/format-1/run, that import raises peak memory from 117 MB to 148 MB, and it
slows the start. Library calls leave pyarrow alone, since their callers may pass pandas frames.
"""

import sys
from importlib.abc import MetaPathFinder
from typing import Any


class _HidePandas(MetaPathFinder):
    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def load_arrow_without_pandas() -> None:
    """Hide pandas while pyarrow looks for it. pyarrow remembers the answer; other imports still work."""
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _HidePandas())
    try:
        pa.array([])
    finally:
        sys.meta_path.remove(finder)
