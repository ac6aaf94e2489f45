"""Who are the groups? Their sizes and members, how they talk, and how they have changed."""

import numpy as np
import pyarrow as pa

from streambppm._text import counted
from streambppm._types import Ints
from streambppm.events.batch import EventArrays
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import BLUE, GREY, INK, MUTED
from streambppm.report.components import Cell, Chart, Column, DataTable, LegendEntry, Section, TwoLineCell
from streambppm.report.data import ReportData
from streambppm.report.files import seconds
from streambppm.report.heat_maps import Bands, ColourScale, square_axes
from streambppm.report.sections.block_changes import moves_table, sizes_chart
from streambppm.report.ticks import round_values
from streambppm.report.wording import MISSING, clipped, describe_sides, number, percent

_QUESTION = "Who are the groups?"
_MEMBERS_SHOWN = 5
_MAX_BLOCKS_WITH_BORDERS = 32
_MIN_CELLS, _MAX_CELLS = 40, 140


def section(data: ReportData) -> Section:
    if not len(data.memberships.nodes):
        answer = _forgotten(data) or "They are found at the first refit, which is still to come."
        return Section("groups", _QUESTION, answer)
    recent, changes = data.recent, data.changes.read()
    degree = np.zeros(len(data.node_blocks), int)
    if recent is not None:
        degree = np.bincount(np.concatenate([recent.senders, recent.receivers]), minlength=len(degree))
    order = np.lexsort((-degree, data.node_blocks))
    order = order[degree[order] > 0]
    parts = [
        _members(data, order, degree),
        None if recent is None else _adjacency_chart(data, recent, order),
        _singular_values(data),
        None if data.is_fit else sizes_chart(data, changes),
        None if changes is None else moves_table(data, changes),
    ]
    return Section("groups", _QUESTION, f"{_answer(data, changes)} {_forgotten(data)}".strip(), parts)


def _forgotten(data: ReportData) -> str:
    if not (count := data.summary.get("forgotten_nodes")):
        return ""
    return f"The run has forgotten {counted(count, 'silent node')}."


def _answer(data: ReportData, changes: pa.Table | None) -> str:
    sizes = np.bincount(data.node_blocks, minlength=len(data.blocks))
    nodes = counted(int(sizes.sum()), "node")
    if len(sizes) == 1:
        return f"All {nodes} are in one block."
    answer = f"{nodes} are in {len(sizes)} {'known groups' if data.settings['blocks'] else 'blocks'}"
    answer += (
        f" of {sizes[0]:,} each."
        if not np.ptp(sizes)
        else f", the smallest of {sizes.min():,} and the largest of {sizes.max():,}."
    )
    if data.bipartite:
        answer += f" {describe_sides(data.summary)}"
    elif (recent := data.recent) is not None:
        inside = data.node_blocks[recent.senders] == data.node_blocks[recent.receivers]
        answer += (
            f" Of the latest {counted(len(inside), 'event')}, {percent(inside.mean())} stayed within a block."
        )
    if changes is not None:
        times, moved = seconds(changes["time"]), np.asarray(changes["nodes"])
        last = counted(int(moved[times == times[-1]].sum()), "node")
        answer += f" They last changed at {data.time_format.moment(times[-1])}, when {last} moved."
    return answer


def _members(data: ReportData, order: Ints, degree: Ints) -> DataTable:
    """`degree` counts each node's recent events. `order` has the active nodes by block, busiest first."""
    count, blocks = len(data.blocks), data.node_blocks
    sizes = np.bincount(blocks, minlength=count)
    shares = np.bincount(blocks, degree, count) / max(degree.sum(), 1)
    active = np.split(order, blocks[order].searchsorted(np.arange(1, count)))
    rows: list[list[Cell]] = [
        [
            block if label == block else TwoLineCell(block, f"in charts: {label}"),
            f"{size:,}",
            f"{len(members):,}",
            percent(share) if degree.any() else MISSING,
            ", ".join(map(clipped, data.memberships.nodes.take(members[:_MEMBERS_SHOWN]).to_pylist())),
        ]
        for block, label, size, share, members in zip(
            data.blocks, data.labels, sizes, shares, active, strict=True
        )
    ]
    columns = [
        Column("Block", "text"),
        Column("Nodes"),
        Column("Active", optional=True),
        Column("Activity"),
        Column("Busiest members", "text"),
    ]
    caption = "There has been no event lately."
    if data.recent is not None:
        span = data.time_format.between(*data.recent.times[[0, -1]])
        caption = f"Activity is a block's share of the events sent and received from {span}."
    return DataTable("Blocks", caption, columns, rows, shown=12)


