"""Fits one pair's profile and Hawkes weights, with priors that are pooled over all pairs."""

from dataclasses import dataclass, replace

import numpy as np

from streambppm._compile import kernel
from streambppm._sampling import one_in
from streambppm._types import Floats
from streambppm.process.auto.decayed_counts import (
    BASELINE,
    FITTED_SCALE,
    FIXED_SCALES,
    N_SCALES,
    gap_features,
)
from streambppm.process.auto.holiday_effect import HolidayEffect
from streambppm.process.auto.profile import refine_profile
from streambppm.process.hawkes_fit import HawkesFit, fit_sorted
from streambppm.process.hawkes_search import LEAST_EVENTS
from streambppm.process.rhythm import clocks_of, operational_span, to_operational_times

# A fit to this many arrivals is within about 0.1% of the best mean squared error, so no more are used.
_ENOUGH_ARRIVALS = 4000
# This many earlier arrivals excite those, but are not fitted.
_WARM_UP_ARRIVALS = 500
# A weight's *share* is the fraction of arrivals that its scale, or the baseline, accounts for.
# The pooled shares are a prior on each pair's weights, with the strength of this many arrivals.
_PRIOR_ARRIVALS = 5.0
# When shares are pooled, a pair counts for at most this many arrivals, so that busy pairs do not
# decide the prior of the quiet pairs that depend on it.
_MAX_POOLED_ARRIVALS = 100.0
# The shares before the first fit: those of the scales, then that of the baseline.
PRIOR_SHARES = np.append(np.full(N_SCALES, 0.7 / N_SCALES), 0.3)


@dataclass(frozen=True)
class SharedInputs:
    """What all pairs' fits in one refit have in common.

    Attributes:
        unit: The seconds that `FIXED_SCALES` are multiples of.
        transitions: Those of the time zone's `Calendar`.
        exposure: The hours observed in each slot, times the trend, for each week back from `end`.
        profile: The network's relative rate in each slot.
        shares: The pooled shares of the previous refit.
    """

    start: float
    end: float
    unit: float
    transitions: Floats
    exposure: Floats
    profile: Floats
    shares: Floats


@dataclass(frozen=True)
class PairFit:
    """One pair's fit. Rates are per second of operational time.

    Attributes:
        profile: The relative rate in each slot, with a holiday's if there are holidays.
        single: The fit with one time scale, whose decay is the last of `decays`.
        weights: The fit with all time scales: their branching ratios, then the baseline.
        attributed: How many of the sampled arrivals each weight accounts for.
        counts: The decayed counts just after the `last` arrival.
        opening_counts: Those before the first.
    """

    profile: Floats
    single: HawkesFit
    decays: Floats
    weights: Floats
    attributed: Floats
    arrivals: int
    last: float
    counts: Floats
    opening_counts: Floats


