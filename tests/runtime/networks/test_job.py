"""`replay` and `fit` with `by`."""

import csv
import json
import os
import pickle
import signal
import warnings
from concurrent.futures import Executor, Future

import numpy as np
import pyarrow as pa
import pytest
from streams import MONDAY, stream

import streambppm
from streambppm import InputError, SettingsError, StreamBPPMWarning
from streambppm.events.durations import DAY
from streambppm.online.tables import SCHEMAS
from streambppm.runtime.networks import dispatch
from streambppm.runtime.processes import ProcessExecutor

pytestmark = pytest.mark.filterwarnings("ignore::streambppm.StreamBPPMWarning")

HEADER = "from,to,time,kind,site"
QUICK = {"model": "hawkes", "forecast_every": "12h"}
ODD = "=<b>../x"


def rows_of(site, weeks, seed, start=MONDAY):
    """Every network has the same node ids."""
    events = stream(np.repeat([0, 1], 4), weeks, seed, start=start, within=0.3, between=0.03).to_pylist()
    return [f"u{row['sender']},u{row['receiver']},{row['time']:.0f},call,{site}" for row in events]


def write(path, rows):
    path.write_text("\n".join([HEADER, *rows]) + "\n")
    return path


def mixed(*networks):
    """Each network keeps its own order."""
    places = [(at / len(rows), row) for rows in networks for at, row in enumerate(rows)]
    return [row for _, row in sorted(places, key=lambda place: place[0])]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A log of three networks, and their fits."""
    folder = tmp_path_factory.mktemp("small")
    log = write(folder / "log.csv", mixed(*(rows_of(site, 1, seed) for seed, site in enumerate("abc"))))
    return log, streambppm.fit(log, folder / "fits", by="site", n_blocks=1)


def assert_equal_folders(ours, theirs, tables):
    for name in tables:
        assert streambppm.Run(ours, {}).table(name).equals(streambppm.Run(theirs, {}).table(name)), name
    summaries = [json.loads((folder / "summary.json").read_text()) for folder in (ours, theirs)]
    rejected = [(folder / "rejected.jsonl").read_text().splitlines() for folder in (ours, theirs)]
    for summary, rows in zip(summaries, rejected, strict=True):
        for part in (summary, summary.get("test", {"input": {"sources": []}})):
            for source in part["input"]["sources"]:
                del source["source"]
        rows[:] = [(row["text"], row["reason"]) for row in map(json.loads, rows)]
    assert summaries[0] == summaries[1]
    assert rejected[0] == rejected[1]


def test_each_folder_equals_the_replay_of_its_own_log(tmp_path, cli):
    long, short = rows_of("long", 2.5, 1), rows_of(ODD, 1, 2, start=MONDAY - 3000 * DAY)[::-1]
    # The stray has a time of the other network, and the duplicate is an event of the other.
    long[9:9] = [long[8], short[0].replace(ODD, "long"), "u1,u2,noon,call,long", "u1,u9,1,mail,long"]
    tiny, spoiled = ["u1,u2,1735516800,call,"], ["u1,u2,never,call,spoiled"] * 60
    rows = mixed(long, short, tiny, spoiled)
    rows[50:50] = [HEADER, "torn", "# a comment", "u1,u2,1735516800,mail,mail only"]
    flags = ["--where", "kind=call", "--drop-duplicates", "--model", "hawkes", "--forecast-every", "12h"]
    top = tmp_path / "all"
    outcome = cli("replay", write(tmp_path / "all.csv", rows), "--by", "site", "--out", top, *flags, "--json")
    assert outcome.status == 0
    summary = json.loads(outcome.out)
    ranking = {row["network"]: row for row in summary["networks"]}
    assert ranking.keys() == {"long", ODD, "", "spoiled"}
    assert (ranking["spoiled"]["rank"], ranking["spoiled"]["health"]) == (1, "refused")
    assert (ranking[""]["rank"], ranking[""]["health"]) == (4, "too_small")
    assert (summary["rejected"], summary["comments"], summary["filtered"]) == (1, 2, 1)
    assert json.loads((top / "rejected.jsonl").read_text())["line"] == 53
    assert "Network 'long': 2 of" in outcome.err
    assert "give --where 'site!='" in outcome.err

    for site, own in ("long", long), (ODD, short):
        run = streambppm.replay(
            write(tmp_path / "own.csv", own),
            tmp_path / "own",
            overwrite=True,
            where="kind=call",
            drop_duplicates=True,
            **QUICK,
        )
        assert (run.summary["chosen_periods"] is None, run.summary["rejected"]) == (
            (True, 3) if site == "long" else (False, 0)
        )
        assert_equal_folders(top / ranking[site]["folder"], run.folder, [*SCHEMAS, "events"])
    for row in map(json.loads, (top / "by/long/rejected.jsonl").read_text().splitlines()):
        assert row["text"] == rows[row["line"] - 2]

    page = (top / "report.html").read_text()
    assert "<b>../x" not in page
    assert 'href="by/long/report.html"' in page
    table = list(csv.DictReader((top / "networks.csv").open(encoding="utf-8-sig")))
    assert {row["network"] for row in table} == {"long", "'" + ODD, "", "spoiled"}
    assert cli("report", top, "--csv").status == 0
    assert (top / "scores.csv").read_text().splitlines()[1].endswith(("long", ODD))
    assert cli("forecast", top / "by/long").status == 0
    for command in ("forecast", top), ("simulate", top, "--out", tmp_path / "new.csv"):
        assert "one network for each value of 'site'" in cli(*command).err
    assert "60 of 60 rows are bad" in cli("forecast", top / "by/spoiled").err
    assert "is no log" in cli("inspect", top).err


def test_a_fit_takes_each_networks_own_groups_kinds_and_test_rows(tmp_path):
    logs = {"a": rows_of("a", 2, 1), "b": rows_of("b", 0.9, 2)}
    log = write(tmp_path / "log.csv", mixed(*logs.values()))
    groups = {f"{kind}:u{node}": f"g{node % 2}" for kind in ("from", "to") for node in range(8)}
    (tmp_path / "groups.csv").write_text(
        "site,node,block\n" + "".join(f"a,{n},{g}\n" for n, g in groups.items())
    )
    options = {"until": MONDAY + 7 * DAY, "bipartite": True}
    with pytest.warns(StreamBPPMWarning, match="Network 'b': The test log has no row"):
        run = streambppm.fit(
            log, tmp_path / "all", by="site", test=log, blocks=tmp_path / "groups.csv", **options
        )
    for site, more in ("a", {"blocks": groups, "test": tmp_path / "own.csv"}), ("b", {}):
        streambppm.fit(write(tmp_path / "own.csv", logs[site]), tmp_path / site, **options, **more)
        assert_equal_folders(
            run.folder / "by" / site, tmp_path / site, ["memberships", "parameters", "events"]
        )
    assert run.table("memberships").column_names[:2] == ["network", "since"]
    assert run.table("networks")["log_gain"].null_count == 0


class Here(Executor):
    """Runs each task at once on a copy, as a worker would. `fate` may raise in its place."""

    def __init__(self, fate=lambda count: None):
        self.fate, self.tasks = fate, []

    def submit(self, function, task):
        self.tasks.append(task)
        future = Future()
        try:
            self.fate(len(self.tasks))
            future.set_result(function(pickle.loads(pickle.dumps(task))))
        except Exception as error:
            future.set_exception(error)
        return future


def fail_second(error):
    def fate(count):
        if count == 2:
            raise error

    return Here(fate)


def test_an_interrupted_job_goes_on_only_with_the_same_log_and_settings(small, tmp_path):
    (log, whole), top = small, tmp_path / "top"
    with pytest.raises(KeyboardInterrupt):
        streambppm.fit(log, top, by="site", n_blocks=1, executor=fail_second(KeyboardInterrupt))
    with pytest.raises(SettingsError, match="unfinished fit with another `n_blocks`"):
        streambppm.fit(log, top, by="site", n_blocks=2)
    rows = log.read_text().splitlines()[1:]
    with pytest.raises(SettingsError, match="a log with other rows"):
        streambppm.fit(write(tmp_path / "other.csv", rows[:-1]), top, by="site", n_blocks=1)
    moved, executor = write(tmp_path / "moved.csv", rows), Here()
    run = streambppm.fit(moved, top, by="site", n_blocks=1, executor=executor)
    assert len(executor.tasks) == 2
    assert run.summary == whole.summary
    assert run.table("parameters").equals(whole.table("parameters"))
    with pytest.raises(SettingsError, match="holds an earlier run"):
        streambppm.fit(log, top, by="site", n_blocks=1)

    (top / "by/a/notes.txt").write_text("mine")
    streambppm.fit(log, top, by="site", n_blocks=1, where="site=b", overwrite=True)
    assert sorted(path.name for path in top.glob("by/[ac]/*")) == ["notes.txt"]
    assert not (top / "by/c").exists()


def test_a_network_that_fails_stops_no_other_and_is_tried_again(small, tmp_path):
    log, whole = small
    with pytest.warns(StreamBPPMWarning, match=r"no result \(failed\). MemoryError"):
        run = streambppm.fit(log, tmp_path, by="site", n_blocks=1, executor=fail_second(MemoryError))
    assert [row["health"] == "failed" for row in run.summary["networks"]] == [True, False, False]
    assert (
        streambppm.fit(log, tmp_path, by="site", n_blocks=1, executor=(again := Here())).summary
        == whole.summary
    )
    assert len(again.tasks) == 1


def test_workers_that_cannot_see_the_folder_are_sent_the_rows_up_to_a_limit(small, tmp_path, monkeypatch):
    log, options = small[0], {"by": "site", "n_blocks": 1, "where": "site=a", "pace": "3d", **QUICK}
    runs = {}
    for place in "seen", "unseen":
        uri = (tmp_path / "seen").as_uri()
        runs[place] = streambppm.replay(
            log, tmp_path / place, executor=(executor := Here()), out_uri=uri, **options
        )
        assert [task.work is None for task in executor.tasks] == (
            [False] if place == "seen" else [False, True]
        )
    assert_equal_folders(*(run.folder / "by/a" for run in runs.values()), [*SCHEMAS, "events"])
    assert streambppm.BlockForecaster.load(tmp_path / "unseen/by/a").forecast().num_rows == 1
    monkeypatch.setattr(dispatch, "MAX_SENT_BYTES", 100)
    run = streambppm.replay(log, tmp_path / "large", executor=Here(), out_uri="s3://bucket/run", **options)
    assert "cannot write to the run folder" in run.summary["networks"][0]["reason"]


@pytest.mark.parametrize(
    ("values", "message"), [(10_001, "limit of 10,000 values"), (200, "look like ids"), (3, "None of the 3")]
)
def test_a_column_of_ids_is_refused_and_leaves_the_folder_free(values, message, tmp_path):
    log = pa.table({"from": ["a"] * values, "to": ["b"] * values, "time": range(values), "id": range(values)})
    with pytest.raises(InputError, match=message):
        streambppm.replay(log, tmp_path, by="id")
    assert [path.name for path in tmp_path.iterdir()] == [".streambppm"]


def test_an_earlier_run_is_kept_if_no_network_can_be_used(small, tmp_path):
    streambppm.fit(small[0], tmp_path, n_blocks=1)
    with pytest.raises(InputError, match=r"None of the 3 networks.* only 8 nodes"):
        streambppm.fit(small[0], tmp_path, by="site", n_blocks=9, overwrite=True)
    assert (tmp_path / "summary.json").exists()


def test_the_users_file_under_the_tables_name_is_left_alone(small, tmp_path):
    (tmp_path / "networks.csv").write_text("mine")
    with pytest.raises(SettingsError, match="did not write it"):
        streambppm.fit(small[0], tmp_path, by="site", overwrite=True)


def test_each_warning_is_given_once_for_all_its_networks(small, tmp_path):
    log = write(tmp_path / "log.csv", small[0].read_text().splitlines()[1:])
    log.write_text(log.read_text().replace("from,to,time", "x,y,time"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        streambppm.fit(log, tmp_path / "top", by="site", n_blocks=1)
    (warning,) = caught
    assert str(warning.message).startswith("Network 'a' and 2 more: The sender was taken to be 'x'")


def test_a_task_whose_process_is_killed_is_done_by_another():
    with ProcessExecutor(1) as executor:
        first = executor.submit(os.getpid).result()
        with pytest.raises(ZeroDivisionError):
            executor.submit(divmod, 1, 0).result()
        os.kill(first, signal.SIGKILL)
        assert executor.submit(os.getpid).result() not in (first, os.getpid())
        with pytest.raises(ChildProcessError, match="died 3 times, the last with status 7"):
            executor.submit(os._exit, 7).result()
