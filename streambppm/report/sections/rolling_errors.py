"""Is it staying good? Rolling errors, refits and alerts, and the block pairs with the largest errors."""

from functools import partial

import numpy as np
import pyarrow as pa

from streambppm._text import counted
from streambppm._types import Floats, State
from streambppm.evaluation.verdicts import NEGLIGIBLE_SKILL
from streambppm.forecasters.table import REFERENCE_MODEL, family_of
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import LIGHT_GREY, MUTED, PURPLE, VERMILION
from streambppm.report.components import (
    Cell,
    Chart,
    Column,
    DataTable,
    LegendEntry,
    Section,
    Tone,
    TwoLineCell,
    Width,
)
from streambppm.report.data import ReportData
from streambppm.report.files import seconds
from streambppm.report.line_styles import line_style
from streambppm.report.pair_scores import score_pairs
from streambppm.report.sections.verdict import why_inconclusive
from streambppm.report.wording import clipped, listed, lower_than, number, percent, wait

_QUESTION = "Is it staying good?"
_WORST_PAIRS = 8
_LATEST_ALERTS = 100
# Each marker's colour and symbol.
_MARKERS = {
    "refit": (MUTED, "|"),
    "reclustering": (PURPLE, "▲"),
    "alert": (VERMILION, "◆"),
}
_MARKER_ROW_HEIGHT = 11
_VERBS = {"good": "leads", "bad": "trails", "plain": "is level"}


def section(data: ReportData) -> Section | None:
    if data.is_fit:
        return None
    alerts = data.alerts.read()
    if np.isfinite(data.series("total").get(data.model, [])).sum() < 2:
        answer = "Too little has been scored to draw a trend."
        return Section("steadiness", _QUESTION, answer, [_alerts(data, alerts)])
    span = wait(data.duration("score_window"))
    caption = f"Each point is the RMSE of the forecasts made in the {span} before it. Lower is better."
    parts: list[Chart | DataTable | None] = [
        _error_chart(
            data, "total", "Rolling error, all block pairs", caption, "full", _marker_times(data, alerts)
        )
    ]
    if np.isfinite(data.series("between")[data.model]).any() and not data.bipartite:
        parts += [
            _error_chart(data, "within", "Within blocks", "Contacts inside a block.", "half", {}),
            _error_chart(
                data, "between", "Between blocks", "Contacts from one block to another.", "half", {}
            ),
        ]
    tone, answer = _answer(data)
    if not any(data.summary["alerts"].values()):
        answer += " There has been no alert."
    parts += [_worst_pairs(data), _alerts(data, alerts)]
    return Section("steadiness", _QUESTION, answer, parts, tone)


def _answer(data: ReportData) -> tuple[Tone, str]:
    """Judge by the latest span whose outcomes are all in, if there is one."""
    errors, model, times = data.series("total"), data.model, data.score_times
    scored = np.isfinite(errors[model])
    if (settled := scored & (times <= data.outcomes_known_until)).any():
        scored = settled
    ours = errors[model][scored]
    # A model that joined the run late is compared only where it has made the same forecasts.
    counts = data.series("n")
    comparable = {name: (counts[name] == counts[model])[scored] for name in errors if name != model}
    rivals = {name: errors[name][scored] for name, same in comparable.items() if same[-1]}
    best = min(rivals, key=lambda name: rivals[name][-1])
    lead = 1 - ours[-1] / rivals[best][-1] if rivals[best][-1] > 0 else -float(ours[-1] > 0)
    is_ahead = {name: (ours < values * (1 - 1e-6))[comparable[name]] for name, values in rivals.items()}
    shares = [
        f"{name} {percent(float(is_ahead[name].mean()))} of the time"
        for name in dict.fromkeys([best, REFERENCE_MODEL])
    ]
    tone: Tone = "good" if lead >= NEGLIGIBLE_SKILL else "bad" if lead <= -NEGLIGIBLE_SKILL else "plain"
    opening = f"Lately {model} {_VERBS[tone]}"
    if why_inconclusive(data.summary):
        tone, opening = "unsure", "The data is too thin to say"
    return tone, (
        f"{opening}: in the {wait(data.duration('score_window'))} to "
        f"{data.time_format.moment(times[scored][-1])}, its error was {lower_than(lead)} that of the best "
        f"baseline, {best}. Across the chart below it is ahead of {listed(shares)}."
    )


def _marker_times(data: ReportData, alerts: pa.Table | None) -> dict[str, Floats]:
    markers = {}
    if (refits := data.refits.read()) is not None:
        times, kinds = seconds(refits["time"]), np.array(refits["kind"].to_pylist())
        markers = {"refit": times[kinds != "failed"], "reclustering": times[kinds == "recluster"]}
    if alerts is not None:
        markers["alert"] = seconds(alerts["time"])
    return {name: times for name, times in markers.items() if len(times)}


def _error_chart(
    data: ReportData, side: str, title: str, caption: str, width: Width, markers: dict[str, Floats]
) -> Chart:
    errors = {name: values for name, values in data.series(side).items() if not np.isnan(values).all()}
    styles = {family_of(name) or name: line_style(name, data.model) for name in errors}
    legend = [LegendEntry(label, style.colour, style.dashes) for label, style in styles.items()]
    legend += [LegendEntry(name, *_MARKERS[name]) for name in markers]
    low, high = _error_range(errors)
    if cut_off := {family_of(name) or name for name, values in errors.items() if (values > high).any()}:
        caption += f" Some {listed(sorted(cut_off))} run off the top."
    if width == "full" and data.outcomes_known_until < data.score_times[-1]:
        legend.append(LegendEntry("outcomes still coming in", LIGHT_GREY, "area"))
    paint = partial(_paint_errors, data, errors, (low, high), markers)
    top = 10 + _MARKER_ROW_HEIGHT * len(markers)
    drawings = plots.draw(paint, width, height=330 if width == "full" else 250, left=92, top=top)
    return Chart(title, caption, drawings, legend)


