"""Answers about an engine as it stands. Nothing here changes it."""

import copy
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from streambppm._types import State
from streambppm.errors import InputError, SettingsError
from streambppm.evaluation.scores import Columns, WaitMetrics
from streambppm.events.batch import instants
from streambppm.events.durations import DAY, format_duration
from streambppm.events.instants import show_time
from streambppm.forecasters.table import REFERENCE_MODEL
from streambppm.online import tables, volume_views
from streambppm.online.checks import check_step
from streambppm.online.engine import Engine
from streambppm.online.output import score
from streambppm.online.two_kinds import summarize_sides
from streambppm.online.warm_up import describe_warm_up
from streambppm.process.forecast import QUANTILES, Outlook

if TYPE_CHECKING:
    from streambppm.online.anomaly_tracker import AnomalyTracker
    from streambppm.online.link_tracker import LinkTracker

MOST_CONTACTS = 100_000
_CONTACTS_ON_FILE = 50


def moment(engine: Engine, at: float | None) -> float:
    """`at`, which must not lie in the engine's past, or else its clock."""
    if at is None:
        return engine.clock or 0.0
    check_step(engine.clock, at)
    return at


def outlook(engine: Engine, at: float) -> tuple[str, Outlook]:
    """The served model's name and outlook. Until the first refit, each pair's rate so far stands in."""
    settings, first = engine.settings, engine.totals.first_time
    if engine.fitted.forecasters is not None:
        return settings.model, engine.fitted.forecasters.served.outlook(at)
    return REFERENCE_MODEL, engine.stand_in.outlook(0 if first is None else at - first, settings.timescales)


def forecast(
    engine: Engine,
    at: float | None = None,
    quantiles: Sequence[float] = QUANTILES,
    within: float | None = None,
) -> pa.Table:
    if np.ndim(quantiles) != 1 or not all(
        isinstance(level, Real) and 0 < float(level) < 1 for level in quantiles
    ):
        raise SettingsError(
            f"quantiles is {quantiles!r}. Give levels between 0 and 1, like (0.05, 0.5, 0.95)."
        )
    at, pairs = moment(engine, at), engine.membership.n_pairs
    model, ahead = outlook(engine, at)
    columns = {"origin": instants(np.full(pairs, at)), **tables.pair_columns(engine.membership)}
    columns |= {"model": [model] * pairs, "expected_wait": ahead.mean()}
    columns |= {f"q{100 * level:.10g}": ahead.quantile(float(level)) for level in quantiles}
    if within is not None:
        columns |= {"chance": ahead.chance(within)} | volume_views.count_columns(engine, at, ahead, within)
    return pa.table(columns)


def volumes(
    engine: Engine, step: float | None = None, ahead: float | None = None, at: float | None = None
) -> pa.Table:
    at = moment(engine, at)
    return volume_views.path(engine, at, outlook(engine, at)[1], step, ahead)


def full_id(engine: Engine, node: str, role: str | None = None) -> str:
    """The id as the engine spells it. In a bipartite network, a bare id gets the kind of its `role`.

    Without a role it gets the kind that has such a node, and is refused if both have.
    """
    if (kinds := engine.kinds) is None:
        return node
    if role is not None:
        return kinds.full_id(node, role)
    spellings = dict.fromkeys(kinds.full_id(node, role) for role in kinds._fields)
    known = [name for name in spellings if _block_of(engine, name) is not None]
    if len(known) > 1:
        raise InputError(f"Both kinds of node have the id {node!r}. Write {known[0]!r} or {known[1]!r}.")
    return known[0] if known else node


def time_text(engine: Engine, time: float) -> str:
    """In the run's time zone, or as elapsed time if its log has no calendar."""
    return show_time(time, engine.settings.timezone, engine.totals.first_time)


def warm_up_notice(engine: Engine) -> str | None:
    if not engine.is_warming_up or engine.next_refit is None:
        return None
    return describe_warm_up(engine.fitted.forecasters is not None, time_text(engine, engine.next_refit))


def schedule_status(engine: Engine) -> State:
    """The JSON fields that go with a forecast."""
    due = engine.next_refit
    return {"warming_up": engine.is_warming_up, "next_refit": None if due is None else tables.iso_time(due)}


def block_of(engine: Engine, node: str) -> str | None:
    return _block_of(engine, full_id(engine, node))


def _block_of(engine: Engine, node: str) -> str | None:
    number = engine.nodes.find(node)
    if number < 0:
        return (engine.settings.blocks or {}).get(node)
    return engine.membership.labels[engine.membership.blocks[number]]


