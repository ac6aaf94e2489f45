"""Opens a sheet of a workbook."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from streambppm._sampling import spread_items
from streambppm.errors import InputError
from streambppm.events import arrays
from streambppm.events.cells import cell_text, id_text, quoted
from streambppm.readers.chunk import RawChunk
from streambppm.readers.columns import naming
from streambppm.readers.columns.sample import EmptyTableError, sample_size
from streambppm.readers.conditions import value_text
from streambppm.readers.formats.files import InputFile
from streambppm.readers.formats.input_table import SAMPLE_ROWS, InputTable, detect_times
from streambppm.readers.formats.lines import is_filler
from streambppm.readers.formats.structure import TableStructure, detect_structure
from streambppm.readers.formats.workbook_limits import WorkbookLimits
from streambppm.readers.options import ReadOptions
from streambppm.readers.times.joining import join_columns

# The cells of each row of a sheet that is not empty, by its number from 1.
FilledRows: TypeAlias = dict[int, list[Any]]


def open_workbook(file: InputFile, options: ReadOptions) -> InputTable:
    """Open the stated sheet, or else the first that holds a log, preferring one with a known header."""
    logs, errors = {}, []
    for title, rows in read_sheets(file, options.sheet):
        try:
            logs[title] = _read_sheet(rows, options)
        except InputError as error:
            errors.append(error)
    if not logs:
        raise next((error for error in errors if not isinstance(error, EmptyTableError)), EmptyTableError())
    titles = [
        title for title, (structure, _) in logs.items() if naming.is_header(structure.names or (), options)
    ]
    title, *others = titles or logs
    structure, chunk = logs[title]
    details = {"format": "workbook", "sheet": title, "header": structure.header is not None}
    times = detect_times(chunk, structure.names, structure.columns, options)
    table = InputTable(
        file.name, lambda: iter([lambda: chunk]), structure.names, structure.columns, times, lambda: details
    )
    if others:
        table.warnings.append(
            f"Only the sheet {quoted(title)} of {file.name} was read, "
            f"but {quoted(others[0])} looks like a log "
            "too. Choose with --sheet."
        )
    return table


def read_sheets(file: InputFile, wanted: str | int | None) -> Iterator[tuple[str, FilledRows]]:
    """The title and rows of every sheet, or only of the one `wanted` by name or by position from 1."""
    from python_calamine import CalamineWorkbook

    limits = WorkbookLimits(file)
    with file.open() as stream, _wrap_reader_errors(file):
        workbook = CalamineWorkbook.from_filelike(stream)
    titles = workbook.sheet_names
    if wanted is not None:
        by_position = {str(position): title for position, title in enumerate(titles, 1)}
        if wanted not in titles and str(wanted) not in by_position:
            raise InputError(f"--sheet is {wanted!r}, but its sheets are {', '.join(map(quoted, titles))}.")
        titles = [str(wanted) if wanted in titles else by_position[str(wanted)]]
    for title in titles:
        limits.check_sheet(title)
        with _wrap_reader_errors(file):
            rows = _filled_rows(workbook.get_sheet_by_name(title))
        yield title, rows


def _filled_rows(sheet: Any) -> FilledRows:
    if sheet.start is None:
        return {}
    margin = [""] * sheet.start[1]  # so that positions count from column A
    return {
        number: margin + row for number, row in enumerate(sheet.iter_rows(), 1) if row.count("") < len(row)
    }


@contextmanager
def _wrap_reader_errors(file: InputFile) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # the reader is written in Rust, and its panics are not Exceptions
        raise file.damaged(error) from None


def _read_sheet(filled: FilledRows, options: ReadOptions) -> tuple[TableStructure, RawChunk]:
    numbers, rows = list(filled), list(filled.values())
    most = sample_size(len(rows[0]) if rows else 0, SAMPLE_ROWS)
    sample = rows[:most] + spread_items(rows[most:], most)
    structure = detect_structure([list(map(value_text, row)) for row in sample], options)
    rows, columns = rows[structure.start :], structure.columns
    senders, receivers = (arrays.strings(id_text(row[at]) for row in rows) for at in columns.used[:2])
    times = join_columns([arrays.strings(cell_text(row[at]) for row in rows) for at in columns.time])
    others = [arrays.strings(value_text(row[at]) for row in rows) for at in columns.others]
    header = ",".join(structure.header or ())

    def text(position: int) -> str:
        return ",".join(map(value_text, rows[position]))

    lines, titles = np.array(numbers[structure.start :]), structure.start - (structure.header is not None)
    return structure, RawChunk(
        senders,
        receivers,
        times,
        lines,
        text,
        others,
        is_filler=lambda row: row == header or is_filler(row),
        comments=titles,
    )
