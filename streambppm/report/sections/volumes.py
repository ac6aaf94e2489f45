"""How busy will it be? Recent counts running into their forecast, and how good such forecasts have been."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from markupsafe import Markup

from streambppm._text import counted
from streambppm._types import Floats, State
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import BLUE, INK, MUTED
from streambppm.report.components import (
    Badge,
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
from streambppm.report.files import ParquetTable, seconds
from streambppm.report.sections.verdict import BADGES, Lead
from streambppm.report.wording import MISSING, lower_than, number, percent, signed_percent, wait

QUESTION = "How busy will it be?"
_PAIRS_SHOWN, _DAYS_SHOWN, _FEWEST_DAYS = 4, 120, 7
# One flood must not flatten the track record, so its axis ends at this multiple of the highest interval.
_LARGEST_PEAK = 2
_BAND = "#c4e1f3"
_RIVALS = {"recent-weeks": "a seasonal average", "poisson": "a constant rate"}
_LARGE_BIAS, _LOW_COVERAGE = 0.15, 0.65
_LEGEND = [
    LegendEntry("what happened", INK),
    LegendEntry("forecast", BLUE),
    LegendEntry("80% interval", _BAND, "area"),
]
_IS_PAIR = pc.field("sender_block").is_valid() & pc.field("receiver_block").is_valid()
_IS_NETWORK = pc.field("sender_block").is_null() & pc.field("receiver_block").is_null()


def leads_page(data: ReportData) -> bool:
    """On a busy stream, the wait for the next event says little."""
    return bool(data.summary.get("volumes", {}).get("busy"))


def section(data: ReportData) -> Section | None:
    """A fit has none, and neither has a folder of format 1."""
    if "volumes" not in data.summary:
        return None
    if (path := ParquetTable(data.folder / "volume_path", None).read()) is None:
        return Section("volumes", QUESTION, "Too early to say: counts are forecast from the next refit on.")
    day = data.summary["volumes"]["network"][-1]
    scores = [row for row in data.summary["volumes"]["scores"] if row["scope"] == "pairs" and row["n"]]
    tone, verdict = _judge(scores, data.model)
    answer = (
        f"Expect about {number(day['expected_count'])} events in the next {wait(day['span'])}, "
        f"probably between {day['count_q10']:,} and {day['count_q90']:,}. {verdict}"
    )
    parts = [*_path_charts(data, path), _track_record(data, day["span"]), _score_table(scores, data.model)]
    return Section("volumes", QUESTION, answer, parts, tone, _cautions(scores, data.model))


def _lead(row: State) -> Lead:
    return Lead(row["model"], row["lead"], row["lead_low"], row["lead_high"])


def _judge(scores: list[State], model: str) -> tuple[Tone, str]:
    """The verdict rests on the block pairs, against the stronger rival for each span."""
    rivals = sorted((row for row in scores if row["model"] != model), key=lambda row: -row["rmse"])
    strongest = dict(sorted({row["span"]: _lead(row) for row in rivals}.items()))
    if not strongest:
        return "unsure", "No such forecast has been scored yet."
    errors = "is " + ", and ".join(
        f"{lower_than(lead.skill)} that of {_RIVALS[lead.rival]} for the next {wait(span)}"
        for span, lead in strongest.items()
    )
    outcomes = {lead.outcome for lead in strongest.values()}
    if all(lead.low is None for lead in strongest.values()):
        return "unsure", f"It is too early to judge such forecasts. So far their error {errors}."
    if "behind" in outcomes:
        return "bad", f"A simple rule has done better than such forecasts: their error {errors}."
    if outcomes == {"ahead"}:
        return "good", f"Such forecasts have beaten the simple rules: their error {errors}."
    extent = "a clear lead for one span only" if "ahead" in outcomes else "no clear lead"
    return "unsure", f"Such forecasts have {extent}: their error {errors}."


def _cautions(scores: list[State], model: str) -> list[str]:
    found = []
    for row in (row for row in scores if row["model"] == model):
        subject = f"The forecasts for the next {wait(row['span'])}"
        if abs(bias := row["bias"] or 0) > _LARGE_BIAS:
            found.append(
                f"{subject} have run {percent(abs(bias))} too {'high' if bias > 0 else 'low'} in all."
            )
        if row["coverage"] < _LOW_COVERAGE:
            found.append(
                f"{subject} have been too sure: their intervals held {percent(row['coverage'])} of outcomes."
            )
    return found


@dataclass(frozen=True)
class _Steps:
    """One series' rows, with NaN for what is missing."""

    starts: Floats
    ends: Floats
    actual: Floats
    mean: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, rows: pa.Table) -> "_Steps":
        names = ("actual_count", "expected_count", "count_q10", "count_q90")
        return cls(
            seconds(rows["start"]), seconds(rows["end"]), *(np.asarray(rows[name], float) for name in names)
        )


