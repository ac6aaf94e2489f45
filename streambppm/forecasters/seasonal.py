"""A baseline: a Poisson process whose rate depends on the hour of the week and on nothing else."""

import math

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._types import Floats, Ints, State
from streambppm.events.durations import HOUR
from streambppm.forecasters.protocol import Forecaster, TrainingWindow
from streambppm.forecasters.table import Timescales
from streambppm.process.arrivals import rate_and_span
from streambppm.process.forecast import QUANTILE_HAZARDS, QUANTILES, Step
from streambppm.process.hawkes_search import LEAST_EVENTS
from streambppm.process.holiday_calendar import holiday_calendar
from streambppm.process.rhythm import (
    SLOTS,
    clocks_of,
    operational_span,
    operational_span_at_fixed_offset,
    real_span,
    slot_of,
    to_local_time,
    weekly_arrivals,
)

# Prior strengths, in arrivals. The network's rate in a slot is shrunk towards its mean, and a pair's
# towards the network's shape. The first is small, because a weekend can be truly empty.
_NETWORK_PRIOR, _PAIR_PRIOR = 0.1, 10.0


class SeasonalPoisson(Forecaster):
    """Each pair's arrivals per local hour of the week, counted over the window.

    Ties are one arrival, and a holiday is a day of the weekend.
    """

    def __init__(self, scales: Timescales) -> None:
        super().__init__(scales)
        self._horizon = float(scales.horizon)
        self._calendar = holiday_calendar(scales.timezone, scales.holidays).as_weekend
        self._set_rates(np.empty((0, SLOTS)))
        self._since = np.empty(0)  # by pair: the refit, or the last arrival after it

    def refit(self, window: TrainingWindow) -> None:
        history = window.history
        span = (self._calendar.transitions, history.start, history.end, 1)
        counts = np.vstack(history.map_locally(weekly_arrivals, [span] * history.n_pairs))
        exposure = self._calendar.exposure(history.start, history.end)
        network = counts.sum(axis=0)
        shape = (network + _NETWORK_PRIOR) / (network.sum() * exposure / exposure.sum() + _NETWORK_PRIOR)
        prior = np.maximum(counts.sum(axis=1, keepdims=True), LEAST_EVENTS) * shape / (shape @ exposure)
        self._set_rates(prior * (counts + _PAIR_PRIOR) / (prior * exposure + _PAIR_PRIOR))
        self._since = np.full(history.n_pairs, float(history.end))

    def advance(self, times: Floats, pairs: Ints, origins: Floats) -> Step:
        waits = np.empty((len(origins), len(self._rates), 1 + len(QUANTILES)))
        transitions = self._calendar.transitions
        if len(origins):
            _forecast(
                self._rates,
                self._clocks,
                self._means,
                transitions,
                origins,
                self._horizon,
                QUANTILE_HAZARDS,
                waits,
            )
        rates, hazards = np.empty((2, len(times)))
        _measure_waits(times, pairs, self._clocks, transitions, self._since, rates, hazards)
        return Step(waits, log_densities=np.log(rates) - hazards)

    def log_survivals(self, at: float) -> Floats:
        waits, transitions = zip(self._clocks, self._since, strict=True), self._calendar.transitions
        return -np.array([operational_span(clock, transitions, since, at - since) for clock, since in waits])

    def state(self) -> State:
        return {"rates": self._rates, "since": self._since}

    def restore(self, state: State) -> None:
        self._set_rates(np.array(state["rates"], dtype=np.float64).reshape(-1, SLOTS))
        self._since = state["since"].copy()

    def _set_rates(self, rates: Floats) -> None:
        self._rates, self._clocks, self._means = rates, clocks_of(rates), _mean_waits(rates)


def _mean_waits(rates: Floats) -> Floats:
    """The mean wait, with no horizon, from the start of each slot; shape (pairs, 169).

    mean[slot] = (1 - survival) / rate + survival * mean[slot + 1],  survival = exp(-rate * HOUR)
    """
    hazards = rates * HOUR
    inside, survival = -np.expm1(-hazards) / rates, np.exp(-hazards)
    first_week = (inside * np.exp(hazards - hazards.cumsum(axis=1))).sum(axis=1)
    means = np.empty((len(rates), SLOTS + 1))
    means[:, SLOTS] = first_week / -np.expm1(-hazards.sum(axis=1))
    for slot in reversed(range(SLOTS)):
        means[:, slot] = inside[:, slot] + survival[:, slot] * means[:, slot + 1]
    return means


@kernel(allocates=False)
def _measure_waits(
    times: Floats,
    pairs: Ints,
    clocks: Floats,
    transitions: Floats,
    since: Floats,
    rates: Floats,
    hazards: Floats,
) -> None:
    """Fill in the rate at each event and the hazard of its wait, with NaN for a tie. Updates `since`."""
    period = as_int64(0)
    for event in range(len(times)):
        time, pair = times[event], np.uint32(pairs[event])
        rates[event] = hazards[event] = math.nan
        if time > since[pair]:
            rates[event], hazards[event], period = rate_and_span(
                clocks[pair], transitions, period, since[pair], time
            )
        since[pair] = time


@kernel
def _mean_wait(rates: Floats, means: Floats, local_time: float) -> float:
    """The mean wait from a local time, with no horizon and no change of the UTC offset."""
    slot, into_slot = slot_of(local_time)
    chance = -math.expm1(-rates[slot] * (HOUR - into_slot))
    return chance / rates[slot] + (1 - chance) * means[slot + 1]


@kernel
def _forecast(
    rates: Floats,
    clocks: Floats,
    means: Floats,
    transitions: Floats,
    origins: Floats,
    horizon: float,
    hazards: Floats,
    waits: Floats,
) -> None:
    """Fill `waits` with the mean and the quantiles of min(wait, horizon), by origin and pair."""
    for pair in range(len(rates)):
        rate, clock, mean_from = rates[pair], clocks[pair], means[pair]
        for origin in range(len(origins)):
            time, to_horizon, survival, mean = origins[origin], horizon, 1.0, 0.0
            # Each period with one UTC offset adds the mean wait from its start, less the part of that
            # wait which falls after its end.
            while to_horizon > 0 and survival > 1e-12:
                local_time, to_transition = to_local_time(transitions, time)
                span = min(to_horizon, to_transition)
                mean += survival * _mean_wait(rate, mean_from, local_time)
                if span == math.inf:
                    break
                survival *= math.exp(-operational_span_at_fixed_offset(clock, local_time, span))
                mean -= survival * _mean_wait(rate, mean_from, local_time + span)
                time, to_horizon = time + span, to_horizon - span
            waits[origin, pair, 0] = min(max(mean, 0.0), horizon)
            for level in range(len(hazards)):
                waits[origin, pair, 1 + level] = min(
                    real_span(clock, transitions, origins[origin], hazards[level]), horizon
                )
