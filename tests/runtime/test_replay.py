import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv
import pytest
from streams import seconds, stream

import streambppm
from streambppm import BlockForecaster, InputError
from streambppm.events.durations import HOUR, WEEK
from streambppm.online.tables import SCHEMAS
from streambppm.runtime.blocks_file import read_blocks_file
from streambppm.runtime.demo import demo_log

EVENTS = stream(np.repeat([0, 1], 10), 6, grid=1)


@pytest.fixture
def log(tmp_path):
    pyarrow.csv.write_csv(EVENTS, tmp_path / "log.csv")
    with (tmp_path / "log.csv").open("a") as file:
        file.write(f"3,3,{EVENTS['time'][5]}\n4,5,never\n")
    return tmp_path / "log.csv"


def test_the_run_folder_keeps_its_contract(cli, log, tmp_path):
    out = tmp_path / "run"
    outcome = cli("replay", log, "--out", out, "--blocks", 2, "--window", "2w", "--json")
    summary = json.loads(outcome.out)
    assert outcome.status == 0
    assert summary == json.loads((out / "summary.json").read_text())
    counts = [
        summary[key]
        for key in ("format", "model", "blocks", "events", "nodes", "self_loops", "rejected", "refits")
    ]
    assert counts == [2, "auto", 2, len(EVENTS), 20, 1, 1, 5]
    assert "never" in json.loads((out / "rejected.jsonl").read_text())["text"]
    for name, schema in SCHEMAS.items():
        assert pyarrow.parquet.read_table(out / name).schema == schema
        assert len(pl.read_parquet(out / name / "*.parquet")) == len(pd.read_parquet(out / name))

    forecasts = pd.read_parquet(out / "forecasts")
    assert not forecasts.duplicated(["origin", "sender_block", "receiver_block", "model"]).any()
    assert len(forecasts) == forecasts.origin.nunique() * 4 * len(summary["rmse"])
    for model, rows in forecasts.dropna().groupby("model"):
        squares = (rows.expected_wait - rows.actual_wait) ** 2
        within = rows.sender_block == rows.receiver_block
        naive = {
            "total": squares.mean(),
            "within": squares[within].mean(),
            "between": squares[~within].mean(),
        }
        assert summary["rmse"][model] == pytest.approx(
            {k: v**0.5 for k, v in naive.items()} | {"n": len(rows)}
        )

    held = seconds(pyarrow.parquet.read_table(out / "events")["time"])
    assert 2 * WEEK < held.max() - held.min() < 3 * WEEK
    assert held.max() == summary["last_time"]


def test_replay_and_the_library_agree_and_can_go_on(log, tmp_path):
    with pytest.warns(streambppm.StreamBPPMWarning):
        run = streambppm.replay(log, tmp_path / "run", n_blocks=2, window="2w", keep_events=True)
    model, loaded = BlockForecaster(n_blocks=2, window="2w"), BlockForecaster.load(run.folder)
    model.learn_many(EVENTS)
    for each in (model, loaded):
        each.advance(run.summary["last_time"] + WEEK)
    assert loaded.forecast().equals(model.forecast())
    assert len(run.table("events")) == len(EVENTS)


def test_the_closing_table_is_for_people(cli, log, tmp_path):
    (tmp_path / "groups.csv").write_text("node,block\n1,[bold]\x1b[2J\n11,b\n")
    outcome = cli(
        "replay",
        log,
        "--out",
        tmp_path / "run",
        "--blocks-file",
        tmp_path / "groups.csv",
        "--model",
        "hawkes",
    )
    assert "hawkes (served)" in outcome.out
    assert " h " in outcome.out
    assert str(tmp_path / "run" / "report.html") in outcome.out
    assert "\x1b" not in outcome.out + outcome.err


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--refit-every", "-7d"], "positive"),
        (["--blocks", "21"], "only 20 nodes"),
        (["--blocks", "many"], "whole number"),
        (["--window", "3d"], "Lengthen the window"),
        (["--time-unit", "ms", "--forecast-every", "1d"], "--time-unit"),
        (["--forecast-every", "0.1s", "--horizon", "1min"], "forecast rows"),
        (["--blocks-file", "missing.csv"], "missing.csv"),
    ],
)
def test_a_bad_setting_gets_one_message_and_writes_nothing(cli, tmp_path, flags, cure):
    pyarrow.csv.write_csv(EVENTS, tmp_path / "log.csv")
    outcome = cli("replay", tmp_path / "log.csv", "--out", tmp_path / "run", *flags)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cure in outcome.err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("text", [None, "", "sender,receiver,time\n", "a,a,1\nb,b,9999999\n"])
