"""The maximum-likelihood fit of one exponential Hawkes process."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streambppm._types import Floats, State
from streambppm.errors import InputError, StreamBPPMWarning
from streambppm.process.artefacts import coarse_resolution, has_empty_start
from streambppm.process.hawkes_search import (
    CONVERGED,
    HESSIAN,
    IS_INSIDE,
    LEAST_EVENTS,
    LOG_LIKELIHOOD,
    RESULT_SIZE,
    search_each,
)

_NO_GUESS = (math.nan,) * 3
_STORED_FIELDS = ("baseline", "jump", "decay", "log_likelihood", "events", "converged")


@dataclass(frozen=True, kw_only=True)
class HawkesFit:
    """A fitted exponential Hawkes process, as `fit_hawkes` returns it.

        intensity(t) = baseline + sum over events t_i < t of jump * exp(-decay * (t - t_i))

    Rates are per unit of the input's time. Standard errors come from the observed information. They are
    None where it gives none, as when the maximum lies on a bound.

    Attributes:
        baseline: The rate of events that no earlier event caused.
        jump: How much each event raises the intensity. It is 0 if no excitation was found.
        decay: The rate at which that rise dies away. It means nothing if `jump` is 0.
        log_likelihood: That of the fitted events, at these parameters.
        events: The number of events fitted, which leaves out those before `start`.
        converged: Whether the optimiser reached a maximum.
        baseline_se: The standard error of `baseline`.
        jump_se: The standard error of `jump`.
        decay_se: The standard error of `decay`.
        branching_ratio_se: The standard error of `branching_ratio`.

    Examples:
        Evenly spaced events show no excitation, so the fit is a constant rate:

        >>> fit = fit_hawkes(range(1, 101), end=100)
        >>> fit.events, fit.baseline, fit.baseline_se
        (100, 1.0, 0.1)
        >>> fit.jump, fit.jump_se
        (0.0, None)
    """

    baseline: float
    jump: float
    decay: float
    log_likelihood: float
    events: int
    converged: bool
    baseline_se: float | None = None
    jump_se: float | None = None
    decay_se: float | None = None
    branching_ratio_se: float | None = None

    @property
    def branching_ratio(self) -> float:
        """The mean number of events that each event causes directly: jump / decay, always below 1.

        >>> HawkesFit(
        ...     baseline=1, jump=0.5, decay=2, log_likelihood=-9, events=8, converged=True
        ... ).branching_ratio
        0.25
        """
        return self.jump / self.decay

    def __repr__(self) -> str:
        names = ("baseline", "jump", "decay", "branching_ratio")
        estimates = [(name, getattr(self, name), getattr(self, f"{name}_se")) for name in names]
        shown = ", ".join(
            f"{name}={value:.4g}" + (f" ± {se:.2g}" if se else "") for name, value, se in estimates
        )
        return f"HawkesFit({self.events:,} events, {shown}{'' if self.converged else ', not converged'})"


# Sorted float64 times, the start and the end of the observation, and an earlier fit.
FitArguments = tuple[Floats, float, float, HawkesFit | None]


def fit_hawkes(
    times: ArrayLike, *, end: float | None = None, start: float = 0.0, guess: HawkesFit | None = None
) -> HawkesFit:
    """Fit an exponential Hawkes process on [start, end] by maximum likelihood.

    The likelihood can have several maxima, so a grid of decays is scanned and the best are refined by
    Newton's method. Fewer than three events get a constant rate, and an empty window the rate of half
    an event.

    Args:
        times: Event times as numbers, in any unit and order. Tied events do not excite each other.
            Events before `start` excite the window but are not fitted.
        end: The end of the observation; by default the last event.
        start: Its beginning. Give it whenever the observation did not begin at 0, as with Unix times.
        guess: An earlier fit to start from. It saves time, and is never needed.

    Returns:
        The parameters, per unit of `times`, with their standard errors and the log-likelihood.

    Raises:
        InputError: If `times` is not a flat sequence of finite numbers, an event lies after `end`,
            `end` is not a finite time after `start`, or there are neither times nor an `end`.

    Warns:
        StreamBPPMWarning: If the fit rests on a long empty stretch after `start`, or on ties that were
            moved apart by far less than the resolution of the times.

    Examples:
        Three bursts, in which a little over half of the events are caused by earlier ones:

        >>> times = [1, 1.1, 1.15, 5, 5.05, 5.2, 9, 9.1]
        >>> fit = fit_hawkes(times, end=12)
        >>> round(fit.branching_ratio, 2), fit.converged
        (0.56, True)

        A later window, starting from that fit:

        >>> fit_hawkes([*times, 13, 13.1], start=4, end=16, guess=fit).events
        7

    References:
        T. Ozaki (1979). Maximum likelihood estimation of Hawkes' self-exciting point processes.
        Annals of the Institute of Statistical Mathematics 31, 145-155.
    """
    series = _checked_series(times)
    if end is None and len(series) == 0:
        raise InputError("There are no times, so the length of the observation is unknown. Give `end`.")
    try:
        start, end = float(start), float(series[-1] if end is None else end)
    except (TypeError, ValueError):
        raise InputError("`start` and `end` must be numbers, in the unit of the times.") from None
    if not (math.isfinite(start) and math.isfinite(end) and start < end):
        raise InputError(f"The observation runs from {start} to {end}. Give a finite `end` after `start`.")
    if len(series) and series[-1] > end:
        raise InputError(
            f"An event at {series[-1]} lies after end={end}. Raise `end` or leave the event out."
        )
    fit = fit_sorted(series, start, end, guess)
    if has_empty_start(series, start, end):
        warnings.warn(
            f"No event comes from start={start:.15g} until {series[0]:.15g}, and the fit takes that for a "
            "real silence. If nothing was observed then, set `start` to when the observation began.",
            StreamBPPMWarning,
            stacklevel=2,
        )
    if fit.jump and (resolution := coarse_resolution(series, fit.decay)):
        warnings.warn(
            f"The fit rests on gaps of about {1 / fit.decay:.2g}, far below the times' resolution, which "
            f"seems to be {resolution:.2g}. If tied times were moved apart, give them as they were: ties "
            "are allowed.",
            StreamBPPMWarning,
            stacklevel=2,
        )
    return fit


def _checked_series(times: ArrayLike) -> Floats:
    try:
        raw = np.asarray(times)
        if raw.dtype.kind in "mM" or raw.ndim != 1:
            raise TypeError
        series = np.require(raw, np.float64, ["C", "W"])
    except (TypeError, ValueError):
        raise InputError("`times` must be one flat sequence of numbers, such as seconds or hours.") from None
    if not np.isfinite(series).all():
        raise InputError("`times` holds NaN or infinity. Leave those events out.")
    return np.sort(series) if (series[1:] < series[:-1]).any() else series


def _fit_constant_rate(times: Floats, start: float, end: float) -> HawkesFit:
    """The Poisson fit, as a Hawkes process with a jump of 0."""
    count, span = len(times) - int(times.searchsorted(start)), end - start
    rate = max(count, LEAST_EVENTS) / span
    return HawkesFit(
        baseline=rate,
        jump=0.0,
        decay=rate,
        log_likelihood=count * math.log(rate) - rate * span,
        events=count,
        converged=True,
        baseline_se=math.sqrt(count) / span if count else None,
    )


def fit_sorted(times: Floats, start: float, end: float, guess: HawkesFit | None = None) -> HawkesFit:
    """`fit_hawkes` without its checks, for sorted float64 times that do not pass `end`."""
    return fit_many([(times, start, end, guess)])[0]


def fit_many(calls: Sequence[FitArguments]) -> list[HawkesFit]:
    """`fit_sorted` for each of one or more sets of arguments."""
    constant = fit_constant_rates(calls)
    series, spans, guesses, begin = [], [], [], 0
    for (times, start, end, guess), fit in zip(calls, constant, strict=True):
        series.append((begin, begin + len(times) - fit.events, begin := begin + len(times)))
        spans.append((start, end))
        guesses.append((guess.baseline, guess.branching_ratio, math.log(guess.decay)) if guess else _NO_GUESS)
    results = np.zeros((len(calls), RESULT_SIZE))
    results[:, LOG_LIKELIHOOD] = [fit.log_likelihood for fit in constant]
    times = calls[0][0] if len(calls) == 1 else np.concatenate([call[0] for call in calls])
    search_each(times, np.array(series, np.int64), np.array(spans, float), np.array(guesses, float), results)
    return [
        _fit_of(result, fit.events) if result[1] else fit
        for result, fit in zip(results.tolist(), constant, strict=True)
    ]


def fit_constant_rates(calls: Sequence[FitArguments]) -> list[HawkesFit]:
    return [_fit_constant_rate(times, start, end) for times, start, end, _ in calls]


def _fit_of(result: list[float], events: int) -> HawkesFit:
    baseline, ratio, decay = result[0], result[1], math.exp(result[2])
    return HawkesFit(
        baseline=baseline,
        jump=ratio * decay,
        decay=decay,
        log_likelihood=result[LOG_LIKELIHOOD],
        events=events,
        converged=bool(result[CONVERGED]),
        **(_standard_errors(ratio, decay, result[HESSIAN:]) if result[IS_INSIDE] else {}),
    )


def _standard_errors(ratio: float, decay: float, hessian: list[float]) -> dict[str, float]:
    """Invert the observed information in theta, and convert to the public parameters (delta method)."""
    a, b, c, _, d, e, _, _, f = (-entry for entry in hessian)
    of_baseline, of_ratio, of_log_decay, of_ratio_and_log_decay = (
        d * f - e * e,
        a * f - c * c,
        a * d - b * b,
        b * c - a * e,
    )
    determinant = a * of_baseline + b * (c * e - b * f) + c * (b * e - c * d)
    cofactors = {
        "baseline_se": of_baseline,
        "jump_se": decay**2 * (of_ratio + 2 * ratio * of_ratio_and_log_decay + ratio**2 * of_log_decay),
        "decay_se": decay**2 * of_log_decay,
        "branching_ratio_se": of_ratio,
    }
    if not min(determinant, *cofactors.values()) > 0:
        return {}
    return {name: math.sqrt(cofactor / determinant) for name, cofactor in cofactors.items()}


def fits_to_columns(fits: list[HawkesFit]) -> State:
    """One array for each field, without the standard errors."""
    return {name: np.array([getattr(fit, name) for fit in fits]) for name in _STORED_FIELDS}


def fit_in_row(columns: State, row: int) -> HawkesFit | None:
    """One fit from `fits_to_columns`, or None for the row -1 of a new pair."""
    if row < 0 or not columns:
        return None
    return HawkesFit(**{name: column[row].item() for name, column in columns.items()})
