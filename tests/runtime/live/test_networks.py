"""`run` with `by`: many networks in one process."""

import json
import shutil

import pytest
from live_runs import (
    HEADER,
    ROWS,
    append,
    contents,
    events_of,
    eventually,
    lines,
    output_of,
    rejected_of,
    run_to_end,
    running,
    summary_of,
)
from serve.client import get, live_run

import streambppm
from streambppm import InputError, SettingsError, StorageError
from streambppm.online import window
from streambppm.online.engine import Engine
from streambppm.readers import networks
from streambppm.runtime.live.emit.messages import key_of
from streambppm.runtime.live.networks import network_set
from streambppm.runtime.live.networks.supervised import SupervisedNetwork
from streambppm.sources.statuses import LOOKAHEAD
from streambppm.storage import parts

LIGHT = {"n_blocks": 1, "model": "hawkes", "forecast_every": "1d"}
BY = LIGHT | {"by": "tenant"}
HEAD = "tenant," + HEADER
# The same ids in both, and `b` is 40 days behind `a`.
OWN = {"a": ROWS[:400], "b": [(v, u, time - 40 * 86400) for u, v, time in ROWS[:400]]}


def mixed(begin=0, end=400, own=OWN):
    return lines((name, *rows[at]) for at in range(begin, end) for name, rows in own.items())


def events_by_network(out):
    return {folder.name: events_of(folder) for folder in (out / "by").iterdir()}


def health_of(run):
    return {row["network"]: row["health"] for row in run.summary["networks"]}


def journal_of(out):
    return list(out.glob(".streambppm/journal-*"))


def events_in(folder):
    return (folder / "summary.json").exists() and summary_of(folder)["events"]


class Killed(BaseException):
    pass


def run_and_kill(log, out, monkeypatch, saved="", **options):
    """Die in the last commit, once the source's checkpoint and the folders of `saved` are written."""
    begin_commit = SupervisedNetwork.begin_commit

    def commit_or_die(member, is_live):
        if member.name not in saved:
            raise Killed
        begin_commit(member, is_live=is_live)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(SupervisedNetwork, "begin_commit", commit_or_die)
        run_to_end(log, out, checkpoint_every="1h", **options)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(HEAD + mixed())
    return tmp_path / "log.csv"


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The output and the messages of a run on each network's own rows."""
    found = {}
    for name, rows in OWN.items():
        place, sent = tmp_path_factory.mktemp(name), []
        (place / "log.csv").write_text(HEADER + lines(rows))
        found[name] = (
            output_of(run_to_end(place / "log.csv", place / "run", emit=sent.append, **LIGHT).folder),
            sent,
        )
        assert found[name][0]["refits"] and len(sent) > 10
    return found


def assert_like_alone(out, alone):
    for name, (output, _) in alone.items():
        assert output_of(out / "by" / name) == output


def test_each_network_is_a_run_on_its_own_rows(log, out, alone):
    log.write_text(HEAD + mixed(0, 200) + "junk\nb,n1,n2,never\n" + mixed(200, 400))
    sent = []
    run = run_to_end(log, out, emit=sent.append, **BY)
    assert_like_alone(out, alone)
    for name, (_, messages) in alone.items():
        own = [message for message in sent if message["network"] == name]
        assert sorted(own, key=key_of) == sorted((each | {"network": name} for each in messages), key=key_of)
    assert {json.loads(key_of(message))[1] for message in sent} == {"a", "b"}
    assert [[row["line"] for row in rejected_of(at)] for at in (out, out / "by/a", out / "by/b")] == [
        [402],
        [],
        [403],
    ]
    assert (run.summary["events"], run.summary["rejected"], run.summary["live"]) == (800, 1, False)
    assert (out / "networks.csv").read_text().count("\n") == 3 and not journal_of(out)


def test_after_a_kill_each_network_goes_on_from_its_own_position(log, out, alone, monkeypatch):
    log.write_text(HEAD + mixed(0, 150) + "junk\n" + mixed(150, 200))
    run_and_kill(log, out, monkeypatch, saved="a", **BY)
    assert (events_in(out / "by/a"), events_in(out / "by/b")) == (200, False)
    # The journal has the rows, so the source need not.
    log.write_text(HEAD + mixed(200, 400))
    run_to_end(log, out)
    assert_like_alone(out, alone)
    assert len(rejected_of(out)) == 1


