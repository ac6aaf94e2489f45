"""The bodies of the JSON routes."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import State
from streambppm.errors import InputError
from streambppm.events.durations import DAY
from streambppm.online import views, volume_views
from streambppm.online.engine import Engine
from streambppm.online.tables import iso_time, json_rows
from streambppm.process.forecast import QUANTILES
from streambppm.runtime.live.shared_state import Health, NotReadyError, SharedState
from streambppm.serve.throttle import ThrottledCache

_HEALTH = (
    *("status", "trouble", "lag", "refitting", "follows_wall_clock", "events", "self_loops", "rejected"),
    *("problems", "late", "lateness", "held", "nodes", "blocks", "refits", "failed_refits", "alerts"),
    *("source", "warming_up"),
)
_HEALTH_INSTANTS = ("clock", "last_time", "updated_at", "checkpoint_at", "next_refit")
# How the figures of many networks make those of the run. Its clock is that of the network furthest behind.
_COMBINED: dict[str, Callable[[list[Any]], Any]] = {
    **dict.fromkeys(("events", "self_loops", "late", "nodes", "blocks", "refits", "failed_refits"), sum),
    **dict.fromkeys(("refitting", "warming_up"), any),
    **dict.fromkeys(("clock", "next_refit"), min),
    **dict.fromkeys(("last_time", "lateness"), max),
    "follows_wall_clock": all,
}


class UnknownNodeError(InputError):
    """The run has never met this node, or has forgotten it."""


class Answers:
    """One method for each route. The method's parameters are the route's query parameters."""

    def __init__(self, shared: SharedState) -> None:
        self._shared = shared
        # Scoring visits every pending forecast and blocks the loop meanwhile, so its result is cached.
        self._scores = {
            rolling: ThrottledCache(partial(shared.query, _scores, rolling)) for rolling in (False, True)
        }

    def forecasts(self, within: float | None = None, quantiles: Sequence[float] = QUANTILES) -> State:
        status, table = self._shared.query(_forecasts, quantiles, within)
        return status | {"forecasts": json_rows(table)}

    def volumes(self, step: float | None = None, ahead: float | None = None) -> State:
        events, table = self._shared.query(_volumes, step, ahead)
        return {"events": events, "volumes": json_rows(table)}

    def block(self, node: str) -> State:
        return {"node": node, "block": self._shared.query(_block_of, node)}

    def scores(self, rolling: bool = False) -> State:
        return {name: json_rows(table) for name, table in self._scores[rolling]().items()}

    def alerts(self, kind: str | None = None, limit: int = 100) -> State:
        return {"alerts": _newest_first(self._shared.query(views.alerts), kind, limit)}

    def anomalies(self, kind: str | None = None, limit: int = 100) -> State:
        return {"anomalies": _newest_first(self._shared.query(views.incidents), kind, limit)}

    def contacts(self, sender: str | None = None, within: float = DAY, limit: int = 10) -> State:
        return {"contacts": json_rows(self._shared.query(_contacts, sender, within, limit))}

    def chance(self, sender: str, receiver: str, within: float = DAY) -> State:
        origin, chance = self._shared.query(_chance, sender, receiver, within)
        asked = {"sender": sender, "receiver": receiver, "within": within}
        return {"origin": _instant(origin), **asked, "chance": chance}


def health_of(health: Health) -> State:
    plain = {name: getattr(health, name) for name in _HEALTH}
    return plain | {name: _instant(getattr(health, name)) for name in _HEALTH_INSTANTS}


def health_of_all(shared: SharedState) -> State:
    """That of a run with many networks: their totals, the status of each, and the problems of any."""
    whole, own = shared.health, {name: state.health for name, state in dict(shared.networks or {}).items()}
    totals: State = {
        name: sum(getattr(each, name) for each in (whole, *own.values())) for name in ("rejected", "held")
    }
    for name, combine in _COMBINED.items():
        if values := [value for each in own.values() if (value := getattr(each, name)) is not None]:
            totals[name] = combine(values)
    alerts = Counter[str]()
    for each in own.values():
        alerts.update(each.alerts)
    return health_of(replace(whole, alerts=dict(alerts), **totals)) | {
        "networks": {name: each.status for name, each in own.items()},
        "network_problems": {name: each.problems for name, each in own.items() if each.problems},
    }


def _newest_first(table: pa.Table, kind: str | None, limit: int) -> list[State]:
    table = table if kind is None else table.filter(pc.equal(table["kind"], kind))
    return json_rows(table.slice(max(len(table) - limit, 0)))[::-1]


def _instant(seconds: float | None) -> str | None:
    return None if seconds is None else iso_time(seconds)


def _check_has_events(engine: Engine) -> None:
    if not engine.totals.events:
        raise NotReadyError("There is no event yet to forecast from. Try again later.")


def _volumes(engine: Engine, step: float | None, ahead: float | None) -> tuple[int, pa.Table]:
    _check_has_events(engine)
    return engine.totals.events, views.volumes(engine, step, ahead)


def _forecasts(engine: Engine, quantiles: Sequence[float], within: float | None) -> tuple[State, pa.Table]:
    _check_has_events(engine)
    status = {"events": engine.totals.events} | views.schedule_status(engine)
    return status, views.forecast(engine, None, quantiles, within)


def _block_of(engine: Engine, node: str) -> str:
    if (block := views.block_of(engine, node)) is None:
        raise UnknownNodeError(f"{views.no_contact(engine, node)}. Check its spelling and URL encoding.")
    return block


def _scores(engine: Engine, rolling: bool) -> dict[str, pa.Table]:
    found = {"scores": views.scores(engine, rolling), "volume_scores": volume_views.scores(engine, rolling)}
    return found if engine.links is None else found | {"link_scores": views.link_scores(engine, rolling)}


def _check_contact_question(engine: Engine, *nodes: str | None) -> None:
    """Raise if the run has no link model, or does not know one of the nodes."""
    views.link_tracker(engine)
    for role, node in zip(("sender", "receiver"), nodes, strict=False):
        if node:
            _block_of(engine, views.full_id(engine, node, role))


def _contacts(engine: Engine, sender: str | None, within: float, limit: int) -> pa.Table:
    _check_contact_question(engine, sender)
    return views.next_contacts(engine, limit, sender, within)


def _chance(engine: Engine, sender: str, receiver: str, within: float) -> tuple[float, float]:
    _check_contact_question(engine, sender, receiver)
    return views.moment(engine, None), views.contact_chance(engine, sender, receiver, within)
