"""The tables that the engine puts out, and their columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import Floats, Ints, State
from streambppm.events.batch import INSTANT, instants
from streambppm.online.membership import Membership
from streambppm.online.pending import IssuedForecasts

WAIT_COLUMNS = ("expected_wait", "q10", "q50", "q90")
INCIDENT_KINDS = ("flood", "spray", "pile_on")


def _schema(*groups: tuple[str, pa.DataType]) -> pa.Schema:
    return pa.schema([(name, kind) for names, kind in groups for name in names.split()])


_TEXT, _REAL, _COUNT = pa.string(), pa.float64(), pa.int64()
_IDS = pa.list_(pa.field("element", _TEXT))  # as Parquet names it

_VOLUMES = _schema(
    ("origin start end", INSTANT),
    ("sender_block receiver_block", _TEXT),
    ("expected_count", _REAL),
    ("count_q10 count_q90 actual_count", _COUNT),
)

SCHEMAS = {
    "forecasts": _schema(
        ("origin", INSTANT),
        ("sender_block receiver_block model", _TEXT),
        ("expected_wait q10 q50 q90 actual_wait", _REAL),
    ),
    "memberships": _schema(("since", INSTANT), ("node block", _TEXT)),
    "changes": _schema(("time", INSTANT), ("kind from_block to_block", _TEXT), ("nodes", _COUNT)),
    "parameters": _schema(
        ("fitted_at", INSTANT),
        ("sender_block receiver_block model", _TEXT),
        ("baseline jump decay branching_ratio", _REAL),
        ("events", _COUNT),
        ("converged", pa.bool_()),
    ),
    "refits": _schema(("time", INSTANT), ("kind", _TEXT), ("blocks events", _COUNT), ("error", _TEXT)),
    "scores": _schema(
        ("time", INSTANT),
        ("model", _TEXT),
        ("total within between", _REAL),
        ("n n_within n_between", _COUNT),
        ("mae pinball coverage skill skill_low skill_high residual_ks", _REAL),
    ),
    "log_scores": _schema(
        ("time", INSTANT),
        ("model", _TEXT),
        ("log_score", _REAL),
        ("arrivals", _COUNT),
        ("log_lead log_lead_low log_lead_high", _REAL),
    ),
    "volumes": _VOLUMES,
    "volume_path": _VOLUMES,
    "volume_scores": _schema(
        ("time", INSTANT),
        ("span", _REAL),
        ("scope model", _TEXT),
        ("rmse pinball bias coverage mean_count", _REAL),
        ("n", _COUNT),
    ),
    "alerts": _schema(
        ("time", INSTANT),
        ("kind sender_block receiver_block", _TEXT),
        ("strength observed expected", _REAL),
        ("senders receivers", _IDS),
        ("sender_share receiver_share", _REAL),
    ),
    "anomalies": _schema(
        ("time start end", INSTANT),
        ("kind", _TEXT),
        ("senders receivers", _IDS),
        ("partners observed", _COUNT),
        ("expected score", _REAL),
        ("ongoing", pa.bool_()),
    ),
    "rhythm": _schema(
        ("sender_block receiver_block", _TEXT), ("hour_of_week", _COUNT), ("relative_rate", _REAL)
    ),
    "influence": _schema(
        ("source_sender_block source_receiver_block target_sender_block target_receiver_block kind", _TEXT),
        ("sets_off answered explains delay_q10 delay_q50 delay_q90", _REAL),
    ),
    "timers": _schema(
        ("sender_block receiver_block", _TEXT),
        ("period jitter skipped", _REAL),
        ("next_due", INSTANT),
        ("missed", _COUNT),
    ),
    "link_scores": _schema(
        ("time", INSTANT), ("ranker", _TEXT), ("log_likelihood mrr hits_at_10", _REAL), ("n", _COUNT)
    ),
    "contacts": _schema(
        ("origin", INSTANT), ("sender receiver", _TEXT), ("within chance expected_count", _REAL)
    ),
}


def column(values: Any, kind: pa.DataType) -> pa.Array:
    """Seconds become instants, and NaN becomes null."""
    if isinstance(values, pa.Array):
        return values
    return (
        instants(np.asarray(values, np.float64))
        if kind == INSTANT
        else pa.array(values, kind, from_pandas=True)
    )


def build(name: str, columns: dict[str, Any]) -> pa.Table:
    return pa.table({field.name: column(columns[field.name], field.type) for field in SCHEMAS[name]})


def from_rows(name: str, rows: Sequence[dict[str, Any]]) -> pa.Table:
    return build(name, {key: [row[key] for row in rows] for key in SCHEMAS[name].names})


def conformed(name: str, stored: pa.Table) -> pa.Table:
    """Stored rows with the table's present columns. One that is newer than the rows is null."""
    absent = {field.name: pa.nulls(len(stored), field.type) for field in SCHEMAS[name]}
    return pa.table(absent | dict(zip(stored.column_names, stored.columns, strict=True))).cast(SCHEMAS[name])


