import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from streams import MONDAY, Recording, seconds, stream, table_of

from streambppm import BlockForecaster
from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.online import views
from streambppm.online.schedule import first_origin, first_refit
from streambppm.online.warm_up import LEAST_TIMES

TEAMS = np.repeat([0, 1], 20)


def refits_of(recording):
    refits = recording.tables()["refits"]
    return seconds(refits["time"]), refits["kind"].to_pylist(), refits["events"].to_pylist()


def test_six_busy_hours_serve_auto_on_the_planted_blocks():
    events = stream(TEAMS, 6 / 168, within=760, between=76, ratio=0.5)
    model = BlockForecaster()
    model.learn_many(events)
    assert len(events) > 15_000
    assert model.forecast()["model"].to_pylist() == ["auto"] * 4
    blocks = [model.block_of(node) for node in range(40)]
    assert blocks == [blocks[0]] * 20 + [blocks[-1]] * 20 and blocks[0] != blocks[-1]
    assert model.warming_up and MONDAY + 6 * HOUR < model.next_refit <= MONDAY + 12 * HOUR


def test_refits_come_early_and_ever_more_rarely_until_the_schedule_takes_over():
    events = stream(TEAMS, 3, within=10, ratio=0)
    recording, first = Recording(events, n_blocks=2), events["time"][0].as_py()
    times, kinds, counts = refits_of(recording)
    early = kinds.count("warm_up")
    assert LEAST_TIMES <= counts[0] < 1.5 * LEAST_TIMES
    assert kinds == ["warm_up"] * early + ["recluster", "refit"] and early > 4
    assert (times[1:early] - first) == pytest.approx(2 * (times[: early - 1] - first))
    assert times[early] == first_refit(first, WEEK)
    origins = seconds(recording.tables()["forecasts"]["origin"])
    assert origins[0] == np.ceil(times[0] / HOUR) * HOUR
    assert origins[0] == first_origin(
        recording.engine.settings, np.array_split(events["time"].to_numpy(), 900)
    )
    summary = views.summary(recording.engine)
    assert (summary["warming_up"], summary["next_refit"]) == (False, times[-1] + WEEK)
    assert (summary["warm_up_refits"], summary["refits"]) == (early, 2)


def test_a_stream_that_takes_off_late_is_fitted_within_hours():
    busy = stream(TEAMS, 1 / 7, start=MONDAY + 5 * DAY, within=100)
    trickle = table_of([(0, 1, day) for day in np.linspace(0, 4, 60)])
    times, _, counts = refits_of(Recording(pa.concat_tables([trickle, busy]), n_blocks=2))
    assert counts[0] <= 60 and 5 * DAY < times[1] - MONDAY <= 5 * DAY + 6 * HOUR


@pytest.mark.parametrize("repeats", [1, 8])
def test_a_graph_of_scattered_contacts_is_not_split_yet(repeats):
    events = stream(np.repeat([0, 1], 500), 3 / 7, within=3, between=0)
    events = events.take(np.arange(len(events)).repeat(repeats))
    refits = Recording(events).tables()["refits"]
    assert len(refits) > 2 and set(refits["blocks"].to_pylist()) == {1}


def test_tied_events_are_not_enough_to_fit():
    model = BlockForecaster()
    model.learn_many(table_of([(0, 1 + i % 9, i // 100) for i in range(500)]))
    assert model.forecast()["model"].to_pylist() == ["poisson"]
    assert model.next_refit == first_refit(MONDAY, WEEK)


def test_the_first_night_raises_no_alert():
    events = stream(TEAMS, 3 / 7, within=100)
    by_day = events.filter(events["time"].to_numpy() % DAY < 10 * HOUR)
    assert len(views.alerts(Recording(by_day, n_blocks=2).engine)) == 0


def test_the_regular_schedule_starts_as_if_there_had_been_no_warm_up(monkeypatch):
    events = stream(TEAMS, 3, within=2)
    known = {node: str(team) for node, team in enumerate(TEAMS)}
    warmed = Recording(events, blocks=known).tables()["forecasts"]
    monkeypatch.setattr("streambppm.online.warm_up.LEAST_TIMES", 10**9)
    cold = Recording(events, blocks=known).tables()["forecasts"]
    assert len(cold) < len(warmed)
    assert warmed.filter(pc.field("origin") >= cold["origin"][0]).equals(cold)
