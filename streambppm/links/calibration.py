"""Corrects the chance of a contact by how earlier chances came out on the same stream.

    logit(corrected) = logit(chance) + shift(logit(chance), span)

About once a day (with weekly refits), a probe notes the chances of some likely contacts within a day, and
now and then within an hour or a week. When that time is up, the shifts for that span are fitted to the
outcomes, and to what is remembered of earlier ones. A shift is linear between its knots, and between
the logarithms of the spans.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from streambppm._types import Bools, Floats, Ints, State
from streambppm.events.renumbering import Renumbering

# Times are whole ticks, which are hours with weekly refits. Probes are 25 apart, to visit every hour in turn.
_TICKS_PER_PERIOD = 168
_SPACING = 25
_SPANS = np.array([1, _SPACING, 7 * _SPACING])
# The spans that are probed each time, in turn.
_TURNS = ((1, 0), (1,), (1, 2), (1,))

_KNOTS = np.array([-5.0, -3.0, -1.5, -0.5, 0.5, 1.5, 3.0])
# High chances mostly come from a pair's latest burst, and run too high. So until the stream bears them
# out, their logits count half. Shifts are taken to be near those, and to their neighbours'.
_PRIOR_SHIFTS = -0.5 * np.maximum(_KNOTS + 0.5, 0)
_DIFFERENCES = np.diff(np.eye(len(_KNOTS)), axis=0)
_PRIOR_PRECISION = 0.2 * np.eye(len(_KNOTS)) + 2 * _DIFFERENCES.T @ _DIFFERENCES
# The weight that older probes keep when a new one is learned.
_RETENTION = 0.95


@dataclass(frozen=True)
class Probe:
    """Uncorrected chances, given at the tick `origin` for the span with the number `span`."""

    origin: int
    span: int
    senders: Ints
    receivers: Ints
    chances: Floats

    @property
    def end(self) -> int:
        return self.origin + int(_SPANS[self.span])


class ChanceCalibrator:
    """Its caller stops the stream at each `next_tick`, to settle the probes that end and add new ones."""

    def __init__(self, period: float) -> None:
        self.period, self.tick_length = period, period / _TICKS_PER_PERIOD
        self.probes: list[Probe] = []
        self._passed: int | None = None
        self._shifts = np.tile(_PRIOR_SHIFTS, (len(_SPANS), 1))
        self._information = np.zeros((len(_SPANS), len(_KNOTS), len(_KNOTS)))

    def next_tick(self, earliest: int) -> int:
        """The next at which a probe begins or ends. The very first is not before `earliest`."""
        latest = earliest - 1 if self._passed is None else self._passed
        return min([(latest // _SPACING + 1) * _SPACING, *(probe.end for probe in self.probes)])

    def pass_tick(self, tick: int) -> list[Probe]:
        """Take out the probes that end at this tick."""
        ended, self._passed = [probe for probe in self.probes if probe.end <= tick], tick
        self.probes = [probe for probe in self.probes if probe.end > tick]
        return ended

    def spans_at(self, tick: int) -> tuple[int, ...]:
        """The numbers of the spans for which a probe begins at this tick."""
        return () if tick % _SPACING else _TURNS[tick // _SPACING % len(_TURNS)]

    def seconds(self, span: int) -> float:
        return float(_SPANS[span] * self.tick_length)

    def learn(self, probe: Probe, came: Bools) -> None:
        logits, shifts = _logit(probe.chances), self._shifts[probe.span]
        basis = np.array([np.interp(logits, _KNOTS, unit) for unit in np.eye(len(_KNOTS))])
        earlier, start = _RETENTION * self._information[probe.span] + _PRIOR_PRECISION, shifts.copy()
        for _ in range(8):
            said = _logistic(logits + shifts @ basis)
            information = basis * said * (1 - said) @ basis.T
            gradient = basis @ (came - said) - earlier @ (shifts - start)
            gradient -= (1 - _RETENTION) * _PRIOR_PRECISION @ (shifts - _PRIOR_SHIFTS)
            shifts += np.clip(np.linalg.solve(earlier + information, gradient), -1, 1)
        self._information[probe.span] = earlier - _PRIOR_PRECISION + information

    def corrected(self, chances: Floats, within: float) -> Floats:
        """They keep their order, and 0 stays 0."""
        ticks = math.log(max(within / self.tick_length, 1))
        shifts = np.array([np.interp(ticks, np.log(_SPANS), knot) for knot in self._shifts.T])
        slope = 0.1 * _KNOTS
        shifts = np.maximum.accumulate(_KNOTS + shifts - slope) + slope - _KNOTS
        factors = np.exp(np.interp(_logit(chances), _KNOTS, shifts))
        return chances * factors / (chances * factors + 1 - chances)

    def renumber(self, renumbering: Renumbering) -> None:
        """A forgotten node becomes -1, so its contacts count as not having come."""
        numbers = renumbering.numbers
        self.probes = [
            replace(probe, senders=numbers[probe.senders], receivers=numbers[probe.receivers])
            for probe in self.probes
        ]

    def state(self) -> State:
        return {
            "period": self.period,
            "passed": self._passed,
            "probes": [vars(probe) for probe in self.probes],
            "shifts": self._shifts.copy(),
            "information": self._information.copy(),
        }

    def restore(self, state: State) -> None:
        """What was learned at another pace is for other spans, and is dropped."""
        if state["period"] != self.period:
            return
        self._passed, self.probes = state["passed"], [Probe(**probe) for probe in state["probes"]]
        self._shifts, self._information = np.array(state["shifts"]), np.array(state["information"])


def _logit(chances: Floats) -> Floats:
    chances = np.clip(chances, 1e-12, 1 - 1e-12)
    return np.log(chances / (1 - chances))


def _logistic(logits: Floats) -> Floats:
    return 1 / (1 + np.exp(-logits))
