import math

import numpy as np
import pytest
from scipy import integrate, optimize
from threadpoolctl import threadpool_limits

from streambppm import InputError, fit_hawkes
from streambppm.process.hawkes import likelihood_and_derivatives, log_likelihood
from streambppm.process.hawkes_fit import fit_many, fit_sorted
from streambppm.process.hawkes_state import rescaled_gaps
from streambppm.process.pairs import group_by_pair
from streambppm.process.simulation import simulate_blocks, simulate_hawkes
from streambppm.process.waiting import HawkesOutlook, mean_wait, wait_quantile

HISTORY = np.array([1, 2, 2, 4.5])


def naive_log_likelihood(times, baseline, jump, decay, start, end):
    ages = times[times >= start, None] - times
    intensity = baseline + jump * np.where(ages > 0, np.exp(-decay * np.abs(ages)), 0).sum(axis=1)
    spent = np.exp(-decay * np.maximum(start - times, 0)) - np.exp(-decay * (end - times))
    return np.log(intensity).sum() - baseline * (end - start) - jump / decay * spent.sum()


def test_reference_values():
    assert log_likelihood(HISTORY, 0.5, 0.8, 2, 0, 6) == pytest.approx(-6.937612199, abs=1e-9)
    excess = 0.8 * np.exp(-2 * (5 - HISTORY)).sum()
    assert mean_wait(0.5, excess, 2.0, math.inf) == pytest.approx(1.776311216, abs=1e-9)
    assert mean_wait(0.5, excess, 2.0, 1.0) == pytest.approx(0.727210816, abs=1e-9)