def pair_columns(membership: Membership, pairs: Ints | slice = slice(None)) -> dict[str, pa.Array]:
    labels = pa.array(membership.labels, _TEXT)
    return {
        "sender_block": labels.take(membership.pair_senders[pairs]),
        "receiver_block": labels.take(membership.pair_receivers[pairs]),
    }


def forecasts_table(issued: IssuedForecasts, models: list[str]) -> pa.Table:
    """One row per origin, pair and model. The table is huge, so its text is dictionary-encoded."""
    origins, pairs, n_models, _ = issued.waits.shape
    membership = issued.membership

    def text(codes: Ints, words: list[str], repeats: int) -> pa.Array:
        return pa.DictionaryArray.from_arrays(
            np.tile(codes.astype(np.int16), repeats), pa.array(words, _TEXT)
        )

    waits = np.ascontiguousarray(issued.waits.reshape(-1, len(WAIT_COLUMNS)).T)
    table = build(
        "forecasts",
        {
            "origin": pa.array(instants(issued.origins).to_numpy().repeat(pairs * n_models), INSTANT),
            "sender_block": text(membership.pair_senders.repeat(n_models), membership.labels, origins),
            "receiver_block": text(membership.pair_receivers.repeat(n_models), membership.labels, origins),
            "model": text(np.arange(n_models), models, origins * pairs),
            **dict(zip(WAIT_COLUMNS, map(pa.array, waits), strict=True)),  # rows with NaN are dropped below
            "actual_wait": issued.actual.repeat(n_models),
        },
    )
    has_started = ~np.isnan(waits[0])
    return table if has_started.all() else table.filter(has_started)


def parameters_table(fitted_at: float, membership: Membership, models: dict[str, dict[str, Any]]) -> pa.Table:
    shared = pair_columns(membership) | {"fitted_at": np.full(membership.n_pairs, fitted_at)}
    return pa.concat_tables(
        build("parameters", shared | columns | {"model": [name] * membership.n_pairs})
        for name, columns in models.items()
    )


def memberships_table(since: Floats, nodes: Ints, names: list[str], membership: Membership) -> pa.Table:
    blocks = pa.array(membership.labels, _TEXT).take(membership.blocks[nodes])
    return build(
        "memberships", {"since": since, "node": [names[node] for node in nodes.tolist()], "block": blocks}
    )


def count_columns(means: Floats, quantiles: Floats) -> dict[str, pa.Array]:
    """`quantiles` has one more axis than `means`."""
    low, high = (column(np.minimum(quantiles[..., end], 2.0**53).ravel(), _COUNT) for end in (0, -1))
    return {"expected_count": column(means.ravel(), _REAL), "count_q10": low, "count_q90": high}


def volumes_table(
    keys: Sequence[tuple[str | None, str | None]],
    spans: Sequence[Floats],
    means: Floats,
    quantiles: Floats,
    counts: Floats | None = None,
) -> pa.Table:
    """A row for each span and series. `spans` has the origins, starts and ends, and `keys` the two blocks."""
    series = np.tile(np.arange(len(keys)), len(means))
    senders, receivers = (pa.array(labels, _TEXT).take(series) for labels in zip(*keys, strict=True))
    times = {name: times.repeat(len(keys)) for name, times in zip(_VOLUMES.names, spans, strict=False)}
    actual = np.full(means.size, np.nan) if counts is None else counts.ravel()
    columns = times | {"sender_block": senders, "receiver_block": receivers, "actual_count": actual}
    return build("volumes", columns | count_columns(means, quantiles))


def json_rows(table: pa.Table) -> list[State]:
    """With JSON values: ISO 8601 for instants, and null for what is not finite."""
    columns = []
    for column in table.columns:
        if column.type == INSTANT:
            texts = np.datetime_as_string(column.cast(pa.int64()).to_numpy().view("M8[us]")).tolist()
            columns.append([text.removesuffix(".000000") + "Z" for text in texts])
        elif pa.types.is_floating(column.type):
            columns.append(pc.if_else(pc.is_finite(column), column, None).to_pylist())
        else:
            columns.append(column.to_pylist())
    return [dict(zip(table.column_names, row, strict=True)) for row in zip(*columns, strict=True)]


def iso_time(seconds: float) -> str:
    """One instant as `json_rows` writes it."""
    return json_rows(pa.table({"at": instants(np.array([seconds]))}))[0]["at"]
