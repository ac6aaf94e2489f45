"""Reads a short table that is no log, like a list of groups, from a text file or a workbook."""

import warnings
from pathlib import Path
from typing import NamedTuple

from streambppm.errors import InputError, StreamBPPMWarning
from streambppm.events.cells import id_text
from streambppm.events.ids import normalize_id
from streambppm.readers.formats.decoding import Decoder, guessed_encoding_warning, text_blocks, wide_encoding
from streambppm.readers.formats.delimited import split_fields
from streambppm.readers.formats.files import InputFile, find_files, scratch_folder
from streambppm.readers.formats.lines import read_lines
from streambppm.readers.formats.text_layout import DELIMITERS
from streambppm.readers.formats.workbook import read_sheets
from streambppm.readers.skipped import commented_events_warning

_BLOCK_BYTES = 1 << 20
_PROBED_LINES = 200


class NumberedRow(NamedTuple):
    line: int
    cells: list[str]


def read_small_table(path: Path, encoding: str | None) -> list[NumberedRow]:
    """The non-empty rows, each cell normalised like an id. `encoding` is for text that is not UTF-8."""
    with scratch_folder() as scratch:
        (file,) = find_files([path], scratch)
        if file.format in ("parquet", "arrow"):
            raise InputError(f"{file.name} is neither text nor a workbook. Save it as CSV.")
        rows = _text_rows(file, encoding) if file.format == "text" else _sheet_rows(file)
    normalized = (NumberedRow(line, list(map(normalize_id, cells))) for line, cells in rows)
    return [row for row in normalized if any(row.cells)]


def _sheet_rows(file: InputFile) -> list[NumberedRow]:
    sheet = next(
        (rows for _, rows in read_sheets(file, None) if any(len(row) > 1 for row in rows.values())), {}
    )
    return [NumberedRow(line, list(map(id_text, cells))) for line, cells in sheet.items()]


def _text_rows(file: InputFile, encoding: str | None) -> list[NumberedRow]:
    with file.open() as stream:
        decoder = Decoder(wide_encoding(stream.read(2000)))
    lines = _lines(file, decoder)
    if decoder.guessed and encoding:
        lines = _lines(file, Decoder(encoding))
    elif decoder.guessed:
        warnings.warn(guessed_encoding_warning(file.name), StreamBPPMWarning, stacklevel=5)
    comments = {
        line: lines.pop(line) for line, text in list(lines.items()) if text.lstrip().startswith(("# ", "% "))
    }
    probes = list(lines.values())[:_PROBED_LINES]
    split_counts = {
        candidate: sum(len(split_fields(text, candidate)) > 1 for text in probes) for candidate in DELIMITERS
    }
    delimiter = next(
        candidate for candidate in DELIMITERS if split_counts[candidate] >= 0.6 * max(split_counts.values())
    )
    rows = [NumberedRow(line, split_fields(text, delimiter)) for line, text in lines.items()]
    split = (split_fields(text, delimiter) for text in comments.values())
    if rows and (count := sum(_looks_like(comment, rows[-1].cells) for comment in split)):
        warnings.warn(commented_events_warning(count, file.name), StreamBPPMWarning, stacklevel=5)
    return rows


def _looks_like(comment: list[str], row: list[str]) -> bool:
    """Whether a comment has the fields of a row, and no space after a comma as prose has."""
    return (
        len(comment) == len(row)
        and comment[-1].startswith(" ") == row[-1].startswith(" ")
        and comment[0].strip() != "#"
    )


def _lines(file: InputFile, decoder: Decoder) -> dict[int, str]:
    """The lines that hold anything, by line number."""
    blocks = read_lines(text_blocks(file, decoder, _BLOCK_BYTES), file.name, lambda text: False)
    filled = (lines.without_empty().matching(r"[^\s,;|]") for lines in blocks)
    return {
        number: text
        for lines in filled
        for number, text in zip(lines.numbers.tolist(), lines.to_list(), strict=True)
    }
