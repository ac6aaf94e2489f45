"""Is it any good? An offline fit answers with its likelihood and its standard errors."""

import math
from collections.abc import Callable

from streambppm._text import counted
from streambppm._types import State
from streambppm.evaluation.verdicts import MIN_EVENTS, NEGLIGIBLE_GAIN, TEST_KEY, constant_rate, fit_scores
from streambppm.report.components import Cell, Column, DataTable, Section, Tone, TwoLineCell
from streambppm.report.data import ReportData
from streambppm.report.sections.verdict import QUESTION, cautions
from streambppm.report.wording import MISSING, number, rate_unit

_MAX_PAIRS = 1024


def section(data: ReportData) -> Section:
    tone, answer = judge_fit(data.summary)
    parts = [_likelihoods(data.summary), _estimates(data)]
    return Section("verdict", QUESTION, answer, parts, tone, cautions(data))


def judge_fit(summary: State) -> tuple[Tone, str]:
    (events, ours, theirs), tested = fit_scores(summary), TEST_KEY in summary
    evidence = (
        f"on {counted(events, 'later event' if tested else 'event')}, the log-likelihood per event is "
        f"{_signed(ours)}, against {_signed(theirs)} for one constant rate. Higher is better."
    )
    if min(events, summary["events"]) < MIN_EVENTS:
        return "unsure", f"The data is too thin to say: {evidence}"
    if not tested:
        advice = "To see how it does on events that it has not seen, add --test or replay the log."
        return "plain", f"It has been scored only on its own log: {evidence} {advice}"
    if ours <= theirs + NEGLIGIBLE_GAIN:
        return "bad", f"No, it does not beat a plain average: {evidence}"
    return "good", f"It beats a plain average: {evidence}"


def _signed(value: float, digits: int = 3) -> str:
    return f"{value:,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def _likelihoods(summary: State) -> DataTable:
    models = {
        "this fit": summary,
        "this fit without links": summary.get("without_links"),
        "one constant rate": constant_rate(summary),
    }
    rows = [
        [name, _signed(found["log_likelihood"], 1), _signed(found["log_likelihood"] / summary["events"])]
        + ([_signed(found[TEST_KEY])] if TEST_KEY in found else [])
        for name, found in models.items()
        if found
    ]
    columns = [Column("Model", "text"), *map(Column, ("Whole log", "Per event", "Per test event"))]
    caption = f"Of the times and the nodes. Compare only in the same time unit ({summary['time_unit']})."
    return DataTable("Log-likelihood", caption, columns[: len(rows[0])], rows)


def _estimates(data: ReportData) -> DataTable | None:
    if data.parameters is None:
        return None
    pairs = data.parameters.sort_by([("events", "descending")]).slice(0, _MAX_PAIRS).to_pylist()
    unit, length = rate_unit(pairs[0]["baseline"])
    rates = ["baseline"] if data.is_constant_rate_fit else ["baseline", "jump", "decay"]
    shares = [] if data.is_constant_rate_fit else ["branching_ratio"]
    rows: list[list[Cell]] = [
        [
            pair["sender_block"],
            pair["receiver_block"],
            f"{pair['events']:,}",
            *(_estimate(pair, name, lambda rate: number(rate * length, 3)) for name in rates),
            *(_estimate(pair, name, "{:.3f}".format) for name in shares),
        ]
        for pair in pairs
    ]
    columns = [
        *(Column(end, "text") for end in data.pair_format.headings),
        Column("Events", optional=True),
        *(Column(name.replace("_", " ").capitalize(), optional=name == "jump") for name in rates + shares),
    ]
    shown = (
        "The busiest block pairs come first"
        if len(pairs) == len(data.parameters)
        else f"These are the {len(pairs):,} busiest block pairs, and the parameters table has all"
    )
    return DataTable(
        "Estimates", f"Rates are per {unit}, each with its standard error. {shown}.", columns, rows
    )


def _estimate(pair: State, name: str, formatter: Callable[[float], str]) -> TwoLineCell:
    error = pair.get(f"{name}_se")
    return TwoLineCell(
        formatter(pair[name]),
        f"± {formatter(error) if error is not None and math.isfinite(error) else MISSING}",
    )
