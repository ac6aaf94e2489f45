"""The count model from one refit to the next: fixed estimates, and the counts that have come in.

Forecasts are not stored. Each is a function of the estimates and of the ticks before its origin, and is
computed when it is needed, so it cannot depend on batching.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats, Ints, State
from streambppm.process.forecast import QUANTILE_HAZARDS
from streambppm.process.hawkes_search import LEAST_EVENTS
from streambppm.process.pair_history import PairHistory
from streambppm.process.rhythm import Calendar
from streambppm.volumes.grid import Grid
from streambppm.volumes.history import ceiling_of, counts_between, events_after
from streambppm.volumes.ratios import recent_ratios
from streambppm.volumes.regression import BURST_SCALE, Features, scales_of
from streambppm.volumes.rhythm import Hours, operational_times

RECENT_WEEKS = 4
# Each ratio is shrunk towards the next slower one with the strength of so many arrivals.
_PRIOR_ARRIVALS = 2.0
# Of a longer silence before a forecast, only so many last ticks are taken one by one.
_SILENT_TICKS = 256
# A fit starts with so many ticks of bursts, from before its refit to after it.
_LAST_ROWS = 4
# A flood that lasts for this share of a day is taken for a change of level.
_PATIENCE = 1 / 4
# What is left of an event at the end of its tick, by how many 64ths of the tick earlier it came.
_BURST_DECAYS = np.exp(-(np.arange(64) + 0.5) / 64 / BURST_SCALE)


@dataclass
class VolumeFit:
    """The last axis of every array but `weights` is the pair. Row i is the tick that starts at `edges[i]`.

    Attributes:
        first: The number of the tick that ends at `edges[0]`.
        since, fitted_at: The span of the history that it started with.
        rhythm: The relative rate by slot.
        levels: The usual events per second, floods aside.
        rates: The events per second over the refit's whole window.
        ceilings: The most events in a tick that are not a flood.
        sizes: The events per arrival.
        weights: The regression's, as they were at the refit.
        bursts: Counts of the last rows, each event decayed to the end of its tick.
        served: The served model's arrivals for the last rows, as forecast at their start.
    """

    grid: Grid
    calendar: Calendar
    first: int
    since: float
    fitted_at: float
    rhythm: Floats
    levels: Floats
    rates: Floats
    ceilings: Floats
    sizes: Floats
    weights: Floats
    counts: Ints
    bursts: Floats
    served: Floats

    @classmethod
    def of(
        cls, history: PairHistory, grid: Grid, calendar: Calendar, rhythm: Floats, weights: Floats
    ) -> "VolumeFit":
        since, now = max(history.start, history.end - RECENT_WEEKS * grid.week), history.end
        first = math.floor(since / grid.tick) - _LAST_ROWS
        edges = grid.times(np.arange(first, math.ceil(now / grid.tick) + 2))
        counts = counts_between(history, edges.clip(min=since))
        ceilings = ceiling_of(counts[_LAST_ROWS:-1])
        start, end = operational_times(Hours.since(calendar, since), rhythm, np.array([since, now]))
        usual = np.minimum(counts, ceilings).sum(axis=0)
        sizes = np.maximum((usual + 1) / (replace(history, start=since).arrivals() + 1), 1)
        rates = np.maximum(history.counts(), LEAST_EVENTS) / (now - history.start)
        levels = (usual + LEAST_EVENTS) / (end - start)
        estimates = rhythm, levels, rates, ceilings, sizes, weights.copy()
        # The last ticks are counted again event by event, for their bursts.
        counts[-_LAST_ROWS:] = 0
        fit = cls(
            grid, calendar, first, since, now, *estimates, counts, *np.zeros((2, _LAST_ROWS, len(sizes)))
        )
        fit.observe(*events_after(history, max(edges[-1 - _LAST_ROWS], since)), now)
        return fit

    @property
    def edges(self) -> Floats:
        return self.grid.times(self.first + np.arange(len(self.counts) + 1))

    @property
    def _first_recent_row(self) -> int:
        return len(self.counts) - len(self.bursts)

    def observe(self, times: Floats, pairs: Ints, until: float) -> None:
        """Count sorted events, and make room for the ticks up to `until`."""
        days = math.ceil((until / self.grid.tick + 2 - self.first) / self.grid.day)
        if (missing := days * self.grid.day - len(self.counts)) > 0:
            more = np.zeros((missing, self.counts.shape[1]), np.int32)
            self.counts = np.concatenate([self.counts, more])
            self.bursts, self.served = (np.concatenate([rows, more]) for rows in (self.bursts, self.served))
        if len(times):
            own = slice(times.searchsorted(self.since, "right"), None)  # a backlog can be older
            _count(times[own], pairs[own], self.edges, self.grid.tick, self.counts, self.bursts)

    def note_waits(self, origins: Floats, quantiles: Floats) -> None:
        """Keep the served model's forecasts, of shape (origins, pairs, 3), that were made at a tick's end."""
        periods = np.rint(origins / self.grid.forecast_every).astype(np.int64)
        ticks, rest = np.divmod(periods, self.grid.periods)
        rows = ticks[rest == 0] - self.first - self._first_recent_row
        self.served[rows] = _arrivals_in(self.grid.tick, quantiles[rest == 0])

    def origins_between(self, start: float, end: float) -> Ints:
        """The numbers of the ticks that end in [start, end), from the refit on."""
        return self.first + np.arange(*self.edges.searchsorted([max(start, self.fitted_at), end]))

    def features_at_ticks(self, ticks: Ints) -> Features:
        rows = ticks - self.first
        return self._features(self.edges[: rows[-1] + 1], rows, self.served[rows - self._first_recent_row])

    def features_at(self, time: float, quantiles: Floats) -> Features:
        """At any time from the last event on, given the served model's quantiles of the wait."""
        last = math.ceil(time / self.grid.tick)
        silent = self.grid.times(np.arange(max(last - _SILENT_TICKS, self.first), last))
        edges, served = np.union1d(self.edges, silent), _arrivals_in(self.grid.tick, quantiles[None])
        edges = np.append(edges[edges < time], time)
        return self._features(edges, np.array([len(edges) - 1]), served)

    def _features(self, edges: Floats, rows: Ints, served: Floats) -> Features:
        """At `edges[rows]`. The edges are the fit's own wherever there are events."""
        tick, origins = self.grid.tick, edges[rows]
        counts = np.zeros((len(edges) - 1, self.counts.shape[1]))
        counts[: len(self.counts)] = self.counts[: len(counts)]
        counts, usual = _with_network(counts), _with_network(np.diff(self._usual_until(edges), axis=0))
        ceilings = _with_network(self.ceilings)
        priors = _PRIOR_ARRIVALS * np.append(self.sizes, np.average(self.sizes, weights=self.levels))
        ratios = recent_ratios(
            counts,
            usual,
            np.diff(edges) / tick,
            rows,
            scales=scales_of(self.grid)[:-1],
            priors=priors,
            ceilings=ceilings,
            patience=max(_PATIENCE * self.grid.day, 2),
        )
        before, now, after = self._usual_until(origins + tick * np.array([[-BURST_SCALE], [0], [1]]))
        fastest = ratios[..., -1]
        bursts = np.minimum(_with_network(self._bursts_at(origins)), ceilings * np.maximum(fastest, 1))
        latest = (bursts + priors) / (_with_network(now - before) + priors / fastest)
        foreseen = (after - now) * latest[:, :-1] / self.sizes
        ratios = np.concatenate([ratios, latest[..., None]], axis=-1)
        return Features.of(ratios, foreseen, served)

    def _bursts_at(self, times: Floats) -> Floats:
        """The decayed counts at `times`, from the tick that each is in and the one before."""
        ends = self.edges[self._first_recent_row + 1 :]
        rows = ends.searchsorted(times).clip(max=len(ends) - 1)
        decayed = np.exp((ends[rows] - times) / (BURST_SCALE * self.grid.tick))[:, None]
        return decayed * (self.bursts[rows] + math.exp(-1 / BURST_SCALE) * self.bursts[rows - 1])

    def _usual_until(self, times: Floats) -> Floats:
        hours = Hours.since(self.calendar, self.since)
        return self.levels * operational_times(hours, self.rhythm, np.maximum(times, self.since))

    def expected(self, origins: Floats, multipliers: Floats, leads: Floats | Ints) -> Floats:
        """The mean counts from each origin up to each of the `leads`, shape (origins, leads, pairs)."""
        knots = np.union1d(leads, self.grid.leads[self.grid.leads <= leads.max()])
        segments = self.grid.leads[1:-1].searchsorted(knots[:-1], "right")
        totals = np.zeros((len(origins), len(knots), len(self.levels)))
        usual = np.diff(self._usual_until(origins[:, None] + self.grid.tick * knots), axis=1).clip(min=0)
        np.cumsum(usual * multipliers[:, segments], axis=1, out=totals[:, 1:])
        return totals[:, knots.searchsorted(leads)]

    def counted(self, ticks: Ints, leads: Floats | Ints) -> Floats:
        """The events up to each of the `leads` after each of the `ticks`, shape (ticks, *leads.shape, pairs).

        They are counted from a fixed start. A lead may be negative, and a part of a tick gets its share.
        """
        places = np.add.outer(ticks - self.first, leads).clip(0, len(self.counts))
        rows = places.astype(np.int64).clip(max=len(self.counts) - 1)
        later = (rows + 1.0 - places)[..., None] * self.counts.take(rows, axis=0)
        return self.counts.cumsum(axis=0).take(rows, axis=0) - later

    def constant_rate(self, ticks: Ints) -> Floats:
        """The means for the scored spans, shape (ticks, spans, pairs)."""
        return np.tile(np.outer(self.grid.scored_spans, self.rates * self.grid.tick), (len(ticks), 1, 1))

    def recent_weeks(self, ticks: Ints) -> Floats:
        """The mean counts of the same spans in the last four weeks, shape (ticks, spans, pairs).

        It takes as many weeks as there are. With none it takes days, and with none of those the rate so far.
        """
        means, missing = self.constant_rate(ticks), np.ones(len(ticks), bool)
        for cycle in (self.grid.week / self.grid.tick, self.grid.day):
            lags = cycle * np.arange(1.0, RECENT_WEEKS + 1)
            known = (self.grid.times(ticks[:, None] - lags) >= self.since) & (lags >= self.grid.day)
            if (found := missing & known.any(axis=1)).any():
                so_far = self.counted(ticks[found], np.append(0, self.grid.scored_spans) - lags[:, None])
                sums = ((so_far[:, :, 1:] - so_far[:, :, :1]) * known[found, :, None, None]).sum(axis=1)
                means[found], missing = sums / known[found].sum(axis=1)[:, None, None], missing & ~found
        return means

    def state(self) -> State:
        return {field.name: getattr(self, field.name) for field in fields(self)[2:]}

    @classmethod
    def from_state(cls, state: State, grid: Grid, calendar: Calendar) -> "VolumeFit":
        growing = {name: state[name].copy() for name in ("counts", "bursts", "served")}
        return cls(grid, calendar, **state | growing)