def no_contact(engine: Engine, node: str) -> str:
    """How a message about a node without a block begins. It may be one that was forgotten."""
    span = engine.settings.forget_after
    return f"The node {node!r} has had no contact" + (f" for {format_duration(span)}" if span else "")


def memberships(engine: Engine) -> pa.Table:
    blocks = pa.array(engine.membership.labels).take(engine.membership.blocks[: len(engine.nodes)])
    return pa.table({"node": engine.nodes.to_arrow(), "block": blocks})


def parameters(engine: Engine) -> pa.Table:
    fitted = engine.fitted
    if fitted.forecasters is None or fitted.at is None:
        return tables.SCHEMAS["parameters"].empty_table()
    models = fitted.forecasters.parameters()
    if fitted.drift_refit_at is not None:
        models[engine.settings.model]["fitted_at"] = np.full(engine.membership.n_pairs, fitted.drift_refit_at)
    return tables.parameters_table(fitted.at, engine.membership, models)


def influence(engine: Engine) -> pa.Table:
    forecasters = engine.fitted.forecasters
    if forecasters is None or (columns := forecasters.served.influence()) is None:
        return tables.SCHEMAS["influence"].empty_table()
    for end in ("source", "target"):
        blocks = tables.pair_columns(engine.membership, columns[end])
        columns |= {f"{end}_{name}": column for name, column in blocks.items()}
    return tables.build("influence", columns)


def alerts(engine: Engine) -> pa.Table:
    return tables.from_rows("alerts", list(engine.output.alerts))


def _scored_so_far(engine: Engine) -> tuple[WaitMetrics, list[Columns]]:
    """A copy of the metrics that has every known outcome, and the rolling scores that those add."""
    metrics = copy.deepcopy(engine.output.scores)
    rolling = [columns for issued in engine.pending.unresolved() for columns in score(metrics, issued)]
    return metrics, rolling + metrics.close()


def scores(engine: Engine, rolling: bool = False) -> pa.Table:
    """One row per model, over the whole stream or the latest score window."""
    metrics, latest = _scored_so_far(engine)
    columns = latest[-1] if rolling and latest else metrics.overall()
    table = tables.build("scores", columns | {"time": np.full(len(metrics.models), moment(engine, None))})
    logs = engine.output.log_scores.rolling() if rolling else []
    by_name = _log_scores(logs[0] if logs else engine.output.log_scores.overall())
    for field in list(tables.SCHEMAS["log_scores"])[2:]:
        values = [by_name.get(name, {}).get(field.name) for name in metrics.models]
        table = table.append_column(field, tables.column(values, field.type))
    return table


def _log_scores(columns: Columns) -> State:
    return _by_name(columns["model"], columns, *tables.SCHEMAS["log_scores"].names[2:])


def anomaly_tracker(engine: Engine) -> "AnomalyTracker":
    if engine.anomalies is None:
        raise SettingsError(
            "This model does not look for odd events. Start it with anomalies=True (--anomalies)."
        )
    return engine.anomalies


def incidents(engine: Engine) -> pa.Table:
    return tables.from_rows("anomalies", anomaly_tracker(engine).latest())


def link_tracker(engine: Engine) -> "LinkTracker":
    if engine.links is None:
        raise SettingsError(
            "This model does not track who contacts whom. Start it with links=True (--links)."
        )
    return engine.links


def next_contacts(
    engine: Engine, limit: int, sender: str | None, within: float, at: float | None = None
) -> pa.Table:
    if not isinstance(limit, Integral) or not 1 <= limit <= MOST_CONTACTS:
        raise SettingsError(
            f"The number of contacts is {limit!r}. Give a whole number from 1 to {MOST_CONTACTS:,}."
        )
    links, at = link_tracker(engine), moment(engine, at)
    sender = sender and full_id(engine, sender, "sender")
    return links.top(
        limit, sender, at, within, outlook(engine, at)[1].expected_count(within), engine.membership
    )


def contact_chance(
    engine: Engine, sender: str, receiver: str, within: float, at: float | None = None
) -> float:
    return float(contact_chances(engine, [(sender, receiver)], within, at)["chance"][0].as_py())


def contact_chances(
    engine: Engine, pairs: list[tuple[str, str]], within: float, at: float | None = None
) -> pa.Table:
    links, at = link_tracker(engine), moment(engine, at)
    pairs = [
        (full_id(engine, sender, "sender"), full_id(engine, receiver, "receiver"))
        for sender, receiver in pairs
    ]
    return links.chances(pairs, at, within, outlook(engine, at)[1].expected_count(within), engine.membership)


