"""Silent nodes leave every part of the engine, and the others are not disturbed."""

import math
import pickle
from collections import Counter, deque

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st
from streams import MONDAY, Recording, seconds, stream, table_of, with_changing_ids

from streambppm import BlockForecaster, SettingsError, read_events, sweep
from streambppm.anomalies import memory as anomaly_memory
from streambppm.anomalies.detector import AnomalyDetector
from streambppm.events.batch import EventArrays
from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.events.renumbering import Renumbering
from streambppm.online import views
from streambppm.online.part_numbering import PartNumbering

# Regular refits come 10, 17, 24, ... days after MONDAY. The events before the first are one part.
SECOND_REFIT = MONDAY + 17 * DAY
EVENTS = stream(np.repeat([0, 1], 9), 6, within=0.4, between=0.03)
QUICK = {"n_blocks": 2, "window": "1w", "recluster_every": "2w", "forecast_every": "12h", "model": "hawkes"}
EVERYTHING = {"links": True, "anomalies": True}


def chat(first_day, last_day, nodes=("ann", "bob")):
    return [(*nodes, day) for day in np.arange(first_day, last_day, 0.1)]


def departures(recording):
    rows = recording.tables()["memberships"].filter(pc.field("block").is_null())
    return list(zip(rows["node"].to_pylist(), (seconds(rows["since"]) - MONDAY) / DAY, strict=True))


@pytest.mark.parametrize("periods", [{"horizon": math.inf}, {"window": "10d", "horizon": "3w"}])
def test_a_node_that_returns_is_like_one_with_a_new_id(periods):
    settings = QUICK | periods
    ours = Recording(with_changing_ids(EVENTS), forget_after=settings["window"], **settings)
    assert {node for node, _ in departures(ours)} & set(ours.engine.nodes.names)
    found, expected = (
        ours.tables(),
        Recording(with_changing_ids(EVENTS, returning=False), **settings).tables(),
    )
    for name in "parameters", "volumes", "log_scores", "refits":
        assert found[name].equals(expected[name]), name
    # The snapshot models count the node pairs of a block pair.
    by_events = ~pc.starts_with(pc.field("model"), "sbm")
    assert found["forecasts"].filter(by_events).equals(expected["forecasts"].filter(by_events))


def test_a_duration_longer_than_any_silence_changes_nothing():
    events = pa.concat_tables([table_of([("loner", "loner", 1)]), with_changing_ids(EVENTS)[:1200]])
    ours, expected = (Recording(events, forget_after=span, **QUICK | EVERYTHING) for span in ("7w", None))
    assert ours.tables() == expected.tables()
    assert views.summary(ours.engine) | {"settings": None} == views.summary(expected.engine) | {
        "settings": None
    }


@pytest.mark.parametrize(
    ("window", "forget_after", "days"),
    [("1w", "1w", [17, 24]), ("1w", "2w", [24, 31]), ("8d", "8d", [24, 31])],
)
def test_a_node_leaves_at_the_first_refit_after_its_time_and_its_events(
    window, forget_after, days, monkeypatch
):
    monkeypatch.setattr("streambppm.online.window.PART_ROWS", 4)  # their size makes no difference
    rows = [*chat(0, 32), ("ann", "cy", 10), ("dan", "bob", 11), ("eve", "eve", 2), ("cy", "cy", 27)]
    ours = Recording(table_of(rows), **QUICK | {"window": window, "forget_after": forget_after})
    assert departures(ours) == list(zip(["cy", "dan"], days, strict=True))
    summary = views.summary(ours.engine)
    assert (summary["nodes"], summary["forgotten_nodes"]) == (3, 2)  # cy has had a self-loop since
    assert views.block_of(ours.engine, "cy") is None


def test_a_backlog_in_the_window_keeps_its_nodes():
    ours = Recording(table_of(chat(0, 12)), forget_after="1w", **QUICK)
    ours.engine.advance(MONDAY + 23 * DAY)
    backlog = read_events(table_of([("cy", "dan", 13), *chat(22, 25)]))
    ours.engine.learn(backlog, may_be_backlog=True)
    assert departures(ours) == [] and ours.engine.window.read().senders.min() >= 0
    ours.engine.advance(MONDAY + 32 * DAY)
    assert departures(ours) == [("cy", 31), ("dan", 31)]


