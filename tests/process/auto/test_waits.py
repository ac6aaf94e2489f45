"""The candidates' distributions, their integrals over a clock, and their blend."""

import numpy as np
import pytest
from pair_streams import MONDAY, OFFICE
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.process.auto import candidates as c
from streambppm.process.auto.blend import Blend
from streambppm.process.auto.outlook import expected_arrivals
from streambppm.process.auto.survival import survivals_and_densities
from streambppm.process.auto.waits import mean_waits, summarise_mixture
from streambppm.process.rhythm import calendar_of, clocks_of, operational_span

DECAYS = 1 / np.geomspace(150, 2 * WEEK, 8)
CLOCK = clocks_of(OFFICE / OFFICE.mean())
TRANSITIONS = calendar_of("Europe/Warsaw").transitions
# A Friday afternoon, two days before the clocks go forward.
ORIGIN = MONDAY + 12 * WEEK + 4 * DAY + 14.3 * HOUR


def parameters_for(rate, compensators=1.0):
    """The wait parameters of a lone pair with about so many arrivals a second."""
    rng = np.random.default_rng(0)
    counts = rate / DECAYS * rng.uniform(0.5, 2, 8) + 0.3
    weights, singles = np.append(rng.uniform(0, 0.15, 8), 0.4 * rate), np.array([0.5 * rate, 0.5])
    return c.wait_parameters_of(
        counts[None, None], np.array([[compensators]]), DECAYS[None], weights[None], singles[None]
    )[0, 0]


def survivals(parameters, waits):
    """Shape (candidates, waits), from the definitions."""
    spent = -np.expm1(-np.outer(DECAYS, waits))
    hazard = parameters[:8] @ spent + parameters[8] * waits
    levels = (parameters[c.FAST_RATE], 3), (parameters[c.SLOW_RATE], parameters[c.SLOW_SHAPE])
    return np.array(
        [
            np.exp(-parameters[c.SINGLE_BASELINE] * waits - parameters[c.SINGLE_OFFSPRING] * spent[-1]),
            np.exp(-hazard),
            stats.lomax.sf(hazard, 3, scale=1 / parameters[c.FRAILTY_SCALE]),
            *(stats.lomax.sf(waits, shape, scale=shape / rate) for rate, shape in levels),
            stats.uniform.sf(waits, scale=1 / parameters[c.SLOW_RATE]),
        ]
    )


@pytest.mark.parametrize("wait", [1.0, 1000.0, DAY])
def test_survival_and_density(wait):
    parameters = parameters_for(1 / HOUR)
    (survival,), (density,) = survivals_and_densities(parameters[None], DECAYS[None], np.array([wait]))
    before, at, after = survivals(parameters, wait * np.array([1 - 1e-4, 1, 1 + 1e-4])).T
    assert survival == pytest.approx(at, rel=1e-11)
    assert density == pytest.approx((before - after) / (2e-4 * wait), rel=1e-4)


def test_a_forecast_has_the_same_bits_in_any_lane_and_any_company():
    rng, pairs, origins = np.random.default_rng(0), 7, ORIGIN + HOUR * np.arange(23)
    parameters = np.array([parameters_for(10 ** rng.uniform(-7, 0)) for _ in range(len(origins) * pairs)])
    parameters = parameters.reshape(len(origins), pairs, -1)
    weights = rng.dirichlet(np.ones(6), parameters.shape[:2])

    def forecast(at, of):
        own, shares = parameters[at, of].copy(), weights[at, of].copy()
        decays, clocks = (np.tile(row, (own.shape[1], 1)) for row in (DECAYS, CLOCK))
        setting = decays, clocks, TRANSITIONS, origins[at], WEEK
        return summarise_mixture(own, mean_waits(own, *setting), shares, *setting, np.array([0.1, 0.9]))

    together = forecast(slice(None), slice(None))
    for origin, pair in np.ndindex(len(origins), pairs):
        alone = forecast(slice(origin, origin + 1), slice(pair, pair + 1))
        assert alone[0, 0].tolist() == together[origin, pair].tolist()


def test_a_level_follows_the_network_and_its_own_count():
    usual = np.tile(1 / HOUR / DECAYS, (3, 2, 1))
    usual[1, 1, 4] *= 3  # the other pair is busier of late
    usual[2, 0, 4] *= 3  # the pair itself is
    wait_parameters = c.wait_parameters_of(
        usual, np.zeros((3, 2)), np.tile(DECAYS, (2, 1)), np.ones((2, 9)), np.ones((2, 2))
    )
    quick, slow = HOUR * wait_parameters[:, 0, c.FAST_RATE], HOUR * wait_parameters[:, 0, c.SLOW_RATE]
    assert (quick[0], slow[0]) == pytest.approx((1, 1), abs=0.01)
    assert 1 < quick[1] < slow[1] < 2
    assert slow[1] < slow[2] < quick[2] < 3


