"""Can I trust the intervals? Coverage, and the Q-Q plot of the time-rescaled residuals."""

import math

import numpy as np

from streambppm._text import counted
from streambppm.evaluation.verdicts import MIN_EVENTS
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import BLUE, INK, LIGHT_GREY
from streambppm.report.components import (
    Cell,
    Chart,
    Column,
    DataTable,
    IntervalBar,
    LegendEntry,
    Section,
    Tone,
)
from streambppm.report.data import ReportData
from streambppm.report.sections.verdict import why_inconclusive
from streambppm.report.wording import percent, wait, waits_in_one_unit

_QUESTION = "Can I trust the intervals?"
_NOMINAL = 0.8  # the share of outcomes that should fall between q10 and q90
_TOLERANCE = 0.06
# The Kolmogorov-Smirnov distance of n samples exceeds this / sqrt(n) with probability 1%.
_KS_CRITICAL = 1.63
_KS_SMALL, _KS_LARGE = 0.05, 0.1
_MIN_RESIDUAL = 0.006


def section(data: ReportData) -> Section:
    if data.is_fit:
        return Section("intervals", "Does the model fit the times?", _goodness_of_fit(data), [_qq_plot(data)])
    coverage = data.summary["scores"][data.model]["coverage"]
    if coverage is None:
        return Section("intervals", _QUESTION, "No forecast has been scored yet.")
    tone, opening = judge_coverage(coverage)
    if why_inconclusive(data.summary):
        tone, opening = "unsure", "The data is too thin to say"
    answer = f"{opening}: the 80% intervals held {percent(coverage)} of outcomes.{_coverage_range(data)}"
    parts = [_coverage(data), _qq_plot(data), _rolling_coverage(data)]
    return Section("intervals", _QUESTION, answer, parts, tone, _residual_cautions(data))


def _residual_cautions(data: ReportData) -> list[str]:
    """Warn if the Q-Q plot is far from its line, which can happen even when the intervals hold."""
    count, distance = (data.summary["residuals"][key] for key in ("n", "ks"))
    if count < MIN_EVENTS or distance <= max(_KS_LARGE, _KS_CRITICAL / math.sqrt(count)):
        return []
    return [
        "The gaps between single events are not spread as the model says: see the Q-Q plot. "
        "Coarsely rounded times do this, and so does a rate that changes faster than the refits follow."
    ]


def judge_coverage(coverage: float) -> tuple[Tone, str]:
    miss = round(coverage - _NOMINAL, 2)
    if miss < -_TOLERANCE:
        return "bad", "No, they miss too often"
    if miss > _TOLERANCE:
        return "unsure", "They err on the safe side"
    return "good", "Yes" if abs(miss) <= _TOLERANCE / 2 else "Roughly"


def _coverage_range(data: ReportData) -> str:
    """The range of the rolling coverage, over full score windows whose outcomes are all known."""
    times, span = data.score_times, data.duration("score_window")
    if not len(times):
        return ""
    rolling = data.series("coverage")[data.model]
    rolling = rolling[(times >= times[0] + span) & (times <= data.outcomes_known_until) & ~np.isnan(rolling)]
    if len(rolling) < 2 or not np.ptp(rolling):
        return ""
    return f" In any {wait(span)}, they held between {percent(rolling.min())} and {percent(rolling.max())}."


def _goodness_of_fit(data: ReportData) -> str:
    count, distance = (data.summary["residuals"][key] for key in ("n", "ks"))
    if count < MIN_EVENTS:
        return f"The data is too thin to say: there are only {counted(count, 'gap')} between events."
    measure = f"(Kolmogorov-Smirnov distance {distance:.3f})"
    if distance <= _KS_CRITICAL / math.sqrt(count):
        return f"Yes: the gaps between events are spread as the model says, to within chance {measure}."
    if distance <= _KS_SMALL:
        return f"Nearly: the gaps between events depart a little from what the model says {measure}."
    return f"Not well: the gaps between events depart from what the model says {measure}."


def _coverage(data: ReportData) -> DataTable:
    models = data.summary["scores"]
    losses = waits_in_one_unit([scores["pinball"] for scores in models.values()])
    rows: list[list[Cell]] = [
        [
            model,
            percent(scores["coverage"]),
            _coverage_bar(scores["coverage"]),
            loss,
        ]
        for (model, scores), loss in zip(models.items(), losses, strict=True)
    ]
    caption = (
        "The share of outcomes between a forecast's 10% and 90% quantiles; the line marks the ideal, 80%. "
        "Pinball loss rewards intervals that are both right and narrow, and lower is better."
    )
    columns = [Column("Model", "text"), Column("Held"), Column("", "span"), Column("Pinball loss")]
    return DataTable("Coverage", caption, columns, rows, "half", shown=len(rows))


def _coverage_bar(coverage: float | None) -> Cell:
    if coverage is None:
        return ""
    return IntervalBar(0, coverage, coverage, _NOMINAL, judge_coverage(coverage)[0])


def _rolling_coverage(data: ReportData) -> Chart | None:
    times = data.score_times
    if len(times) < 2:
        return None

    def paint(axes: Axes) -> None:
        plots.time_axis(axes, data.time_format, times[0], times[-1])
        plots.value_axis(axes, 1.02, percent)
        axes.shade(axes.x.limits, (_NOMINAL - _TOLERANCE, _NOMINAL + _TOLERANCE))
        shown = plots.downsample(len(times))
        axes.line(times[shown], data.series("coverage")[data.model][shown], BLUE, 2.4)

    legend = [
        LegendEntry(data.model, BLUE),
        LegendEntry(
            f"{percent(_NOMINAL - _TOLERANCE)} to {percent(_NOMINAL + _TOLERANCE)}",
            LIGHT_GREY,
            "area",
        ),
    ]
    caption = f"The share of outcomes held, over the {wait(data.duration('score_window'))} before each point."
    return Chart("Coverage over time", caption, plots.draw(paint, "full", height=200), legend)


def _qq_plot(data: ReportData) -> Chart | None:
    residuals = data.summary["residuals"]
    points = np.array([residuals["expected"], residuals["observed"]])
    points = points[:, points.max(axis=0, initial=0) >= _MIN_RESIDUAL]
    if not points.size:
        return None
    ends = _MIN_RESIDUAL, max(1.2 * points.max(), 12)

    def paint(axes: Axes) -> None:
        places = [0.01, 0.1, 1, 10]
        for axis in axes.x, axes.y:
            axis.set_limits(*ends, log=True)
            axis.set_ticks(places, [f"{place:g}" for place in places])
            axis.has_grid = True
        axes.line(ends, ends, INK, dashes="dashed")
        axes.markers(points[0], points[1], "●", BLUE, 4.5, thickness=0)
        axes.x.title = "Gap if the model were exact"
        axes.y.title = "Gap observed"

    caption = (
        f"{counted(residuals['n'], 'gap')} between events, each measured in expected events. "
        "Points above the line are longer gaps than the model allows for, and points below it shorter. "
        f"Kolmogorov-Smirnov distance: {residuals['ks']:.3f}."
    )
    legend = [LegendEntry(data.model, BLUE, "●"), LegendEntry("a perfect fit", INK, "dashed")]
    return Chart("Q-Q plot of the residuals", caption, plots.draw(paint, height=290, left=64), legend)