def reachable(value, path, seen):
    """The containers, arrays, text and integers that can be reached from `value`, each with its path."""
    if isinstance(value, str | int | np.ndarray | pa.Array):
        yield path, value
    elif id(value) not in seen:
        seen[id(value)] = value
        if isinstance(value, dict | list | tuple | set | deque):
            yield path, value
            named = value._asdict() if hasattr(value, "_asdict") else value
            for key, item in named.items() if isinstance(named, dict) else enumerate(named):
                yield from reachable(item, f"{path}.{key}" if isinstance(key, str) else path, seen)
        elif type(value).__module__.startswith("streambppm"):
            yield from reachable(getattr(value, "__dict__", None), path, seen)


def test_nothing_in_the_engine_keeps_a_trace_of_the_forgotten():
    """This finds any holder of nodes that `Engine._renumber` does not reach, by its size or its numbers.

    A crowd comes first, so the nodes that stay have old numbers which occur nowhere else.
    """
    crowd, settings = 20_000, QUICK | EVERYTHING | {"model": "auto", "horizon": math.inf}
    ours, twin = (Recording(forget_after="1w", **settings) for _ in range(2))
    ours.learn(table_of([(f"gone{n}", f"gone{n + 1}", -1 + n / crowd) for n in range(0, crowd, 2)]))
    ours.learn(table_of([(f"gone-loop{n}", f"gone-loop{n}", 0) for n in range(crowd // 2)]))
    # With a pair that falls silent, forecasts of an earlier membership stay open.
    is_late = (pc.field("time") > SECOND_REFIT - 5 * DAY) & (pc.field("sender") >= 9)
    for each in ours, twin:
        each.learn(EVENTS.filter((pc.field("time") < SECOND_REFIT) & ~is_late))
        each.engine.advance(SECOND_REFIT + 1)
    engine = ours.engine
    assert views.summary(engine)["forgotten_nodes"] == crowd
    assert len(engine.volumes.generations) > 1 and engine.pending.memberships[0] is not engine.membership

    def sizes(engine):
        found = Counter()
        for path, value in reachable(engine, "engine", {}):
            found[path] = max(found[path], 0 if isinstance(value, str | int) else len(value))
        return found

    # This one is needed until the parts that were written before have left the window.
    grown = {path for path, excess in (sizes(engine) - sizes(twin.engine)).items() if excess >= crowd / 4}
    assert grown == {"engine.window.numbering.steps.forgotten"}
    state = engine.state()
    del state["window"]["numbering"], state["output"]["counts"], state["output"]["alerts"]
    del state["anomalies"]["detector"]["memory"]["taken"]  # places in a hash table
    for path, value in reachable(state, "state", {}):
        if isinstance(value, str):
            assert "gone" not in value, path
        elif isinstance(value, int | np.ndarray) and np.asarray(value).dtype.kind == "i":
            numbers = np.array(np.divmod(np.asarray(value, np.int64), 1 << 32))  # two may share a key
            assert not ((crowd <= numbers) & (numbers <= crowd + len(engine.nodes))).any(), path


@given(st.lists(st.tuples(st.integers(0, 4), st.sets(st.integers(0, 30))), min_size=1, max_size=8), st.data())
def test_parts_are_read_with_the_present_numbers(rounds, data):
    names, parts, numbering, arrived = [], [], PartNumbering(), 0
    for newcomers, leaving in rounds:
        names, arrived = [*names, *range(arrived, arrived + newcomers)], arrived + newcomers
        parts.append(list(names))
        numbering = numbering.after(
            Renumbering(np.array([n not in leaving for n in names], bool)), len(parts)
        )
        names = [name for name in names if name not in leaving]

    def read_part(part):
        numbers = np.flatnonzero(np.isin(parts[part], names))
        return EventArrays(np.zeros(len(numbers)), numbers, numbers[::-1])

    wanted = sorted(data.draw(st.sets(st.integers(0, len(parts) - 1))))
    for part, rows in zip(wanted, numbering.read(wanted, read_part), strict=True):
        expected = [name for name in parts[part] if name in names]
        assert [names[n] for n in rows.senders] == [names[n] for n in rows.receivers[::-1]] == expected


@pytest.mark.parametrize("kind", [{}, {"undirected": True}, {"bipartite": True}])
def test_links_and_anomalies_keep_what_they_knew_of_the_others(kind):
    """Just after the first nodes are forgotten, against a model that keeps them."""
    events = with_changing_ids(EVENTS).filter(pc.field("time") < SECOND_REFIT)
    ours, full = (
        Recording(events, forget_after=span, **QUICK | EVERYTHING | kind).engine for span in ("1w", None)
    )
    for engine in ours, full:
        engine.advance(SECOND_REFIT + 1)
    old = np.array([full.nodes.find(name) for name in ours.nodes.names])
    assert 0 < len(old) < len(full.nodes)

    def links_of(engine, numbers):
        memory = engine.links.state()["model"]["walk"]["memory"]
        pairs = {
            tuple(numbers[ends]): list(row) for ends, row in zip(memory["ends"], memory["pairs"], strict=True)
        }
        return memory, {ends: row for ends, row in pairs.items() if np.isin(ends, old).all()}

    (found, found_pairs), (expected, expected_pairs) = links_of(ours, old), links_of(full, np.arange(99))
    assert found_pairs == expected_pairs and np.array_equal(found["nodes"], expected["nodes"][old])
    for mine, theirs in zip(found["circles"], expected["circles"][old], strict=True):
        assert old[mine[: np.count_nonzero(mine)] - 1].tolist() == [n - 1 for n in theirs if n - 1 in old]

    # The totals are right if the chances of all possible events, with -1 for a newcomer, sum to 1.
    senders, receivers = np.indices((len(old) + 1,) * 2).reshape(2, -1) - 1
    possible = (senders <= receivers) | (not ours.settings.undirected)
    if ours.kinds:
        sends = np.char.startswith(ours.nodes.names, "sender")
        possible = (sends[senders] | (senders < 0)) & (~sends[receivers] | (receivers < 0))
    at, blocks = np.full(possible.sum(), ours.clock), ours.membership.blocks
    surprises = ours.links._model.surprises(at, senders[possible], receivers[possible], blocks)
    assert np.exp(-surprises[0]).sum() == pytest.approx(1)

    def anomalies_of(engine, numbers):
        memory = engine.anomalies.state()["detector"]["memory"]
        ends = numbers[np.column_stack(np.divmod(memory["slots"][:, 0], 1 << 32)) - 1]
        rows = zip(map(tuple, ends), memory["pairs"][memory["slots"][:, 1]].tolist(), strict=True)
        return memory, {pair: row for pair, row in rows if np.isin(pair, old).all()}

    (found, found_pairs), (expected, expected_pairs) = (
        anomalies_of(ours, old),
        anomalies_of(full, np.arange(99)),
    )
    assert found_pairs == expected_pairs
    roles = expected["roles"].reshape(-1, 2, found["roles"].shape[1])[old + 1]
    assert np.array_equal(found["roles"][2:].reshape(roles.shape), roles)
    assert found["totals"][1:4].tolist() == [*np.count_nonzero(roles[..., 0], axis=0), len(found_pairs)]
    slots = ours.anomalies._detector._memory.slots
    for (sender, receiver), row in found_pairs.items():
        key = anomaly_memory.pair_key(old.searchsorted(sender), old.searchsorted(receiver))
        with np.errstate(over="ignore"):
            assert found["pairs"][anomaly_memory.find_pair(slots, key)].tolist() == row


def test_where_renumbered_pairs_crowd_one_set_the_strongest_stay(monkeypatch):
    detector, receivers = AnomalyDetector(WEEK, False), np.arange(2, 14).repeat(np.arange(1, 13))
    detector.advance(EventArrays(MONDAY + np.arange(len(receivers)), np.ones_like(receivers), receivers))
    monkeypatch.setattr(anomaly_memory, "first_slots", lambda senders, _: np.zeros(len(senders), int))
    detector.renumber(Renumbering(np.arange(14) > 0))
    memory = detector.state()["memory"]
    assert (memory["slots"][:, 0] % (1 << 32)).tolist() == list(range(13, 5, -1))
    counts = memory["pairs"][memory["slots"][:, 1], anomaly_memory.COUNTS]
    assert counts == pytest.approx(range(12, 4, -1), rel=1e-3)


def test_an_ongoing_incident_keeps_its_nodes():
    spray = [("ann", f"target{n}", day) for n, day in enumerate(np.arange(9.5, 18, 0.01))]
    events = table_of([("cy", "dan", 0), *chat(0.1, 25), *spray])
    ours, full = (Recording(events, forget_after=span, anomalies=True, **QUICK) for span in ("1w", None))
    left = dict(departures(ours))
    assert (left["cy"], left["target9"]) == (17, 24)
    (found,), (expected,) = (
        each.tables()["anomalies"].select(["kind", "senders", "receivers", "partners", "end"]).to_pylist()
        for each in (ours, full)
    )
    assert found == expected and found["senders"] == ["ann"] and found["partners"] > 800


def test_a_network_that_falls_silent_starts_again_with_its_kinds_and_known_groups():
    groups = {"user:ann": "fans", "user:cy": "critics", "item:x": "jazz", "item:y": "folk"}
    model = BlockForecaster(blocks=groups, bipartite=True, window="1w", forget_after="1w", **EVERYTHING)
    model.learn_many(table_of(chat(0, 9, ("user:cy", "item:x")) + chat(0, 9, ("user:zoe", "item:y"))))
    model.advance(MONDAY + 18 * DAY)
    model = pickle.loads(pickle.dumps(model))
    assert len(model.memberships()) == len(model.next_contacts()) == 0
    assert (model.block_of("cy"), model.block_of("user:zoe")) == ("critics", None)
    model.advance(MONDAY + 25 * DAY)
    assert model.contact_chance("cy", "x") == 0 and len(model.forecast()) == 4
    assert model.anomaly_one({"sender": "cy", "receiver": "y", "time": MONDAY + 25 * DAY}) < 9
    for hour in range(200):
        model.learn_one({"sender": "cy", "receiver": "y", "time": MONDAY + 26 * DAY + hour * HOUR})
    assert model.memberships().to_pydict() == {"node": ["user:cy", "item:y"], "block": ["critics", "folk"]}
    assert model.contact_chance("cy", "y") > 0 == len(model.incidents())


def test_a_block_whose_nodes_are_all_forgotten_ends():
    labels = np.repeat([0, 1, 2], 8)
    events = stream(labels, 6, between=0.01)
    is_third = (pc.field("sender") >= 16) | (pc.field("receiver") >= 16)
    events = events.filter(~is_third | (pc.field("time") < SECOND_REFIT))
    settings = QUICK | {"n_blocks": "auto", "recluster_every": "1w"}
    blocks = [
        views.summary(Recording(events, forget_after=span, **settings).engine)["blocks"]
        for span in ("1w", None)
    ]
    assert blocks == [2, 3]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"forget_after": "2w"}, "is 14 d, shorter than window, which is 56 d.*window='2w'"),
        ({"forget_after": "52w", "window": "all"}, "which is all.*window='52w'"),
        ({"forget_after": "soon"}, "no duration"),
    ],
)
def test_a_wrong_duration_is_refused_with_the_cure(settings, message):
    with pytest.raises(SettingsError, match=message):
        BlockForecaster(**settings)


def test_a_sweep_scores_the_nodes_that_are_remembered():
    settings = {name: value for name, value in QUICK.items() if name != "n_blocks"}
    ranking = sweep([with_changing_ids(EVENTS)[:1200]], {"n_blocks": [1, 2]}, forget_after="1w", **settings)
    assert ranking["n_blocks"].to_pylist() == ["2", "1"] and ranking["behind"][1].as_py() > 0.1
