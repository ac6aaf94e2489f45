"""The auto model as a whole: the forecaster protocol, its accuracy, and awkward streams."""

import copy
import dataclasses

import numpy as np
import pytest
from pair_streams import (
    MONDAY,
    OFFICE,
    auto,
    drive,
    following_week,
    history,
    poisson,
    refit,
    scales,
    whole_days,
)
from scipy import stats

from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.forecasters.hawkes import HawkesModel
from streambppm.forecasters.seasonal import SeasonalPoisson
from streambppm.forecasters.table import Timescales
from streambppm.process.forecast import QUANTILES
from streambppm.process.simulation import simulate_hawkes
from streambppm.storage.state_file import read_state, write_state


def hawkes_series(seed, weeks):
    rng = np.random.default_rng(seed)
    return [
        MONDAY + HOUR * simulate_hawkes(rate, 0.6, 0.8, weeks * 168, rng) for rate in (1.8, 0.6, 0.6, 0.3)
    ]


@pytest.fixture
def office():
    """Times are whole minutes, so many are tied, and some fall on an origin."""
    rng = np.random.default_rng(0)
    return [np.round(poisson(rng, rate, 15, OFFICE) / 60) * 60 for rate in (40, 2, 0.05, 0)]


@pytest.mark.parametrize("horizon", [WEEK, np.inf])
def test_neither_cuts_nor_a_restart_change_a_bit(office, horizon, tmp_path):
    whole = auto(horizon, "Europe/Warsaw")
    drive(whole, office, range(10, 12))
    refit(whole, history(office, 12, range(4)))
    model, (times, pairs, origins) = copy.deepcopy(whole), following_week(office, 12)
    expected = whole.advance(times, pairs, origins)

    steps, done, issued = [], 0, 0
    for cut in [*np.sort(np.random.default_rng(0).integers(len(times), size=300)), len(times)]:
        due = origins.searchsorted(times[cut]) if cut < len(times) else len(origins)
        steps.append(model.advance(times[done:cut], pairs[done:cut], origins[issued:due]))
        done, issued = cut, due
        model.outlook(times[cut - 1] + DAY).mean()
        if len(steps) % 50 == 0:
            write_state(tmp_path / "state", model.state())
            model = auto(horizon, "Europe/Warsaw")
            model.restore(read_state(tmp_path / "state"))
    for name in ("waits", "residuals", "compensators", "log_densities"):
        np.testing.assert_array_equal(
            np.concatenate([getattr(s, name) for s in steps]), getattr(expected, name)
        )
    for each in (whole, model):
        refit(each, history(office, 13, range(4)))
    np.testing.assert_equal(model.state(), whole.state())


