"""The engine's rules, on generated streams: no look-ahead, any batching, and a restart at any point."""

import math
from functools import cache
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from streams import Recording, changing_stream, table_of, with_changing_ids

from streambppm.events.durations import DAY, HOUR
from streambppm.online import engine as engine_module
from streambppm.online import views, window
from streambppm.online.engine import Engine
from streambppm.storage.state_file import StateSnapshot

BEFORE = np.repeat([0, 1], 12)
AFTER = np.concatenate([np.repeat([1, 0, 1], [4, 8, 12]), [0, 0, 1, 1]])  # four move, and four are new
EVENTS = changing_stream(BEFORE, AFTER, weeks=(3, 4), between=0.02, grid=600)
QUICK = {"n_blocks": 2, "window": "2w", "recluster_every": "1w", "forecast_every": "6h", "horizon": "2d"}
VARIANTS = {
    "hawkes": {"model": "hawkes"},
    "holidays": {"holidays": ["2025-01-08", "2025-01-23/2025-01-27", "2025-02-11"], "timezone": "Asia/Tokyo"},
    "links": {"links": True, "anomalies": True},
    "bipartite": {"bipartite": True, "links": True, "n_blocks": "auto"},
    "undirected": {"undirected": True, "n_blocks": "auto", "horizon": math.inf},
    "forgetting": {"forget_after": "2w", "links": True, "anomalies": True},
}

positions = st.integers(1, len(EVENTS) - 1)
# Gaps in days that tie events, land them on forecasts and refits, and leave whole periods empty.
gaps = st.sampled_from([0, 0, 1e-5, 0.01, 0.25, 0.3, 1, 9])
small_logs = st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), gaps), min_size=30, max_size=60).map(
    lambda rows: table_of(
        [(u, v, day) for (u, v, _), day in zip(rows, np.cumsum([gap for *_, gap in rows]), strict=True)]
    )
)


@cache
def events_for(variant):
    return with_changing_ids(EVENTS) if variant == "forgetting" else EVENTS


@cache
def in_one_batch(variant):
    return Recording(events_for(variant), **QUICK | VARIANTS[variant])


def in_pieces(events, cuts, restarts, **options):
    """Between pieces the engine is asked for forecasts, has its clock moved, and is stored and restored."""
    pieces = Recording(**options)
    for number, (begin, end) in enumerate(pairwise(sorted({0, *cuts, *restarts, len(events)}))):
        batch = events[begin:end]
        if number % 3 == 1:
            if pieces.engine.clock is not None and batch["sender"][0] != batch["receiver"][0]:
                pieces.engine.advance(batch["time"][0].as_py())
            batch = batch.set_column(0, "sender", batch["sender"].cast(pa.string()))
        pieces.learn(batch)
        views.forecast(pieces.engine, batch["time"][-1].as_py() + 5 * HOUR, within=DAY)
        if end in restarts:
            wiring = {"store": pieces.engine.window.store, "recorder": pieces.record}
            pieces.engine = Engine.from_state(StateSnapshot(pieces.engine.state()).thaw(), **wiring)
    return pieces


def assert_same_output(found, expected):
    tables = found.tables()
    assert tables.keys() == expected.tables().keys()
    for name, table in expected.tables().items():
        assert tables[name].equals(table), name
    assert views.summary(found.engine) == views.summary(expected.engine)


def assert_same_past(short, whole):
    """A shorter log's forecasts are the first of the whole log's, and so are its known outcomes."""
    whole = whole[: len(short)]
    assert short.drop_columns("actual_wait").equals(whole.drop_columns("actual_wait"))
    known = short["actual_wait"].is_valid()
    assert short.filter(known).equals(whole.filter(known))


@pytest.mark.parametrize("variant", VARIANTS)
@settings(max_examples=3)
@given(cuts=st.sets(positions, min_size=20), restarts=st.sets(positions, min_size=5), single=positions)
def test_batching_and_restarts_change_no_bit(variant, cuts, restarts, single):
    whole = in_one_batch(variant)
    assert {"forecasts", "memberships", "parameters", "scores", "changes"} <= whole.tables().keys()
    with (
        patch.object(window, "PART_ROWS", 500),
        patch.object(engine_module, "_STRETCH_EVENTS", 37),
        patch.object(engine_module, "_STRETCH_FORECASTS", 5),
    ):
        one_by_one = range(max(single - 30, 0), single)
        pieces = in_pieces(events_for(variant), {*cuts, *one_by_one}, restarts, **QUICK | VARIANTS[variant])
        assert_same_output(pieces, whole)


@pytest.mark.parametrize("variant", VARIANTS)
@settings(max_examples=4)
@given(length=st.integers(len(EVENTS) // 4, len(EVENTS)))
def test_cutting_a_log_short_changes_no_earlier_forecast(variant, length):
    short = Recording(events_for(variant)[:length], **QUICK | VARIANTS[variant]).tables()["forecasts"]
    assert 0 < short["actual_wait"].is_valid().to_numpy().sum() <= len(short)
    assert_same_past(short, in_one_batch(variant).tables()["forecasts"])


@settings(max_examples=10)
@given(events=small_logs, cuts=st.sets(st.integers(1, 29)), restart=st.integers(1, 29))
def test_the_rules_hold_on_sparse_and_tied_logs(events, cuts, restart):
    whole = Recording(events, **QUICK)
    assert_same_output(in_pieces(events, cuts, {restart}, **QUICK), whole)
    if (short := Recording(events[:restart], **QUICK).tables().get("forecasts")) is not None:
        assert_same_past(short, whole.tables()["forecasts"])
