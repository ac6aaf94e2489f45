"""Advances the engine to the feed's watermark, in steps short enough to stop or checkpoint between them."""

from contextlib import AbstractContextManager, nullcontext

from streambppm.errors import InputError
from streambppm.events.instants import multiples_before, show_time
from streambppm.limits import MAX_SILENCE
from streambppm.online.engine import Engine
from streambppm.online.schedule import STOPS_PER_REFIT
from streambppm.runtime.live.shared_state import SharedState
from streambppm.sources.feed import Feed

# A step covers at most this many forecast times, however often forecasts are made.
_ORIGINS_PER_STEP = 256


class EngineDriver:
    """Without an event, it moves the engine's clock only when a forecast or a possible refit is due.

    So most rows that arrive a little behind the wall clock are still ahead of the engine's. The others are
    learned as a backlog.
    """

    def __init__(self, engine: Engine, feed: Feed, shared: SharedState | None) -> None:
        self._engine, self._feed, self._shared = engine, feed, shared

    @property
    def _stride(self) -> float:
        settings = self._engine.settings
        return min(settings.refit_every / STOPS_PER_REFIT, _ORIGINS_PER_STEP * settings.forecast_every)

    @property
    def present(self) -> float | None:
        """How far the stream is known to have come, which may be a little past the engine's clock."""
        clock = self._engine.clock
        if clock is None or self.target() is not None:
            return clock
        return max(clock, self._feed.watermark.time)

    def target(self) -> float | None:
        """The time that the engine should reach next, or None if it is up to date."""
        upcoming, clock, reached = self._feed.next_time(), self._engine.clock, self._feed.watermark.time
        if upcoming is not None or clock is None:
            return upcoming
        every = self._engine.settings.forecast_every
        next_moment = min(self._engine.next_stop, multiples_before(clock, every) * every)
        return reached if reached > next_moment else None

    def check(self, target: float) -> None:
        """Refuse a jump that the engine would refuse, with advice that fits a live run."""
        clock = self._engine.clock
        if clock is not None and target - clock > MAX_SILENCE:
            raise InputError(
                f"The events have reached {show_time(clock)}, which is too long ago for the wall clock to "
                "take over. Check --time-unit, or give --clock event."
            )

    def may_refit(self) -> bool:
        """Whether a refit may come before the engine is up to date."""
        return self._feed.watermark.time > self._engine.next_stop

    def step(self, target: float) -> None:
        """Learn the events of the next stride, or advance the clock if it has none."""
        engine, clock = self._engine, self._engine.clock
        reach = target if clock is None else min(engine.next_stop, clock + self._stride)
        is_event_near = self._feed.next_time() is not None and target <= reach
        with self.using_engine(may_refit=self.may_refit()):
            if is_event_near or clock is None:
                engine.learn(self._feed.take(reach), may_be_backlog=True)
            else:
                engine.advance(min(target, clock + self._stride))

    def using_engine(self, *, may_refit: bool = False) -> AbstractContextManager[None]:
        """Keep other threads off the engine. During a refit they read a copy instead of waiting."""
        if self._shared is None:
            return nullcontext()
        return self._shared.copied(self._engine) if may_refit else self._shared.locked(self._engine)