def test_a_new_source_after_a_kill_comes_after_the_rows_of_the_old(log, out, alone, monkeypatch):
    log.write_text(HEAD + mixed(0, 200))
    run_and_kill(log, out, monkeypatch, saved="a", **BY)
    (other := log.with_name("other.csv")).write_text(HEAD + mixed(100, 400))
    with pytest.raises(SettingsError, match="new_source"):
        run_to_end(other, out)
    run_to_end(other, out, new_source=True)
    assert_like_alone(out, alone)
    assert summary_of(out / "by/b")["repeated"] == 100


def test_it_goes_on_from_a_replay_and_gives_new_networks_its_settings(log, out, alone):
    log.write_text(HEAD + mixed(0, 9) + "junk\n" + mixed(9, 350) + "tiny,n1,n2,1700000000\n")
    with pytest.warns(streambppm.StreamBPPMWarning):
        assert health_of(streambppm.replay(log, out, pace="1w", **BY))["tiny"] == "too_small"
    append(log, mixed(350, 400) + "new,n1,n2,1700000000\n")
    run = run_to_end(log, out)
    assert_like_alone(out, alone)
    assert [summary_of(out / "by" / name)["model"] for name in ("tiny", "new")] == ["hawkes"] * 2
    assert (run.summary["rejected"], health_of(run)["tiny"]) == (1, "thin")


def test_a_failed_network_is_listed_stops_no_other_and_loses_no_row(log, out, alone, monkeypatch, caplog):
    learn = Engine.learn

    def fail_in_b(engine, events, **how):
        if len(events) and events.times[0] < ROWS[0][2]:
            raise ZeroDivisionError("no luck")
        learn(engine, events, **how)

    log.write_text(HEAD + mixed(0, 100))
    run_to_end(log, out, **BY)
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "learn", fail_in_b)
        for span in (100, 200), (200, 400):
            append(log, mixed(*span))
            run = run_to_end(log, out)
        assert health_of(run)["b"] == "failed" and "troubled_networks" in run.summary["problems"]
        assert (
            "no luck" in run.summary["networks"][0]["reason"] and "Network 'b': It has failed" in caplog.text
        )
        assert events_in(out / "by/a") == 400 and len(journal_of(out)) == 1
        shutil.copy(log, log.with_name("other.csv"))
        with pytest.raises(StorageError, match="still wait for the failed networks 'b'"):
            run_to_end(log.with_name("other.csv"), out, new_source=True)
    assert health_of(run_to_end(log, out))["b"] != "failed"
    assert_like_alone(out, alone)
    assert not journal_of(out)


def test_a_network_holds_alone_at_a_new_time_unit_and_gets_its_rows_back(log, out):
    in_ms = {"a": OWN["a"], "b": [(u, v, 1000 * time) for u, v, time in OWN["b"]]}
    log.write_text(HEAD + mixed(0, 50) + mixed(50, 100, in_ms))
    run = run_to_end(log, out, **BY)
    assert health_of(run)["b"] == "degraded" and summary_of(out / "by/b")["held"] == 50
    assert events_in(out / "by/a") == 100
    append(log, mixed(100, 120, in_ms))
    assert run_to_end(log, out, time_unit="ms").summary["problems"] == {}
    assert events_by_network(out) == {name: rows[:120] for name, rows in OWN.items()}


def test_a_network_that_reads_no_more_leaves_its_rows_in_the_journal(log, out):
    late = [("x", "y", ROWS[50][2] + second) for second in range(LOOKAHEAD + 5)]
    in_ms = [("b", u, v, 1000 * time) for u, v, time in late]
    log.write_text(HEAD + mixed(0, 50) + lines(in_ms[:-5]))
    run_to_end(log, out, **BY)
    append(log, lines(in_ms[-5:]) + mixed(50, 60, {"a": ROWS}))
    run_to_end(log, out)
    assert (events_in(out / "by/a"), summary_of(out / "by/b")["held"], len(journal_of(out))) == (
        60,
        LOOKAHEAD,
        1,
    )
    run_to_end(log, out, time_unit="ms")
    assert events_of(out / "by/b") == OWN["b"][:50] + late and not journal_of(out)


