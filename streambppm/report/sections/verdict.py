"""Is it any good? The served model against each baseline."""

from dataclasses import dataclass

import numpy as np

from streambppm._text import counted
from streambppm._types import State
from streambppm.evaluation.verdicts import MIN_EVENTS, lead_outcome
from streambppm.forecasters.table import REFERENCE_MODEL, describe
from streambppm.online.warm_up import describe_warm_up
from streambppm.report.components import (
    Badge,
    Cell,
    Column,
    DataTable,
    IntervalBar,
    Section,
    Tone,
    TwoLineCell,
)
from streambppm.report.data import ReportData
from streambppm.report.sections.arrivals import arrival_parts
from streambppm.report.sections.receivers import receiver_parts
from streambppm.report.wording import MISSING, listed, lower_than, signed_percent, waits_in_one_unit

QUESTION = "Is it any good?"
MIN_PAIR_EVENTS = 10
_MAX_LOSS_SHOWN = 1.0

BADGES: dict[str, Badge] = {
    "ahead": Badge("▲ ahead", "good"),
    "behind": Badge("▼ behind", "bad"),
    "level": Badge("= level", "plain"),
    "unclear": Badge("? unclear", "unsure"),
}


@dataclass(frozen=True)
class Lead:
    """The served model's skill against one rival, with its 95% interval, and in a typical block pair."""

    rival: str
    skill: float | None
    low: float | None
    high: float | None
    typical: float | None = None

    @property
    def outcome(self) -> str:
        return lead_outcome(self.skill, self.low, self.high)

    @property
    def cell(self) -> Cell:
        if self.skill is None:
            return MISSING
        interval = "no interval yet"
        if self.low is not None and self.high is not None:
            interval = f"{signed_percent(self.low)} to {signed_percent(self.high)}"
        return TwoLineCell(signed_percent(self.skill), interval)

    @property
    def phrase(self) -> str:
        return f"{lower_than(self.skill)} that of {self.rival} ({describe(self.rival)})"


def leads(summary: State) -> list[Lead]:
    """The leads over the rivals that have been scored."""
    return [
        Lead(rival, row["skill"], row["low"], row["high"], row.get("typical"))
        for rival, row in summary["lead"].items()
        if summary["rmse"][rival]["n"]
    ]


def judge(summary: State) -> tuple[Tone, str]:
    """The report's first sentence."""
    model = summary["model"]
    if not summary["rmse"][model]["n"]:
        return "unsure", "Too early to say: no forecast has been scored. They begin at the first refit."
    rivals = sorted(leads(summary), key=lambda lead: lead.skill or 0)  # the strongest first
    reference = next(lead for lead in rivals if lead.rival == REFERENCE_MODEL)
    if reason := why_inconclusive(summary):
        so_far = f"So far the error of {model} is {rivals[0].phrase}."
        return "unsure", f"The data is too thin to say: {reason}. {so_far}"
    if winners := [lead for lead in rivals if lead.outcome == "behind"]:
        names = listed([lead.rival for lead in winners])
        return "bad", f"No: {model} loses to {names}. Its error is {winners[0].phrase}."
    error = f"Its error is {reference.phrase}"
    typical = ""
    if reference.typical is not None and summary["blocks"] > 1:
        typical = f" In a typical block pair it is {lower_than(reference.typical)} that of {reference.rival}."
    if reference.outcome != "ahead":
        return "unsure", f"Not clearly: {model} has no clear lead over a plain average. {error}.{typical}"
    if close := [lead.rival for lead in rivals if lead.outcome != "ahead"]:
        rest = f"beats a plain average, but has no clear lead over {listed(close)}"
        return "unsure", f"Partly: {model} {rest}. {error}.{typical}"
    if rivals[0] is not reference:
        error += f", and {lower_than(rivals[0].skill)} that of the closest rival, {rivals[0].rival}"
    return "good", f"Yes: {model} beats every baseline. {error}.{typical}"


def why_inconclusive(summary: State) -> str | None:
    """The reason why there is too little data to judge the scores, or None."""
    if (events := summary["residuals"]["n"]) < MIN_EVENTS:
        return f"the forecasts were tested on only {counted(events, 'event')}"
    if all(lead.low is None for lead in leads(summary)):
        return "too little time has been scored to put an interval on the result"
    return None


def section(data: ReportData) -> Section:
    summary = data.summary
    tone, answer = judge(summary)
    scored = summary["rmse"][data.model]["n"]
    parts = [_score_table(data), *arrival_parts(data), *receiver_parts(data)] if scored else []
    return Section(
        "verdict", QUESTION, answer, parts, tone, _warm_up(data) + cautions(data) + _late_starters(summary)
    )