@pytest.mark.parametrize("rate", [10, 1 / 600, 1 / (5 * HOUR), 1 / WEEK])
@pytest.mark.parametrize("horizon", [600.0, WEEK, np.inf])
def test_means_and_quantiles_against_a_fine_grid(rate, horizon):
    parameters, levels = parameters_for(rate), np.array([1e-4, 0.1, 0.5, 0.9, 0.999])
    setting = (DECAYS[None], CLOCK[None], TRANSITIONS, np.array([ORIGIN]), horizon)
    waits = np.append(0, np.geomspace(1e-6, min(horizon, 1e5 * WEEK), 20_000))
    naive = survivals(
        parameters, np.array([operational_span(CLOCK, TRANSITIONS, ORIGIN, wait) for wait in waits])
    )
    means = mean_waits(parameters[None, None], *setting)
    expected = (naive[:, 1:] + naive[:, :-1]) / 2 @ np.diff(waits)
    assert means[0, 0, :5] == pytest.approx(expected[:5], rel=0.01)
    assert means[0, 0, c.PERIODIC] == pytest.approx(expected[c.PERIODIC], rel=0.03)  # it has a corner

    for weights in c.PRIOR_WEIGHTS, *np.eye(6):
        mean, *quantiles = summarise_mixture(
            parameters[None, None], means, weights[None, None], *setting, levels
        )[0, 0]
        assert mean == pytest.approx(weights @ means[0, 0])
        assert quantiles == pytest.approx(np.interp(levels, 1 - weights @ naive, waits), rel=0.003)


def test_expected_arrivals_against_their_differential_equation():
    rng = np.random.default_rng(0)
    offspring, ratios, decays = rng.uniform(0, 3, 8), rng.uniform(0, 0.2, 8), np.geomspace(10, 0.01, 8)

    def slopes(_, state):
        intensity = 0.3 + state[:8] @ decays
        return [*(ratios * intensity - decays * state[:8]), intensity]

    naive = solve_ivp(slopes, (0, 20), [*offspring, 0], rtol=1e-9).y[-1, -1]
    found = expected_arrivals(np.array([0.3]), offspring[None], ratios[None], decays[None], np.array([20.0]))
    assert found[0] == pytest.approx(naive)


def blend_after(means, arrivals):
    """One pair, whose forecast is sampled every hour."""
    blend, origins = Blend(10 * HOUR, HOUR, WEEK), HOUR * np.arange(len(means))
    blend.reindex(np.array([-1]))
    firsts = np.append(arrivals, np.inf)[arrivals.searchsorted(origins - HOUR, "right")]
    firsts[firsts > origins] = np.inf
    return blend, blend.learn(origins, firsts[:, None], means[:, None], np.inf)[:, 0]


def test_the_blend_against_a_general_optimiser():
    rng = np.random.default_rng(0)
    arrivals, origins = np.sort(rng.uniform(0, 300 * HOUR, 60)), HOUR * np.arange(400)
    waits = np.minimum(np.append(arrivals, np.inf)[arrivals.searchsorted(origins)] - origins, 10 * HOUR)
    means = waits[:, None] * rng.lognormal(0, [0.5, 0.3, 0.4, 1, 1, 1], (400, 6))
    _, weights = blend_after(means, arrivals)

    known = origins + waits <= origins[-1]
    typical, errors = (means @ c.PRIOR_WEIGHTS)[known], (means - waits[:, None])[known]
    products, outcomes = errors.T / typical @ errors, np.sum(HOUR / (HOUR + typical))
    loss = outcomes * products / (c.PRIOR_WEIGHTS @ products @ c.PRIOR_WEIGHTS) + np.diag(1 / c.PRIOR_WEIGHTS)
    whole = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(lambda w: w @ loss @ w, c.PRIOR_WEIGHTS, bounds=[(0, 1)] * 6, constraints=whole).x
    assert weights[0] == pytest.approx(c.PRIOR_WEIGHTS)
    assert weights[-1] == pytest.approx(best, abs=1e-3)


def test_weights_stay_with_their_pair_when_pairs_are_renumbered():
    blend, weights = blend_after(np.tile(HOUR * np.arange(1.0, 7), (100, 1)), np.empty(0))
    blend.reindex(np.array([-1, 0]))
    assert weights[-1, 3:].sum() == pytest.approx(1)  # nothing came, so long waits were right
    assert (blend.weights == [c.PRIOR_WEIGHTS, weights[-1]]).all()
