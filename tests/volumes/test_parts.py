"""The count model's parts, against naive versions and known truths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from streams import MONDAY

from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.process.forecast import QUANTILES
from streambppm.process.holiday_calendar import holiday_calendar
from streambppm.process.pair_history import PairHistory
from streambppm.process.rhythm import calendar_of, clocks_of, operational_span
from streambppm.volumes.fit import VolumeFit
from streambppm.volumes.grid import Grid
from streambppm.volumes.holidays import HolidayVolume
from streambppm.volumes.quantiles import count_quantiles
from streambppm.volumes.ratios import recent_ratios
from streambppm.volumes.regression import BURST_SCALE, LeadRegression
from streambppm.volumes.rhythm import Hours, fit_rhythm, operational_times
from streambppm.volumes.series import Series
from streambppm.volumes.spread import Spread, terms_between

GRID, UTC = Grid.of(HOUR, WEEK, WEEK), calendar_of("UTC")
NO_HOLIDAYS = holiday_calendar("UTC", None)
seeds = st.integers(0, 1000)


def history_of(hourly_rates, seed=0):
    """One pair with Poisson counts at these rates, from MONDAY on."""
    rng = np.random.default_rng(seed)
    hours = np.arange(len(hourly_rates)).repeat(rng.poisson(hourly_rates))
    times = np.sort(MONDAY + HOUR * (hours + rng.random(len(hours))))
    return PairHistory(
        times, np.array([0, len(times)]), MONDAY, MONDAY + HOUR * len(hourly_rates), np.array([0])
    )


@given(mean=st.floats(0.001, 5000), excess=st.floats(0.001, 1), clumping=st.floats(1, 20))
def test_quantiles_are_the_negative_binomials(mean, excess, clumping):
    variance = clumping * mean + excess * mean**2 / 2
    exact = stats.nbinom.ppf(QUANTILES, mean**2 / (variance - mean), mean / variance)
    found = count_quantiles(np.array(mean), np.array(variance))
    assert found == pytest.approx(exact, abs=0 if mean <= 40 else 1 + 0.03 * variance**0.5)


@pytest.mark.parametrize(
    "law", [stats.poisson(3.3), stats.binom(20, 0.3), stats.binom(1, 0.85), stats.binom(50, 0.8)]
)
def test_quantiles_of_counts_that_are_no_wider_than_poisson(law):
    assert count_quantiles(np.array(law.mean()), np.array(law.var())).tolist() == law.ppf(QUANTILES).tolist()


@given(seed=seeds)
def test_ratios_match_their_definition(seed):
    rng = np.random.default_rng(seed)
    counts, usual, widths = (
        rng.poisson(3.0, (30, 2)) * 1.0,
        rng.uniform(1, 5, (30, 2)),
        rng.uniform(0.1, 2, 30),
    )
    scales, priors, rows = np.array([20.0, 4.0, 1.0]), np.array([2.0, 5.0]), np.array([0, 7, 30])
    found = recent_ratios(
        counts, usual, widths, rows, scales=scales, priors=priors, ceilings=np.full(2, np.inf), patience=6
    )
    edges = np.append(0, widths.cumsum())
    for ratios, row in zip(found, rows, strict=True):
        ratio = 1
        for position, scale in enumerate(scales):
            weights = np.diff(np.exp((edges[: row + 1] - edges[row]) / scale)) * scale / widths[:row]
            ratio = (weights @ counts[:row] + priors) / (weights @ usual[:row] + priors / ratio)
            assert ratios[:, position] == pytest.approx(ratio)


def test_a_slow_ratio_skips_a_flood_and_follows_a_lasting_rise():
    counts = np.full((200, 2), 10.0)
    counts[100:104, 0] = counts[100:, 1] = 1000
    settings = {
        "scales": np.array([24.0, 1.0]),
        "priors": np.ones(2),
        "ceilings": np.full(2, 30.0),
        "patience": 6,
    }
    soon, later = recent_ratios(
        counts, np.full((200, 2), 10.0), np.ones(200), np.array([104, 200]), **settings
    )
    assert soon[0, 0] == pytest.approx(1) and soon[0, 1] > 10
    assert 70 < later[1, 0] < 100


@given(seed=seeds)
def test_operational_time_agrees_with_the_wait_models_across_clock_changes_and_holidays(seed):
    rng = np.random.default_rng(seed)
    calendar = calendar_of("Australia/Adelaide").with_holidays(np.array([20180, 20184, 20185]))
    rates, start = rng.uniform(0.1, 2, (192, 1)), 20178 * DAY + rng.uniform(0, DAY)
    spans = np.append(0, rng.uniform(0, 2 * WEEK, 5))
    found = operational_times(Hours.since(calendar, start), rates, start + spans)[:, 0]
    clock = clocks_of(rates[:, 0])
    assert found - found[0] == pytest.approx(
        [operational_span(clock, calendar.transitions, start, span) for span in spans]
    )


def office(weeks, weekend=(5, 6)):
    days, hours = np.divmod(np.arange(168 * weeks), 24)
    return np.where(~np.isin(days % 7, weekend) & (hours >= 9) & (hours < 17), 30.0, 2.0)


@pytest.mark.parametrize("weekend", [(5, 6), (2, 3)])
def test_the_rhythm_is_found_wherever_the_weekend_lies(weekend):
    truth = office(1, weekend)
    rates, _ = fit_rhythm(history_of(office(6, weekend)), NO_HOLIDAYS, HolidayVolume())
    assert np.abs(rates[:168, 0] * truth.mean() - truth).mean() < 0.06 * truth.mean()


def test_neither_noise_nor_growth_nor_a_flood_makes_a_rhythm():
    hourly = np.geomspace(5, 40, 168 * 6)
    hourly[500] = 5000
    rates, _ = fit_rhythm(history_of(hourly), NO_HOLIDAYS, HolidayVolume())
    assert np.abs(rates - 1).max() < 0.08


@pytest.mark.parametrize(("by_day", "least", "most"), [(0.0, 0.0, 1.0), (2.0, 1.5, 2.7), (30.0, 22, 30)])
def test_a_holiday_is_a_weekend_until_past_ones_say_otherwise(by_day, least, most):
    hourly, days = office(8).reshape(-1, 24), np.array([9, 22, 38, 45])
    calendar = holiday_calendar(
        "UTC", tuple(str(np.datetime64(round(MONDAY / DAY), "D") + day) for day in days)
    )
    hourly[days] = np.where(hourly[days] == 30, by_day, min(by_day, 2))
    early, effect = fit_rhythm(history_of(hourly[:21].ravel()), NO_HOLIDAYS, HolidayVolume())
    assert early[168 + 12] == pytest.approx(early[[5 * 24 + 12, 6 * 24 + 12]].mean())
    rates, effect = fit_rhythm(history_of(hourly.ravel()), calendar, effect)
    assert least <= rates[168 + 9 : 168 + 17].mean() * office(1).mean() <= most
    assert fit_rhythm(history_of(hourly.ravel()), calendar, effect)[1] == effect  # each is learned once


@given(seed=seeds)
def test_counts_and_bursts_match_the_events(seed):
    whole = history_of(np.full(60, 5.0), seed)
    times, now = np.round(whole.times / 600) * 600, MONDAY + 30.5 * HOUR
    early = times[times <= now]
    history = PairHistory(early, np.array([0, len(early)]), MONDAY, now, np.array([0]))
    fit = VolumeFit.of(history, GRID, UTC, np.ones((192, 1)), LeadRegression(GRID).weights)
    fit.observe(times[len(early) :], np.zeros(len(times) - len(early), np.int32), times[-1])
    ticks = fit.origins_between(now, times[-1])
    origins = GRID.times(ticks)[:, None]
    assert (
        np.diff(fit.counted(ticks, np.array([-3, 2]))[..., 0])[:, 0].tolist()
        == ((origins - 3 * HOUR < times) & (times <= origins + 2 * HOUR)).sum(axis=1).tolist()
    )
    decayed = np.exp(np.where(times <= origins, (times - origins) / (BURST_SCALE * HOUR), -np.inf)).sum(
        axis=1
    )
    assert fit._bursts_at(origins[:, 0])[:, 0] == pytest.approx(decayed, rel=0.04, abs=0.005)


def test_the_regression_learns_true_weights_in_instalments_from_a_poor_start():
    rng, regression = np.random.default_rng(0), LeadRegression(GRID)
    truth = rng.normal(0, 0.4, regression.weights.shape[1])
    for _ in range(10):
        features = rng.normal(0, 1, (500, len(truth)))
        regression.learn(
            0, features, np.full(500, 5.0), rng.poisson(5 * np.exp(features @ truth)), np.ones(500)
        )
    assert regression.weights[0] == pytest.approx(truth, abs=0.02)


def test_the_spread_tells_clumping_from_an_uncertain_level():
    rng, spread = np.random.default_rng(0), Spread.first(np.ones(3), 1)
    for _ in range(40):
        means = rng.choice([20.0, 2000.0], (200, 1, 1)).repeat(2, axis=2)
        clumps = np.array([1, 4])
        counts = (
            clumps * rng.poisson(means * rng.gamma([1e4, 20], [1e-4, 1 / 20], means.shape) / clumps) * 1.0
        )
        spread = spread.discounted(1).learned(means, counts, np.ones((200, 1)), np.array([1, -1, 0]))
    clumping, level = spread.terms[:, 0]
    assert clumping == pytest.approx([4, 1, 1], rel=0.2)
    assert level[:2] == pytest.approx([0.05, 0.04], rel=0.2) and level[2] < 5e-4


def test_the_spread_of_a_tracked_span_is_its_own():
    terms = np.random.default_rng(0).uniform(0.1, 2, (2, GRID.probes.shape[1], 3))
    own, terms[:, 6] = slice(12), terms[:, 0]  # the first tick is listed twice
    assert terms_between(GRID, terms, *GRID.probes[:, own]) == pytest.approx(terms[:, own])


def test_an_undirected_block_has_one_total():
    series = Series(["a", "b"], np.array([0, 0, 1]), np.array([0, 1, 1]), undirected=True)
    totals = dict(zip(series.keys[3:], series.with_totals(np.array([1, 2, 4]))[3:], strict=True))
    assert totals == {("a", None): 3, ("b", None): 6, (None, None): 7}
