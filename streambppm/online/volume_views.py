"""Answers about an engine's counts. Nothing here changes it."""

import copy
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from streambppm._types import Floats, State
from streambppm.errors import SettingsError
from streambppm.evaluation.scores import Columns
from streambppm.evaluation.volume_scores import VolumeMetrics
from streambppm.events.durations import format_duration
from streambppm.limits import MAX_SILENCE, MAX_SILENCE_YEARS
from streambppm.online import tables
from streambppm.online.volume_tracker import Reviews, daily_forecasts, score, series_of
from streambppm.process.forecast import QUANTILES, Outlook
from streambppm.volumes.fit import VolumeFit
from streambppm.volumes.quantiles import count_quantiles
from streambppm.volumes.spread import variances_of

if TYPE_CHECKING:
    from streambppm.online.engine import Engine

_MOST_STEPS, _MOST_ROWS = 2000, 2_000_000
# The clumping and the level variance before the first fit, when the level is known to within about a half.
_UNFITTED_TERMS = np.array([1.0, 0.25])
# A stream is busy if half of its events are in pairs with so many arrivals in a forecast period.
_BUSY_ARRIVALS = 10
# The extent of `volume_path/`. A step is an hour, or four if even the busiest pair has few arrivals.
_STEPS_BACK, _STEPS_AHEAD, _PAIRS_ON_FILE, _FEW_ARRIVALS = 120, 48, 144, 1.0


def counts_ahead(engine: "Engine", at: float, outlook: Outlook, leads: Floats) -> tuple[Floats, Floats]:
    """The means and quantiles of every series in the steps that end `leads` seconds after `at`."""
    if not engine.volumes.generations:
        so_far = np.array([outlook.expected_count(lead) for lead in leads])
        means = series_of(engine.membership).with_totals(np.diff(so_far, axis=0, prepend=0).clip(min=0))
        return means, count_quantiles(means, variances_of(_UNFITTED_TERMS, means))
    generation, grid = engine.volumes.generations[-1], engine.volumes.grid
    fit, head = generation.fit, min(grid.tick, grid.week / (7 * 24))
    waits = np.column_stack([outlook.quantile(level) for level in QUANTILES])
    multipliers = fit.features_at(at, waits).multipliers(fit.weights)
    (so_far,) = fit.expected(np.array([at]), multipliers, np.maximum(leads, head) / grid.tick)
    # Only the served model knows when in the first tick a burst fades or a timer is due.
    if early := int(leads.searchsorted(head)):
        served = np.array([outlook.expected_count(lead) for lead in (*leads[:early], head)])
        so_far[:early] *= served[:-1] / np.maximum(served[-1], 1e-300)
    for step, lead in enumerate(leads):
        if so_far[step].min() < 1:  # a mean count is at least the chance of an event
            so_far[step] = np.maximum(so_far[step], outlook.chance(lead))
    means = generation.series.with_totals(np.diff(so_far, axis=0, prepend=0).clip(min=0))
    return means, generation.quantiles(means, np.append(0, leads) / grid.tick)


def count_columns(engine: "Engine", at: float, outlook: Outlook, within: float) -> Columns:
    """Each pair's mean count and its interval."""
    means, quantiles = counts_ahead(engine, at, outlook, np.array([within]))
    pairs = slice(engine.membership.n_pairs)
    return tables.count_columns(means[0, pairs], quantiles[0, pairs])


