"""The path of counts for a person at a terminal."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from streambppm.cli.display import format_count, format_wait, show_table

if TYPE_CHECKING:
    import pyarrow as pa

_PAIRS_SHOWN = 2
_SIDES = ("sender_block", "receiver_block")


def show_volumes(path: "pa.Table", time_text: Callable[[float], str], every_series: bool) -> None:
    """A line for each step, with the widest total and the busiest pairs, or else a line for each row."""
    rows = path.to_pylist()
    title = f"Events in steps of {format_wait((rows[0]['end'] - rows[0]['start']).total_seconds())} (q10-q90)"
    starts = {start: time_text(start.timestamp()) for start in path["start"].unique().to_pylist()}
    if every_series:
        cells = [[starts[row["start"]], *_names(row), format_count(row)] for row in rows]
        show_table(title, ["After", "From", "To", "Events"], cells, text_columns=3)
        return
    width = len(rows) // len(starts)
    series = [rows[first::width] for first in range(width)]
    pairs = [own for own in series if all(own[0][side] is not None for side in _SIDES)]
    pairs.sort(key=lambda own: -sum(row["expected_count"] for row in own))
    shown = [series[-1], *pairs[:_PAIRS_SHOWN]] if len(pairs) > 1 else pairs
    cells = [[start, *map(format_count, step)] for start, *step in zip(starts.values(), *shown, strict=True)]
    show_table(title, ["After", *(" to ".join(_names(own[0])) for own in shown)], cells)


def _names(row: dict[str, Any]) -> list[str]:
    return ["all" if row[side] is None else row[side] for side in _SIDES]
