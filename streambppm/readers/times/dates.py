"""Dates as microseconds since 1970. One date and a column of them go through the same arithmetic."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambppm._types import Floats, Ints
from streambppm.events import arrays
from streambppm.readers.options import DATE_ORDERS
from streambppm.readers.times import zones
from streambppm.readers.times.templates import ZERO_DIGITS, DateTemplate, Span, template_of

# Gives the number in a span: an int for one date, an array of shape (n,) for many.
Digits: TypeAlias = Callable[[Span], Any]

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(?P<zone>Z|[+-]\d\d:?\d\d)?)?")


def template_for(text: str) -> DateTemplate | None:
    return template_of(text.encode().translate(ZERO_DIGITS))


def read_datetime(value: datetime, zone: tzinfo) -> int:
    if value.utcoffset() is not None:
        return datetime.__sub__(value, zones.UTC_EPOCH) // zones.MICROSECOND
    local_time = datetime.__sub__(value, zones.EPOCH) // zones.MICROSECOND
    return local_time - zones.offset_at(local_time, zone)


def read_date(text: str, order: str | None, zone: tzinfo) -> float:
    """Microseconds, or NaN if the text is no date or its order is needed and not given."""
    data = text.encode()
    template = template_of(data.translate(ZERO_DIGITS))
    if template is None or not (template.order or order):
        return np.nan
    micros, valid = _evaluate(template, lambda span: int(data[span[0] : span[1]] or 0), order, zone)
    if not valid:
        return np.nan
    return float(micros - zones.offset_at(micros, zone) if template.is_local else micros)


def read_dates(texts: pa.Array, order: str | None, zone: tzinfo) -> Floats:
    """`read_date` for each of a string array, shape (n,)."""
    result = np.full(len(texts), np.nan)
    for template, rows, digits in _by_template(texts):
        if template.order or order:
            micros, valid = _evaluate(template, digits, order, zone)
            result[rows[valid]] = zones.to_utc(micros[valid], zone) if template.is_local else micros[valid]
    return result


def is_ambiguous(text: str) -> bool:
    """Whether this is a date like 01/02/03, whose shape does not tell day from month."""
    template = template_for(text)
    if template is None or template.order:
        return False
    return any(np.isfinite(read_date(text, order, UTC)) for order in DATE_ORDERS)


def ambiguous_positions(texts: pa.Array) -> Ints:
    """The positions of the values that are shaped like 01/02/03."""
    groups = [rows for template, rows, _ in _by_template(texts) if template.order is None]
    return np.sort(np.concatenate(groups)) if groups else np.empty(0, np.int64)


def read_iso(texts: pa.Array, zone: tzinfo) -> Floats | None:
    """ISO 8601 texts as microseconds by Arrow's fast parser, or None unless it can read them all."""
    first = _ISO.fullmatch(texts[0].as_py()) if len(texts) else None
    if first is None:
        return None
    try:
        micros = arrays.to_numpy(texts.cast(pa.timestamp("us", "UTC" if first["zone"] else None)), np.int64)
    except pa.ArrowInvalid:
        return None
    return (micros if first["zone"] else zones.to_utc(micros, zone)).astype(np.float64)


def _by_template(texts: pa.Array) -> Iterator[tuple[DateTemplate, Ints, Digits]]:
    """For each shape of date among `texts`: its template, its rows, and a reader of their digits."""
    offsets, data = arrays.to_bytes(texts)
    shapes, shape_of = arrays.factorize(arrays.from_bytes(offsets, data.tobytes().translate(ZERO_DIGITS)))
    by_shape = np.argsort(shape_of.astype(np.min_scalar_type(len(shapes))), kind="stable")
    ends = np.cumsum(np.bincount(shape_of)).tolist()
    for shape, start, end in zip(shapes.cast(pa.binary()).to_pylist(), [0, *ends], ends, strict=False):
        if template := template_of(shape):
            rows = by_shape[start:end]
            yield template, rows, partial(_digits, data, offsets[rows].astype(np.intp))


def _digits(data: NDArray[np.uint8], starts: Ints, span: Span) -> Ints:
    number = np.zeros(len(starts), np.int32)
    for position in range(*span):
        number = number * 10 + (data[position:].take(starts) - ord("0"))
    return number


def _evaluate(template: DateTemplate, digits: Digits, order: str | None, zone: tzinfo) -> tuple[Any, Any]:
    """Microseconds, on the local clock if the template names no zone, and whether the date exists."""
    day, is_day = _day(template, digits, template.order or order or "")
    second, is_clock = _second_of_day(template, digits)
    start, end = template.fraction
    end = min(end, start + 6)
    fraction = digits((start, end)) * 10 ** (6 - (end - start))
    offset, is_zone = _offset(template, digits, zone)
    micros = (day * np.int64(86_400) + second - offset) * zones.SECOND + fraction
    return (micros if isinstance(micros, np.ndarray) else int(micros)), is_day & is_clock & is_zone


def _day(template: DateTemplate, digits: Digits, order: str) -> tuple[Any, Any]:
    """Days since 1970, and whether the date exists. Two-digit years run from 1969 to 2068, as in strptime."""
    spans = dict(zip(order, template.date, strict=True))
    year, month, day = digits(spans["y"]), template.month or digits(spans["m"]), digits(spans["d"])
    year_digits = spans["y"][1] - spans["y"][0]
    if year_digits == 2:
        year = year + 1900 + 100 * (year < 69)
    first, next_first = _first_of_month(year, month), _first_of_month(year, month + 1)
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= next_first - first)
    return first + day - 1, exists & (year_digits > 1 and spans["d"][1] - spans["d"][0] <= 2)


def _first_of_month(year: Any, month: Any) -> Any:
    """Days since 1970. Years are counted from March, which puts the leap day last."""
    early = month <= 2
    year, month = year - early, month - 3 + 12 * early
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 719_468


def _second_of_day(template: DateTemplate, digits: Digits) -> tuple[Any, Any]:
    hour, minute, second = digits(template.hour), digits(template.minute), digits(template.second)
    exists = (minute < 60) & (second <= 60) & ((hour < 24) | ((hour == 24) & (minute + second == 0)))
    if template.meridiem:
        exists = exists & (hour <= (12 if template.meridiem == "a" else 23))
        hour = hour % 12 + (12 if template.meridiem == "p" else 0)
    return 3600 * hour + 60 * minute + second, exists


def _offset(template: DateTemplate, digits: Digits, zone: tzinfo) -> tuple[Any, Any]:
    """Seconds east of UTC, and whether the date's zone is valid."""
    if template.zone_sign:
        hour, minute = digits(template.zone_hour), digits(template.zone_minute)
        return template.zone_sign * (3600 * hour + 60 * minute), (hour < 24) & (minute < 60)
    known = zones.abbreviations(zone)
    return known.get(template.zone_name, 0) // zones.SECOND, template.is_local or template.zone_name in known