def _adjacency_chart(data: ReportData, recent: EventArrays, order: Ints) -> Chart:
    senders, receivers = (
        order[np.isin(data.node_blocks[order], side)] for side in (data.sending, data.receiving)
    )
    (row_of, rows), (column_of, columns) = (
        _cells(data, nodes, len(recent.times)) for nodes in (senders, receivers)
    )
    n_rows, n_columns = int(rows.edges[-1]), int(columns.edges[-1])
    cells = row_of[recent.senders] * n_columns + column_of[recent.receivers]
    counts = np.bincount(cells, minlength=n_rows * n_columns).reshape(n_rows, n_columns)
    if data.undirected:
        counts = counts + counts.T - np.diag(counts.diagonal())

    axes = square_axes("half", rows, columns, data.undirected)
    scale = ColourScale(counts.astype(float), log=True, ends=(1, max(counts.max(), 4)), lightest=0.25)
    scale.show(axes, np.where(counts > 0, counts, np.nan))
    for rule, (labels, edges) in (axes.horizontals, rows), (axes.verticals, columns):
        if len(labels) <= _MAX_BLOCKS_WITH_BORDERS:
            rule(edges[1:-1], INK, 0.8 if len(labels) <= 12 else 0.4)
    row_size = "one node" if n_rows == len(senders) else f"about {number(len(senders) / n_rows)} nodes"
    caption = f"Events between the active nodes, by block and then busiest first. A row is {row_size}."
    colour_bar = scale.colour_bar(lambda count: counted(round(count), "event"))
    return Chart("Who contacts whom", caption, {"half": axes.to_svg()}, colour_bar=colour_bar)


def _cells(data: ReportData, nodes: Ints, n_events: int) -> tuple[Ints, Bands]:
    """Lay `nodes` out along one axis of the matrix. Returns each node's cell, and the blocks' bands."""
    # The resolution grows with the number of events, so that a sparse matrix stays readable.
    cells = int(np.clip(1.5 * np.sqrt(n_events), _MIN_CELLS, _MAX_CELLS))
    if len(nodes) < 1.5 * cells:  # pooling only some of the nodes would draw false stripes
        cells = len(nodes)
    cell_of = np.zeros(len(data.node_blocks), int)
    cell_of[nodes] = np.arange(len(nodes)) * cells // len(nodes)
    blocks, sizes = np.unique(data.node_blocks[nodes], return_counts=True)
    edges = np.floor(np.append(0, sizes.cumsum()) * cells / len(nodes))
    return cell_of, Bands([data.labels[block] for block in blocks], edges)


def _singular_values(data: ReportData) -> Chart | None:
    values, count = (
        np.array(data.summary["singular_values"], float),
        min(len(data.sending), len(data.receiving)),
    )
    if len(values) < 2:
        return None
    ranks = np.arange(1, len(values) + 1)

    def paint(axes: Axes) -> None:
        plots.value_axis(axes, 1.08 * values.max(), "{:g}".format)
        axes.x.set_limits(0.5, len(values) + 0.5)
        places = ranks if len(ranks) <= 10 else round_values(1, len(ranks), 8, whole=True)
        axes.x.set_ticks(places, [f"{place:g}" for place in places])
        axes.x.title = "Rank"
        axes.line(ranks, values, GREY)
        axes.markers(ranks[:count], values[:count], "●", BLUE, 7)
        axes.markers(ranks[count:], values[count:], "○", MUTED, 6)

    caption = "Of the contact graph. Those that stand above the flat tail suggest how many blocks it has."
    legend = [
        LegendEntry("as many as there are blocks" + " on the side with fewer" * data.bipartite, BLUE, "●"),
        LegendEntry("the rest", MUTED, "○"),
    ]
    legend = legend if count < len(values) else []
    return Chart("Singular values", caption, plots.draw(paint, height=330), legend)
