"""What format 2 stores. If a test here fails, write a migration; once released, the fixture never changes.

The files are packed, since checkpoints are not compressed, and git keeps no hard links or empty folders.

    run/               A live run on log.csv, in which clients ask and support answers. It has a timer, a past
                       holiday, links, a forgotten node, an ongoing incident, restore points, and changes of
                       settings both made and pending.
    bipartite.zip      A saved model of the requests alone, and fit/ is a fit of them.
    one-block.pickle   A model in which the answers stay within the block.
    warming-up.pickle  A model before its first regular refit.
    fits/              The fits of sites.csv by site. The network `tiny` was too small.
    killed/            A live run by site, killed while the last 61 rows were in its journal alone.
"""

import json
import pickle
import tarfile
from datetime import datetime
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from live_runs import append, lines, little_patience, rejected_of, run_to_end, summary_of  # noqa: F401

from streambppm import BlockForecaster, rewind, simulate, write_report
from streambppm.events.durations import DAY, WEEK

STORED = Path(__file__).with_name("format-2")
MODELS = ["run", "bipartite.zip", "one-block.pickle", "warming-up.pickle"]


@pytest.fixture
def place(tmp_path):
    with tarfile.open(STORED / "stored.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    return tmp_path


def opened(path):
    return pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else BlockForecaster.load(path)


def rows_of(log):
    rows = [line.split(",") for line in log.read_text().splitlines()[1:] if line != "bad"]
    return [(*names, int(time)) for *names, time in rows]


def answers_of(model):
    """Lists of JSON values by question. Between them, the questions read every part of the model's state."""
    tables = {
        "forecast": model.forecast(within="12h"),
        "volumes": model.volumes("12h", "1d"),
        "memberships": model.memberships(),
        "influence": model.influence(),
        "alerts": model.alerts(),
    }
    tables |= {
        name: table.filter([each == "auto" for each in table["model"].to_pylist()]) if len(table) else table
        for name, table in (("scores", model.scores()), ("volume_scores", model.volume_scores()))
    }
    found = {"warming_up": [model.warming_up], "next_refit": [round(model.next_refit)]}
    event = {"sender": "c3", "receiver": "s0", "time": tables["forecast"]["origin"][0].as_py()}
    if model.links:
        tables |= {"next_contacts": model.next_contacts(3), "link_scores": model.link_scores()}
        found["score_one"] = [model.score_one(event)]
    if model.anomalies:
        tables["incidents"] = model.incidents()
        found["anomaly_one"] = [model.anomaly_one(event)]
    for name, table in tables.items():
        found |= {f"{name}.{key}": list(map(plain, cells)) for key, cells in table.to_pydict().items()}
    return {question: answer for question, answer in found.items() if answer}


def plain(cell):
    if isinstance(cell, list):
        return " ".join(cell)
    return cell.isoformat() if isinstance(cell, datetime) else cell


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_the_answers_that_it_gave_then(name, place):
    now, then = answers_of(opened(place / name)), json.loads((STORED / "answers.json").read_text())[name]
    for question, answer in then.items():
        roughly = [pytest.approx(cell, rel=1e-4) if isinstance(cell, float) else cell for cell in answer]
        assert now[question] == roughly, question


@pytest.mark.parametrize("name", MODELS[1:])
def test_a_saved_or_pickled_model_learns_on(name, place):
    model, rows = opened(place / name), rows_of(place / "log.csv")[:300]
    assert model.warming_up == (name == "warming-up.pickle")
    if model.bipartite:
        assert tuple(model.clone().bipartite) == ("client", "server")
        rows = [row for row in rows if row[0].startswith("c")]
    scored, due = max(model.scores()["n"].to_pylist()), model.next_refit
    model.learn_many([(u, v, due - DAY + time - rows[0][2]) for u, v, time in rows])
    assert not model.warming_up and model.next_refit > due
    assert min(model.scores()["n"].to_pylist()) > scored


def test_a_run_goes_on_from_it(place):
    log, out = place / "log.csv", place / "run"
    before, rows = summary_of(out), rows_of(log)
    settled = pq.read_table(out / "forecasts").drop_null().to_pylist()
    assert (before["format"], before["forgotten_nodes"]) == (2, 1)
    assert (list(before["pending_settings"]), len(before["settings_changes"])) == (["horizon"], 1)
    assert pq.read_table(out / "anomalies")["ongoing"].to_pylist() == [True]

    spray = [("c3", f"w{n}", rows[-1][2] + 10 * n) for n in range(1, 6)]
    later = [(u, v, time + WEEK) for u, v, time in rows[:-30] if time + WEEK > spray[-1][2]]
    append(log, lines(spray + later))
    run = run_to_end(log, out)
    assert run.summary["events"] + run.summary["self_loops"] == len(rows + spray + later)
    assert (run.summary["refits"], run.summary["failed_refits"]) == (before["refits"] + 1, 0)
    assert (run.summary["settings"]["horizon"], len(run.summary["settings_changes"])) == (DAY, 2)
    assert (run.summary["forgotten_nodes"], len(rejected_of(out))) == (1, 1)
    [incident], [timer] = (run.table(name).to_pylist() for name in ("anomalies", "timers"))
    assert (incident["partners"], incident["ongoing"], timer["period"]) == (35, False, DAY / 4)
    now = run.table("forecasts").to_pylist()
    assert settled and all(row in now for row in settled)
    assert "finds 1 timer." in write_report(out).read_text(encoding="utf-8")


def test_a_run_goes_back_to_a_restore_point_and_reads_again(place):
    log, out = place / "log.csv", place / "run"
    before = summary_of(out)
    earlier = rewind(out, before["last_time"] - DAY).summary
    assert 0 < earlier["events"] == len(pq.read_table(out / "events")) < before["events"]
    assert (earlier["forgotten_nodes"], earlier["settings_changes"]) == (0, [])
    again = run_to_end(log, out).summary
    counts = ["events", "nodes", "forgotten_nodes", "rejected", "refits"]
    assert [again[key] for key in counts] == [before[key] for key in counts]


def test_a_fit_can_be_reported_and_simulated(place):
    events = summary_of(place / "fit")["events"]
    assert f"{events:,} events" in write_report(place / "fit").read_text(encoding="utf-8")
    drawn = simulate(place / "fit").events.to_table()
    assert len(drawn) == pytest.approx(events, rel=0.25)
    assert set(drawn["sender"].to_pylist()).isdisjoint(drawn["receiver"].to_pylist())


def test_the_fits_of_many_networks_can_be_reported_and_simulated(place):
    assert "New York" in write_report(place / "fits").read_text(encoding="utf-8")
    ranking = (place / "fits" / "networks.csv").read_text(encoding="utf-8").splitlines()
    assert len(ranking) == 4 and ranking[-1].startswith("3,tiny,too_small,")
    assert len(simulate(place / "fits/by/north", duration="100d").events) == pytest.approx(1500, rel=0.25)


def test_a_killed_run_of_many_networks_goes_on_from_its_journal(place):
    log, out = place / "sites.csv", place / "killed"
    rows = rows_of(log)
    assert summary_of(out / "by/north")["events"] == 120
    # A rotated log no longer has the rows, so they can only come from the journal.
    log.write_text("site,sender,receiver,time\n" + lines([("north", "n0", "n1", rows[-1][-1] + 60)]))
    run = run_to_end(log, out)
    events = {row["network"]: row["events"] for row in run.summary["networks"]}
    assert events == {"north": 151, "New York": 150, "tiny": 1}
    assert (run.summary["problems"], len(rejected_of(out))) == ({}, 1)
