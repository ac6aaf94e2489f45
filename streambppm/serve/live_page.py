"""The report as a live page: its header and forecasts come from the engine, the rest from the folder."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

from starlette.concurrency import run_in_threadpool

from streambppm._text import counted
from streambppm._types import State
from streambppm.events.durations import DAY
from streambppm.online import views
from streambppm.online.engine import Engine
from streambppm.report.components import Link, Section
from streambppm.report.layout import render_page, render_section
from streambppm.report.networks import render_index, show_network
from streambppm.report.next_events import ANCHOR, next_section
from streambppm.report.wording import PairFormat, TimeFormat, byline_facts, wait
from streambppm.runtime.live.shared_state import Health, NotReadyError, SharedState
from streambppm.serve.chart_renderer import ChartRenderer, RenderedCharts
from streambppm.serve.throttle import ThrottledCache

# The first visitor waits this long for the charts, and then gets the page without them.
_FIRST_CHARTS_SECONDS = 5.0
_MAX_BLOCK_PAIRS, _MAX_CONTACTS = 64, 10


class LivePage:
    def __init__(self, shared: SharedState, renderer: ChartRenderer) -> None:
        self._shared, self._renderer = shared, renderer
        self._rendered = ThrottledCache(self._render)

    async def html(self) -> str:
        renderer, deadline = self._renderer, time.monotonic() + _FIRST_CHARTS_SECONDS
        if self._shared.health.status != "starting":  # until then the folder may hold another run
            await run_in_threadpool(renderer.refresh)
        while renderer.is_busy and not renderer.charts.sections and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        return await run_in_threadpool(self._rendered)

    def close(self) -> None:
        self._renderer.close()

    def _render(self) -> str:
        health, charts = self._shared.health, self._renderer.charts
        page = partial(render_page, self._renderer.folder, live=True)
        try:
            facts, forecast_section = self._shared.query(_read_engine)
        except NotReadyError:
            return page([_state(health)], [], cautions=_troubles(health))
        sections = [section for section in charts.sections if section.anchor != ANCHOR]
        sections.insert(1, render_section(forecast_section()))
        if charts.sections and charts.events != health.events:
            facts.append(f"scores and charts as of {counted(charts.events, 'event')}")
        return page([_state(health), *facts], sections, cautions=_cautions(health, charts))


def index_page(folder: Path, shared: SharedState) -> str:
    """The ranking of a run's networks, each with a link to its own live page."""
    health = shared.health
    if shared.index is None:
        return render_page(folder, [_state(health)], [], live=True, cautions=_troubles(health))

    def name(row: State) -> Link:
        return Link(show_network(row["network"]), f"?{urlencode({'network': row['network']})}")

    return render_index(folder, shared.index, name, _state(health), live=True, cautions=_troubles(health))


def _read_engine(engine: Engine) -> tuple[list[str], Callable[[], Section]]:
    """The header's facts, and a function that builds the forecast section once the lock is released."""
    settings, totals, now = engine.settings, engine.totals, views.moment(engine, None)
    time_format = TimeFormat.of(
        now if totals.first_time is None else totals.first_time, now, settings.timezone
    )
    forecast = views.forecast(engine) if totals.events else None
    contacts = None
    if engine.links is not None:
        contacts = views.next_contacts(engine, _MAX_CONTACTS, None, min(DAY, settings.horizon))
    facts = byline_facts(totals.events, len(engine.nodes), len(engine.membership.labels), time_format)
    if engine.is_warming_up and engine.next_refit is not None:
        facts.append(f"warming up, next refit by {time_format.moment(engine.next_refit)}")
    pair_format = PairFormat(settings.undirected)
    return facts, partial(
        next_section, forecast, contacts, time_format, pair_format, settings.horizon, most=_MAX_BLOCK_PAIRS
    )


def _state(health: Health) -> str:
    state = f"Live run, {'refitting' if health.refitting else health.status.replace('_', ' ')}"
    if health.follows_wall_clock and health.lag is not None:
        state += f", {wait(max(health.lag, 0))} behind the clock"
    return state


def _troubles(health: Health) -> list[str]:
    return [f"The source is down: {health.trouble}"] * bool(health.trouble) + [*health.problems.values()]


def _cautions(health: Health, charts: RenderedCharts) -> list[str]:
    found = _troubles(health)
    if charts.failure:
        found.append(f"The charts could not be drawn: {charts.failure}")
    elif not charts.sections:
        found.append("The scores and charts are being drawn, and will appear here.")
    return found
