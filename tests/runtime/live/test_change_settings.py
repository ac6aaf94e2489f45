"""Settings that change at the next refit of a stored run."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from live_runs import HEADER, ROWS, SETTINGS, append, lines, output_of, run_to_end, summary_of

from streambppm import BlockForecaster, StreamBPPMWarning, rewind, write_report
from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.online.settings_change import CHANGEABLE

CUT = 900
REFIT = (ROWS[CUT][2] // WEEK + 1) * WEEK
NEW = {"window": "4w", "recluster_every": "1w", "holidays": "PL", "links": True, "anomalies": True}
NEW |= {"pace": "3d", "refit_every": "2d", "forecast_every": "5h", "horizon": "3h", "score_window": "1w"}
NEW |= {"forget_after": "3w"}


@pytest.fixture(scope="module")
def begun_once(tmp_path_factory):
    place = tmp_path_factory.mktemp("begun")
    (place / "log.csv").write_text(HEADER + lines(ROWS[:CUT]))
    return run_to_end(place / "log.csv", place / "run", **SETTINGS).folder


@pytest.fixture
def begun(begun_once, log, out):
    shutil.copytree(begun_once, out)
    log.write_text(HEADER + lines(ROWS[:CUT]))


def seconds(column):
    return [time.timestamp() for time in column.to_pylist()]


@pytest.mark.parametrize("name", CHANGEABLE)
def test_each_applies_from_the_next_refit(name, begun, log, out, replayed):
    before = summary_of(out)["settings"]
    summary = run_to_end(log, out, change_settings=True, **{name: NEW[name]}).summary
    assert name in summary["pending_settings"] and summary["settings"] == before
    append(log, lines(ROWS[CUT:]))
    run = run_to_end(log, out)
    (change,) = run.summary["settings_changes"]
    assert (change["time"], change["settings"]) == (REFIT, summary["pending_settings"])
    assert run.summary["settings"][name] == change["settings"][name][1] != before[name]
    assert (run.summary["events"], run.summary["failed_refits"]) == (len(ROWS), 0)

    found, count = run.table("forecasts").drop_columns("actual_wait"), run.summary["rmse"]["auto"]["n"]
    earlier = [row for row in replayed["forecasts"] if row["origin"].timestamp() < REFIT]
    assert [row["expected_wait"] for row in earlier] == found["expected_wait"][: len(earlier)].to_pylist()
    later = sorted(set(seconds(found["origin"][len(earlier) :])))
    step = run.summary["settings"]["forecast_every"]
    assert later[0] - REFIT < step and later[1] - later[0] == pytest.approx(step)
    if run.summary["scores_since"] is None:
        assert count == replayed["summary rmse"]["auto"]["n"]
    else:
        assert count <= 4 * len(later) and change["earlier_scores"]["auto"]["n"] > 0
    keys = run.table("scores").select(["time", "model"]).to_pylist()
    assert len(keys) == len({tuple(key.values()) for key in keys})


def test_links_leave_the_forecasts_alone_and_know_the_window(begun, log, out, replayed):
    append(log, lines(ROWS[CUT:]))
    summary = run_to_end(log, out, change_settings=True, links=True).summary
    assert all(output_of(out)[name] == replayed[name] for name in ("forecasts", "scores", "memberships"))
    assert summary["links"]["model"]["n"] == sum(time > REFIT for *_, time in ROWS)
    assert BlockForecaster.load(out).contact_chance("n0", "n1") > 0


def test_a_longer_window_does_not_take_dropped_events_for_silence(log, out):
    settings = SETTINGS | {"model": "hawkes", "refit_every": "2d", "window": "2d", "n_blocks": 1}
    log.write_text(HEADER + lines(ROWS[:CUT]))
    run_to_end(log, out, **settings)
    append(log, lines(ROWS[CUT : CUT + 150]))
    forecasts = run_to_end(log, out, change_settings=True, window="all").table("forecasts").to_pylist()
    waits = [row["expected_wait"] for row in forecasts if row["model"] == "poisson"]
    assert waits[-1] == pytest.approx((ROWS[-1][2] - ROWS[0][2]) / len(ROWS), rel=0.5)


@pytest.mark.parametrize(("pace", "is_warming_up"), [("6h", False), ("5w", True)])
def test_a_change_in_the_warm_up(pace, is_warming_up, log, out):
    log.write_text(HEADER + lines(ROWS[:60]))
    run_to_end(log, out, n_blocks=1, model="hawkes")
    append(log, lines(ROWS[60:250]))
    run = run_to_end(log, out, change_settings=True, pace=pace)
    assert ROWS[59][2] <= run.summary["scores_since"] < ROWS[249][2]
    assert (run.table("refits")["kind"][-1].as_py() == "warm_up") == is_warming_up
    assert write_report(out).exists()


def test_it_needs_the_flag_and_can_be_cancelled_or_rewound(begun, cli, log, out, replayed):
    command = ["run", log, "--out", out, "--stop-at-end"]
    assert "or add --change-settings" in cli(*command, "--horizon", "3h").err
    assert "(--blocks)" in cli(*command, "--change-settings", "--blocks", 3).err
    assert "take effect at the next refit" in cli(*command, "--change-settings", "--horizon", "3h").err
    assert cli(*command, "--horizon", "3h").status == 0
    assert summary_of(out)["pending_settings"] == {"horizon": [2 * DAY, 3 * HOUR]}
    cli(*command, "--change-settings", "--horizon", "2d")
    assert summary_of(out)["pending_settings"] == {}
    append(log, lines(ROWS[CUT:]))
    assert "The scores start anew" in cli(*command, "--change-settings", "--horizon", "3h").err
    rewind(out, ROWS[CUT][2])
    assert output_of(run_to_end(log, out).folder) == replayed


def test_a_failed_refit_puts_the_change_off(begun, log, out):
    class Broken(ThreadPoolExecutor):
        def submit(self, *_, **__):
            raise RuntimeError("the worker is gone")

    end = next(row for row, (*_, time) in enumerate(ROWS) if time > REFIT + DAY)
    append(log, lines(ROWS[CUT:end]))
    with pytest.warns(StreamBPPMWarning, match="the worker is gone"):
        summary = run_to_end(log, out, executor=Broken(), change_settings=True, horizon="3h").summary
    assert "horizon" in summary["pending_settings"] and summary["failed_refits"] >= 1
    append(log, lines(ROWS[end:]))
    assert run_to_end(log, out).summary["scores_since"] == REFIT + WEEK
