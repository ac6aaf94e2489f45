"""The intensity of the busiest block pair over its latest events."""

import numpy as np

from streambppm._text import counted
from streambppm._types import Floats
from streambppm.forecasters.table import PAPER_MODEL
from streambppm.report import plots
from streambppm.report.axes import Axes
from streambppm.report.colours import BLUE, INK
from streambppm.report.components import Chart, LegendEntry
from streambppm.report.data import ReportData
from streambppm.report.files import seconds
from streambppm.report.wording import number, rate_unit

_SHOWN_EVENTS = 200
_GRID_POINTS = 1000


def intensity(at: Floats, times: Floats, baseline: float, jump: float, decay: float) -> Floats:
    """baseline + jump * sum(exp(-decay * (t - s))) at each t in `at`, over the sorted `times` s < t."""
    # Summed as logarithms, since exp(decay * time) overflows.
    log_sums = np.append(-np.inf, np.logaddexp.accumulate(decay * (times - times[-1])))
    return baseline + jump * np.exp(log_sums[times.searchsorted(at)] - decay * (at - times[-1]))


def intensity_chart(data: ReportData) -> Chart | None:
    """A run shows the paper's model, whichever is served: its stored parameters give its whole intensity."""
    model = data.model if data.is_fit else PAPER_MODEL
    fits = data.parameters if model == data.model else data.estimates.latest(model)
    if fits is None or (found := _busiest_pair(data)) is None:
        return None
    pair, times = found
    fit = [data.matrix(fits, np.asarray(fits[name]))[pair] for name in ("baseline", "jump", "decay")]
    shown = times[-_SHOWN_EVENTS:]
    if np.isnan(fit).any() or shown[0] == shown[-1]:
        return None
    start, end = shown[0], shown[-1] + 0.02 * np.ptp(shown)
    at = np.unique(
        np.concatenate([np.linspace(start, end, _GRID_POINTS), shown, np.nextafter(shown, np.inf)])
    )
    rates = intensity(at, times, *fit)
    unit, length = rate_unit(rates.max() / 2)

    def paint(axes: Axes) -> None:
        top = 1.05 * rates.max() * length
        plots.time_axis(axes, data.time_format, start, end)
        plots.value_axis(axes, top, lambda value: number(value, 3))
        axes.y.set_limits(-0.12 * top, top)
        axes.line(at, rates * length, BLUE, 1.2)
        axes.markers(shown, np.full(len(shown), -0.07 * top), "|", INK, 11, thickness=0.7)

    fitted = "" if data.is_fit else f" as fitted at {data.time_format.moment(seconds(fits['fitted_at'])[0])}"
    caption = f"The rate by {model}{fitted}, over the last {counted(len(shown), 'event')}"
    if len(data.blocks) > 1:
        caption += f" of the busiest pair: {data.pair_format.pair_name(*(data.blocks[end] for end in pair))}"
    if not np.ptp(rates):
        caption += ". That fit found no bursts, so the line is flat"
    legend = [LegendEntry(f"expected events per {unit}", BLUE), LegendEntry("event", INK, "|")]
    return Chart("Intensity", f"{caption}.", plots.draw(paint, "full", height=250), legend)


def _busiest_pair(data: ReportData) -> tuple[tuple[int, int], Floats] | None:
    """The pair that was busiest lately: its blocks' positions, and its event times."""
    if (recent := data.recent) is None:
        return None
    senders, receivers = data.node_blocks[recent.senders], data.node_blocks[recent.receivers]
    if data.undirected:
        senders, receivers = np.minimum(senders, receivers), np.maximum(senders, receivers)
    pairs = senders * len(data.blocks) + receivers
    busiest = int(np.bincount(pairs).argmax())
    return divmod(busiest, len(data.blocks)), recent.times[pairs == busiest]
