"""How the blocks have grown, and which nodes the reclusterings have moved."""

import numpy as np
import pyarrow as pa

from streambppm._text import counted
from streambppm._types import Ints
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, YELLOW
from streambppm.report.components import Chart, Column, DataTable, LegendEntry
from streambppm.report.data import ReportData, natural_order
from streambppm.report.files import seconds
from streambppm.report.memberships import MembershipHistory
from streambppm.report.wording import clipped

_LATEST_CHANGES = 100
_COLOURS = (SKY, ORANGE, GREEN, PURPLE, YELLOW, BLUE, VERMILION)


def sizes_chart(data: ReportData, changes: pa.Table | None) -> Chart | None:
    memberships = data.memberships
    begin = int(memberships.sizes.any(axis=1).argmax())
    times = memberships.moments[begin:]
    if len(times) < 2:
        return None
    legend, layers = _layers(memberships)

    def paint(axes: Axes) -> None:
        plots.time_axis(axes, data.time_format, times[0], times[-1])
        plots.value_axis(axes, 1.05 * layers.sum(axis=0).max(), "{:,.0f}".format, whole=True)
        axes.y.title = "Nodes"
        tops = layers[:, begin:].cumsum(axis=0)
        for top, layer, key in zip(tops, layers[:, begin:], legend, strict=True):
            axes.area(times, top - layer, top, key.colour)
            axes.line(times, top, "white", 0.7)
        if changes is not None:
            moments, moment_of = np.unique(seconds(changes["time"]), return_inverse=True)
            moved = np.bincount(moment_of, changes["nodes"])
            axes.verticals(moments, INK, to=moved)
            axes.markers(moments, moved, "●", INK, 5)

    caption = "Nodes in each block, stacked from the first in the legend upwards."
    if changes is None and len(data.blocks) > 1:
        caption += " No reclustering has moved a node."
    moves = [] if changes is None else [LegendEntry("nodes moved", INK, "●")]
    return Chart("Blocks over time", caption, plots.draw(paint, left=90), legend + moves)


def _layers(memberships: MembershipHistory) -> tuple[list[LegendEntry], Ints]:
    """The largest blocks get a colour each, and the rest share one. Shape (layers, moments)."""
    sizes, labels = memberships.sizes.T, memberships.labels
    largest = np.argsort(-sizes.sum(axis=1), kind="stable")
    own = sorted(largest[: len(_COLOURS)], key=lambda block: natural_order(labels[block]))
    legend = [
        LegendEntry(f"block {clipped(labels[block])}", _COLOURS[i], "area") for i, block in enumerate(own)
    ]
    if not len(rest := largest[len(own) :]):
        return legend, sizes[own]
    legend.append(LegendEntry(counted(len(rest), "other block"), GREY, "area"))
    return legend, np.vstack([sizes[own], sizes[rest].sum(axis=0)])


def moves_table(data: ReportData, changes: pa.Table) -> DataTable:
    latest = changes.sort_by([("time", "descending"), ("nodes", "descending")]).slice(0, _LATEST_CHANGES)
    rows = [
        [data.time_format.moment(time), row["kind"], row["from_block"], row["to_block"], f"{row['nodes']:,}"]
        for time, row in zip(seconds(latest["time"]), latest.drop_columns("time").to_pylist(), strict=True)
    ]
    columns = [*(Column(heading, "text") for heading in ("When", "Kind", "From", "To")), Column("Nodes")]
    caption = "Nodes that a reclustering put in another block, newest first."
    if len(latest) < len(changes):
        caption += " The changes table has the rest."
    return DataTable("Moves", caption, columns, rows, "half", shown=8)
