"""The compiled drift test against river's ADWIN."""

import numpy as np
import pytest
from river.drift import ADWIN

from streambppm.evaluation import drift
from streambppm.evaluation.drift import DriftDetector


def shifting_pools(seed, count, n_pairs, shifts):
    """Times, pairs of unequal rates, and pools whose mean residual changes so many times."""
    rng = np.random.default_rng(seed)
    pairs = (n_pairs * rng.random(count) ** 2).astype(np.int64)
    observed = 1.0 + 3 * pairs
    means = rng.lognormal(0, 0.4, shifts + 1)[np.arange(count) * (shifts + 1) // count]
    return np.arange(float(count)), pairs, np.column_stack([observed, rng.gamma(observed, means)])


def detector_of(n_pairs):
    detector = DriftDetector()
    detector.renumber(np.full(n_pairs, -1))
    return detector


def rivers_alarms(pools):
    """The positions at which a window ends. One that is full is rebuilt from its latest values."""
    adwin, window = ADWIN(delta=0.0005, clock=8), []
    for position, (observed, expected) in enumerate(pools.tolist()):
        if len(window) == 2048:
            adwin, window = adwin.clone(), window[-512:]
            for value in window:
                adwin.update(value)
        window.append((expected - observed) / observed**0.5)
        adwin.update(window[-1])
        if adwin.drift_detected:
            adwin, window = adwin.clone(), []
            yield position


@pytest.mark.parametrize(("seed", "shifts"), [(0, 400), (1, 60), (2, 5)])
def test_the_alarms_are_rivers(seed, shifts, monkeypatch):
    times, pairs, pools = shifting_pools(seed, 40_000, 3, shifts)
    # Every alarm is reported, if none looks like a recovery.
    monkeypatch.setattr(drift, "_split_at_change", lambda _: ((1, 1), (1, 2)))
    ours = [position for position, *_ in detector_of(3).update(times, pairs, pools, 0)]
    rows = [np.flatnonzero(pairs == pair) for pair in range(3)]
    assert ours == sorted(own[position] for own in rows for position in rivers_alarms(pools[own]))
    assert len(ours) > shifts / 4


def test_cutting_storing_and_renumbering_change_no_drift():
    times, pairs, pools = shifting_pools(3, 30_000, 4, 8)
    whole, found, detector = detector_of(4), [], detector_of(4)
    expected = list(whole.update(times, pairs, pools, 500))
    for rows in np.array_split(np.arange(len(times)), 23):
        drifts = detector.update(times[rows], pairs[rows], pools[rows], 500)
        found += [(rows[position], *change) for position, *change in drifts]
        detector.renumber(np.array([-1, 3, 2, 1, 0]))
        state, detector = detector.state(), DriftDetector()
        detector.restore(state)
        detector.renumber(np.array([4, 3, 2, 1]))
    assert found == expected and len(found) > 5
    for pair in range(4):
        assert np.array_equal(detector._window(pair), whole._window(pair))
