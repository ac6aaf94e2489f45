import numpy as np
import pytest

import streambppm
from streambppm.readers.log import open_log
from streambppm.readers.options import ReadOptions
from streambppm.runtime.advice import advise_on_coarse_times, advise_on_direction

EVENTS = 2000
A, B = np.random.default_rng(0).integers(0, 40, (2, EVENTS))
LOW, HIGH = np.minimum(A, B), np.maximum(A, B)
SECONDS = 1.7e9 + 97.0 * np.arange(EVENTS)


def log_of(senders, receivers, times=SECONDS):
    return {"sender": senders, "receiver": receivers, "time": times}


@pytest.fixture(autouse=True)
def hear_notices(caplog):
    caplog.set_level("INFO", "streambppm")


@pytest.mark.parametrize(
    ("senders", "receivers", "given", "advised"),
    [
        (A, B, None, None),
        (LOW, HIGH, None, "undirected"),
        (HIGH, LOW, None, "undirected"),
        (*np.sort([A.astype(str), B.astype(str)], axis=0), None, "undirected"),
        (LOW, HIGH, "undirected", None),
        (A, B + 100, None, "bipartite"),
        (A, B + 100, "bipartite", None),
        (np.arange(EVENTS), np.arange(EVENTS) + EVENTS, None, None),  # too sparse to tell
    ],
)
def test_a_one_way_log_gets_the_flag_that_suits_it(senders, receivers, given, advised, caplog):
    with open_log(log_of(senders, receivers), ReadOptions(bipartite=given == "bipartite")) as log:
        advise_on_direction(log, given == "undirected")
    named = [flag for flag in ("undirected", "bipartite") if flag in caplog.text]
    assert named == ([advised] if advised else [])


@pytest.mark.parametrize(
    ("times", "is_coarse"),
    [
        (SECONDS, False),
        (SECONDS // 3600 * 3600, True),
        (SECONDS[::40].repeat(40) + A[::40].repeat(40), False),
    ],
    ids=["exact", "hourly", "exact mass mailings"],
)
def test_coarse_times_are_told_from_ties_at_exact_times(times, is_coarse, caplog):
    with open_log(log_of(A, B, times), ReadOptions()) as log:
        advise_on_coarse_times(log)
    assert ("The times come in steps of" in caplog.text) == is_coarse


def test_replay_and_fit_give_the_advice(tmp_path, caplog):
    log = log_of(LOW, HIGH, SECONDS // 3600 * 3600)
    streambppm.fit(log, n_blocks=1)
    streambppm.replay(log, tmp_path, n_blocks=1)
    assert (caplog.text.count("give `undirected`"), caplog.text.count("Go by the forecast counts")) == (2, 1)
