"""How do they behave? Each block pair's parameters, the weekly rhythm, and the intensity."""

import numpy as np
import pyarrow as pa

from streambppm._types import Floats
from streambppm.report.components import Chart, FactList, Section
from streambppm.report.data import ReportData
from streambppm.report.heat_maps import ColourScale, pair_map
from streambppm.report.sections.intensity import intensity_chart
from streambppm.report.sections.rhythm import rhythm_charts
from streambppm.report.sections.verdict import MIN_PAIR_EVENTS
from streambppm.report.wording import number, percent, rate_unit, wait

_QUESTION = "How do they behave?"
_TIMERS_APART = (
    "The rates and the rhythm here leave out the events of the timers listed below. Where timers explain "
    "most events, the rates look low and the rhythm flat."
)
# With less excitation than this there are no bursts, and their length means nothing.
_MIN_BRANCHING = 0.01


def section(data: ReportData) -> Section:
    rows = data.parameters
    if rows is None and not data.is_fit and data.summary["rmse"][data.model]["n"]:
        answer = f"There are no Hawkes parameters of {data.model} to show."
        return Section("behaviour", _QUESTION, answer, [*rhythm_charts(data), intensity_chart(data)])
    if rows is None:
        return Section("behaviour", _QUESTION, "Nothing has been fitted yet.")
    baseline, branching, decay, events = (
        np.asarray(rows[name], float) for name in ("baseline", "branching_ratio", "decay", "events")
    )
    branching = np.where(events >= MIN_PAIR_EVENTS, branching, np.nan)
    burst = np.divide(
        1, decay, out=np.full(len(rows), np.nan), where=(branching >= _MIN_BRANCHING) & (decay > 0)
    )
    parts = [
        *_parameters(data, rows, baseline, branching, burst),
        *rhythm_charts(data),
        intensity_chart(data),
    ]
    cautions = [_TIMERS_APART] if data.timers.read() else []
    return Section("behaviour", _QUESTION, _answer(data, events, branching, burst), parts, cautions=cautions)


def _answer(data: ReportData, events: Floats, branching: Floats, burst: Floats) -> str:
    if data.is_constant_rate_fit:
        return "Each block pair has a constant rate in this model."
    if np.isnan(branching).all():
        return "The latest fit had too few events to say."
    if np.isnan(burst).all():
        return "The latest fit finds no bursts: one event does not make the next more likely."
    known = ~np.isnan(branching)
    share = np.average(branching[known], weights=events[known])
    # The median burst length, weighted by events. NaNs sort last and are cut off.
    order = np.argsort(burst)[: np.count_nonzero(~np.isnan(burst))]
    weights = events[order].cumsum()
    typical = burst[order][weights.searchsorted(weights[-1] / 2)]
    return (
        f"By the latest fit, about {percent(share)} of events are set off by earlier ones, "
        f"typically after {wait(typical)}."
    )


def _parameters(
    data: ReportData, rows: pa.Table, baseline: Floats, branching: Floats, burst: Floats
) -> list[Chart | FactList]:
    unit, length = rate_unit(float(np.median(baseline)))
    rates = baseline * length
    if data.n_pairs == 1:
        entries = {"Baseline": f"{number(rates[0])} unprompted events per {unit}"}
        if not np.isnan(burst[0]):
            entries["Branching ratio"] = f"{number(branching[0])} further events set off by each"
            entries["Burst length"] = wait(burst[0])
        return [FactList("The one block pair", entries)]
    rates, branching, burst = (data.matrix(rows, values) for values in (rates, branching, burst))
    caption = f"Unprompted events per {unit}, on average."
    maps: list[Chart | FactList] = [
        pair_map(data, "Baseline", caption, rates, ColourScale(rates, log=True), _rate)
    ]
    if not np.isnan(branching).all() and not data.is_constant_rate_fit:
        caption = "Further events that each one sets off." + _grey_note(
            data.possible(branching), "too few events"
        )
        scale = ColourScale(branching, ends=(0, 1))
        maps.append(pair_map(data, "Branching ratio", caption, branching, scale, "{:.2f}".format))
    if not np.isnan(burst).all():
        caption = "How long an event's effect lasts." + _grey_note(
            data.possible(burst), "no bursts, or too few events"
        )
        maps.append(pair_map(data, "Burst length", caption, burst, ColourScale(burst, log=True), wait))
    return maps


def _grey_note(matrix: Floats, meaning: str) -> str:
    return f" Grey: {meaning}." if np.isnan(matrix).any() else ""


def _rate(rate: float) -> str:
    return "<0.01" if rate < 0.01 else number(rate, 1 if rate < 0.1 else 2)