def _with_network(by_pair: Floats) -> Floats:
    return np.concatenate([by_pair, by_pair.sum(axis=-1, keepdims=True)], axis=-1)


def _arrivals_in(span: float, quantiles: Floats) -> Floats:
    """The arrivals in `span` that a wait's `QUANTILES` suggest.

    The median gives a rate. A wait that is more regular than an exponential one, as for a timer, is taken
    for a Weibull variable, which has hardly any chance to end early.
    """
    low, median, high = np.moveaxis(quantiles.clip(1e-9 * span, 1e9 * span), -1, 0)
    shape = np.log(QUANTILE_HAZARDS[2] / QUANTILE_HAZARDS[0]) / np.log(high / low).clip(min=0.1)
    return QUANTILE_HAZARDS[1] * span / median * np.minimum(span / median, 1) ** (shape - 1).clip(min=0)


@kernel(allocates=False)
def _count(times: Floats, pairs: Ints, edges: Floats, tick: float, counts: Ints, bursts: Floats) -> None:
    row, skipped, parts = 0, len(counts) - len(bursts), len(_BURST_DECAYS)
    parts_per_second = parts / tick
    for i in range(len(times)):
        while edges[row + 1] < times[i]:
            row += 1
        counts[row, pairs[i]] += 1
        if row >= skipped:
            part = min(int((edges[row + 1] - times[i]) * parts_per_second), parts - 1)
            bursts[row - skipped, pairs[i]] += _BURST_DECAYS[part]
