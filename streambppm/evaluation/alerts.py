"""Bursts, silences and drift, read from the served model's time-rescaled residuals."""

import math
from dataclasses import dataclass

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Bools, Floats, Ints, State
from streambppm.evaluation.drift import DriftDetector
from streambppm.process.false_alerts import PERIODS_PER_FALSE_ALERT
from streambppm.process.forecast import Step
from streambppm.process.holiday_calendar import HolidayCalendar
from streambppm.process.pair_history import PairHistory

# Estimated parameters give the residuals heavier tails, so the threshold is raised by this many nats.
_MARGIN = 3.0
_LOWEST_THRESHOLD = 12.0
# The burst test is sharpest for a rate this many times the expected one.
_BURST_FACTOR = 4.0
# A busy pair's residuals are summed in pools, so that drift is tested about this often per refit period.
_POOLS_PER_PERIOD = 256
# Residuals are capped for the drift test, so that one long silence is not taken for drift.
_LARGEST_RESIDUAL = 8.0

KINDS = ("burst", "silence", "drift")
_BURST, _SILENCE, _POOL = range(3)  # a pool that raises an alert is reported as drift
# Columns of a pair's state: the CUSUM statistic; the arrivals observed and expected since it was 0;
# whether a burst or a silence has been reported and goes on; the size and the sum of the open pool;
# the part of the compensator that had built up by the end of a holiday.
_CUSUM, _RUN_ARRIVALS, _RUN_EXPECTED, _BURSTING, _SILENT, _POOLED, _POOLED_SUM, _EXCUSED = range(8)


@dataclass(frozen=True)
class Alert:
    """`observed` arrivals came where the model `expected` another number."""

    time: float
    kind: str
    pair: int
    observed: float
    expected: float

    @property
    def strength(self) -> float:
        """The log-likelihood ratio of the observed rate to the expected one."""
        expected = max(self.expected, 1e-300)
        return (
            expected - self.observed + (self.observed and self.observed * math.log(self.observed / expected))
        )


