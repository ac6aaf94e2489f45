import json
import math
import pickle
import shlex

import numpy as np
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st
from live_runs import HEADER, lines, output_of, run_to_end
from streams import MONDAY

import streambppm
from streambppm import BlockForecaster, InputError, SettingsError, StreamBPPMWarning
from streambppm.events.durations import DAY, HOUR, WEEK, exact_duration, parse_duration
from streambppm.online.settings import PERIODS, Settings
from streambppm.runtime.pace import LogShape, settings_for


def write_log(path, span, count=400, step=0.01, start=MONDAY):
    rng = np.random.default_rng(0)
    times = start + np.sort(np.round(rng.uniform(0, span, count) / step)) * step
    path.write_text(HEADER + lines((f"n{i % 5}", f"n{5 + i % 3}", f"{t:.2f}") for i, t in enumerate(times)))
    return path


def periods_of(settings):
    return [getattr(settings, name) for name in PERIODS]


def test_a_pace_scales_the_six_periods_and_a_given_one_wins():
    weekly = np.array(periods_of(Settings.of()))
    assert periods_of(Settings.of(pace="7d")) == weekly.tolist()
    assert periods_of(Settings.of(pace="84min")) == pytest.approx(weekly / 120)
    assert Settings.of(pace="7d").model_names == Settings.of(refit_every="1h").model_names
    assert Settings.of(pace="84min").model_names[-4:] == ["sbm-30s", "sbm-90s", "sbm-3min", "sbm-12min"]
    # Given, even the default's own text wins, and it still does in a copy.
    model = BlockForecaster(pace="1h", horizon="7d")
    for each in (model, model.clone(), pickle.loads(pickle.dumps(model)).clone()):
        assert (each._engine.settings.horizon, each._engine.settings.window) == (WEEK, 8 * HOUR)
    with pytest.raises(SettingsError, match=r"Lengthen .*pace"):
        Settings.of(pace="10ms")


@given(
    span=st.floats(1, 2 * WEEK, exclude_max=True),
    events=st.integers(2, 10**9),
    steps=st.integers(1, 10**6),
    asked=st.dictionaries(st.sampled_from(["refit_every", "horizon", "score_window"]), st.floats(1, WEEK)),
)
def test_the_flags_repeat_the_choice(span, events, steps, asked):
    shape = LogShape(span, events, max(round(span / steps, 6), 1e-6))
    settings, flags = settings_for(shape, asked)
    words = shlex.split(flags)
    repeated = {flag[2:].replace("-", "_"): text for flag, text in zip(words[::2], words[1::2], strict=True)}
    assert settings_for(shape, asked | repeated) == (settings, None)
    assert settings.pace <= span / 3 and settings.forecast_every >= shape.resolution * (1 - 1e-9)
    assert {name: getattr(settings, name) for name in asked} == asked


@given(st.floats(1e-3, 1e9))
def test_a_duration_reads_back(seconds):
    assert math.isclose(parse_duration(exact_duration(seconds), "it"), seconds, rel_tol=1e-11)


def test_an_hour_replays_with_no_flag_and_the_flag_repeats_it(cli, tmp_path):
    log = write_log(tmp_path / "log.csv", HOUR)
    chosen = cli("replay", log, "--out", tmp_path / "chosen")
    summary = json.loads((tmp_path / "chosen" / "summary.json").read_text())
    assert summary["chosen_periods"] == "--pace 3min" and summary["rmse"]["auto"]["n"] > 1000
    assert "To repeat that, give --pace 3min." in chosen.err
    assert "Typical pair" in chosen.out and chosen.out.count("sbm-") == 1
    assert "Chosen to fit the log" in (tmp_path / "chosen" / "report.html").read_text()
    assert "repeat" not in cli("run", log, "--out", tmp_path / "live", "--pace", "3min", "--stop-at-end").err
    assert output_of(tmp_path / "live") == output_of(tmp_path / "chosen")


def test_after_the_warm_up_auto_is_level_with_the_true_model(tmp_path):
    network = {"sizes": [32] * 4, "baseline": {"within": 1.8, "between": 0.6}, "jump": 0.6, "decay": 0.8}
    truth = streambppm.simulate(network | {"time_unit": "min"}, duration="4h", seed=0)
    run = streambppm.replay(truth.events, tmp_path, blocks=truth.blocks)
    regular = run.table("refits").filter(pc.field("kind") != "warm_up")["time"][0]
    rows = run.table("forecasts").drop_null().filter(pc.field("origin") >= regular)
    squares = (rows["expected_wait"].to_numpy() - rows["actual_wait"].to_numpy()) ** 2
    auto, hawkes = (np.sqrt(squares[np.asarray(rows["model"]) == name].mean()) for name in ("auto", "hawkes"))
    assert auto == pytest.approx(hawkes, rel=0.03)


def test_a_sweep_chooses_for_each_log(tmp_path):
    logs = [write_log(tmp_path / "hour.csv", HOUR), write_log(tmp_path / "weekend.csv", 2.1 * DAY)]
    ranked = streambppm.sweep(logs, {"n_blocks": [1, 2]}, model="hawkes")
    assert ranked["chosen_periods"].to_pylist() == ["--pace 3min"] * 2 + ["--pace 4h"] * 2
    assert pc.all(pc.is_finite(ranked["skill"])).as_py()


@pytest.mark.parametrize(
    ("span", "step", "advice"),
    [
        (40 * DAY, DAY, "steps of 24 h.*pace='1w'.*forecast_every='24h'"),
        (1100 * WEEK, 1, "weekly refits.*pace='52w'"),
    ],
)
def test_a_long_log_keeps_the_weekly_schedule_but_gets_advice(tmp_path, monkeypatch, span, step, advice):
    monkeypatch.setattr("streambppm.runtime.replay.feed", lambda *_: None)
    with pytest.warns(StreamBPPMWarning, match=advice):
        run = streambppm.replay(write_log(tmp_path / "log.csv", span, step=step), tmp_path / "run")
    assert (run.summary["settings"]["refit_every"], run.summary["chosen_periods"]) == (WEEK, None)


@pytest.mark.parametrize("periods", [{"pace": "7d"}, {"forecast_every": "1d"}])
def test_periods_that_score_nothing_are_refused_before_the_work(tmp_path, periods):
    with pytest.raises(InputError, match=r"none could be scored\. Give .*pace.*3min"):
        streambppm.replay(
            write_log(tmp_path / "log.csv", HOUR, start=MONDAY + 1, count=300), tmp_path / "run", **periods
        )
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("start", "origin"), [(MONDAY, "from 2024-12-30 09:5"), (0, "from 0:5")], ids=["dated", "undated"]
)
def test_a_young_run_says_so_in_its_own_time(cli, tmp_path, start, origin):
    log = write_log(tmp_path / "log.csv", HOUR, start=start)
    run = run_to_end(log, tmp_path / "run", timezone="Asia/Tokyo", time_unit="s")
    printed, answer = cli("forecast", run.folder).out, json.loads(cli("forecast", run.folder, "--json").out)
    report = streambppm.write_report(run.folder).read_text()
    assert origin in printed and ("JST" if start else "elapsed") in printed
    assert all("warming up" in text and "next refit is due by" in text for text in (printed, report))
    assert "1970" not in printed and "Jan 1970" not in report
    assert answer["warming_up"] and answer["next_refit"] > answer["forecasts"][0]["origin"]