def test_the_whole_run_holds_at_rows_that_name_no_network(log, out):
    log.write_text(HEAD + mixed(0, 50) + mixed(50, 60).replace(",", ";"))
    with pytest.raises(InputError, match="stop making sense at line 102"):
        run_to_end(log, out, **BY)
    run_to_end(log, out, delimiter=";")
    assert events_by_network(out) == {name: rows[:60] for name, rows in OWN.items()}


def test_a_start_that_cannot_work_changes_nothing(log, out, tmp_path):
    log.write_text(HEAD + mixed(0, 20))
    run_to_end(log, out, **BY)
    before = contents(out)
    (junk := tmp_path / "junk.csv").write_text(HEAD + "a,n1,n2,never\n" * 20)
    for source, options, error in (
        (log, {"horizon": "1d"}, "change_settings"),
        (log, {"model": "auto", "change_settings": True}, "overwrite"),
        (junk, {"new_source": True}, None),
        (junk, {"overwrite": True, "by": "tenant"}, None),
    ):
        with pytest.raises(SettingsError if error else InputError, match=error):
            run_to_end(source, out, **options)
    with pytest.raises(SettingsError, match="one network of a run"):
        run_to_end(log, out / "by/a")
    assert contents(out) == before
    run_to_end(log, tmp_path / "one", where="tenant=a")
    with pytest.raises(SettingsError, match="one network"):
        run_to_end(log, tmp_path / "one", by="tenant")


def test_a_change_of_settings_reaches_every_network_even_after_a_kill(log, out, monkeypatch):
    log.write_text(HEAD + mixed(0, 20))
    run_to_end(log, out, **BY)
    run_and_kill(log, out, monkeypatch, horizon="1d", change_settings=True)
    append(log, mixed(20, 100) + "new,n1,n2,1700000000\n")
    run_to_end(log, out)
    assert [summary_of(out / "by" / name)["settings"]["horizon"] for name in ("a", "b", "new")] == [86400] * 3


def test_rewind_says_how_to_redo_one_network_and_that_works(log, out, alone):
    log.write_text(HEAD + mixed(0, 100))
    run_to_end(log, out, **BY)
    for folder in out, out / "by/b":
        with pytest.raises(InputError, match="To redo one network"):
            streambppm.rewind(folder, 0)
    append(log, mixed(100, 150))
    run_to_end(log, out / "by/b", where="tenant=b", overwrite=True, **LIGHT)
    append(log, mixed(150, 400))
    run_to_end(log, out)
    assert_like_alone(out, alone)


def test_rows_that_are_dropped_from_memory_come_back_from_the_folder(log, out, alone, monkeypatch):
    log.write_text(HEAD + mixed(0, 100))
    run_to_end(log, out, **BY)
    monkeypatch.setattr(window, "SMALL_PART_ROWS", 7)  # shorter than the stored tail
    monkeypatch.setattr(parts, "_LEAST_RELEASED_ROWS", 1)
    release, released = parts.TableParts.release, []
    monkeypatch.setattr(
        parts.TableParts, "release", lambda self: released.append(release(self)) or released[-1]
    )
    with running(log, out):
        for span in (100, 250), (250, 400):
            append(log, mixed(*span))
            eventually(lambda span=span: events_in(out / "by/a") == events_in(out / "by/b") == span[1])
    assert_like_alone(out, alone)
    assert any(released) and len(list(out.glob("by/a/events/*"))) > 40


def test_a_lost_source_checkpoint_costs_no_row(log, out, alone, monkeypatch):
    log.write_text(HEAD + mixed(0, 200))
    run_and_kill(log, out, monkeypatch, saved="a", **BY)
    journal_of(out)[0].write_bytes(b"damaged")
    with pytest.raises(StorageError, match=r"delete source\.zip"):
        run_to_end(log, out)
    (out / ".streambppm/source.zip").unlink()
    append(log, mixed(200, 400))
    run_to_end(log, out)
    assert_like_alone(out, alone)


def test_networks_beyond_the_limit_are_set_aside(log, out, monkeypatch):
    monkeypatch.setattr(networks, "MAX_NETWORKS", 1)
    log.write_text(HEAD + mixed(0, 10))
    assert list(health_of(run_to_end(log, out, **BY))) == ["a"]
    assert [row["reason"] for row in rejected_of(out)] == [
        "its network is beyond the limit of 1 (see --by)"
    ] * 10