def _error_range(errors: dict[str, Floats]) -> tuple[float, float]:
    """The limits of the axis. Families of models may exceed them: some are wrong by orders of magnitude."""
    main = np.concatenate([[], *(values for name, values in errors.items() if not family_of(name))])
    if not (main > 0).any():
        return 0.0, 1.0
    highest = min(np.nanmax(np.concatenate(list(errors.values()))), 1.5 * np.nanmax(main))
    # Leave out the lowest 0.5% of the points: the first ones can rest on a single forecast.
    lowest = np.sort(main[main > 0])[np.count_nonzero(main > 0) // 200]
    return 0.9 * lowest, 1.03 * highest


def _paint_errors(
    data: ReportData,
    errors: dict[str, Floats],
    limits: tuple[float, float],
    markers: dict[str, Floats],
    axes: Axes,
) -> None:
    times = data.score_times
    plots.time_axis(axes, data.time_format, times[0], times[-1])
    plots.wait_axis(axes, *limits, "RMSE")
    shown = plots.downsample(len(times))
    for name, values in errors.items():
        colour, dashes, thickness, layer = line_style(name, data.model)
        axes.line(times[shown], values[shown], colour, thickness, dashes, layer)
    if data.outcomes_known_until < times[-1]:
        axes.shade((data.outcomes_known_until, times[-1]), axes.y.limits)
    _paint_markers(axes, markers)


def _paint_markers(axes: Axes, markers: dict[str, Floats]) -> None:
    """One row of markers for each kind, above the axes."""
    start, end = axes.x.limits
    spacing = 2 * (end - start) / axes.x.length  # at most one marker in two points
    for row, (name, times) in enumerate(markers.items()):
        colour, symbol = _MARKERS[name]
        times = times[(start - (end - start) / 50 <= times) & (times <= end)]
        apart = times[np.unique(times // spacing, return_index=True)[1]]
        axes.markers_above(apart, _MARKER_ROW_HEIGHT * (row + 0.9), symbol, colour, 7)


def _worst_pairs(data: ReportData) -> DataTable | None:
    # Among the newest forecasts only the short waits have ended, which would bias the errors.
    until = data.outcomes_known_until if data.outcomes_known_until > data.score_times[0] else data.end
    after = until - data.duration("score_window")
    scores = score_pairs(data.forecasts, after, until)
    if data.model not in scores.models:
        return None
    ours, reference = (scores.models.index(name) for name in (data.model, REFERENCE_MODEL))
    squares = np.nan_to_num(scores.rmse[ours] ** 2 * scores.n[ours])
    if np.count_nonzero(squares) < 2:
        return None
    worst = np.argsort(-squares, axis=None, kind="stable")[: min(_WORST_PAIRS, np.count_nonzero(squares))]
    rows = [
        [
            scores.blocks[sender],
            scores.blocks[receiver],
            wait(scores.rmse[ours, sender, receiver]),
            wait(scores.rmse[reference, sender, receiver]),
            percent(squares[sender, receiver] / squares.sum(), int(squares.max() < 0.1 * squares.sum())),
        ]
        for sender, receiver in zip(*np.unravel_index(worst, squares.shape), strict=True)
    ]
    columns = [
        *(Column(end, "text") for end in data.pair_format.headings),
        Column("RMSE"),
        Column(f"RMSE of {REFERENCE_MODEL}"),
        Column("Share of error"),
    ]
    span = data.time_format.between(max(after, data.start), until)
    caption = f"By their share of the squared error from {span}. Long waits make for large errors."
    return DataTable("The worst block pairs", caption, columns, rows)


def _block_and_nodes(alert: State, end: str) -> Cell:
    if not (nodes := alert.get(f"{end}s")):
        return str(alert[f"{end}_block"])
    named = ", ".join(clipped(node, 20) for node in nodes)
    return TwoLineCell(alert[f"{end}_block"], f"{named} ({percent(alert[f'{end}_share'])})")


def _alerts(data: ReportData, alerts: pa.Table | None) -> DataTable | None:
    if alerts is None:
        return None
    latest = alerts.slice(max(len(alerts) - _LATEST_ALERTS, 0))
    rows = [
        [
            data.time_format.moment(time),
            alert["kind"].replace("_", "-"),
            *(_block_and_nodes(alert, end) for end in ("sender", "receiver")),
            *(number(alert[name]) for name in ("observed", "expected")),
        ]
        for time, alert in zip(seconds(latest["time"]), latest.drop_columns("time").to_pylist(), strict=True)
    ]
    columns = [
        *(Column(heading, "text") for heading in ("When", "Kind", *data.pair_format.headings)),
        Column("Events"),
        Column("Expected"),
    ]
    counts = [
        counted(count, f"{kind.replace('_', '-')} alert")
        for kind, count in data.summary["alerts"].items()
        if count
    ]
    caption = f"{listed(counts or ['Alerts'])}, newest first. Under each block are the nodes most involved."
    if len(latest) < len(alerts):
        caption += " The alerts table has the rest."
    return DataTable("Alerts", caption, columns, rows[::-1], shown=_WORST_PAIRS)