def fit_pair(
    times: Floats,
    shared: SharedInputs,
    weekly: Floats | None,
    holiday: HolidayEffect | None,
    guess: HawkesFit | None,
) -> PairFit:
    """`weekly` has the pair's arrivals by week and slot, or is None to use the network's profile."""
    profile = shared.profile if weekly is None else refine_profile(shared.profile, weekly, shared.exposure)
    if holiday is not None:
        profile = np.append(profile, holiday.rates(profile))
    clock = clocks_of(profile)
    since = float(times[:1].min(initial=shared.start))
    last = float(times[-1]) if len(times) else since
    operational_times = to_operational_times(times, clock, shared.transitions, since)
    final_gap = operational_span(clock, shared.transitions, last, shared.end - last)
    start = operational_span(clock, shared.transitions, since, shared.start - since)
    end = float(operational_times[-1:].sum()) + final_gap
    first = int(operational_times.searchsorted(start))
    arrivals = len(operational_times) - first

    single = _fit_single(operational_times, start, end, guess)
    decays = np.append(1 / (FIXED_SCALES * shared.unit), single.decay)
    # Arrivals before the data are unknown. The counts start as if the first `unit`'s rate had always held.
    counts = (operational_times.searchsorted(shared.unit) + LEAST_EVENTS) / shared.unit / decays
    counts[FITTED_SCALE] = 0.0
    opening_counts = counts.copy()
    stride = max(arrivals // _ENOUGH_ARRIVALS, 1)
    features, integrals = gap_features(operational_times, first + one_in(stride, arrivals), decays, counts)
    integrals += np.append(counts * -np.expm1(-decays * final_gap), final_gap) / stride

    # The baseline is fitted as a fraction of the mean rate, so that it is on the scale of the ratios.
    rate = (arrivals + LEAST_EVENTS) / (end - start)
    features[BASELINE] = rate
    integrals[BASELINE] *= rate
    weights = posterior_mode(features, integrals + _PRIOR_ARRIVALS, _PRIOR_ARRIVALS * shared.shares)
    attributed = weights * integrals
    weights[BASELINE] *= rate
    return PairFit(profile, single, decays, weights, attributed, arrivals, last, counts, opening_counts)


def _fit_single(operational_times: Floats, start: float, end: float, guess: HawkesFit | None) -> HawkesFit:
    """A busy pair's excitation is fitted to its latest arrivals, and its baseline to the whole window."""
    arrivals = len(operational_times) - int(operational_times.searchsorted(start))
    if arrivals <= _WARM_UP_ARRIVALS + _ENOUGH_ARRIVALS:
        return fit_sorted(operational_times, start, end, guess)
    fit = fit_sorted(
        operational_times[-_WARM_UP_ARRIVALS - _ENOUGH_ARRIVALS :],
        operational_times[-_ENOUGH_ARRIVALS],
        end,
        guess,
    )
    latest_rate = _ENOUGH_ARRIVALS / (end - operational_times[-_ENOUGH_ARRIVALS])
    return replace(fit, baseline=fit.baseline * arrivals / (end - start) / latest_rate)


def pooled_shares(fits: list[PairFit]) -> Floats:
    """The share of arrivals that each weight accounts for in a typical pair."""
    attributed = np.array([fit.attributed for fit in fits])
    discounts = _MAX_POOLED_ARRIVALS / (_MAX_POOLED_ARRIVALS + attributed.sum(axis=1, keepdims=True))
    shares = (discounts * attributed).sum(axis=0) + 2 * _PRIOR_ARRIVALS * PRIOR_SHARES
    return shares / shares.sum()


@kernel(vectorize=True)
def posterior_mode(features: Floats, costs: Floats, prior: Floats) -> Floats:
    """Maximise sum(log(w @ features)) - costs @ w + prior @ log(w) over w > 0, by Newton's method.

    That is the log posterior of a linear intensity with gamma priors on its weights, and it is concave.
    """
    size, gaps = features.shape
    weights, gradient, system = np.empty(size), np.empty(size), np.empty((size, size + 1))
    intensities, responsibilities = np.empty(gaps), np.empty((size, gaps))
    mass = 0.0
    for i in range(size):
        mass += prior[i]
    for i in range(size):
        weights[i] = prior[i] * (1 + gaps / mass) / costs[i]
    for _ in range(50):
        for gap in range(gaps):
            intensities[gap] = 0.0
        for i in range(size):
            for gap in range(gaps):
                intensities[gap] += weights[i] * features[i, gap]
        # Steps are relative to the weights, which keeps the system well scaled. Its last column is the
        # gradient.
        for i in range(size):
            surplus = costs[i] * weights[i]
            for gap in range(gaps):
                responsibilities[i, gap] = weights[i] * features[i, gap] / intensities[gap]
                surplus -= responsibilities[i, gap]
            for j in range(i + 1):
                product = 0.0
                for gap in range(gaps):
                    product += responsibilities[i, gap] * responsibilities[j, gap]
                system[i, j] = system[j, i] = product
            # With the larger of the two curvatures, a weight near zero reaches its optimum in one step.
            system[i, i] += max(prior[i], surplus)
            gradient[i] = system[i, size] = prior[i] - surplus
        for i in range(size):
            for other in range(size):
                factor = system[other, i] / system[i, i] * (other != i)
                for j in range(size + 1):
                    system[other, j] -= factor * system[i, j]
        predicted_gain = 0.0
        for i in range(size):
            step = system[i, size] / system[i, i]
            predicted_gain += step * gradient[i]
            weights[i] *= max(1 + step, 0.2)
        if predicted_gain < 0.1:
            break
    return weights
