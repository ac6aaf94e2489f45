"""A sample of a table, and what its values say about each column."""

from collections.abc import Sequence

import numpy as np

from streambppm._sampling import spread_items
from streambppm._types import Floats
from streambppm.errors import InputError
from streambppm.events.cells import quoted
from streambppm.limits import MAX_COLUMNS
from streambppm.readers.columns import naming
from streambppm.readers.options import ReadOptions
from streambppm.readers.times import numerals
from streambppm.readers.times.detection import TimeKind, time_kind
from streambppm.readers.times.joining import join_cells

_KIND_SAMPLE = 40
_MAX_CODES = 8
_ROWS_TO_TELL = 20  # fewer show neither codes nor serial numbers
_REPEATS_TO_TELL = 4
_WIDE = 250  # columns


class NoEventsError(InputError):
    """Nothing in a sample looks like an event. Later lines of a live source still may."""


class EmptyTableError(NoEventsError):
    """A file has no rows at all, which is harmless if it is one of several."""

    def __init__(self, message: str = "It has no rows of events.") -> None:
        super().__init__(message)


class TableSample:
    """Some rows of a table as text, all of one width, and the names of its columns if it has any."""

    def __init__(
        self, names: Sequence[str] | None, rows: Sequence[Sequence[str]], options: ReadOptions
    ) -> None:
        self.names, self.options = names, options
        self.columns = [[cell.strip() for cell in column] for column in zip(*rows, strict=True)]
        self.width = len(self.columns)
        self._hidden: int | None = None
        self._kinds: dict[tuple[int, ...], TimeKind] = {}
        self._numbers: dict[int, Floats] = {}
        self._values: dict[int, set[str]] = {}

    def passing(self, tested: Sequence[int]) -> "TableSample":
        """The rows that pass the conditions on the `tested` columns, or all rows if none does."""
        if not tested:
            return self
        tests = list(zip(self.options.conditions, tested, strict=True))
        rows = [
            row for row in zip(*self.columns, strict=True) if all(test.passes(row[at]) for test, at in tests)
        ]
        return TableSample(self.names, rows, self.options) if rows else self

    def without(self, column: int) -> "TableSample":
        """The sample with a column left nameless and empty, so that it is never chosen. No other moves."""
        sample = TableSample(self.names, list(zip(*self.columns, strict=True)), self.options)
        sample.columns[column], sample._hidden = [""] * len(self.columns[column]), column
        return sample

    def name(self, column: int) -> str:
        return self.names[column] if self.names and column != self._hidden else ""

    def label(self, column: int) -> str:
        return quoted(self.name(column)) if self.name(column) else f"column {column + 1}"

    def listing(self) -> str:
        return naming.list_columns(self.names, self.width)

    def kind(self, *columns: int) -> TimeKind:
        """The median kind of a column's values, or of several columns' values joined."""
        if columns not in self._kinds:
            rows = zip(*(self.columns[at] for at in columns), strict=True)
            values = list(filter(None, map(join_cells, rows)))
            kinds = sorted(time_kind(value, self.options) for value in spread_items(values, _KIND_SAMPLE))
            self._kinds[columns] = kinds[len(kinds) // 2] if kinds else TimeKind.OTHER
        return self._kinds[columns]

    def numbers(self, column: int) -> Floats:
        """The values of a column that are numbers."""
        if column not in self._numbers:
            found = filter(None, map(numerals.interpretations, self.columns[column]))
            self._numbers[column] = np.array([min(values.values()) for values in found]).clip(-1e30, 1e30)
        return self._numbers[column]

    def holds_dates(self, column: int) -> bool:
        """Whether a column holds written dates. Numbers do not count, even if they look like Unix time."""
        values = list(filter(None, self.columns[column]))
        return self.kind(column) > TimeKind.NUMBER and 2 * len(self.numbers(column)) < len(values)

    def holds_numbers(self, column: int) -> bool:
        return 2 * len(self.numbers(column)) > len(self.columns[column])

    def holds_fractions(self, column: int) -> bool:
        return self.holds_numbers(column) and bool((self.numbers(column) % 1).any())

    def values(self, column: int) -> set[str]:
        if column not in self._values:
            self._values[column] = set(self.columns[column]) - {""}
        return self._values[column]

    def variety(self, column: int) -> int:
        return len(self.values(column))

    def has_few_values(self, column: int) -> bool:
        return self.variety(column) <= _MAX_CODES

    def holds_codes(self, column: int) -> bool:
        """Whether a column repeats a few values, as types and ratings do."""
        return self.has_few_values(column) and len(self.columns[column]) >= _ROWS_TO_TELL

    def never_repeats(self, column: int) -> bool:
        return self.variety(column) == len(self.columns[column]) >= _ROWS_TO_TELL

    def is_serial(self, column: int) -> bool:
        """Whether a column numbers the rows, like 17, 18, 21 or `tx17`, `tx18`, `tx21`."""
        if not self.never_repeats(column):
            return False
        order = [(len(value), value) for value in self.columns[column]]
        return sorted(order) in (order, order[::-1])

    def is_label_of(self, column: int, other: int) -> bool:
        """Whether a column follows from another, as a caller's team or display name does from its number."""
        rows = [row for row in zip(self.columns[column], self.columns[other], strict=True) if row[1]]
        kinds = self.variety(other)
        if len(rows) < _ROWS_TO_TELL or len(set(rows)) > kinds or self.jaccard(column, other):
            return False
        if all(name in label for label, name in rows):
            return kinds > 1
        ours, theirs = (
            ("id" not in naming.words_of(self.name(at)), sum(map(len, self.values(at))))
            for at in (column, other)
        )
        return len(rows) - kinds >= _REPEATS_TO_TELL and (self.variety(column) < kinds or ours > theirs)

    def are_copies(self, one: int, other: int) -> bool:
        """Whether two columns are equal in most rows."""
        return 2 * sum(map(str.__eq__, self.columns[one], self.columns[other])) > len(self.columns[one])

    def is_ordered(self, column: int) -> bool:
        """Whether at least 90% of the steps between a column's numbers go the same way."""
        steps = np.diff(self.numbers(column))
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        return bool(rises + falls >= 2 and min(rises, falls) <= 0.1 * (rises + falls))

    def even_step(self, column: int) -> float | None:
        """The step by which a column's first numbers go up, if it is always the same."""
        steps = np.diff(self.numbers(column)[:_ROWS_TO_TELL])
        return float(steps[0]) if len(steps) > 1 and steps.min() == steps.max() > 0 else None

    def counts_rows(self, column: int) -> bool:
        return self.even_step(column) == 1

    def is_row_number(self, column: int) -> bool:
        return column == 0 and self.width > 3 and self.counts_rows(column)

    def jaccard(self, one: int, other: int) -> float:
        """The Jaccard index of two columns' sets of values."""
        ours, theirs = self.values(one), self.values(other)
        return len(ours & theirs) / max(len(ours | theirs), 1)

    def range_overlap(self, one: int, other: int) -> float | None:
        """The share of their joint range that two columns of integers have in common. None for others."""
        ours, theirs = self.numbers(one), self.numbers(other)
        if not (len(ours) and len(theirs)) or (ours % 1).any() or (theirs % 1).any():
            return None
        lows, highs = sorted([ours.min(), theirs.min()]), sorted([ours.max(), theirs.max()])
        return float((highs[0] - lows[1]) / max(highs[1] - lows[0], 1))

    def id_similarity(self, one: int, other: int) -> float:
        return max(self.jaccard(one, other), self.range_overlap(one, other) or 0)


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise NoEventsError(
            f"It has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "A log has one event in each row; export just the columns that it needs."
        )


def sample_size(width: int, most: int) -> int:
    """How many rows to look at: fewer than `most` if they are very wide. Raises beyond the limit."""
    check_width(width)
    return min(most, max(most * _WIDE // max(width, 1), 5))
