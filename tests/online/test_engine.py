import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from streams import MONDAY, Recording, changing_stream, seconds, table_of

from streambppm import StreamBPPMWarning, fit_hawkes
from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.forecasters import hawkes
from streambppm.online import views
from streambppm.process.waiting import mean_wait

BEFORE = np.repeat([0, 1], 12)
AFTER = np.concatenate([np.repeat([1, 0, 1], [4, 8, 12]), [0, 0, 1, 1]])  # four move, and four are new
QUICK = {"n_blocks": 2, "window": "2w", "recluster_every": "1w", "forecast_every": "6h", "horizon": "2d"}


@pytest.fixture(scope="module")
def events():
    return changing_stream(BEFORE, AFTER, weeks=(3, 4), between=0.02, grid=600)


@pytest.mark.parametrize(("scale", "shift"), [(1, -1001 * WEEK), (1 / 64, 0), (8, 0)])
def test_shifting_or_rescaling_time_changes_only_units(events, scale, shift):
    periods = {
        "refit_every": WEEK,
        "window": 2 * WEEK,
        "recluster_every": WEEK,
        "forecast_every": 6 * HOUR,
        "horizon": DAY,
    }

    def waits(scale, shift):
        moved = events.set_column(2, "time", pa.array(events["time"].to_numpy() * scale + shift))
        settings = {name: period * scale for name, period in periods.items()}
        rows = Recording(moved, n_blocks=2, model="hawkes", **settings).tables()["forecasts"]
        rows = rows.filter(pc.field("model").isin(["hawkes", "poisson"]))
        return (
            np.array([rows[name].to_numpy() for name in ("expected_wait", "q10", "q90", "actual_wait")])
            / scale
        )

    np.testing.assert_allclose(waits(scale, shift), waits(1, 0), rtol=1e-4)


def test_forecasts_outcomes_and_fits_equal_a_naive_replay(events):
    """Everything is worked out again from the tables, for origins whose outcome no newcomer can decide."""
    tables = Recording(events, **QUICK, model="hawkes").tables()
    senders, receivers, times = (events[name].to_numpy() for name in ("sender", "receiver", "time"))
    members, since = tables["memberships"].to_pylist(), seconds(tables["memberships"]["since"])
    parameters = tables["parameters"].filter(pc.field("model") == "hawkes").to_pylist()
    checked = 0
    for row in tables["forecasts"].filter(pc.field("model") == "hawkes").to_pylist():
        origin = row["origin"].timestamp()
        blocks = np.full(len(AFTER), "?")
        for member in (member for member, time in zip(members, since, strict=True) if time <= origin):
            blocks[int(member["node"])] = member["block"]
        soon = times <= origin + 2 * DAY
        if "?" in blocks[senders[soon]] or "?" in blocks[receivers[soon]] or row["actual_wait"] is None:
            continue
        own = times[(blocks[senders] == row["sender_block"]) & (blocks[receivers] == row["receiver_block"])]
        pair = ("sender_block", "receiver_block")
        fit = [
            p for p in parameters if p["fitted_at"] <= row["origin"] and all(p[k] == row[k] for k in pair)
        ][-1]
        own = own[own > fit["fitted_at"].timestamp() - 3 * WEEK]  # the window, and a period before it
        excess = fit["jump"] * np.exp(-fit["decay"] * (origin - own[own <= origin])).sum()
        assert row["expected_wait"] == pytest.approx(
            mean_wait(fit["baseline"], excess, fit["decay"], 2 * DAY), 1e-6
        )
        assert row["actual_wait"] == pytest.approx(min([*(own[own > origin][:1] - origin), 2 * DAY]))
        if fit["fitted_at"] == row["origin"] and fit["events"] > 100:
            afresh = fit_hawkes(own[own <= origin], start=max(times[0], origin - 2 * WEEK), end=origin)
            assert (fit["events"], fit["jump"]) == (afresh.events, pytest.approx(afresh.jump, rel=1e-4))
        checked += 1
    assert checked > 500


def test_a_forecast_sees_events_at_its_origin_and_is_resolved_by_later_ones():
    # MONDAY is four days into a Unix week, so the first refit is on day 10.
    rows = [("a", "b", day) for day in (0, 1, 2, 10, 11, 11, 11.25, 14)]
    recording = Recording(table_of(rows), n_blocks=1, model="hawkes", forecast_every="1d", horizon="1d")
    tables = recording.tables()
    forecasts = tables["forecasts"].filter(pc.field("model") == "poisson")
    assert ((seconds(forecasts["origin"]) - MONDAY) / DAY).tolist() == [10, 11, 12, 13]
    assert (forecasts["actual_wait"].to_numpy() / DAY).tolist() == [1, 0.25, 1, 1]
    assert set(tables["parameters"]["events"].to_pylist()) == {4}


