"""How well the link model predicts the receiver of each event, beside its two baselines."""

import numpy as np

from streambppm._text import counted
from streambppm._types import State
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import BLUE, INK, ORANGE
from streambppm.report.components import Chart, Column, DataTable, LegendEntry
from streambppm.report.data import ReportData
from streambppm.report.files import seconds
from streambppm.report.wording import percent, wait

_NAMES = {"model": "this model", "recent": "most recent", "frequent": "most frequent"}
_STYLES = {
    "model": (BLUE, "solid", 2.4),
    "recent": (ORANGE, "dashed", 1.5),
    "frequent": (INK, "dotted", 1.5),
}


def receiver_parts(data: ReportData) -> list[DataTable | Chart | None]:
    rankers = data.summary.get("links")
    return [_overall(rankers), _rolling(data)] if rankers and rankers["model"]["n"] else []


def _overall(rankers: State) -> DataTable:
    best = max(rankers, key=lambda name: (rankers[name]["mrr"], name != "model"))
    result = "beats both baselines" if best == "model" else f"does not beat the {_NAMES[best]} contacts"
    return DataTable(
        "Naming the receiver",
        f"The model {result} in mean reciprocal rank, over {counted(rankers['model']['n'], 'event')}, "
        "each scored before it was learned. The baselines rank the sender's own contacts. Higher is better.",
        [Column("Ranked by", "text"), Column("Mean reciprocal rank"), Column("In the top 10")],
        [[_NAMES[name], f"{row['mrr']:.3f}", percent(row["hits_at_10"])] for name, row in rankers.items()],
        "half",
    )


def _rolling(data: ReportData) -> Chart | None:
    scores = data.link_scores.read()
    if scores is None or len(scores) < 2 * len(_NAMES):
        return None
    times, ranks, rankers = seconds(scores["time"]), np.asarray(scores["mrr"]), np.asarray(scores["ranker"])

    def paint(axes: Axes) -> None:
        plots.time_axis(axes, data.time_format, times[0], times[-1])
        plots.value_axis(axes, 1.1 * np.nanmax(ranks), "{:g}".format)
        for name, (colour, dashes, thickness) in reversed(_STYLES.items()):
            rows = np.flatnonzero(rankers == name)
            rows = rows[plots.downsample(len(rows))]
            axes.line(times[rows], ranks[rows], colour, thickness, dashes)

    legend = [LegendEntry(_NAMES[name], colour, dashes) for name, (colour, dashes, _) in _STYLES.items()]
    caption = f"Over the {wait(data.duration('score_window'))} before each point."
    return Chart("Mean reciprocal rank over time", caption, plots.draw(paint, height=200), legend)
