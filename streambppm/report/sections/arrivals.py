"""The log score of arrival times: each model's, and the served model's lead over time."""

import numpy as np

from streambppm._text import counted
from streambppm._types import State
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import MUTED
from streambppm.report.components import Cell, Chart, Column, DataTable, LegendEntry, TwoLineCell
from streambppm.report.data import ReportData
from streambppm.report.files import seconds
from streambppm.report.line_styles import line_style
from streambppm.report.ticks import round_values
from streambppm.report.wording import MISSING, wait


def arrival_parts(data: ReportData) -> list[DataTable | Chart | None]:
    models = data.summary.get("log_scores", {})
    return [_overall(models, data.model), _rolling(data)] if data.model in models else []


def _overall(models: State, served: str) -> DataTable:
    events = counted(models[served]["arrivals"], "event")
    return DataTable(
        "Timing each event",
        f"The log score: how likely each model found the times of {events}, each given all before it. Tied "
        "events are one. Higher is better, and a lead of 0.69 means twice as likely. Unlike the scheduled "
        "forecasts, it sees what happens just after an event.",
        [Column("Model", "text"), Column("Log score"), Column(f"Lead of {served}")],
        [
            [name, f"{row['log_score']:.3f}", "" if name == served else _lead(row)]
            for name, row in models.items()
        ],
        "half",
    )


def _lead(row: State) -> Cell:
    lead, low, high = (row[key] for key in ("log_lead", "log_lead_low", "log_lead_high"))
    if lead is None:
        return MISSING
    return TwoLineCell(f"{lead:+z.3f}", "no interval yet" if low is None else f"{low:+z.3f} to {high:+z.3f}")


def _rolling(data: ReportData) -> Chart | None:
    if (scores := data.log_scores.read()) is None:
        return None
    times, leads, models = (
        seconds(scores["time"]),
        np.asarray(scores["log_lead"]),
        np.asarray(scores["model"]),
    )
    is_shown = np.isfinite(leads) & (models != data.model)
    if len(np.unique(times[is_shown])) < 2:
        return None
    styles = {name: line_style(name, data.model) for name in dict.fromkeys(models[is_shown])}
    # The first points can rest on a few events, so the extremes may run off the chart.
    low, high = np.quantile(leads[is_shown], [0.02, 0.98])
    margin = 0.1 * (max(high, 0) - min(low, 0)) + 0.01
    low, high = min(low, 0) - margin, max(high, 0) + margin

    def paint(axes: Axes) -> None:
        plots.time_axis(axes, data.time_format, times[0], times[-1])
        axes.y.set_limits(low, high)
        places = round_values(low, high)
        axes.y.set_ticks(places, [f"{place:zg}" for place in places])
        axes.horizontals([0], MUTED, 0.8)
        for name, (colour, dashes, thickness, _) in styles.items():
            rows = np.flatnonzero(is_shown & (models == name))
            rows = rows[plots.downsample(len(rows))]
            axes.line(times[rows], leads[rows], colour, thickness, dashes)

    legend = [LegendEntry(f"over {name}", style.colour, style.dashes) for name, style in styles.items()]
    caption = (
        f"Over the {wait(data.duration('score_window'))} before each point. Above 0, {data.model} is better."
    )
    return Chart("Lead in log score over time", caption, plots.draw(paint, height=200), legend)
