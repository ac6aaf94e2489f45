"""An inspection as lines of text, for a terminal or a notebook."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from streambppm._text import printable
from streambppm.events.cells import quoted
from streambppm.events.durations import format_duration
from streambppm.events.instants import has_calendar, show_time

_SOURCES_SHOWN = 3
_DUPLICATES_KEPT = " (they count as events unless you give --drop-duplicates)"
_DELIMITERS = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}
_DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def inspection_lines(found: dict[str, Any]) -> list[str]:
    """`found` has the fields of an `Inspection`."""
    return [printable(f"{label:<13}{text}".rstrip()) for label, text in _lines(found)]


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for source in found["sources"][:_SOURCES_SHOWN]:
        yield "Source", source["source"]
        yield "  Format", _format(source)
        yield "  Columns", ", ".join(f"{role} = {source[role]}" for role in ("sender", "receiver", "time"))
        yield "  Times", _times(source)
    if len(found["sources"]) > _SOURCES_SHOWN:
        yield "", f"and {len(found['sources']) - _SOURCES_SHOWN:,} more files"
    yield "", ""
    for position, row in enumerate(found["first_rows"]):
        yield (
            "" if position else "First rows",
            f"{_instant(row['time'])}  {row['sender']} -> {row['receiver']}",
        )
    yield "", ""
    if sizes := found["networks"]:
        largest = ", ".join(f"{quoted(value)} ({rows:,})" for value, rows in islice(sizes.items(), 3))
        yield "Networks", f"{len(sizes):,}, of {min(sizes.values()):,} to {max(sizes.values()):,} rows"
        yield "  Largest", largest
    yield "Events", f"{found['events']:,}"
    yield "Nodes", f"{found['nodes']:,}"
    yield "Self-loops", f"{found['self_loops']:,}"
    yield "Duplicates", f"{found['duplicates']:,}" + _DUPLICATES_KEPT * bool(found["duplicates"])
    yield "Set aside", f"{found['rejected']:,}"
    yield "Filtered", f"{found['filtered']:,}"
    yield "Comments", f"{found['comments']:,}"
    for position, (reason, count) in enumerate(found["reasons"].items()):
        yield "" if position else "By reason", f"{reason} ({count:,})"
    if found["events"]:
        yield from _time_lines(found)


def _time_lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Order", found["order"]
    yield (
        "Span",
        f"{format_duration(found['span'])}, {_instant(found['first_time'])} to "
        f"{_instant(found['last_time'])}",
    )
    yield "Resolution", format_duration(found["resolution"])
    yield "Ties", f"{found['ties']:,} ({found['ties'] / found['events']:.0%} of events)"
    yield (
        "Longest gap",
        f"{format_duration(found['longest_gap'])}, from {_instant(found['longest_gap_start'])}",
    )


def _format(source: dict[str, Any]) -> str:
    mark = source.get("delimiter")
    parts = [
        f"text separated by {_DELIMITERS.get(mark, repr(mark))}" if mark else source["format"],
        source.get("sheet") and f"sheet {source['sheet']}",
        {True: "with a header", False: "no header", None: None}[source.get("header")],
        source.get("encoding"),
        source.get("compression"),
    ]
    return ", ".join(filter(None, parts))


def _times(source: dict[str, Any]) -> str:
    if "time_unit" in source:
        return f"numbers, in {source['time_unit']}"
    parts = [
        source["times"],
        _DATE_ORDERS.get(source["date_order"]),
        f"in {source['timezone']} unless they name a zone",
    ]
    return ", ".join(filter(None, parts))


def _instant(seconds: float) -> str:
    """Unlike `show_time`, a date keeps its fractions of a second, which show how the times were read."""
    if not has_calendar(seconds):
        return show_time(seconds)
    return f"{datetime(1970, 1, 1) + timedelta(seconds=seconds)} UTC"
