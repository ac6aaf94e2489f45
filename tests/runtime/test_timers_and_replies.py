"""Timers and replies as users meet them: alerts, node pairs, tables and the report."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

from streambppm import BlockForecaster, replay, write_report
from streambppm.events.durations import DAY, HOUR, WEEK

START = 1_735_516_800.0
BLOCKS = {node: "clients" if node < 4 else "<support>" for node in range(8)}


def log_of(times, answered=0.0):
    rng = np.random.default_rng(0)
    clients, servers = rng.integers(4, size=len(times)), rng.integers(4, 8, len(times))
    kept = rng.random(len(times)) < answered
    columns = {
        "sender": np.append(clients, servers[kept]),
        "receiver": np.append(servers, clients[kept]),
        "time": START + np.append(times, times[kept] + rng.exponential(60, kept.sum())),
    }
    return pa.table(columns).sort_by("time")


def at_random(per_hour, weeks):
    return np.sort(np.random.default_rng(1).uniform(0, weeks * WEEK, round(per_hour * weeks * 168)))


def alerts_of(log, blocks=BLOCKS):
    model = BlockForecaster(blocks=blocks)
    model.learn_many(log)
    return [(row["kind"], row["time"].timestamp() - START) for row in model.alerts().to_pylist()]


@pytest.mark.parametrize(("period", "others"), [(300, 0), (DAY, 0), (DAY, 1)])
def test_one_missed_firing_raises_one_alert_at_the_next_forecast(period, others):
    firings = np.arange(7800, 5 * WEEK, period)
    missed = firings[firings > 4.3 * WEEK][0]
    [(kind, time)] = alerts_of(log_of(np.append(firings[firings != missed], at_random(others, 5))))
    assert kind == "silence" and 0 < time - missed <= HOUR


def test_a_timer_that_often_skips_raises_an_alert_only_when_it_stops():
    firings = np.arange(7800, 9 * WEEK, 2 * HOUR)
    firings = firings[np.random.default_rng(0).random(len(firings)) > 0.3]
    [(kind, time)] = alerts_of(log_of(np.append(firings, 10 * WEEK)))
    assert kind == "silence" and 0 < time - firings[-1] < DAY


@pytest.mark.parametrize("blocks", [BLOCKS, dict.fromkeys(BLOCKS, "all")])
def test_steady_requests_and_replies_raise_no_alert(blocks):
    assert alerts_of(log_of(at_random(3, 12), 0.9), blocks) == []


@pytest.mark.parametrize("blocks", [BLOCKS, dict.fromkeys(BLOCKS, "all")])
def test_the_node_that_was_asked_owes_the_answer(blocks):
    model, now = BlockForecaster(blocks=blocks, links=True), START + 3 * WEEK + HOUR
    model.learn_many(log_of(at_random(1, 3), 0.9))
    model.learn_one({"sender": 0, "receiver": 5, "time": now})
    model = pickle.loads(pickle.dumps(model))
    chance = model.contact_chance(5, 0, within="10min")
    assert 0.8 < chance < 0.95 and model.contact_chance(6, 0, within="10min") < 0.1
    [best] = model.next_contacts(1, within="10min").to_pylist()
    assert (best["sender"], best["receiver"], best["chance"]) == ("5", "0", chance) and best[
        "expected_count"
    ] >= chance
    assert set(model.next_contacts(3, sender=6, within="10min")["sender"].to_pylist()) == {"6"}
    model.learn_one({"sender": 5, "receiver": 0, "time": now + 40})
    assert max(model.contact_chance(*nodes, within="10min") for nodes in ((5, 0), (0, 5))) < chance / 3


def test_the_folder_and_the_report_show_them(tmp_path):
    firings = np.arange(7800, 4 * WEEK, 6 * HOUR)
    backups = pa.table(
        {"sender": np.full(len(firings), 4), "receiver": np.full(len(firings), 5), "time": START + firings}
    )
    run = replay(pa.concat_tables([log_of(at_random(1, 4), 0.9), backups]), tmp_path, blocks=BLOCKS)
    [trigger], [timer] = (run.table(name).to_pylist() for name in ("influence", "timers"))
    assert (trigger["source_sender_block"], trigger["target_sender_block"]) == ("clients", "<support>")
    assert (timer["period"], timer["next_due"].timestamp()) == (6 * HOUR, START + firings[-1] + 6 * HOUR)
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert "leave out the events of the timers" in page
    assert f"from block clients to block &lt;support&gt;, {trigger['answered']:.0%} are answered" in page
    assert "finds 1 timer." in page and "<support>" not in page