def _path_charts(data: ReportData, path: pa.Table) -> list[Chart]:
    network = _Steps.of(path.filter(_IS_NETWORK))
    caption = f"Events in steps of {wait(network.ends[-1] - network.starts[-1])}."
    charts = [
        Chart(
            "The whole network",
            f"{caption} The dotted line is now.",
            _draw(data, network, "full", data.end),
            _LEGEND,
        )
    ]
    sides = ["sender_block", "receiver_block"]
    pairs = path.filter(_IS_PAIR).group_by(sides, use_threads=False).aggregate([("expected_count", "sum")])
    busiest = pairs.sort_by([("expected_count_sum", "descending")]).to_pylist()[:_PAIRS_SHOWN]
    for pair in busiest if len(pairs) > 1 else ():
        rows = path.filter((pc.field(sides[0]) == pair[sides[0]]) & (pc.field(sides[1]) == pair[sides[1]]))
        name = data.pair_format.pair_name(*(pair[side] for side in sides))
        charts.append(
            Chart(name[0].upper() + name[1:], caption, _draw(data, _Steps.of(rows), "half", data.end))
        )
    return charts


def _track_record(data: ReportData, day: float) -> Chart | None:
    batches = ParquetTable(data.folder / "volumes", "origin").batches(after=data.end - _DAYS_SHOWN * day)
    rows = [pa.Table.from_batches([batch]).filter(_IS_NETWORK) for batch in batches]
    if sum(map(len, rows)) < _FEWEST_DAYS:
        return None
    days = _Steps.of(pa.concat_tables(rows))
    caption = f"The network's events in steps of {wait(day)}, with the forecast from the start of each."
    if (peak := np.nanmax(np.append(days.actual, 0))) > (limit := _LARGEST_PEAK * max(days.high.max(), 1)):
        caption += f" The axis ends below the peak of {number(peak)}."
    return Chart("The track record", caption, _draw(data, days, "full", None, limit), _LEGEND)


def _draw(
    data: ReportData, steps: _Steps, width: Width, now: float | None, limit: float = np.inf
) -> dict[Width, Markup]:
    times = (steps.starts + steps.ends) / 2
    top = 1.06 * np.clip(np.nanmax([steps.actual, steps.mean, steps.high]), 1, limit)

    def paint(axes: Axes) -> None:
        plots.time_axis(axes, data.time_format, steps.starts[0], steps.ends[-1])
        plots.value_axis(axes, top, lambda value: number(value, 3), whole=True)
        axes.area(times, steps.low, steps.high, _BAND)
        axes.line(times, steps.mean, BLUE, 1.8)
        axes.line(times, steps.actual, INK, 1.1)
        if now is not None:
            axes.verticals([now], MUTED, dashes="dotted")

    return plots.draw(paint, width, height=250 if width == "full" else 220)


def _score_table(scores: list[State], model: str) -> DataTable | None:
    if not scores:
        return None
    rows: list[list[Cell]] = [
        [
            TwoLineCell(row["model"], f"next {wait(row['span'])}"),
            number(row["rmse"], 3),
            number(row["pinball"], 3),
            MISSING if row["bias"] is None else signed_percent(row["bias"]),
            percent(row["coverage"]),
            *_comparison(row, model),
        ]
        for row in scores
    ]
    columns = [
        Column("Model", "text"),
        Column("RMSE"),
        *(Column(heading, optional=True) for heading in ("Pinball", "Bias", "In interval")),
        Column(f"Lead of {model}"),
        Column(f"{model} is", "text"),
    ]
    forecasts, week = counted(scores[0]["n"], "forecast"), wait(7 * scores[-1]["span"])
    caption = (
        f"Error in each block pair's number of events, over {forecasts} made before their outcomes were "
        "known. The seasonal average, recent-weeks, is the mean of the same span in the last four periods "
        f"of {week}, and poisson is a constant rate. Pinball loss also judges the interval, which should "
        "hold at least 80% of outcomes."
    )
    return DataTable("Counts against simple rules", caption, columns, rows, shown=len(rows))


def _comparison(row: State, model: str) -> list[Cell]:
    if row["model"] == model:
        return ["", Badge("served", "plain")]
    lead = _lead(row)
    return [lead.cell, BADGES[lead.outcome]]