def link_scores(engine: Engine, rolling: bool = False) -> pa.Table:
    metrics = link_tracker(engine).scores
    columns = (rolling and metrics.rolling()) or [metrics.overall()]
    return tables.build(
        "link_scores", columns[-1] | {"time": np.full(len(columns[-1]["n"]), moment(engine, None))}
    )


def provisional_tables(engine: Engine) -> dict[str, list[pa.Table]]:
    """Rows that may still change: forecasts that await outcomes, their scores, and the latest estimates."""
    models, forecasters = engine.output.scores.models, engine.fitted.forecasters
    found = {
        "forecasts": [tables.forecasts_table(issued, models) for issued in engine.pending.unresolved()],
        "scores": [tables.build("scores", columns) for columns in _scored_so_far(engine)[1]],
        "log_scores": [tables.build("log_scores", columns) for columns in engine.output.log_scores.rolling()],
    }
    found |= volume_views.provisional_tables(engine, outlook(engine, moment(engine, None))[1])
    if forecasters is not None and (rhythm := forecasters.served.weekly_rhythm()) is not None:
        pairs, hours = np.indices(rhythm.shape).reshape(2, -1)
        columns = tables.pair_columns(engine.membership, pairs)
        found["rhythm"] = [
            tables.build("rhythm", columns | {"hour_of_week": hours, "relative_rate": rhythm.ravel()})
        ]
    found["influence"] = [influence(engine)]
    if forecasters is not None and (timers := forecasters.served.timers()) is not None:
        found["timers"] = [
            tables.build("timers", timers | tables.pair_columns(engine.membership, timers["pair"]))
        ]
    if engine.anomalies is not None:
        found["anomalies"] = [tables.from_rows("anomalies", engine.anomalies.ongoing())]
    if engine.links is not None:
        found["link_scores"] = [
            tables.build("link_scores", columns) for columns in engine.links.scores.rolling()
        ]
        found["contacts"] = [
            next_contacts(engine, _CONTACTS_ON_FILE, None, min(DAY, engine.settings.horizon))
        ]
    return found


def summary(engine: Engine) -> State:
    """The engine's part of `summary.json`."""
    metrics, _ = _scored_so_far(engine)
    overall, counts, grouping = metrics.overall(), engine.output.counts, engine.fitted.grouping
    lead = dict(zip(("skill", "low", "high"), metrics.lead(), strict=True))
    settings, membership = engine.settings.to_json(), engine.membership
    by_pair = copy.deepcopy(engine.output.pair_errors)
    for issued in engine.pending.unresolved():
        by_pair.add(issued.membership.pair_labels, issued.waits, issued.actual)
    overall["typical_skill"], lead["typical"] = by_pair.skill(), by_pair.lead()
    found = {
        "model": engine.settings.model,
        "blocks": len(membership.labels),
        **summarize_sides(
            engine.kinds, membership.labels, membership.sides, membership.blocks[: len(engine.nodes)]
        ),
        **vars(engine.totals),
        "nodes": len(engine.nodes) + engine.self_loop_nodes.count_outside(engine.nodes),
        "forgotten_nodes": counts["forgotten"],
        "clock": engine.clock,
        "refits": counts["refit"] + counts["recluster"],
        "warm_up_refits": counts["warm_up"],
        "warming_up": engine.is_warming_up,
        "next_refit": engine.next_refit,
        "reclusterings": counts["recluster"],
        "early_refits": counts["drift"],
        "failed_refits": counts["failed"],
        "alerts": engine.output.alert_counts(),
        "rmse": _by_name(metrics.models, overall, "total", "within", "between", "n"),
        "scores": _by_name(
            metrics.models,
            overall,
            "mae",
            "pinball",
            "coverage",
            "skill",
            "skill_low",
            "skill_high",
            "typical_skill",
        ),
        "lead": dict(list(_by_name(metrics.models, lead, *lead).items())[1:]),
        "log_scores": _log_scores(engine.output.log_scores.overall()),
        "volumes": volume_views.summary(engine, outlook(engine, moment(engine, None))[1]),
        "residuals": metrics.residuals(),
        "node_choice": grouping.node_choice,
        "singular_values": grouping.singular_values,
        "settings": settings | {"blocks": settings["blocks"] and len(settings["blocks"])},
    }
    if engine.links is not None:
        columns = engine.links.scores.overall()
        found["links"] = _by_name(columns["ranker"], columns, "log_likelihood", "mrr", "hits_at_10", "n")
    return _without_nan(found)


def _by_name(names: list[str], columns: Columns, *keys: str) -> State:
    return {name: {key: columns[key][row].item() for key in keys} for row, name in enumerate(names)}


def _without_nan(value: Any) -> Any:
    """JSON has no NaN; a figure that does not exist yet is null."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
