import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from streams import MONDAY, Recording, seconds, stream

from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.online import views

LABELS = np.repeat([0, 1], 8)
SETTINGS = {"blocks": dict(enumerate(LABELS)), "forecast_every": "2h"}
PLANTED = MONDAY + 6.7 * WEEK
FIRST_PAIR = (pc.field("sender") < 8) & (pc.field("receiver") < 8)

pytestmark = pytest.mark.parametrize("model", ["auto", "hawkes"])


def steady(weeks=9, seed=0):
    return stream(LABELS, weeks, seed, within=6, between=1, ratio=0.3)


def alerts(recording, kind):
    """Each alert's pair, and how long after the planted change it came."""
    found = views.alerts(recording.engine).filter(pc.field("kind") == kind).to_pylist()
    assert all(alert["strength"] > 5 for alert in found)
    return [(a["sender_block"] + a["receiver_block"], a["time"].timestamp() - PLANTED) for a in found]


def test_a_steady_stream_raises_no_alert(model):
    assert len(views.alerts(Recording(steady(20), model=model, **SETTINGS).engine)) == 0


def test_a_burst_raises_one_alert(model):
    times = PLANTED + np.random.default_rng(1).uniform(0, HOUR / 2, 150)
    extra = pa.table({"sender": [0] * 150, "receiver": [1] * 150, "time": times})
    ((pair, delay),) = alerts(
        Recording(pa.concat_tables([steady(), extra]), model=model, **SETTINGS), "burst"
    )
    assert pair == "00"
    assert 0 < delay < HOUR / 4


def test_an_outage_raises_one_alert_while_it_lasts(model):
    during = (pc.field("time") > PLANTED) & (pc.field("time") < PLANTED + 2 * DAY)
    ((pair, delay),) = alerts(
        Recording(steady().filter(~(FIRST_PAIR & during)), model=model, **SETTINGS), "silence"
    )
    assert pair == "00"
    assert 0 < delay < 12 * HOUR


def test_drift_brings_forward_the_refit_of_auto_alone(model):
    extra = [steady(seed=seed).filter(FIRST_PAIR & (pc.field("time") > PLANTED)) for seed in (1, 2)]
    recording = Recording(pa.concat_tables([steady(), *extra]), model=model, **SETTINGS)
    ((pair, delay),) = alerts(recording, "drift")
    assert pair == "00"
    assert 0 < delay < 2 * DAY
    parameters = recording.tables()["parameters"]
    warm_up = recording.tables()["refits"].filter(pc.field("kind") == "warm_up")["time"]
    times = seconds(parameters["fitted_at"])
    early = parameters.filter((times % WEEK != 0) & (times > seconds(warm_up).max()))
    assert early["model"].to_pylist() == ["auto"] * 4 * (model == "auto")
    assert all(0 <= time - PLANTED - delay <= DAY for time in seconds(early["fitted_at"]))
