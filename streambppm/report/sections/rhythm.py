"""The weekly rhythm, as the model learned it or else as the latest events show it."""

from datetime import datetime

import numpy as np

from streambppm._text import counted
from streambppm._types import Floats, Ints
from streambppm.events.durations import DAY, HOUR, MINUTE, WEEK
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import BLUE, GREY
from streambppm.report.components import Chart
from streambppm.report.data import ReportData
from streambppm.report.heat_maps import ColourScale, label_bands, label_width
from streambppm.report.wording import number

_WEEK_HOURS = 168
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_THURSDAY = 72  # the hour of the week at which the Unix clock starts
_QUARTER_HOUR = 15 * MINUTE  # every time zone's offset is a multiple of this
_MIN_DAYS = 2  # a daily curve is tested on days that were left out of its fit
_MIN_WEEKS, _MAX_WEEKS = 2, 52
_WEEK_TOLERANCE = 0.05  # in weeks; a window's first event comes a little after its start
_TIMES = "\N{MULTIPLICATION SIGN}"


def rhythm_charts(data: ReportData) -> list[Chart]:
    if data.time_format.span < _MIN_DAYS * DAY:
        return []
    found = _learned_rhythm(data) or _counted_rhythm(data)
    if found is None or not found[0].any():
        return []
    events, source = found
    zone = data.time_format.zone
    if zone is None:
        events = np.roll(events, -_THURSDAY, axis=1)
    clock = (
        "The log has no dates, so weeks count from its time zero."
        if zone is None
        else f"Days begin at midnight, {zone}."
    )
    overall = events.sum(axis=0) / events.sum(axis=0).mean()

    def paint(axes: Axes) -> None:
        plots.value_axis(axes, 1.08 * overall.max(), lambda value: f"{value:g}{_TIMES}")
        _week_axis(data, axes, GREY)
        edges = np.arange(_WEEK_HOURS + 1).repeat(2)[1:-1]
        axes.area(edges, 0, overall.repeat(2), BLUE, opacity=0.85)

    several = len(data.sending) > 1
    caption = f"The rate in each hour as a multiple of the average, {source}. {clock}"
    charts = [Chart("The weekly rhythm", caption, plots.draw(paint, height=240, left=46, bottom=31))]
    return [*charts, _by_block(data, events[data.sending])] if several else charts


def _by_block(data: ReportData, events: Floats) -> Chart:
    labels = [data.labels[block] for block in data.sending]
    means = events.mean(axis=1, keepdims=True)
    relative = events / np.where(means > 0, means, np.nan)
    scale = ColourScale(relative, ends=(0, max(float(np.nanquantile(relative, 0.99)), 1.5)))
    height = float(np.clip(17 * len(events), 170, 420))
    axes = Axes("half", height + 41, label_width(labels, "half") + 30, 31, right=4)
    scale.show(axes, relative)
    label_bands(axes.y, labels, np.arange(len(events) + 1.0), 14)
    axes.y.title = "Block" if data.undirected else "From block"
    _week_axis(data, axes, "white")
    caption = "Each block's rate as a multiple of its own average."
    colour_bar = scale.colour_bar(lambda value: number(value) + _TIMES)
    return Chart("The rhythm of each block", caption, {"half": axes.to_svg()}, colour_bar=colour_bar)


def _week_axis(data: ReportData, axes: Axes, colour: str) -> None:
    axes.x.set_limits(0, _WEEK_HOURS)
    days = _DAYS if data.time_format.zone else [f"Day {day}" for day in range(1, 8)]
    axes.x.set_ticks(list(range(12, _WEEK_HOURS, 24)), days)
    axes.verticals(range(24, _WEEK_HOURS, 24), colour, 0.8)


def _learned_rhythm(data: ReportData) -> tuple[Floats, str] | None:
    """Events by sending block and hour of the week, if the model has a rhythm."""
    if data.parameters is None or not data.rhythm.parts():
        return None
    weights = np.nan_to_num(data.matrix(data.parameters, np.asarray(data.parameters["events"], float)))
    events = np.zeros((len(data.blocks), _WEEK_HOURS))
    for batch in data.rhythm.batches():
        senders, receivers, current = data.locate(batch)
        hours, rates = (np.asarray(batch[name])[current] for name in ("hour_of_week", "relative_rate"))
        events += _by_block_and_hour(data, senders, receivers, hours, rates * weights[senders, receivers])
    return (events, "as the model has learned it") if events.any() else None


def _counted_rhythm(data: ReportData) -> tuple[Floats, str] | None:
    """Events by sending block and hour of the week, over whole weeks so that all hours count equally."""
    if (recent := data.recent) is None:
        return None
    weeks = min(int((data.end - recent.times[0]) / WEEK + _WEEK_TOLERANCE), _MAX_WEEKS)
    in_weeks = recent.times > data.end - weeks * WEEK
    if weeks < _MIN_WEEKS or not in_weeks.any():
        return None
    slots, slot_of = np.unique(recent.times[in_weeks] // _QUARTER_HOUR, return_inverse=True)
    if (zone := data.time_format.zone) is None:
        hours = (slots * _QUARTER_HOUR // HOUR + _THURSDAY).astype(int) % _WEEK_HOURS
    else:
        local = (datetime.fromtimestamp(slot * _QUARTER_HOUR, zone) for slot in slots)
        hours = np.array([24 * moment.weekday() + moment.hour for moment in local])
    senders, receivers = (data.node_blocks[nodes[in_weeks]] for nodes in (recent.senders, recent.receivers))
    events = _by_block_and_hour(data, senders, receivers, hours[slot_of], np.ones(len(senders)))
    return events, f"counted over the latest {counted(weeks, 'week')}; {data.model} does not use it"


def _by_block_and_hour(
    data: ReportData, senders: Ints, receivers: Ints, hours: Ints, weights: Floats
) -> Floats:
    """Sum weights into shape (blocks, 168). If undirected, each of the two blocks gets half."""
    ends = (senders, receivers) if data.undirected else (senders,)
    sums = [np.bincount(end * _WEEK_HOURS + hours, weights, len(data.blocks) * _WEEK_HOURS) for end in ends]
    return np.mean(sums, axis=0).reshape(-1, _WEEK_HOURS)