def path(engine: "Engine", at: float, outlook: Outlook, step: float | None, ahead: float | None) -> pa.Table:
    """A row for each step and series. The defaults are an hour and a day of the pace."""
    grid, keys = engine.volumes.grid, series_of(engine.membership).keys
    step, ahead = step or grid.hour * grid.tick, ahead or grid.day * grid.tick
    if max(step, ahead) > MAX_SILENCE:
        raise SettingsError(f"step and ahead can be at most {MAX_SILENCE_YEARS} years. Shorten them.")
    if (steps := ahead / step * (1 - 1e-9)) > (most := min(_MOST_STEPS, _MOST_ROWS // len(keys))):
        raise SettingsError(
            f"{format_duration(ahead)} ahead takes more than {most:,} steps of {format_duration(step)}. "
            "Lengthen the step, or look less far ahead."
        )
    leads = step * np.arange(math.ceil(steps) + 1.0)
    forecasts = counts_ahead(engine, at, outlook, leads[1:])
    return tables.volumes_table(keys, _steps(at, at + leads), *forecasts).drop_columns("actual_count")


def issued(engine: "Engine", since: float) -> Iterator[pa.Table]:
    """The forecasts made from `since` on: each tick's for the next, and each day's for all its hours."""
    grid = engine.volumes.grid
    hours = np.union1d(np.arange(0, grid.day, grid.hour), [1, grid.day])
    for generation in engine.volumes.generations:
        if not len(ticks := generation.origins(since, engine.clock or 0.0)):
            continue
        fit, series = generation.fit, generation.series
        multipliers = fit.features_at_ticks(ticks).multipliers(fit.weights)
        for tick, own in zip(ticks, multipliers, strict=True):
            leads = hours if grid.starts_day(tick) else hours[:2]
            times = grid.times(tick + leads)
            means = series.with_totals(np.diff(fit.expected(times[:1], own[None], leads)[0], axis=0))
            forecasts = _steps(times[0], times), means, generation.quantiles(means, leads)
            yield tables.volumes_table(series.keys, *forecasts).drop_columns("actual_count")


def _reviews(engine: "Engine") -> Reviews:
    """Events may still come at the clock itself, so a span that ends there has no outcome yet."""
    clock = engine.clock or 0.0
    return engine.volumes.reviews(clock, math.nextafter(clock, -math.inf))


def _scored_so_far(engine: "Engine", reviews: Reviews) -> tuple[VolumeMetrics, list[Columns]]:
    """A copy of the metrics that has every known outcome, and the rolling scores that those add."""
    metrics = copy.deepcopy(engine.volumes.scores)
    return metrics, [*([score(metrics, reviews)] if reviews else []), metrics.close()]


def scores(engine: "Engine", rolling: bool = False) -> pa.Table:
    """A row per span, scope and model, over the whole stream or the latest score window."""
    metrics, (*_, latest) = _scored_so_far(engine, _reviews(engine))
    overall = metrics.overall(engine.clock or 0.0)
    columns = latest if rolling and len(latest["time"]) else overall
    return tables.build("volume_scores", columns | {"time": overall["time"]})


def provisional_tables(engine: "Engine", outlook: Outlook) -> dict[str, list[pa.Table]]:
    if not engine.volumes.generations or engine.clock is None:
        return {}
    reviews = _reviews(engine)
    return {
        "volumes": [daily_forecasts(reviews, engine.volumes.settled)],
        "volume_scores": [tables.build("volume_scores", each) for each in _scored_so_far(engine, reviews)[1]],
        "volume_path": [_around(engine, engine.clock, outlook)],
    }


def _around(engine: "Engine", clock: float, outlook: Outlook) -> pa.Table:
    """Counts and then forecasts, for the busiest pairs and the totals. The clock's own tick is left out."""
    grid, fit, series = engine.volumes.grid, engine.volumes.generations[-1].fit, series_of(engine.membership)
    step = grid.hour * (4 if _arrival_rates(fit).max() * grid.hour * grid.tick < _FEW_ARRIVALS else 1)
    last, back = math.floor(clock / grid.tick), step * np.arange(-_STEPS_BACK, 1)
    back = back[grid.times(last + back) >= fit.since]
    counts = series.with_totals(np.diff(fit.counted(np.array([last]), back)[0], axis=0))
    edges = grid.times(last + 1 + step * np.arange(_STEPS_AHEAD + 1))
    means, quantiles = counts_ahead(engine, clock, outlook, (edges - clock).clip(min=0))
    busiest = np.sort(np.argsort(-fit.levels, kind="stable")[:_PAIRS_ON_FILE])
    kept = np.append(busiest, np.arange(series.n_pairs, len(series.keys)))
    keys, unknown = [series.keys[number] for number in kept], np.full((len(counts), len(kept), 1), math.nan)
    past = _steps(clock, grid.times(last + back)), unknown[..., 0], unknown, counts[:, kept]
    coming = _steps(clock, edges), means[1:, kept], quantiles[1:, kept]
    return pa.concat_tables([tables.volumes_table(keys, *past), tables.volumes_table(keys, *coming)])


def _arrival_rates(fit: VolumeFit) -> Floats:
    return fit.levels / fit.sizes


def _steps(origin: float, edges: Floats) -> tuple[Floats, Floats, Floats]:
    """Each step's origin, start and end."""
    return np.full(len(edges[1:]), origin), edges[:-1], edges[1:]


def is_busy(engine: "Engine") -> bool:
    """Whether most events come after waits that are tiny beside the forecast period."""
    if not engine.volumes.generations:
        return False
    fit = engine.volumes.generations[-1].fit
    arrivals = _arrival_rates(fit) * engine.settings.forecast_every
    return bool(fit.levels[arrivals >= _BUSY_ARRIVALS].sum() >= fit.levels.sum() / 2)


def summary(engine: "Engine", outlook: Outlook) -> State:
    metrics, _ = _scored_so_far(engine, _reviews(engine))
    rows = tables.build("volume_scores", metrics.overall(0.0)).drop_columns("time")
    for name, values in zip(("lead", "lead_low", "lead_high"), metrics.leads(), strict=True):
        rows = rows.append_column(name, pa.array(values))
    grid, network = engine.volumes.grid, []
    for span in grid.tick * np.array(grid.scored_spans):
        means, quantiles = counts_ahead(engine, engine.clock or 0.0, outlook, np.array([span]))
        network += tables.json_rows(
            pa.table({"span": [span]} | tables.count_columns(means[:, -1], quantiles[:, -1]))
        )
    return {"busy": is_busy(engine), "network": network, "scores": tables.json_rows(rows)}