def _warm_up(data: ReportData) -> list[str]:
    summary = data.summary
    if not summary.get("warming_up") or summary["next_refit"] is None:
        return []
    return [describe_warm_up(summary["warm_up_refits"] > 0, data.time_format.moment(summary["next_refit"]))]


def _late_starters(summary: State) -> list[str]:
    """Cautions on the models that were added to the table after the run began."""
    total, found = summary["rmse"][summary["model"]]["n"], []
    for name, rmse in summary["rmse"].items():
        if 0 < rmse["n"] < total:
            found.append(
                f"{name} joined the run late, so its errors cover only {counted(rmse['n'], 'forecast')}. "
                "The lead over it is measured on the forecasts that both made."
            )
        elif rmse["n"] < total:
            found.append(f"{name} joined the run late, and none of its forecasts has been scored yet.")
    return found


def cautions(data: ReportData) -> list[str]:
    """Warnings about the latest fit."""
    found = []
    if (rows := data.parameters) is not None:
        if sparse := int(np.sum(np.asarray(rows["events"]) < MIN_PAIR_EVENTS)):
            which = "the one block pair" if len(rows) == 1 else f"{sparse:,} of {len(rows):,} block pairs"
            found.append(
                f"Thin data: in the latest fit, {which} had fewer than {MIN_PAIR_EVENTS} events to learn "
                "from. Such estimates are rough."
            )
        if unconverged := rows["converged"].to_pylist().count(False):
            found.append(f"The latest fit did not converge for {counted(unconverged, 'block pair')}.")
    if failed := data.summary.get("failed_refits"):
        found.append(
            f"{counted(failed, 'refit')} failed, so the fit before stayed in use. The refits table says why."
        )
    return found


def _score_table(data: ReportData) -> DataTable:
    summary, model = data.summary, data.model
    rivals = {lead.rival: lead for lead in leads(summary)}
    ends = [end for lead in rivals.values() for end in (lead.low, lead.skill, lead.high) if end is not None]
    scale = max(min([0, *ends]), -_MAX_LOSS_SHOWN) - 0.01, max([0, *ends]) + 0.01
    models = {name: rmse | summary["scores"][name] for name, rmse in summary["rmse"].items()}
    measures = {"total": "RMSE", "within": "Within", "between": "Between", "mae": "MAE"}
    if models[model]["between"] is None or data.bipartite:
        del measures["within"], measures["between"]
    errors = [waits_in_one_unit([scores[measure] for scores in models.values()]) for measure in measures]
    comparisons = {name: _comparison(lead, *scale) for name, lead in rivals.items()}
    comparisons[model] = ["", "", "", Badge("served", "plain")]
    rows: list[list[Cell]] = [
        [
            TwoLineCell(name, describe(name)),
            *figures,
            *comparisons.get(name, [MISSING, "", "", Badge("not scored", "plain")]),
        ]
        for name, *figures in zip(models, *errors, strict=True)
    ]
    columns = [
        Column("Model", "text"),
        *(Column(heading, optional=heading != "RMSE") for heading in measures.values()),
        Column(f"Lead of {model}"),
        Column("", "span", optional=True),
        Column("Typical pair"),
        Column(f"{model} is", "text"),
    ]
    scored = counted(summary["rmse"][model]["n"], "forecast")
    caption = (
        f"Error in the wait for each block pair's next event, over {scored} made before their outcomes were "
        f"known. Lower is better. The lead is the share by which the RMSE of {model} is below the rival's, "
        "with its 95% interval. The quietest pairs set the RMSE, so beside it is the lead in a typical pair: "
        "the median over block pairs, each weighted by how often it is active."
    )
    return DataTable("Against the baselines", caption, columns, rows, shown=len(rows))


def _comparison(lead: Lead, least: float, most: float) -> list[Cell]:
    """The last four cells of a rival's row. The bar's axis runs from `least` to `most`."""
    badge = BADGES[lead.outcome]
    if lead.skill is None:
        return [MISSING, "", "", badge]
    low, high = lead.skill, lead.skill
    if lead.low is not None and lead.high is not None:
        low, high = lead.low, lead.high
    low, high, point, zero = np.interp([low, high, lead.skill, 0], [least, most], [0, 1])
    return [
        lead.cell,
        IntervalBar(low, high, point, zero, badge.tone),
        MISSING if lead.typical is None else signed_percent(lead.typical),
        badge,
    ]
