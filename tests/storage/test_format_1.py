"""What the first release stored. If a test here fails, write a migration; the fixture never changes."""

import json
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from live_runs import append, lines, rejected_of, run_to_end

import streambppm
from streambppm import BlockForecaster, StreamBPPMWarning, read_events, simulate, write_report
from streambppm.events.durations import DAY, WEEK

STORED = Path(__file__).with_name("format-1")


def test_it_gives_the_answers_that_it_gave_then():
    model, answers = BlockForecaster.load(STORED / "run"), json.loads((STORED / "answers.json").read_text())
    assert model.forecast()["expected_wait"].to_pylist() == pytest.approx(answers["expected_wait"], rel=1e-4)
    assert model.memberships()["block"].to_pylist() == answers["blocks"]
    assert model.contact_chance("n0", "n1") == pytest.approx(answers["chance"], rel=1e-4)


def test_a_run_goes_on_from_it(tmp_path):
    place = shutil.copytree(STORED, tmp_path / "copy")
    before = json.loads((place / "run" / "summary.json").read_text())
    settled = pq.read_table(place / "run" / "forecasts").drop_null().to_pylist()
    rows = [line.split(",") for line in (place / "log.csv").read_text().splitlines()[2:]]
    append(place / "log.csv", lines((u, v, int(time) + 3 * WEEK) for u, v, time in rows))
    run = run_to_end(place / "log.csv", place / "run")
    assert (before["format"], before["held"] > 0, before["refits"] > 0) == (1, True, True)
    assert (run.summary["events"], len(rejected_of(run.folder))) == (2 * len(rows), 1)
    assert (run.summary["refits"], run.summary["failed_refits"]) == (before["refits"] + 3, 0)
    now = run.table("forecasts").to_pylist()
    assert settled and all(row in now for row in settled)


@pytest.mark.parametrize("name", ["model.zip", "unfitted.zip", "model.pickle"])
def test_a_saved_or_pickled_model_opens_whole_and_learns_on(name):
    path, then = STORED / name, json.loads((STORED / "answers.json").read_text())[name]
    model = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else BlockForecaster.load(path)
    assert model.forecast()["expected_wait"].to_pylist() == pytest.approx(then["expected_wait"], rel=1e-4)
    scores = {row["model"]: row for row in model.scores().to_pylist()}
    assert {name: scores[name]["total"] for name in then["rmse"]} == pytest.approx(then["rmse"])
    with pytest.warns(StreamBPPMWarning, match="1 of 249 rows"):
        events = read_events(STORED / "log.csv")
    model.learn_many(replace(events, times=events.times + 3 * WEEK))
    assert min(model.scores()["n"].to_pylist()) > then["n"]
    assert model.clone().horizon in ("2d", 2 * DAY)


def test_a_fit_can_be_reported_and_simulated(tmp_path):
    fit = shutil.copytree(STORED / "fit", tmp_path / "fit")
    events = json.loads((fit / "summary.json").read_text())["events"]
    assert f"{events:,} events" in write_report(fit).read_text()
    simulate(fit, tmp_path / "log.csv", duration="190d")
    assert len(read_events(tmp_path / "log.csv")) == pytest.approx(10 * events, rel=0.25)


def test_pickled_results_open_and_can_be_shown(monkeypatch):
    monkeypatch.chdir(STORED)
    results = pickle.loads((STORED / "results.pickle").read_bytes())
    assert all(type(result) is getattr(streambppm, name) for name, result in results.items())
    assert "Events       248" in repr(results["Inspection"])
    assert len(results["Events"][:5].to_table()) == len(results["Simulation"].events[:5].to_table()) == 5
    assert results["HawkesFit"].events == 248 and 0 <= results["HawkesFit"].branching_ratio < 1
    assert "248 events" in repr(results["BlockFit"]) and "<table" in results["BlockFit"]._repr_html_()
    assert len(results["Run"].table("forecasts")) and "events" in repr(results["Run"])


def test_a_pickle_finds_a_moved_class_in_a_fresh_process():
    pickled = b"cstreambppm.events.inspection\nInspection\n."
    program = f"import pickle; print(pickle.loads({pickled}).__name__)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "Inspection\n"