def test_facebook_as_one_block(data):
    hours = np.loadtxt(data / "facebook-2007.csv.gz", delimiter=",")[:, 2]
    fit = fit_hawkes(hours, end=8759.9)
    assert (fit.baseline, fit.jump, fit.decay) == pytest.approx((1.3878, 0.9154, 1.0043), abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_likelihood_and_derivatives_equal_the_naive_ones(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(-3, 30, rng.integers(1, 1300)).round(seed % 3))
    first = int(np.searchsorted(times, 0))
    point = np.array([rng.uniform(0.1, 3), rng.uniform(0.1, 0.9), rng.uniform(-3, 3)])

    def naive(x):
        return naive_log_likelihood(times, x[0], x[1] * math.exp(x[2]), math.exp(x[2]), 0, 31)

    def fast(x):
        gradient, hessian = np.empty(3), np.empty((3, 3))
        return likelihood_and_derivatives(times, first, 0.0, 31.0, x, gradient, hessian), gradient, hessian

    value, gradient, hessian = fast(point)
    steps = 1e-5 * np.eye(3)
    assert value == pytest.approx(naive(point), rel=1e-11)
    assert gradient == pytest.approx(
        [(naive(point + h) - naive(point - h)) / 2e-5 for h in steps], 1e-5, 1e-5
    )
    slopes = np.array([(fast(point + h)[1] - fast(point - h)[1]) / 2e-5 for h in steps])
    assert hessian == pytest.approx(slopes, 1e-5, 1e-5)


@pytest.mark.parametrize("truth", [(1.2, 1.6, 2.0), (0.05, 30.0, 100.0), (2.0, 0.05, 0.1)])
def test_simulate_then_recover(truth):
    duration = 40_000 * (1 - truth[1] / truth[2]) / truth[0]
    fit = fit_hawkes(simulate_hawkes(*truth, duration, np.random.default_rng(1)), end=duration)
    errors = np.array([fit.baseline_se, fit.jump_se, fit.decay_se])
    assert fit.converged
    assert (np.abs(np.array([fit.baseline, fit.jump, fit.decay]) - truth) < 3.5 * errors).all()
    assert (errors < 0.2 * np.array(truth)).all()


def test_standard_errors_match_the_spread_of_fits():
    rng = np.random.default_rng(0)
    fits = [fit_hawkes(simulate_hawkes(1, 1, 2, 1500, rng), end=1500) for _ in range(200)]
    for name in ("baseline", "jump", "decay", "branching_ratio"):
        stated = np.mean([getattr(fit, f"{name}_se") for fit in fits])
        assert stated == pytest.approx(np.std([getattr(fit, name) for fit in fits]), rel=0.15)


@pytest.mark.parametrize("seed", range(10))
def test_the_fit_finds_the_highest_of_several_peaks(seed):
    rng = np.random.default_rng(seed)
    slow = simulate_hawkes(0.1, 0.04, 0.05, 400, rng)
    echoes = slow[rng.random(len(slow)) < 0.03 * seed]
    times = np.sort(np.concatenate([slow, echoes + rng.exponential(0.02, len(echoes))])).round(2)
    end = times[-1] + 1

    def loss(x):
        return -log_likelihood(times, math.exp(x[0]), x[1] * math.exp(x[2]), math.exp(x[2]), 0, end)

    bounds = [(-9, 3), (0, 0.9999), (-8, 7)]
    with threadpool_limits(1):  # or the idle threads of scipy's BLAS spin
        best = -min(optimize.minimize(loss, [-2, 0.4, decay], bounds=bounds).fun for decay in range(-6, 6))
    fit = fit_hawkes(times, end=end)
    assert fit.converged
    assert fit.log_likelihood >= best - 1e-6
    assert fit.log_likelihood == pytest.approx(
        naive_log_likelihood(times, fit.baseline, fit.jump, fit.decay, 0, end)
    )


@pytest.mark.parametrize(("scale", "shift"), [(3600, 0), (1e-6, 0), (1e9, 0), (60, 1.7e9)])
def test_unit_and_origin_do_not_matter(scale, shift):
    times = simulate_hawkes(1, 1, 2, 500, np.random.default_rng(2))
    plain = fit_hawkes(times, end=500)
    moved = fit_hawkes(times * scale + shift, start=shift, end=500 * scale + shift)
    for name in ("baseline", "jump", "decay", "decay_se"):
        assert getattr(moved, name) * scale == pytest.approx(getattr(plain, name), rel=1e-5)


def test_a_poor_guess_does_not_trap_the_fit():
    rng = np.random.default_rng(3)
    times = simulate_hawkes(1, 1, 2, 5000, rng)
    elsewhere = fit_hawkes(simulate_hawkes(1, 5e4, 1e5, 100, rng), end=100)
    warm, cold = fit_hawkes(times, end=5000, guess=elsewhere), fit_hawkes(times, end=5000)
    assert warm.log_likelihood == pytest.approx(cold.log_likelihood, abs=1e-6)


@pytest.mark.parametrize(
    "times",
    [
        [],
        [3],
        [3, 3, 3, 3],
        [0, 10],
        np.arange(10),
        np.arange(10).repeat(3000),
        10 - 10 * 0.9 ** np.arange(200),
    ],
)
def test_odd_series_get_a_finite_stable_fit(times):
    fit = fit_hawkes(times, end=10)
    assert fit.converged
    assert 0 < fit.baseline <= max(len(times), 1) / 10 + 1e-9
    assert 0 <= fit.branching_ratio < 1
    assert fit.log_likelihood == pytest.approx(
        log_likelihood(times, fit.baseline, fit.jump, fit.decay, 0, 10)
    )


@pytest.mark.parametrize(
    ("times", "end", "cause"),
    [
        ([1, math.nan], 3, "NaN"),
        ([1, 5], 3, "after end"),
        ([], None, "no times"),
        ([[1]], 3, "flat"),
        ([0], 0, "finite"),
    ],
)
def test_bad_series_are_refused(times, end, cause):
    with pytest.raises(InputError, match=cause):
        fit_hawkes(times, end=end)


@pytest.mark.parametrize("seed", range(40))
def test_waits_equal_the_integrated_survival(seed):
    rng = np.random.default_rng(seed)
    baseline, excess, decay, horizon = 10 ** rng.uniform([-3, -3, -3, -1], [1, 3, 2, 3])

    def survival(s):
        return math.exp(-baseline * s + excess / decay * math.expm1(-decay * s))

    knots = np.concatenate([[0], horizon * np.logspace(-8, 0, 30)])
    exact = sum(integrate.quad(survival, knots[i], knots[i + 1])[0] for i in range(30))
    assert mean_wait(baseline, excess, decay, horizon) == pytest.approx(exact, rel=1e-8)
    for level in (0.1, 0.5, 0.99):
        wait = wait_quantile(baseline, excess, decay, math.inf, level)
        assert survival(wait) == pytest.approx(1 - level, rel=1e-8)
        assert wait_quantile(baseline, excess, decay, horizon, level) == pytest.approx(min(wait, horizon))


def test_expected_count_and_chance_match_simulation():
    rng = np.random.default_rng(4)
    counts = np.array([len(simulate_hawkes(0.5, 1.0, 2.0, 3.0, rng)) for _ in range(4000)])
    outlook = HawkesOutlook(*np.array([[0.5], [1.0], [2.0], [0.0]]), horizon=math.inf)
    assert outlook.expected_count(3.0)[0] == pytest.approx(counts.mean(), rel=0.05)
    assert outlook.chance(3.0)[0] == pytest.approx((counts > 0).mean(), abs=0.02)


def test_block_simulation_gives_each_pair_its_rate():
    labels, baseline = np.array([0, 0, 0, 1]), np.array([[2.0, 1.0], [0.5, 9.0]])
    ones = np.ones((2, 2))
    senders, receivers, times = simulate_blocks(
        labels, baseline, ones, 2 * ones, 2000, np.random.default_rng(5)
    )
    rates = np.bincount(2 * labels[senders] + labels[receivers], minlength=4) / 2000
    assert rates == pytest.approx([4, 2, 1, 0], rel=0.12)
    assert (senders != receivers).all()
    assert (np.diff(times) >= 0).all()


def test_faint_excitation_in_a_long_series_is_found():
    fit = fit_hawkes(simulate_hawkes(1, 0.04, 2, 200_000, np.random.default_rng(6)), end=200_000)
    assert fit.branching_ratio == pytest.approx(0.02, abs=0.008)


@pytest.mark.parametrize("count", [0, 1, 1000])
def test_grouping_in_chunks_equals_a_stable_sort(count, monkeypatch):
    monkeypatch.setattr("streambppm.process.pairs._EVENTS_PER_TASK", 100)
    monkeypatch.setattr("streambppm._parallel.cores", lambda: 7)
    rng = np.random.default_rng(count)
    times, pairs = rng.random(count), rng.integers(5, size=count, dtype=np.int32)
    grouped, offsets = group_by_pair(times, pairs, 6)
    assert grouped.tolist() == times[pairs.argsort(kind="stable")].tolist()
    assert offsets.tolist() == [np.count_nonzero(pairs < pair) for pair in range(7)]


def test_rescaled_gaps_are_the_integral_of_the_intensity():
    times = np.sort(np.random.default_rng(0).uniform(1, 9, 40).round(1))
    integrals = [0.5 * (t - 0.5) - 0.4 * np.expm1(-2 * (t - times[times < t])).sum() for t in times]
    expected = np.diff(integrals, prepend=0)
    assert (expected == 0).any()
    np.testing.assert_allclose(
        rescaled_gaps(times, 0.5, 0.8, 2.0, 0.5), np.where(expected > 0, expected, np.nan)
    )


def test_series_that_are_fitted_together_get_the_fits_that_they_get_alone():
    rng = np.random.default_rng(0)
    bursts = [
        np.sort(rng.uniform(0, 100, size).repeat(3) + rng.exponential(0.1, 3 * size)) for size in (40, 900)
    ]
    calls = [(times, 10.0, 110.0, None) for times in (np.empty(0), *bursts, np.full(5, 20.0))]
    calls.append((bursts[0], 0.0, 110.0, fit_sorted(*calls[2])))
    fits = fit_many(calls)
    assert fits == [fit_sorted(*call) for call in calls]
    assert [fit.jump > 0 for fit in fits] == [False, True, True, False, True]
