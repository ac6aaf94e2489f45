"""Timers and triggers inside auto: what is found, what is forecast, and the engine's rules."""

import copy

import numpy as np
import pytest
from pair_streams import MONDAY, OFFICE, auto, drive, following_week, history, poisson, refit, scales
from scipy import integrate, stats

from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.forecasters.hawkes import HawkesModel
from streambppm.process.forecast import QUANTILES
from streambppm.storage.state_file import StateSnapshot

NONE, NOW = np.empty(0), MONDAY + 8 * WEEK


def timer(rng, period, jitter=0.0, skipped=0.0, phase=777.0, weeks=10):
    times = np.arange(phase, weeks * WEEK, period)
    times = times + jitter * rng.standard_normal(len(times))
    return MONDAY + times[rng.random(len(times)) >= skipped]


def answers(rng, requests, share=0.9, delay=60.0):
    kept = requests[rng.random(len(requests)) < share]
    return np.sort(kept + delay * rng.lognormal(0, 0.6, len(kept)))


def joined(*series):
    return np.sort(np.concatenate(series))


def fitted(series, until=NOW, **options):
    """Fitted after eight weeks, and fed from there."""
    model, (times, pairs, _) = auto(**options), following_week(series, 8)
    refit(model, history(series, 8))
    model.advance(times[times <= until], pairs[times <= until], NONE)
    return model


def machines(rng):
    """Nine pairs, with a component of every kind. Times are whole seconds, and some are tied."""
    polls, requests, own = timer(rng, HOUR, 100, 0.1), poisson(rng, 1, 10), poisson(rng, 0.5, 10)
    series = [
        joined(timer(rng, 19_020, 20), poisson(rng, 0.5, 10, OFFICE)).repeat(2),
        requests,
        polls,
        answers(rng, requests),
        joined(own, answers(rng, own)),
        poisson(rng, 1, 10),
        answers(rng, polls),
        NONE,
        NONE,
    ]
    return [np.round(each) for each in series]


@pytest.mark.parametrize("period", [300, 19_020, DAY])
def test_the_wait_counts_down(period):
    firings = timer(np.random.default_rng(0), period, 0.003 * period)
    last = firings[firings > NOW][2]
    model = fitted([firings], last)
    for share in (0.05, 0.5, 0.95):
        outlook = model.outlook(last + share * period)
        assert outlook.mean()[0] / period == pytest.approx(1 - share, abs=0.03)
    assert model.outlook(last).chance(period / 2)[0] < 0.02
    assert model.outlook(last).expected_count(10.5 * period)[0] == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize(("jitter", "periods_to_wait"), [(0.0, 1.1), (0.2, 0.2)])
def test_a_firing_that_is_not_on_the_dot_is_awaited_only_if_the_timer_has_jitter(jitter, periods_to_wait):
    firings = timer(np.random.default_rng(0), HOUR, jitter, 0.1, phase=0.0)
    last = firings[firings > NOW][2]
    (due,) = fitted([firings], last).timers()["next_due"]
    assert fitted([firings], last).outlook(due).mean()[0] / HOUR == pytest.approx(periods_to_wait, abs=0.15)


