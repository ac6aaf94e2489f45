"""Lines whose fields are separated by a delimiter or by spaces."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from streambppm._types import Ints
from streambppm.events import arrays
from streambppm.events.cells import UNREADABLE
from streambppm.readers.columns.choice import EventColumns
from streambppm.readers.formats.line_layout import BadLineError, LineLayout
from streambppm.readers.formats.lines import Lines, is_filler
from streambppm.readers.options import DOUBLE_COLON
from streambppm.readers.times.joining import join_cells, join_columns

_BLANKS = re.compile(r"[ \t]+")
_ESCAPE = re.compile(r"\\(.)")


@cache
def _field_pattern(delimiter: str) -> re.Pattern[str]:
    """A field and the delimiter after it. Single quotes count only around the whole field."""
    mark = r" \t" if delimiter == " " else re.escape(delimiter)
    end = r"[ \t]++" if delimiter == " " else mark
    in_single_quotes = rf"'((?:[^']++|'')*+)'(?= *(?:[{mark}]|$))"
    return re.compile(rf'(?: *(?:"((?:[^"]++|"")*+)"|{in_single_quotes}))?([^{mark}]*+)({end})?')


def split_fields(text: str, delimiter: str) -> list[str]:
    """The fields of a line. One whose quote is never closed is marked as unreadable.

    A quote within quotes is doubled, or has a backslash before it if only that makes sense of the line.

    >>> split_fields('"ann lee"   bob 5', " ")
    ['ann lee', 'bob', '5']
    """
    if delimiter == DOUBLE_COLON:
        return text.split(delimiter)
    if delimiter == " ":
        text = text.strip(" \t")
    if '"' not in text and "'" not in text:
        return _BLANKS.split(text) if delimiter == " " else text.split(delimiter)
    fields, is_sound = _split_quoted(text, delimiter)
    if not is_sound and '\\"' in text:
        doubled = _ESCAPE.sub(lambda escape: '""' if escape[1] == '"' else escape[0], text)
        unescaped, is_sound = _split_quoted(doubled, delimiter)
        return unescaped if is_sound else fields
    return fields


def _split_quoted(text: str, delimiter: str) -> tuple[list[str], bool]:
    """The fields, and whether every opening quote is closed at the end of its field."""
    fields, is_sound = [], True
    for match in _field_pattern(delimiter).finditer(text):
        in_double, in_single, after, mark = match.groups()
        if in_double is not None:
            fields.append(in_double.replace('""', '"') + after)
            is_sound &= not after.strip()
        elif in_single is not None:
            fields.append(in_single.replace("''", "'"))
        elif after.lstrip(" ").startswith('"'):
            fields.append(UNREADABLE + after)
            is_sound = False
        else:
            fields.append(after)
        if not mark:
            break
    return fields, is_sound


@dataclass(frozen=True)
class DelimitedLayout(LineLayout):
    """`header` is the header's fields as written; `names` has one entry for each of the `width` columns."""

    delimiter: str
    width: int
    header: tuple[str, ...] | None
    names: tuple[str, ...] | None
    columns: EventColumns

    def describe(self) -> dict[str, Any]:
        return {"format": "delimited text", "delimiter": self.delimiter, "header": self.header is not None}

    def is_filler(self, text: str) -> bool:
        return is_filler(text) or self._as_header(text) == _folded(self.header or ())

    def is_other_header(self, text: str) -> bool:
        if self.header is None:
            return False
        ours, theirs = _folded(self.header), self._as_header(text)
        return ours != theirs and len(set(ours) & set(theirs) - {""}) >= 3

    def _as_header(self, text: str) -> list[str]:
        return _folded(split_fields(text, self.delimiter))

    def split_line(self, text: str) -> Sequence[str]:
        fields, columns = split_fields(text, self.delimiter), self.columns
        if len(fields) != self.width:
            self._check_ragged(fields)
            fields += [""] * (self.width - len(fields))
        if UNREADABLE + '"' in "".join(fields[at] for at in columns.used):
            raise BadLineError("a quote is not closed")
        return columns.arrange([fields[at] for at in columns.read], join_cells)

    def commented_times(self, comments: Lines) -> list[str]:
        rows = (split_fields(text, self.delimiter) for text in comments.matching(r"^\s*#.*\d").to_list())
        return [join_cells([row[at] for at in self.columns.time]) for row in rows if len(row) == self.width]

    def _check_ragged(self, fields: list[str]) -> None:
        """Raise BadLineError if a row with too few or too many fields cannot be trusted.

        An extra delimiter may have shifted the ids. The row is kept if the extra fields are empty or a
        comment, or if the time stands after both ids and before an unused column: a shift would make it
        unreadable. The network must then stand no later than just after the time. A short row is taken to
        have lost its empty last fields.
        """
        last_used = max(self.columns.used)
        surplus = "".join(fields[self.width :]).strip()
        has_time_after_ids = last_used < self.width - 1 and last_used in self.columns.time
        is_unshifted = has_time_after_ids and (self.columns.network or 0) <= last_used + 1
        if len(fields) < 3 or (surplus and not surplus.startswith("#") and not is_unshifted):
            raise BadLineError(f"the line has {len(fields)} field{'s' * (len(fields) > 1)}, not {self.width}")

    def split_regular(self, lines: Lines) -> tuple[Ints, list[pa.Array]]:
        if self.delimiter == DOUBLE_COLON:  # Arrow takes one character, and such files have no quoting
            plain = ~arrays.to_bools(pc.match_substring_regex(lines.texts, r"""["'\t]"""))
            kept = lines.where(plain)
            tabbed = Lines(pc.replace_substring(kept.texts, DOUBLE_COLON, "\t"), kept.numbers)
            done, columns = replace(self, delimiter="\t").split_regular(tabbed)
            return np.flatnonzero(plain)[done], columns
        positions, data = np.arange(len(lines)), arrays.to_bytes(lines.texts)[1]
        has_quotes = _has_quotes(data.tobytes(), self.delimiter)
        if has_quotes:
            positions = np.flatnonzero(self._is_plainly_quoted(lines))
            data = arrays.to_bytes(arrays.take(lines.texts, positions))[1]
        elif self.delimiter == " ":
            data = _single_spaced(data, (self.width - 1) * len(lines))
        ragged: list[int] = []
        try:
            table = self._read(data, has_quotes, ragged)
        except pa.ArrowInvalid:
            table = None
        if table is None or len(table) + len(ragged) != len(positions):
            return positions[:0], self.no_columns()
        read = [arrays.combine_chunks(table[str(at)]) for at in self.columns.read]
        return np.delete(positions, ragged) if ragged else positions, self.columns.arrange(read, join_columns)

    def _is_plainly_quoted(self, lines: Lines) -> Any:
        """Which lines Arrow reads as `split_fields` does."""
        mark = f"\\x{ord(self.delimiter):02x}"
        if self.delimiter == " ":
            bare = r"""[^"' \t\n][^" \t\n]*"""
        else:
            bare = rf""" *(?:[^"' {mark}\n][^"{mark}\n]*)?"""
        field = rf'(?:"(?:[^"]|"")*"|{bare})'
        return arrays.to_bools(pc.match_substring_regex(lines.texts, rf"^{field}(?:{mark}{field})*\n$"))

    def _read(self, data: Any, has_quotes: bool, ragged: list[int]) -> pa.Table:
        """Read with Arrow, and add to `ragged` the positions of the lines that have another width."""

        def note(row: csv.InvalidRow) -> str:
            ragged.append(row.number - 1)
            return "skip"

        names, used = list(map(str, range(self.width))), list(map(str, set(self.columns.read)))
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=note,
            ),
            csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(used, pa.string()), include_columns=used
            ),
        )


def _has_quotes(data: bytes, delimiter: str) -> bool:
    """Whether a field may be in quotes. The apostrophe in O'Neil does not count."""
    if b'"' in data or data.startswith(b"'"):
        return True
    return b"'" in data and any(f"{before}'".encode() in data for before in {delimiter, " ", "\t", "\n"})


def _folded(fields: Sequence[str]) -> list[str]:
    return "\n".join(field.strip().casefold() for field in fields).rstrip("\n").split("\n")


def _single_spaced(data: Any, expected_spaces: int) -> Any:
    """Lines with one space between fields and none around them."""
    if np.count_nonzero(data == ord(" ")) == expected_spaces and not (data == ord("\t")).any():
        return data
    data = np.where(data == ord("\t"), np.uint8(ord(" ")), data)
    is_space, is_end = data == ord(" "), data == ord("\n")
    data = data[~(is_space & np.append(True, (is_space | is_end)[:-1]))]
    return data[~((data == ord(" ")) & np.append(data[1:] == ord("\n"), False))]