def test_a_failed_refit_changes_nothing(office, monkeypatch):
    model = auto()
    drive(model, office, [8])
    before, window = copy.deepcopy(model.state()), history(office, 9, range(4))
    monkeypatch.setattr(type(window), "map", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        refit(model, window)
    np.testing.assert_equal(model.state(), before)


def test_the_outlook_is_one_distribution_and_the_one_that_is_scored(office):
    model = auto()
    waits = drive(model, office, range(8, 11)).waits[-1]
    outlook = model.outlook(MONDAY + 11 * WEEK)
    assert (np.column_stack([outlook.mean(), *map(outlook.quantile, QUANTILES)]) == waits).all()
    for pair in range(3):
        assert outlook.chance(outlook.quantile(0.3)[pair])[pair] == pytest.approx(0.3, abs=1e-4)
    assert outlook.expected_count(0.01) == pytest.approx(outlook.sizes * outlook.chance(0.01), rel=1e-3)
    assert (outlook.expected_count(1e-9) < 1e-9).all()
    for within in (1.0, DAY, 500 * WEEK):
        assert (outlook.chance(within) <= outlook.expected_count(within)).all()


def test_ties_are_one_arrival_with_a_size():
    single, (alone, tied) = poisson(np.random.default_rng(0), 3, 10, OFFICE), (auto(), auto())
    records = drive(alone, [single], [8]), drive(tied, [single.repeat(3)], [8])
    assert (records[0].waits == records[1].waits).all()
    assert np.isnan(records[1].residuals.reshape(-1, 3)[:, 1:]).all()
    weekly = tied.outlook(MONDAY + 9 * WEEK).expected_count(WEEK)[0]
    assert weekly == pytest.approx(3 * 3 * OFFICE.sum(), rel=0.15)


def test_little_is_lost_where_the_papers_model_is_true():
    series = hawkes_series(0, 40)
    record = drive(auto(), series, range(8, 39))
    assert record.rmse < 1.01 * drive(HawkesModel(scales(horizon=WEEK)), series, range(8, 39)).rmse
    assert record.coverage == pytest.approx(0.8, abs=0.02)
    assert stats.kstest(record.residuals, "expon").statistic < 0.006


def test_little_is_lost_where_the_seasonal_baseline_is_true():
    rng = np.random.default_rng(0)
    series = [poisson(rng, rate, 30, OFFICE) for rate in (30, 3, 1)]
    record = drive(auto(), series, range(8, 29))
    assert (
        record.rmse
        < 1.03 * drive(SeasonalPoisson(scales(horizon=WEEK, timezone="UTC")), series, range(8, 29)).rmse
    )
    assert record.rmse < 0.75 * drive(HawkesModel(scales(horizon=WEEK)), series, range(8, 29)).rmse
    assert stats.kstest(record.residuals, "expon").statistic < 0.015


def test_silence_lengthens_the_wait():
    model = auto()
    refit(model, history([poisson(np.random.default_rng(0), 2, 8)], 8))
    waits = [model.outlook(MONDAY + 8 * WEEK + silence).mean()[0] for silence in (0, DAY, WEEK)]
    assert waits[0] == pytest.approx(HOUR / 2, rel=0.25)
    assert 3 * waits[0] < waits[1] < waits[2] / 3


def test_a_pair_that_the_window_understates_is_soon_caught_up_with():
    """Blocks that are fitted to the window make it look quieter between them than it will be."""
    rng = np.random.default_rng(0)
    between = np.append(poisson(rng, 0.02, 8), 8 * WEEK + poisson(rng, 1, 2))
    series = [poisson(rng, 10, 10), between]
    mine, papers = (drive(model, series, [8]) for model in (auto(), HawkesModel(scales(horizon=WEEK))))
    assert mine.rmse < 0.5 * papers.rmse


def awkward(rng):
    span, holiday = 16 * WEEK, poisson(rng, 20, 16, OFFICE)
    return {
        "whole days": [whole_days(poisson(rng, rate, 16)) for rate in (2, 0.03)],
        "every 7 minutes": [MONDAY + np.arange(0, span, 420)],
        "every 5 hours": [MONDAY + np.arange(1, span, 5 * HOUR)],
        "weekly": [MONDAY + np.arange(9 * HOUR, span, WEEK)],
        "twenty events": [MONDAY + np.sort(rng.uniform(0, span, 20)), np.empty(0)],
        "one instant": [np.full(500, MONDAY + 3 * WEEK + 5)],
        "long silence": [np.append(poisson(rng, 5, 2), 13 * WEEK + poisson(rng, 5, 3))],
        "dying": [MONDAY + np.sort(rng.exponential(1.5 * WEEK, count)) for count in (10_000, 200)],
        "holiday": [holiday[abs(holiday - MONDAY - 10 * WEEK) > WEEK]],
    }


@pytest.mark.parametrize(("name", "series"), awkward(np.random.default_rng(0)).items())
def test_awkward_streams(name, series):
    weeks = range(1, 15)
    assert (
        drive(auto(), series, weeks).rmse
        < 1.05 * drive(HawkesModel(scales(horizon=WEEK)), series, weeks).rmse
    )
    model = auto(np.inf, "America/New_York")
    record = drive(model, series, weeks)
    assert np.isfinite(record.waits).all()
    assert (np.diff(record.waits[..., 1:], prepend=0) > 0).all()
    assert not (record.residuals < 0).any()
    outlook = model.outlook(MONDAY + 500 * WEEK)
    for values in (outlook.mean(), outlook.chance(DAY), outlook.expected_count(DAY)):
        assert (np.isfinite(values) & (values > 0)).all()


@pytest.mark.parametrize("unit", [1e-3, 60.0, 50 * WEEK])
def test_any_time_scale_will_do(unit):
    """The same stream and schedule, with `unit` seconds in place of an hour."""
    scale, series = unit / HOUR, hawkes_series(1, 10)
    window, (times, pairs, origins) = history(series, 8), following_week(series, 8)
    usual = auto()
    refit(usual, window)
    scaled = type(usual)(Timescales(WEEK * scale, unit, WEEK * scale, "UTC"))
    refit(
        scaled,
        dataclasses.replace(
            window,
            times=window.times * scale,
            start=MONDAY * scale,
            end=window.end * scale,
        ),
    )
    waits = scaled.advance(times * scale, pairs, origins * scale).waits / scale
    assert waits == pytest.approx(usual.advance(times, pairs, origins).waits, rel=0.01)


def test_a_pair_that_never_had_an_event_expects_less_than_one_in_a_window():
    model = auto()
    refit(model, history([poisson(np.random.default_rng(0), 2, 8), np.empty(0)], 8))
    assert 0.3 < model.outlook(MONDAY + 8 * WEEK).expected_count(1.0)[1] * 8 * WEEK < 0.8
