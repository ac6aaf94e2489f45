"""Lines that each hold one JSON object, or one JSON list."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.json

from streambppm._types import Bools, Ints
from streambppm.events import arrays
from streambppm.events.cells import cell_text, id_text
from streambppm.limits import MAX_JSON_DEPTH
from streambppm.readers.columns import naming
from streambppm.readers.columns.choice import EventColumns, choose_columns
from streambppm.readers.columns.sample import EmptyTableError, NoEventsError, TableSample, check_width
from streambppm.readers.conditions import value_text
from streambppm.readers.formats.line_layout import BadLineError, LineLayout
from streambppm.readers.formats.lines import Lines, is_filler
from streambppm.readers.options import ReadOptions
from streambppm.readers.receivers import receiver_text, receiver_texts
from streambppm.readers.times.detection import is_digit_date
from streambppm.readers.times.joining import join_cells, join_columns

KeyPath: TypeAlias = tuple[str | int, ...]

TOO_DEEP = f"the JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels"

_MAX_KEYS = 1000
_RETRY_LINES = 256
_MIN_TEMPLATE_LINES = 2048  # so that a small file is read without loading numba
_STRING_OR_OTHER = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++')
_decode = json.JSONDecoder(strict=False).decode


def parse_record(text: str) -> dict[str, Any] | list[Any]:
    """The object or list in a line. Raises BadLineError."""
    if text.count("{") + text.count("[") > MAX_JSON_DEPTH:
        brackets = np.frombuffer(_STRING_OR_OTHER.sub("", text).encode(), np.uint8)
        if np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0) > MAX_JSON_DEPTH:
            raise BadLineError(TOO_DEEP)
    try:
        record = _decode(text.strip(" \t,\x1e"))
    except (ValueError, RecursionError):
        raise BadLineError("the line is not valid JSON") from None
    if not isinstance(record, dict | list):
        raise BadLineError("the line is not a JSON object")
    return record


@dataclass(frozen=True)
class JsonLayout(LineLayout):
    """`paths` leads to each column's value, through the keys of objects or the positions in a list."""

    paths: tuple[KeyPath, ...]
    names: tuple[str, ...] | None
    columns: EventColumns

    def describe(self) -> dict[str, Any]:
        return {"format": "JSON"}

    def is_filler(self, text: str) -> bool:
        if is_filler(text) or text.strip() in ("[", "]"):
            return True
        return text.lstrip().startswith("[") and records_in([text]) == [list(self.names or ())]

    def split_line(self, text: str) -> Sequence[str]:
        sender, receiver, *others = self._values(parse_record(text))
        return self.columns.arrange(
            [id_text(sender), receiver_text(receiver), *map(value_text, others)], join_cells
        )

    def _values(self, record: Any) -> list[Any]:
        return [_follow(record, self.paths[at]) for at in self.columns.read]

    def split_regular(self, lines: Lines) -> tuple[Ints, list[pa.Array]]:
        is_plain = _is_plain_object(lines)
        pieces = list(self._read_pieces(lines.where(is_plain), np.flatnonzero(is_plain)))
        if not pieces:
            return np.empty(0, np.int64), self.no_columns()
        positions = np.concatenate([rows for rows, _ in pieces])
        columns = list(map(pa.concat_arrays, zip(*(piece for _, piece in pieces), strict=True)))
        # A value may be missing only because its key is in another case, which Python allows for.
        is_whole = np.all([arrays.lengths(column) for column in columns], axis=0)
        if is_whole.all():
            return positions, columns
        return positions[is_whole], [arrays.take(column, np.flatnonzero(is_whole)) for column in columns]

    def _read_pieces(self, lines: Lines, positions: Ints) -> Iterator[tuple[Ints, list[pa.Array]]]:
        """Arrow refuses all the lines for a fault in one, so they are tried again in small pieces."""
        if columns := self._read_by_template(lines.texts) or self._read(lines.texts):
            yield positions, columns
        elif len(lines) > _RETRY_LINES:
            for start in range(0, len(lines), _RETRY_LINES):
                if columns := self._read(lines.texts[start : start + _RETRY_LINES]):
                    yield positions[start : start + _RETRY_LINES], columns

    def _read_by_template(self, texts: pa.Array) -> list[pa.Array] | None:
        """The columns, several times sooner than from Arrow, if all lines have the shape of the first."""
        if len(texts) < _MIN_TEMPLATE_LINES:
            return None
        from streambppm.readers.formats.json_template import JsonTemplate

        template = JsonTemplate(texts[0].as_py())
        try:
            slots = self._values(parse_record(template.numbered))
        except BadLineError:
            return None
        if any(type(slot) is not int for slot in slots):
            return None
        read = template.read(texts, slots, whole=slots[:2] + slots[3:])
        return read and self.columns.arrange(read, join_columns)

    def _read(self, texts: pa.Array) -> list[pa.Array] | None:
        """The columns by Arrow's JSON reader, or None if it cannot read every line."""
        paths, data = [self.paths[at] for at in self.columns.read], arrays.to_bytes(texts)[1]
        if not len(texts) or isinstance(paths[0][0], int):
            return None
        try:
            schema = self._schema(paths, texts[0].as_py()[:-1])
            table = pyarrow.json.read_json(
                pa.BufferReader(pa.py_buffer(data)),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
            table.validate(full=True)
        except (pa.ArrowException, BadLineError, UnicodeError):
            return None
        read = [receiver_texts(_leaf(table, path)) for path in paths]
        return self.columns.arrange(read, join_columns) if len(table) == len(texts) else None

    def _schema(self, paths: list[KeyPath], first_line: str) -> pa.Schema:
        """The types of the first line. A numeric time is a float, since later ones may have decimals."""
        values = self._values(parse_record(first_line))
        types = [pa.int64() if type(value) is int else pa.string() for value in values]
        for at in range(len(self.columns.used), len(values)):
            types[at] = pa.bool_() if type(values[at]) is bool else types[at]
        if isinstance(values[1], list):
            types[1] = pa.list_(pa.int64() if any(type(item) is int for item in values[1]) else pa.string())
        if type(values[2]) is float or (type(values[2]) is int and not is_digit_date(str(values[2]))):
            types[2] = pa.float64()
        return pa.schema(_fields([(path, types[paths.index(path)]) for path in dict.fromkeys(paths)]))


def _fields(leaves: list[tuple[KeyPath, pa.DataType]]) -> list[pa.Field]:
    """The nested Arrow fields that hold a value of each type at each path."""
    fields = []
    for key in dict.fromkeys(path[0] for path, _ in leaves):
        below = [(path[1:], kind) for path, kind in leaves if path[0] == key]
        if len(below) > 1 and not all(path for path, _ in below):
            raise BadLineError("one key is both a value and an object")
        fields.append(pa.field(key, pa.struct(_fields(below)) if below[0][0] else below[0][1]))
    return fields


def _leaf(table: pa.Table, path: KeyPath) -> pa.Array:
    column = arrays.combine_chunks(table[path[0]])
    for key in path[1:]:
        column = column.flatten()[column.type.get_field_index(key)]
    return column


def _is_plain_object(lines: Lines) -> Bools:
    """Which lines are safe for Arrow: in braces, and with too few brackets to be nested too deeply."""
    offsets, data = arrays.to_bytes(lines.texts)
    is_plain = (data[offsets[:-1]] == ord("{")) & (data[offsets[1:] - 2] == ord("}"))
    if np.diff(offsets).max(initial=0) > 2 * MAX_JSON_DEPTH:
        is_plain &= lines.count("{") + lines.count("[") <= MAX_JSON_DEPTH
    return is_plain


def _follow(value: Any, path: KeyPath) -> Any:
    """The value at a path, or None. A key that is absent is looked for in another case."""
    for key in path:
        if isinstance(key, int):
            value = value[key] if isinstance(value, list) and key < len(value) else None
        elif not isinstance(value, dict):
            return None
        elif key in value:
            value = value[key]
        else:
            value = next((value[other] for other in value if _folded(other) == _folded(key)), None)
    return value


def _folded(key: str) -> str:
    return key.strip().casefold()


def _leaves(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Each value in a record with its path. Lists within a record count as one value."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if cell_text(key) == key:
                yield from _leaves(inner, (*path, key))
    elif not path:
        yield from (((at,), inner) for at, inner in enumerate(value))
    else:
        yield path, value


def records_in(texts: Sequence[str]) -> list[Any]:
    """The records of those lines that are valid JSON."""
    records = []
    for text in texts:
        try:
            records.append(parse_record(text))
        except BadLineError:
            continue
    return records


def detect_json(texts: Sequence[str], options: ReadOptions) -> JsonLayout:
    records = records_in(texts)
    if not records:
        try:
            parse_record(texts[0] if texts else "{}")
        except BadLineError as error:
            raise NoEventsError(f"No line holds a JSON object; in the first, {error}.") from None
        raise EmptyTableError
    has_keys = 2 * sum(isinstance(record, dict) for record in records) >= len(records)
    check_width(min(map(len, records)))
    rows = [dict(_leaves(record)) for record in records if isinstance(record, dict) == has_keys]
    paths = _usual_paths(rows, options)
    cells = [
        [
            receiver_text(value) if isinstance(value := row.get(path), list) else value_text(value)
            for path in paths
        ]
        for row in rows
    ]
    names = tuple(map(_name, paths)) if has_keys else None
    if not has_keys and len(cells) > 1 and naming.is_header(cells[0], options):
        names = tuple(cells.pop(0))
    return JsonLayout(paths, names, choose_columns(TableSample(names, cells, options)))


def _name(path: KeyPath) -> str:
    return ".".join(map(str, path))


def _usual_paths(rows: list[dict[KeyPath, Any]], options: ReadOptions) -> tuple[KeyPath, ...]:
    """The paths that the options name or that are not rare in the chosen rows, in order of appearance."""
    chosen = [row for row in rows if _failed_condition(row, options) is None] or rows
    counts = Counter(path for row in chosen for path in row)
    named = {_folded(name) for name in options.stated_columns if isinstance(name, str)}
    seen = dict.fromkeys(path for row in rows for path in row)
    usual = (path for path in seen if 10 * counts[path] >= len(chosen) or _folded(_name(path)) in named)
    return tuple(usual)[:_MAX_KEYS]


def failed_condition(record: dict[str, Any], options: ReadOptions) -> str | None:
    """The first condition of `where` that an object fails. It needs no layout."""
    return _failed_condition(dict(_leaves(record)), options)


def _failed_condition(row: dict[KeyPath, Any], options: ReadOptions) -> str | None:
    values = {_folded(_name(path)): value for path, value in row.items()} if options.where else {}
    for text, condition in zip(options.where, options.conditions, strict=True):
        if not condition.passes(value_text(values.get(_folded(condition.column)))):
            return text
    return None