def timers_and_periods(rng):
    minutes, days = timer(rng, 600, 1), timer(rng, DAY, 5, phase=9 * HOUR)
    return {
        "skips": (timer(rng, 19_020, 60, 0.3), [19_020]),
        "exact, with skips": (timer(rng, 2 * HOUR, 0, 0.3), [2 * HOUR]),
        "weekly": (timer(rng, WEEK, 600), [WEEK]),
        "among light traffic": (joined(timer(rng, 24_600, 20), poisson(rng, 1, 10, OFFICE)), [24_600]),
        "among heavy traffic": (joined(timer(rng, DAY, 2), poisson(rng, 10, 10)), [DAY]),
        "two times of day": (joined(days, days + 3 * HOUR), [DAY, DAY]),
        "office hours": (minutes[OFFICE[((minutes - MONDAY) // HOUR % 168).astype(int)] == 1], [600]),
        "weekdays": (days[(days - MONDAY) // DAY % 7 < 5], [DAY]),
        "a sleeping loop": (MONDAY + np.cumsum(rng.gamma(50, 72, 1700)), [HOUR]),
        "a burst each time": (joined(days, days.repeat(20) + rng.uniform(0, 60, 20 * len(days))), [DAY]),
    }


@pytest.mark.parametrize(("name", "case"), timers_and_periods(np.random.default_rng(0)).items())
def test_timers_of_many_kinds(name, case):
    times, periods = case
    model = auto()
    record = drive(model, [times], [8])
    assert model.timers()["period"] == pytest.approx(periods, rel=0.02)
    assert model.timers()["skipped"] == pytest.approx(0.3 * ("skips" in name), abs=0.07)
    assert record.rmse < (1.01 if "heavy" in name else 0.9) * drive(HawkesModel(scales()), [times], [8]).rmse


@pytest.mark.parametrize("follows_the_zone", [True, False])
def test_a_time_of_day_holds_through_a_clock_change(follows_the_zone):
    """New York's clocks go forward ten weeks after MONDAY, less a day."""
    firings = timer(np.random.default_rng(0), DAY, 5, phase=14 * HOUR, weeks=14)
    firings -= HOUR * follows_the_zone * (firings > MONDAY + 69.3 * DAY)
    record = drive(auto(timezone="America/New_York"), [firings], range(9 if follows_the_zone else 11, 13))
    assert np.quantile(abs(record.waits[..., 2] - record.actual), 0.97) < 60


def test_a_timer_that_moves_is_followed_and_one_that_stops_is_given_up():
    firings = timer(np.random.default_rng(0), HOUR, 2)
    firings = np.where(firings > NOW + DAY, firings + 1500, firings)
    last = firings[firings > NOW + DAY][3]
    model = fitted([firings], last)
    assert model.outlook(last + 60).quantile(0.5)[0] == pytest.approx(HOUR - 60, abs=20)
    assert model.outlook(last + 2 * DAY).chance(2 * HOUR)[0] < 0.2


def test_traffic_without_any_gets_none():
    rng = np.random.default_rng(0)
    starts = poisson(rng, 0.3, 10, OFFICE)
    bursts = joined(starts, *(starts + rng.exponential(900, len(starts)) for _ in range(6)))
    on_a_grid = np.round(poisson(rng, 15, 10, OFFICE) / 300) * 300
    one_long_contact = NOW - 300 * np.arange(40.0, 0, -1)
    noise = [poisson(rng, rate, 10, OFFICE) for rate in (20, 3, 0.3, 0.05)]
    for series in (noise, [on_a_grid], [on_a_grid, one_long_contact]):
        assert fitted(series).state()["components"] is None
    assert not len((fitted([bursts]).timers() or {"period": []})["period"])


@pytest.mark.parametrize("where", ["across", "within", "both ways", "from a timer"])
def test_a_reply_is_owed_and_then_settled(where):
    rng = np.random.default_rng(0)
    requests = timer(rng, 2 * HOUR, 200, 0.2) if where == "from a timer" else poisson(rng, 0.3, 10)
    replies, others = answers(rng, requests), poisson(rng, 0.3 * (where == "both ways"), 10)
    series, pair = [NONE, joined(requests, answers(rng, others)), joined(replies, others), NONE], 2
    if where == "within":
        series, pair = [joined(requests, replies)], 0
    everything = joined(*series)
    reply = everything[1:][
        (np.diff(everything) < 200) & np.isin(everything[1:], replies) & (everything[1:] > NOW)
    ][0]
    request = requests[requests < reply][-1]
    assert 0.8 < fitted(series, request).outlook(request).chance(600)[pair] < 0.96
    assert fitted(series, reply).outlook(reply).chance(600)[pair] < 0.15
    assert fitted(series, request).outlook(request + HOUR / 2).chance(600)[pair] < 0.15
    found = fitted(series).influence()
    assert set(found["kind"]) == {"reply"} and len(found["kind"]) == 1 + (where == "both ways")
    assert found["answered"] == pytest.approx(0.9, abs=0.06)
    assert found["delay_q50"] == pytest.approx(60, rel=0.2)


def test_a_third_pair_sets_off_offspring():
    rng = np.random.default_rng(0)
    causes = poisson(rng, 0.5, 10)
    effects = joined(
        answers(rng, causes.repeat(rng.poisson(0.7, len(causes))), 1, 300), poisson(rng, 0.3, 10)
    )
    found = fitted([NONE, causes, poisson(rng, 1, 10), effects]).influence()
    assert (found["source"].tolist(), found["target"].tolist(), found["kind"]) == ([1], [3], ["offspring"])
    assert found["sets_off"] == pytest.approx(0.7, abs=0.12)


def test_residuals_are_exponential_and_counts_add_up():
    series, model = machines(np.random.default_rng(0)), auto()
    record = drive(model, series, [7, 8])
    assert stats.kstest(record.residuals[~np.isnan(record.residuals)], "expon").statistic < 0.04
    weekly = model.outlook(NOW + WEEK).expected_count(WEEK)[:7]
    assert weekly == pytest.approx([len(each) / 10 for each in series[:7]], rel=0.2)


@pytest.mark.parametrize("horizon", [WEEK, np.inf])
def test_neither_cuts_nor_a_restart_change_a_bit(horizon):
    series = machines(np.random.default_rng(1))
    whole, (times, pairs, origins) = fitted(series, horizon=horizon), following_week(series, 8)
    assert (len(whole.timers()["pair"]), len(whole.influence()["source"])) == (2, 3)
    model, expected = copy.deepcopy(whole), whole.advance(times, pairs, origins)
    steps, done, issued = [], 0, 0
    for cut in [*np.sort(np.random.default_rng(0).integers(len(times), size=100)), len(times)]:
        due = origins.searchsorted(times[cut]) if cut < len(times) else len(origins)
        steps.append(model.advance(times[done:cut], pairs[done:cut], origins[issued:due]))
        done, issued = cut, due
        model.outlook(times[cut - 1] + 2 * DAY).expected_count(DAY)
        if len(steps) % 20 == 0:
            state, model = StateSnapshot(model.state()).thaw(), auto(horizon)
            model.restore(state)
    for name, values in vars(expected).items():
        np.testing.assert_array_equal(np.concatenate([getattr(step, name) for step in steps]), values)
    outlook = whole.outlook(origins[-1])
    assert (np.column_stack([outlook.mean(), *map(outlook.quantile, QUANTILES)]) == expected.waits[-1]).all()


def test_the_outlook_is_one_distribution():
    series = machines(np.random.default_rng(2))
    for now in (series[1][series[1] > NOW][0] + 5, series[4][series[4] > NOW][0] + 20):
        outlook = fitted(series, now).outlook(now)
        waits = np.append(0, np.geomspace(0.1, WEEK, 1500))
        chances = np.array([outlook.chance(wait) for wait in waits])
        assert (np.diff(chances, axis=0) > -1e-12).all()
        assert outlook.mean() == pytest.approx(integrate.trapezoid(1 - chances, waits, axis=0), rel=0.015)
        for pair in range(7):
            assert outlook.chance(outlook.quantile(0.3)[pair])[pair] == pytest.approx(0.3, abs=1e-3)
        first_arrivals = outlook.background.sizes * outlook.chance(1e-4)
        assert outlook.expected_count(1e-4) == pytest.approx(first_arrivals, rel=0.01, abs=1e-9)
        assert all(
            (outlook.chance(span) <= outlook.expected_count(span)).all() for span in (1, HOUR, 99 * WEEK)
        )


@pytest.mark.parametrize("pair", [0, 2, 3, 4, 6])
def test_the_density_is_the_slope_of_the_survival_function(pair):
    series = machines(np.random.default_rng(2))
    for now in (NOW, series[pair][series[pair] > NOW][4]):
        model = fitted(series, now)
        assert model.log_survivals(now)[pair] == pytest.approx(0, abs=1e-9)
        for wait in (40.5, 3000.5, 19_000.5):
            arrival = np.array([now + wait]), np.array([pair], np.int32)
            density = np.exp(copy.deepcopy(model).advance(*arrival, NONE).log_densities[0])
            before, after = (np.exp(model.log_survivals(now + wait + step)[pair]) for step in (-(2**-6), 0))
            assert density == pytest.approx((before - after) * 2**6, rel=0.01, abs=1e-15)


@pytest.mark.parametrize(("size", "length", "week"), [(200, 600, 2.4), (6000, HOUR, 0.3), (2000, DAY, 4.1)])
def test_a_spent_burst_is_not_expected_to_go_on(size, length, week):
    burst = [MONDAY + week * WEEK + np.sort(np.random.default_rng(0).uniform(0, length, size))]
    weeks = range(1, 10)
    assert drive(auto(), burst, weeks).rmse < 1.1 * drive(HawkesModel(scales()), burst, weeks).rmse
