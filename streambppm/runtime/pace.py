"""Chooses the periods for a finished log that the weekly schedule does not suit."""

import logging
import warnings
from dataclasses import dataclass
from typing import Any

from streambppm.errors import StreamBPPMWarning
from streambppm.events.durations import HOUR, WEEK, exact_duration, format_duration, round_duration
from streambppm.online.settings import PERIODS, SHORTEST_PERIOD, Settings, flag_of, given_periods
from streambppm.readers.log import FinishedLog

SHORT_LOG = 2 * WEEK
# A log gets about so many refits: the most, unless that leaves a period with too few events or time steps.
_MOST_REFITS, _FEWEST_REFITS = 12, 3
_EVENTS_PER_PERIOD, _STEPS_PER_PERIOD = 20, 8
_FORECASTS_PER_PERIOD = WEEK / HOUR
# Beyond so many refits, a longer pace is suggested.
_TOO_MANY_REFITS = 1000

_log = logging.getLogger("streambppm")


@dataclass(frozen=True)
class LogShape:
    """All that the choice depends on. `resolution` is the step of the grid that the times lie on."""

    span: float
    events: int
    resolution: float

    @classmethod
    def of(cls, log: FinishedLog) -> "LogShape":
        return cls(log.last_time - log.first_time, log.events, log.resolution)


def fitting_periods(shape: LogShape, given: dict[str, float]) -> dict[str, float]:
    """A round `pace`, and `forecast_every` too where the times are coarser than that pace would forecast.

    >>> fitting_periods(LogShape(span=9 * HOUR, events=20_000, resolution=1), {})
    {'pace': 1800.0}
    >>> fitting_periods(LogShape(span=9 * HOUR, events=20_000, resolution=60), {})
    {'pace': 1800.0, 'forecast_every': 60}
    """
    refits = min(
        _MOST_REFITS, shape.events / _EVENTS_PER_PERIOD, shape.span / shape.resolution / _STEPS_PER_PERIOD
    )
    pace = round_duration(max(shape.span / max(refits, _FEWEST_REFITS), SHORTEST_PERIOD))
    pace = min(pace, given.get("refit_every", pace), given.get("window", pace))
    finest = max(shape.resolution, SHORTEST_PERIOD)
    if pace / _FORECASTS_PER_PERIOD < finest and "forecast_every" not in given:
        return {"pace": pace, "forecast_every": finest}
    return {"pace": pace}


def as_flags(periods: dict[str, float]) -> str:
    return " ".join(f"{flag_of(name)} {exact_duration(seconds)}" for name, seconds in periods.items())


def settings_for(shape: LogShape, asked: dict[str, Any]) -> tuple[Settings, str | None]:
    """The settings for this log, and the flags that repeat what was chosen for it, if anything was."""
    given = given_periods(asked)
    if asked.get("pace") is not None or len(given) == len(PERIODS) or shape.span >= SHORT_LOG:
        return Settings.of(**asked), None
    chosen = fitting_periods(shape, given)
    # By way of their text, so that the flags give the same periods to the last bit.
    texts = {name: exact_duration(seconds) for name, seconds in chosen.items()}
    return Settings.of(**asked | texts), as_flags(chosen)


def announce(shape: LogShape, settings: Settings, chosen: str | None) -> None:
    """Say in one line what was chosen, or else warn if the periods suit the log badly."""
    span, every = format_duration(shape.span), format_duration(settings.forecast_every)
    if chosen is not None:
        _log.info(
            "The log spans %s, so the weekly schedule is scaled down: it is refitted every %s and forecast "
            "every %s. To repeat that, give %s.",
            *(span, format_duration(settings.refit_every), every, chosen),
        )
    if shape.resolution > settings.forecast_every and shape.events > 2:
        step = format_duration(shape.resolution)
        cause = f"The times come in steps of {step}, which is too coarse for a forecast every {every}."
    elif (refits := shape.span / settings.refit_every) > _TOO_MANY_REFITS and settings.refit_every == WEEK:
        cause = f"The log spans {span}, which takes {refits:,.0f} weekly refits."
    else:
        return
    warnings.warn(f"{cause} Try {as_flags(fitting_periods(shape, {}))}.", StreamBPPMWarning, stacklevel=3)