def test_a_blocks_file_may_list_each_networks_groups(log, out, tmp_path):
    groups = tmp_path / "groups.csv"
    groups.write_text("tenant,node,block\na,n1,left\na,n2,right\nb,n1,all\n")
    log.write_text(HEAD + mixed(0, 10, {"a": OWN["a"]}))
    run_to_end(log, out, by="tenant", blocks=groups)
    append(log, mixed(0, 10, {"b": OWN["b"]}))
    run_to_end(log, out)
    assert [summary_of(out / "by" / name)["blocks"] for name in "ab"] == [2, 1]


def test_bipartite_networks_keep_their_kinds_with_a_new_source(log, out):
    log.write_text("tenant,user,item,time\n" + mixed(0, 10))
    run_to_end(log, out, bipartite=True, sender="user", receiver="item", by="tenant")
    (other := log.with_name("other.csv")).write_text(HEAD + mixed(10, 20) + "c,1,1,1700000000\n")
    run_to_end(other, out, new_source=True, sender="sender", receiver="receiver")
    for rows in events_by_network(out).values():
        assert {(u.split(":")[0], v.split(":")[0]) for u, v, _ in rows} == {("user", "item")}


def test_folders_are_written_a_few_at_a_time_and_a_quiet_one_keeps_no_journal(log, out, monkeypatch):
    commit, sizes = network_set.NetworkSet._commit_members, []
    monkeypatch.setattr(network_set, "MIN_INTERVAL", 0.05)
    monkeypatch.setattr(network_set, "MAX_INTERVAL", 0.05)
    monkeypatch.setattr(network_set, "_COMMITS_PER_SECOND", 40)
    monkeypatch.setattr("streambppm.runtime.live.checkpointer.MIN_INTERVAL", 0.05)
    monkeypatch.setattr(
        network_set.NetworkSet,
        "_commit_members",
        lambda self, members, is_live: (
            sizes.append(len(members) * is_live) or commit(self, members, is_live=is_live)
        ),
    )
    log.write_text(HEAD + mixed(0, 5, dict.fromkeys("abcde", ROWS)))
    with running(log, out, checkpoint_every="auto", **BY):
        eventually(lambda: all(events_in(out / "by" / name) == 5 for name in "abcde"))
        append(log, mixed(5, 10, {"a": ROWS}))
        eventually(lambda: events_in(out / "by/a") == 10 and not journal_of(out))
    assert max(sizes) == 2


def test_the_network_is_a_parameter_of_every_route(log, out):
    log.write_text(HEAD + mixed(0, 30) + "c/<d>,x,y,1700000000\n")
    with live_run(log, out, checkpoint_every=0.05, **BY) as url:
        eventually(lambda: (now := get(url, "/health").json)["events"] == 61 and now["status"] == "caught_up")
        assert get(url, "/health").json["networks"] == dict.fromkeys(("a", "b", "c/<d>"), "caught_up")
        assert get(url, "/forecasts", network="a").json["events"] == 30
        assert [get(url, "/block", node="x", network=name).status for name in ("c/<d>", "a")] == [200, 404]
        assert [get(url, "/forecasts", **query).status for query in ({}, {"network": "z"})] == [400, 404]
        page = eventually(lambda: "c/&lt;d&gt;" in (text := get(url, "/").text) and text)
        assert 'href="?network=c%2F%3Cd%3E"' in page

        append(log, "b,n1,n2,never\n" * 10)
        eventually(lambda: get(url, "/health").status == 503)
        assert {name: [*causes] for name, causes in get(url, "/health").json["network_problems"].items()} == {
            "b": ["unreadable_input"]
        }
        assert [get(url, "/health", network=name).status for name in "ab"] == [200, 503]
        metrics = get(url, "/metrics").text
        assert (
            'streambppm_events_total{network="a"} 30' in metrics
            and "\nstreambppm_events_total " not in metrics
        )
        assert 'streambppm_degraded{network="b",cause="unreadable_input"} 1' in metrics
        assert metrics.count("# TYPE streambppm_status ") == 1
        assert 'streambppm_expected_wait_seconds{network="a",' in get(url, "/metrics", network="a").text
