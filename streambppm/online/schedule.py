"""When the engine refits, looks for drift and forecasts.

After the warm-up, moments are whole multiples of their period, so that no rounding builds up. One at time T
falls due when the clock has passed T, as only then have all events at T been seen.
"""

import math
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from streambppm._types import Floats, State
from streambppm.events.instants import multiples_before
from streambppm.online.settings import Settings
from streambppm.online.warm_up import LEAST_TIMES, WarmUp

# Drift can bring a refit forward to any of so many stops in its period: each midnight, by default.
STOPS_PER_REFIT = 7


class Stop(Enum):
    """What is due at a stop."""

    NOTHING = auto()
    WARM_UP = auto()
    REFIT = auto()
    DRIFT_CHECK = auto()


def has_elapsed(period: float, since: float, now: float) -> bool:
    """Allows for the rounding in the difference of two scheduled moments."""
    return now - since >= period * (1 - 1e-6)


def first_refit(first_time: float, refit_every: float) -> float:
    """The first regular refit waits for a full period of history."""
    return (multiples_before(first_time, refit_every) + 1) * refit_every


class Schedule:
    """The moments to come, for a stream whose first event was at `first_time`.

    Attributes:
        warm_up: None once the first regular refit has passed.
    """

    def __init__(self, settings: Settings, first_time: float) -> None:
        self._refit_every, self._forecast_every = settings.refit_every, settings.forecast_every
        self._stop = (multiples_before(first_time, self._refit_every) + 1) * STOPS_PER_REFIT
        self._tick = multiples_before(self._regular_stop, self._forecast_every)
        self.warm_up: WarmUp | None = WarmUp(first_time, self._regular_stop, self._refit_every)

    @property
    def _regular_stop(self) -> float:
        refits, stops = divmod(self._stop, STOPS_PER_REFIT)
        return refits * self._refit_every + stops * self._refit_every / STOPS_PER_REFIT

    @property
    def next_stop(self) -> float:
        return self._regular_stop if self.warm_up is None else self.warm_up.next_check

    @property
    def next_refit(self) -> float:
        """Drift can bring it forward, and so can more events during the warm-up."""
        if self.warm_up is not None:
            return self.warm_up.next_refit
        return math.ceil(self._stop / STOPS_PER_REFIT) * self._refit_every

    def observe(self, times: Floats) -> None:
        if self.warm_up is not None and len(times):
            self.warm_up.observe(times)

    def pass_stop(self) -> Stop:
        if self.warm_up is not None and (now := self.next_stop) < self.warm_up.end:
            if not self.warm_up.pass_check():
                return Stop.NOTHING
            # Forecasts begin with the first fit.
            self._tick = min(self._tick, multiples_before(now, self._forecast_every))
            return Stop.WARM_UP
        self.warm_up = None
        self._stop += 1
        return Stop.REFIT if (self._stop - 1) % STOPS_PER_REFIT == 0 else Stop.DRIFT_CHECK

    def skip_to_refit_at(self, now: float, events: int) -> Stop:
        """Make a new schedule go on from a refit at `now`, after so many events. Returns its kind."""
        self._tick = multiples_before(now, self._forecast_every)
        if self.warm_up is not None and now < self.warm_up.end:
            self.warm_up.skip_to_refit_at(now, events)
            return Stop.WARM_UP
        self.warm_up, self._stop = None, (multiples_before(now, self._refit_every) - 1) * STOPS_PER_REFIT
        while self._regular_stop <= now:
            self._stop += 1
        return Stop.REFIT

    def origin(self, ahead: int) -> float:
        """The time of the forecast that comes `ahead` after the next."""
        return (self._tick + ahead) * self._forecast_every

    def take_origins(self, before: float) -> Floats:
        first, self._tick = self._tick, max(self._tick, multiples_before(before, self._forecast_every))
        return np.arange(first, self._tick, dtype=np.float64) * self._forecast_every

    def state(self) -> State:
        return {"stop": self._stop, "tick": self._tick, "warm_up": self.warm_up and self.warm_up.state()}

    def restore(self, state: State) -> None:
        self._stop, self._tick = state["stop"], state["tick"]
        if state["warm_up"] is None:
            self.warm_up = None
        elif self.warm_up is not None:
            self.warm_up.restore(state["warm_up"])


def first_origin(settings: Settings, batches: Iterable[Floats]) -> float:
    """When a stream's first forecast is made, from the times of its events. It reads only the first few."""
    times = np.empty(0)
    for batch in batches:
        if len(times := np.unique(np.concatenate([times, batch]))[:LEAST_TIMES]) == LEAST_TIMES:
            break
    schedule = Schedule(settings, float(times[0]))
    while True:
        seen, times = np.split(times, [times.searchsorted(schedule.next_stop, "right")])
        schedule.observe(seen)
        if schedule.pass_stop() is not Stop.NOTHING:
            return schedule.origin(0)
