"""Did anything odd happen? The incidents of a run with `--anomalies`."""

from collections import Counter

import numpy as np
import pyarrow as pa

from streambppm._text import counted
from streambppm._types import State
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import BLUE, GREEN, VERMILION
from streambppm.report.components import (
    Badge,
    Cell,
    Chart,
    Column,
    DataTable,
    LegendEntry,
    Section,
    TwoLineCell,
)
from streambppm.report.data import ReportData
from streambppm.report.files import ParquetTable, seconds
from streambppm.report.wording import clipped, listed, number, wait

_QUESTION = "Did anything odd happen?"
_LATEST = 100
# Each kind's name, colour and marker.
_KINDS = {
    "flood": ("flood", BLUE, "●"),
    "spray": ("spray", VERMILION, "▲"),
    "pile_on": ("pile-on", GREEN, "■"),
}


def section(data: ReportData) -> Section | None:
    if not data.settings.get("anomalies"):
        return None
    table = ParquetTable(data.folder / "anomalies", None).read()
    if table is None:
        return Section(
            "incidents", _QUESTION, "No pair has flooded, and no node has sprayed or been piled on."
        )
    times = {name: seconds(table[name]) for name in ("time", "start", "end")}
    rows = pa.table({name: times.get(name, table[name]) for name in table.column_names}).to_pylist()
    rows.sort(key=lambda row: row["start"])
    kinds, largest = Counter(row["kind"] for row in rows), max(rows, key=lambda row: row["observed"])
    answer = (
        f"Yes: {listed([counted(kinds[kind], name) for kind, (name, *_) in _KINDS.items() if kinds[kind]])}. "
        f"The largest had {counted(largest['observed'], 'event')} "
        f"{data.pair_format.joined(*(_in_prose(largest, end) for end in ('senders', 'receivers')))}, "
        f"where {_expected(largest)} would be usual."
    )
    return Section("incidents", _QUESTION, answer, [_timeline(data, rows), _listing(data, rows)])


def _is_crowd(row: State, end: str) -> bool:
    return row["partners"] > 1 and (row["kind"] == "pile_on") == (end == "senders")


def _who(row: State, end: str) -> str:
    return counted(row["partners"], "node") if _is_crowd(row, end) else row[end][0]


def _in_prose(row: State, end: str) -> str:
    return _who(row, end) if _is_crowd(row, end) else f"node {clipped(_who(row, end))}"


def _cell(row: State, end: str) -> Cell:
    if not _is_crowd(row, end):
        return _who(row, end)
    named = ", ".join(clipped(node, 20) for node in row[end])
    return TwoLineCell(_who(row, end), named + ", …" * (len(row[end]) < row["partners"]))


def _expected(row: State) -> str:
    return "under 0.01" if row["expected"] < 0.01 else number(row["expected"])


def _timeline(data: ReportData, rows: list[State]) -> Chart:
    kinds = {kind: style for kind, style in _KINDS.items() if any(row["kind"] == kind for row in rows)}

    def paint(axes: Axes) -> None:
        plots.time_axis(axes, data.time_format, data.start, data.end)
        plots.value_axis(axes, 1.1 * max(row["observed"] for row in rows), "{:,.0f}".format, whole=True)
        axes.y.title = "Events"
        for kind, (_, colour, symbol) in kinds.items():
            points = np.array([(row["start"], row["observed"]) for row in rows if row["kind"] == kind])
            starts, sizes = points[plots.downsample(len(points))].T
            axes.verticals(starts, colour, to=sizes)
            axes.markers(starts, sizes, symbol, colour, 6)

    legend = [LegendEntry(*style) for style in kinds.values()]
    caption = "Far more events than usual: in one pair (flood), from one node (spray) or to one (pile-on)."
    return Chart("Incidents over time", caption, plots.draw(paint, "full", height=200), legend)


def _listing(data: ReportData, rows: list[State]) -> DataTable:
    cells: list[list[Cell]] = [
        [
            data.time_format.moment(row["start"]),
            _KINDS[row["kind"]][0],
            *(_cell(row, end) for end in ("senders", "receivers")),
            Badge("ongoing", "bad") if row["ongoing"] else wait(row["end"] - row["start"]),
            f"{row['observed']:,}",
            _expected(row),
        ]
        for row in rows[::-1][:_LATEST]
    ]
    columns = [
        *(Column(heading, "text") for heading in ("Began", "Kind", *data.pair_format.headings)),
        Column("Lasted", optional=True),
        Column("Events"),
        Column("Expected", optional=True),
    ]
    caption = "Newest first. The expected events are those of the pair or the node at its usual rate."
    if len(rows) > _LATEST:
        caption += " The anomalies table has the rest."
    return DataTable("Incidents", caption, columns, cells)