def test_a_missing_or_empty_log_is_refused(cli, tmp_path, text):
    if text is not None:
        (tmp_path / "log.csv").write_text(text)
    outcome = cli("replay", tmp_path / "log.csv", "--out", tmp_path / "run")
    assert (outcome.status, outcome.err.count("Error")) == (2, 1)


def test_only_our_own_files_are_ever_replaced(cli, log, tmp_path):
    out, quick = tmp_path / "run", ["--blocks", 1, "--model", "hawkes", "--json"]
    assert cli("replay", log, "--out", out, *quick).status == 0
    theirs = [out / "notes.txt", out / "forecasts" / "part-mine.txt"]
    for file in theirs:
        file.write_text("mine")
    assert "--overwrite" in cli("replay", log, "--out", out, *quick).err
    assert cli("replay", log, "--out", out, "--overwrite", "--blocks", 99).status == 2
    assert (out / "summary.json").exists()
    assert cli("replay", log, "--out", out, "--overwrite", "--forecast-every", "1d", *quick).status == 0
    assert [file.read_text() for file in theirs] == ["mine"] * 2
    assert (seconds(streambppm.Run(out, {}).table("forecasts")["origin"]) % (24 * HOUR) == 0).all()

    (tmp_path / "summary.json").write_text("mine")
    assert cli("replay", log, "--out", tmp_path, "--overwrite", *quick).status == 2
    assert (tmp_path / "summary.json").read_text() == "mine"


def test_the_demo_finds_its_teams_and_beats_the_baselines(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = json.loads(cli("demo", "--json").out)
    model = BlockForecaster.load("streambppm-demo")
    assert summary["blocks"] == 4
    assert model.block_of("sales-01") == model.block_of("support-01") != model.block_of("sales-30")
    assert summary["rmse"]["auto"]["total"] < 0.9 * summary["rmse"]["hawkes"]["total"]


@pytest.mark.parametrize("name", ["chat.csv", "chat.parquet"])
def test_the_demo_can_write_its_log_instead(name, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "takes no --out" in cli("demo", "--log-out", name, "--out", "run").err
    assert cli("demo", "--log-out", name).status == 0
    assert "add --overwrite" in cli("demo", "--log-out", name, "--seed", 1).err
    assert [file.name for file in tmp_path.iterdir()] == [name]
    assert streambppm.read_events(name).to_table() == streambppm.read_events(demo_log(0)).to_table()


def test_the_papers_model_on_facebook(data, tmp_path):
    events = streambppm.read_events(data / "facebook-2007.csv.gz", time_unit="h")
    members = streambppm.fit(events, n_blocks=2, method="spectral").memberships
    blocks = dict(zip(members["node"].to_pylist(), members["block"].to_pylist(), strict=True))
    rows = streambppm.replay(events, tmp_path, blocks=blocks, model="hawkes").table("forecasts")
    origins = seconds(rows["origin"])
    rows = rows.filter((origins >= 8 * WEEK) & (origins <= events.times[-1] - WEEK)).to_pandas()
    rmse = ((rows.expected_wait - rows.actual_wait) ** 2).groupby(rows.model).mean() ** 0.5 / HOUR
    assert rmse["hawkes"] == pytest.approx(2.89, rel=0.03)
    assert rmse["hawkes"] < rmse["poisson"]


@pytest.mark.parametrize(
    "data",
    [
        b"node,block\n007,a\nNA,b c\n",
        b"\xef\xbb\xbfOur teams\r\n\r\nBlock;Size;Node\r\na;1;007\r\nb c;2;NA\r\n",
        "node\tblock\n007\ta\nNA\tb c\n".encode("utf-16"),
        b'007 a\nNA "b c"\n007 a\n',
    ],
)
def test_blocks_files_as_people_save_them(data, tmp_path):
    (tmp_path / "groups").write_bytes(data)
    assert read_blocks_file(tmp_path / "groups") == {"007": "a", "NA": "b c"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("node,block\n", "no nodes"),
        ("a,x\nb,\n", "line 2"),
        ("a,x\na,y\n", "two blocks"),
        ("a,b,c\n", "header"),
    ],
)
def test_a_bad_blocks_file_is_refused(text, cause, tmp_path):
    (tmp_path / "groups").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_blocks_file(tmp_path / "groups")


def test_ids_that_the_known_groups_spell_otherwise_are_pointed_out(tmp_path):
    events = stream(np.repeat([0, 1], 3), 3)
    names = sorted(set(events["sender"].to_pylist()))
    blocks = dict.fromkeys([*names[1:], f"0{names[0]}"], "all")
    with pytest.warns(streambppm.StreamBPPMWarning, match=f"lack 1 .* '{names[0]}'.* '0{names[0]}'"):
        streambppm.replay(events, tmp_path, blocks=blocks, model="hawkes")