def test_the_window_forgets(events):
    engine = Recording(events, **QUICK, model="hawkes").engine
    held = engine.window.read().times
    assert engine.fitted.at - 2 * WEEK < held[0] < engine.fitted.at - 2 * WEEK + DAY
    assert held.tolist() == [time for time in events["time"].to_pylist() if time >= held[0]]


def test_a_failed_refit_keeps_the_last_good_parameters(events, monkeypatch):
    recording = Recording(events[:1500], **QUICK, model="hawkes")
    good, refits = views.parameters(recording.engine), views.summary(recording.engine)["refits"]
    with monkeypatch.context() as patch:
        patch.setattr(hawkes, "fit_many", lambda *_: 1 / 0)
        with pytest.warns(StreamBPPMWarning, match="ZeroDivisionError.*last good parameters"):
            recording.learn(events[1500:2500])
    summary = views.summary(recording.engine)
    assert views.parameters(recording.engine).equals(good)
    assert summary["refits"] == refits > 0
    assert summary["failed_refits"] == recording.tables()["refits"]["kind"].to_pylist().count("failed") > 0
    recording.learn(events[2500:])
    assert views.summary(recording.engine)["refits"] > refits
    assert np.isfinite(recording.tables()["forecasts"]["expected_wait"].to_numpy()).all()


@pytest.mark.parametrize("least_for_a_thread", [0, math.inf])
def test_a_failed_refit_scores_the_past_counts_but_keeps_their_model(events, monkeypatch, least_for_a_thread):
    monkeypatch.setattr("streambppm.process.pair_history._EVENTS_PER_MODEL", least_for_a_thread)
    recording = Recording(events[:1500], **QUICK, model="hawkes")
    volumes, scored = recording.engine.volumes, len(recording.tables()["volume_scores"])
    good = volumes.generations[-1]
    monkeypatch.setattr(hawkes, "fit_many", lambda *_: 1 / 0)
    with pytest.warns(StreamBPPMWarning, match="last good parameters"):
        recording.learn(events[1500:2500])
    assert volumes.generations[-1] is good and good.replaced_at is None
    assert len(recording.tables()["volume_scores"]) > scored


ODD_LOGS = {
    "twenty events": [(i % 3, 3 + i % 2, 2.1 * i) for i in range(20)],
    "evenly spaced": [(i % 5, 5 + i % 3, i / 24) for i in range(800)],
    "whole days": [(i % 7, 7 + i % 5, i // 30) for i in range(1200)],
    "months of silence": [(i % 4, 4 + i % 3, i / 10 + 150 * (i > 200)) for i in range(400)],
    "one hub that never receives": [(0, 1 + i % 97, 0.05 * i + 0.04 * math.sin(i)) for i in range(700)],
    "two nodes": [(0, 1, i**1.5 / 30) for i in range(100)],
    "one instant, then one event": [(i, i + 1, 0) for i in range(300)] + [(0, 1, 40)],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_blocks", [2, "auto"])
@pytest.mark.parametrize("name", ODD_LOGS)
def test_odd_logs_get_finite_ordered_forecasts(name, n_blocks):
    recording = Recording(
        table_of(ODD_LOGS[name]), n_blocks=n_blocks, forecast_every="12h", links=n_blocks == 2
    )
    forecasts = recording.tables()["forecasts"]
    mean, low, middle, high = (forecasts[name].to_numpy() for name in ("expected_wait", "q10", "q50", "q90"))
    assert (
        (mean > 0) & (mean <= WEEK) & (low > 0) & (low <= middle) & (middle <= high) & (high <= WEEK)
    ).all()
    rmse = views.summary(recording.engine)["rmse"]
    assert rmse["auto"]["total"] < 1.5 * rmse["poisson"]["total"] + HOUR


def test_models_that_refit_side_by_side_give_the_same_tables(events, monkeypatch):
    alone = Recording(events, **QUICK).tables()
    monkeypatch.setattr("streambppm.process.pair_history._EVENTS_PER_MODEL", 0)
    beside = Recording(events, **QUICK).tables()
    assert len(alone["forecasts"]) and beside == alone
