"""Splits lines of text into columns: Arrow takes the regular lines in bulk, and Python the others."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streambppm._types import Ints
from streambppm.events import arrays
from streambppm.events.cells import UNREADABLE
from streambppm.limits import MAX_LINE_BYTES
from streambppm.readers.chunk import RawChunk
from streambppm.readers.columns.choice import EventColumns
from streambppm.readers.formats.lines import TOO_LONG, Lines, is_filler

_MIN_ARROW_LINES = 32  # below this, Arrow's readers cost more than they save


class BadLineError(Exception):
    """A line cannot be split into a sender, a receiver and a time."""


class LineLayout(ABC):
    """Where the sender, receiver and time stand in each line."""

    names: tuple[str, ...] | None
    columns: EventColumns

    @abstractmethod
    def describe(self) -> dict[str, Any]: ...

    @abstractmethod
    def split_line(self, text: str) -> Sequence[str]:
        """The sender, receiver, time and other cells that are read of any line. Raises BadLineError."""

    @abstractmethod
    def split_regular(self, lines: Lines) -> tuple[Ints, list[pa.Array]]:
        """The positions of the lines that Arrow could split, and the cells of `split_line` as columns."""

    @property
    def has_semicolons(self) -> bool:
        """Whether fields are separated by semicolons, which suggests decimal commas."""
        return self.describe().get("delimiter") == ";"

    def is_filler(self, text: str) -> bool:
        return is_filler(text)

    def is_other_header(self, text: str) -> bool:
        """Whether a line has this layout's column names in other places."""
        return False

    def commented_times(self, comments: Lines) -> list[str]:
        """The cell in the time's place, for each comment that has the fields of a row."""
        return []

    def no_columns(self) -> list[pa.Array]:
        return [arrays.strings([])] * (3 + len(self.columns.others))

    def split(self, lines: Lines, first_line: int = 0) -> RawChunk:
        """The rows from `first_line` on. The header is the line just above, and those above it are titles."""
        is_row = lines.is_content() & (lines.numbers >= first_line)
        others, lines = lines.where(~is_row), lines.where(is_row)
        is_header = (others.numbers == first_line - 1) & (self.names is not None)
        comments = others.where(~is_header).without_empty().with_words()
        done: Ints = np.empty(0, np.int64)
        columns = self.no_columns()
        if len(lines) >= _MIN_ARROW_LINES:
            fits = lines.lengths() <= MAX_LINE_BYTES
            done, columns = self.split_regular(lines.where(fits))
            done = done if fits.all() else np.flatnonzero(fits)[done]
        faults: dict[int, str] = {}
        if len(done) < len(lines):
            columns = self._split_remaining(lines, done, columns, faults)
        senders, receivers, times, *other_columns = columns
        return RawChunk(
            senders,
            receivers,
            times,
            lines.numbers,
            lines.text,
            other_columns,
            faults,
            is_filler=self.is_filler,
            is_other_header=self.is_other_header,
            comments=len(comments),
            commented_times=self.commented_times(comments),
            texts=lines.texts,
        )

    def _split_remaining(
        self, lines: Lines, done: Ints, columns: list[pa.Array], faults: dict[int, str]
    ) -> list[pa.Array]:
        """Split the lines that are not `done` one by one, and merge them into `columns` in line order."""
        places = np.full(len(lines), -1)
        places[done] = np.arange(len(done))
        others = np.flatnonzero(places < 0)
        places[others] = np.arange(len(done), len(lines))
        rows: list[Sequence[str]] = []
        texts = arrays.take(lines.texts, others).cast(pa.binary()).to_pylist()
        for position, text in zip(others.tolist(), texts, strict=True):
            try:
                if len(text) > MAX_LINE_BYTES:
                    raise BadLineError(TOO_LONG)
                rows.append(self.split_line(text[:-1].decode()))
            except BadLineError as error:
                rows.append([UNREADABLE] * len(columns))
                faults[position] = str(error)
        added = [arrays.strings(row[column] for row in rows) for column in range(len(columns))]
        if not len(done):
            return added
        return [arrays.take(pa.concat_arrays(pair), places) for pair in zip(columns, added, strict=True)]
