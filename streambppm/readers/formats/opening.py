"""Turns whatever a user passes as a log into input tables."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streambppm.errors import InputError
from streambppm.readers.columns.sample import EmptyTableError
from streambppm.readers.formats.columnar import open_arrow, open_frame, open_parquet
from streambppm.readers.formats.files import InputFile, find_files
from streambppm.readers.formats.frame import is_frame, is_row
from streambppm.readers.formats.input_table import InputTable
from streambppm.readers.formats.network_rows import NetworkRows
from streambppm.readers.formats.text import open_text
from streambppm.readers.formats.workbook import open_workbook
from streambppm.readers.options import ReadOptions


def open_tables(log: Any, options: ReadOptions, scratch: Path) -> list[InputTable]:
    """Detect the layout of every file before any is read. Empty files are skipped, unless all are empty."""
    if isinstance(log, NetworkRows):
        return log.tables()
    tables: list[InputTable] = []
    empty = []
    for part in _parts(log):
        files: list[InputFile | None] = [*find_files([part], scratch)] if _is_file(part) else [None]
        for file in files:
            name = file.name if file else "the frame"
            try:
                with _name_in_errors(name):
                    tables.append(_open(file, options, tables) if file else open_frame(part, options))
            except EmptyTableError:
                empty.append(name)
    if not tables:
        others = f", and neither do the other {len(empty) - 1:,} files" if len(empty) > 1 else ""
        raise InputError(
            f"The log is empty: {empty[0]} holds no events{others}. Check that it was exported whole."
        )
    return tables


def _is_file(part: Any) -> bool:
    """A path or an open file. pandas' chunked readers have `read` too, but yield frames."""
    if isinstance(part, str | os.PathLike):
        return True
    is_stream = not is_frame(part) and callable(getattr(part, "read", None))
    return is_stream and (hasattr(part, "readline") or not isinstance(part, Iterator))


def _parts(log: Any) -> list[Any]:
    """The files and frames of a log. Rows are one frame, and so are the chunks that an iterator yields."""
    if _is_file(log) or is_frame(log) or not isinstance(log, list | tuple | Iterator):
        return [log]
    items = list(log)
    if not items or is_row(items[0]) or (isinstance(log, Iterator) and not _is_file(items[0])):
        return [items]
    return items


def _open(file: InputFile, options: ReadOptions, earlier: list[InputTable]) -> InputTable:
    if file.format == "text":
        return open_text(file, options, earlier[-1].structure if earlier else None)
    return {"parquet": open_parquet, "arrow": open_arrow}.get(file.format, open_workbook)(file, options)


@contextmanager
def _name_in_errors(name: str) -> Iterator[None]:
    """Make sure that an InputError names the file."""
    try:
        yield
    except EmptyTableError:
        raise
    except InputError as error:
        message = error.args[0]
        names_it = message.startswith(name) or f" of {name} " in message
        raise InputError(message if names_it else f"Cannot read {name}. {message}") from None