class AlertMonitor:
    """Tests every pair's residuals, and raises one alert for each burst, silence or drift."""

    def __init__(self, refit_every: float, forecast_every: float, holidays: HolidayCalendar) -> None:
        self._refit_every, self._forecast_every, self._holidays = refit_every, forecast_every, holidays
        self._threshold = _LOWEST_THRESHOLD
        self._pairs = np.zeros((0, 8))
        self._pool_sizes = np.zeros(0)
        self._drift = DriftDetector()
        self._signals = np.empty((0, 5))  # scratch space, reused because allocating it is slow

    def refit(self, history: PairHistory) -> None:
        """Renumber the pairs after a refit, and set the threshold for their rate of arrivals."""
        per_period = history.arrivals() * self._refit_every / (history.end - history.start)
        self._threshold = max(
            math.log(1 + PERIODS_PER_FALSE_ALERT * per_period.sum()) + _MARGIN, _LOWEST_THRESHOLD
        )
        self._pool_sizes = np.maximum(per_period // _POOLS_PER_PERIOD, 1)
        self._pairs = np.vstack([self._pairs, np.zeros(8)])[history.previous]
        self._drift.renumber(history.previous)

    def observe(self, times: Floats, pairs: Ints, origins: Floats, step: Step) -> list[Alert]:
        """The alerts, in order of time, for a batch and the served model's `step` on it."""
        if len(self._signals) < (most := 2 * len(times) + step.compensators.size):
            self._signals = np.empty((most, 5))
        signals = self._signals
        count = _detect(
            times,
            pairs,
            step.residuals,
            origins,
            step.compensators,
            step.missed,
            # A holiday lasts until the first origin after it, where the compensator is known.
            self._holidays.touches(times, self._forecast_every),
            self._holidays.touches(origins, self._forecast_every),
            self._threshold,
            self._pool_sizes,
            self._pairs,
            signals,
        )
        return self._alerts_in(signals[:count]) if count else []

    def _alerts_in(self, signals: Floats) -> list[Alert]:
        """Pass the pools to the drift detector, and keep the order of the signals."""
        raised = signals[:, 1] != _POOL
        rows = np.flatnonzero(~raised)
        pools = signals.take(rows, axis=0)
        drifts = self._drift.update(
            pools[:, 0], pools[:, 2].astype(np.int64), pools[:, 3:].copy(), self._refit_every
        )
        for position, observed, expected in drifts:
            raised[rows[position]], signals[rows[position], 3:] = True, (observed, expected)
        return [
            Alert(time, KINDS[int(kind)], int(pair), observed, expected)
            for time, kind, pair, observed, expected in signals[raised].tolist()
        ]

    def state(self) -> State:
        return {
            "bar": self._threshold,
            "pairs": self._pairs,
            "pool_sizes": self._pool_sizes,
            "drift": self._drift.state(),
        }

    def restore(self, state: State) -> None:
        self._threshold, self._pairs, self._pool_sizes = (
            state["bar"],
            state["pairs"].copy(),
            state["pool_sizes"],
        )
        self._drift.restore(state["drift"])


@kernel
def _detect(
    times: Floats,
    pairs: Ints,
    residuals: Floats,
    origins: Floats,
    compensators: Floats,
    missed_firings: Floats,
    is_holiday_event: Bools,
    is_holiday_origin: Bools,
    threshold: float,
    pool_sizes: Floats,
    state: Floats,
    signals: Floats,
) -> int:
    """Write bursts, silences and full pools as (time, kind, pair, observed, expected); return how many.

        silence:  compensator since the last arrival > threshold, or a timer has missed firings
        burst:    cusum > threshold,  cusum = max(cusum + log(f) - (f - 1) * residual, 0),  f = _BURST_FACTOR

    Under the model, a gap is a silence with probability exp(-threshold). The burst test is the CUSUM of
    Page (1954), "Continuous inspection schemes", whose false alarms are on average at least
    exp(threshold) arrivals apart.

    Holidays are too unlike each other to be tested for silence or drift. A silence is counted anew after one.
    """
    i = count = 0
    for origin in range(len(origins) + 1):
        until = origins[origin] if origin < len(origins) else math.inf
        while i < len(times) and times[i] <= until:
            # Unsigned indices spare the check for negative ones.
            at = np.uint64(i)
            time, pair, residual = times[at], np.uint32(pairs[at]), residuals[at]
            i += 1
            if math.isnan(residual):
                continue
            cusum = state[pair, _CUSUM] + math.log(_BURST_FACTOR) - (_BURST_FACTOR - 1) * residual
            running = 1.0 if cusum > 0 else 0.0
            run_arrivals = (state[pair, _RUN_ARRIVALS] + 1) * running
            run_expected = (state[pair, _RUN_EXPECTED] + residual) * running
            bursting = state[pair, _BURSTING] * running
            missed = 0.0 if is_holiday_event[at] else residual - state[pair, _EXCUSED]
            is_ordinary = not (is_holiday_event[at] or state[pair, _EXCUSED])
            pooled = state[pair, _POOLED] + is_ordinary
            pooled_sum = state[pair, _POOLED_SUM] + is_ordinary * min(residual, _LARGEST_RESIDUAL)

            if missed > threshold and not state[pair, _SILENT]:
                count = _write_signal(signals, count, time, _SILENCE, int(pair), 0.0, missed)
            if cusum > threshold and not bursting:
                count = _write_signal(signals, count, time, _BURST, int(pair), run_arrivals, run_expected)
                bursting = 1.0
            if pooled >= pool_sizes[pair]:
                count = _write_signal(signals, count, time, _POOL, int(pair), pooled, pooled_sum)
                pooled = pooled_sum = 0.0

            state[pair, _CUSUM] = min(cusum * running, 2 * threshold)
            state[pair, _RUN_ARRIVALS], state[pair, _RUN_EXPECTED] = run_arrivals, run_expected
            state[pair, _BURSTING], state[pair, _SILENT], state[pair, _EXCUSED] = bursting, 0.0, 0.0
            state[pair, _POOLED], state[pair, _POOLED_SUM] = pooled, pooled_sum
        if origin < len(origins):
            for each in range(len(state)):
                if is_holiday_origin[origin]:
                    state[each, _EXCUSED] = compensators[origin, each]
                    continue
                missed = compensators[origin, each] - state[each, _EXCUSED]
                if not missed > threshold:
                    missed = missed_firings[origin, each] if len(missed_firings) else 0.0
                if missed and not state[each, _SILENT]:
                    state[each, _SILENT] = 1
                    count = _write_signal(signals, count, until, _SILENCE, each, 0.0, missed)
    return count


@kernel(inner=True, inline=True)
def _write_signal(
    signals: Floats, count: int, time: float, kind: int, pair: int, observed: float, expected: float
) -> int:
    signals[count, 0], signals[count, 1], signals[count, 2] = time, kind, pair
    signals[count, 3], signals[count, 4] = observed, expected
    return count + 1
