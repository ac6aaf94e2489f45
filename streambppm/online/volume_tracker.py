"""The count model in the engine: it counts events as they come, and learns from its errors at refits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from streambppm._types import Floats, Ints, State
from streambppm.evaluation.scores import Columns
from streambppm.evaluation.volume_scores import VolumeMetrics, error_sums
from streambppm.events.batch import EventArrays
from streambppm.events.durations import WEEK
from streambppm.forecasters.table import REFERENCE_MODEL
from streambppm.online import tables
from streambppm.online.membership import Membership
from streambppm.online.settings import Settings
from streambppm.process.holiday_calendar import holiday_calendar
from streambppm.process.pair_history import PairHistory
from streambppm.volumes.fit import VolumeFit
from streambppm.volumes.grid import Grid
from streambppm.volumes.holidays import HolidayVolume
from streambppm.volumes.quantiles import count_quantiles
from streambppm.volumes.regression import LeadRegression
from streambppm.volumes.review import PastForecasts, Review, update_regression
from streambppm.volumes.rhythm import fit_rhythm
from streambppm.volumes.series import Series
from streambppm.volumes.spread import Spread, terms_between, variances_of

RIVALS = ("recent-weeks", REFERENCE_MODEL)


def series_of(membership: Membership) -> Series:
    return Series(
        membership.labels, membership.pair_senders, membership.pair_receivers, membership.undirected
    )


@dataclass
class Generation:
    """A fit with its blocks. After the next refit it goes on counting until its last forecast has ended."""

    membership: Membership
    fit: VolumeFit
    spread_terms: Floats
    replaced_at: float | None = None
    _cached: PastForecasts | None = None

    @cached_property
    def series(self) -> Series:
        return series_of(self.membership)

    def origins(self, start: float, end: float) -> Ints:
        """The ticks at whose ends in [start, end) it made forecasts."""
        return self.fit.origins_between(
            start, end if self.replaced_at is None else min(end, self.replaced_at)
        )

    def observe(self, times: Floats, pairs: Ints, until: float) -> None:
        self.fit.observe(times, pairs, until)
        if self._cached and len(times) and times[0] <= self.fit.grid.times(self._cached.ticks[-1:])[0]:
            self._cached = None  # a backlog has changed ticks that they rest on

    def quantiles(self, means: Floats, edges: Floats | Ints) -> Floats:
        """For means of shape (..., steps, series), in steps between `edges`, which are leads in ticks."""
        terms = terms_between(self.fit.grid, self.spread_terms, edges[:-1], edges[1:])
        return count_quantiles(means, variances_of(terms, means))

    def past_forecasts(self, clock: float) -> PastForecasts | None:
        """The sampled ones that were made before `clock`."""
        ticks = self.fit.grid.sampled(self.origins(-math.inf, clock))
        if len(ticks) and (self._cached is None or len(self._cached.ticks) < len(ticks)):
            self._cached = PastForecasts.of(self.fit, self.series, ticks)
        return self._cached


Reviews = list[tuple[Generation, Review]]


class VolumeTracker:
    """Across a reclustering, the regression carries over whole and the spread by block labels.

    All else is estimated again from the window, under the new blocks.

    Attributes:
        generations: The last is in force. There is none before the first refit.
        settled: Every span that ended by this time has been scored and learned from.
    """

    def __init__(self, settings: Settings) -> None:
        # Periods that were all shortened by hand shorten the week as a pace would.
        longest = max(settings.refit_every, settings.horizon, 7 * 24 * settings.forecast_every)
        week = settings.pace or min(WEEK, longest)
        self.grid = grid = Grid.of(settings.forecast_every, settings.refit_every, week)
        spans = [span * grid.tick for span in grid.scored_spans]
        self.scores = VolumeMetrics(spans, [settings.model, *RIVALS], settings.score_window)
        self.generations: list[Generation] = []
        self.settled = 0.0
        self._calendar = holiday_calendar(settings.timezone, settings.holidays)
        self._regression, self._holidays = LeadRegression(grid), HolidayVolume()
        self._spread = Spread.first(np.ones(1), grid.probes.shape[1])

    def observe(self, rows: EventArrays, pairs: Ints, given_blocks: Ints, until: float) -> None:
        """Count events, whose `pairs` are under the blocks in force."""
        for generation in self.generations:
            is_current = generation is self.generations[-1]
            own = pairs if is_current else generation.membership.assign(rows, given_blocks)[0]
            generation.observe(rows.times, own, until)

    def note_waits(self, origins: Floats, waits: Floats) -> None:
        """Keep the served model's forecasts, as in its `Step`."""
        if self.generations and len(origins):
            self.generations[-1].fit.note_waits(origins, waits[..., 1:])

    def settle(self, now: float) -> dict[str, pa.Table]:
        """Score and learn from the spans that have ended, unless that was done less than a day ago.

        Returns:
            The rows that have become final, by table.
        """
        grid = self.grid
        if now - self.settled < (grid.day - 0.5) * grid.tick or not (reviews := self.reviews(now, now)):
            return {}
        weeks = (now - self.settled) / grid.week
        self._regression.discount(weeks)
        update_regression(self._regression, [review for _, review in reviews])
        self._spread, series = self._spread.discounted(weeks), self.generations[-1].series
        for generation, review in reviews:
            numbers = series.numbers_in(generation.series)
            self._spread = self._spread.learned(review.means, review.counts, review.trust, numbers)
        settled, self.settled = self.settled, now
        oldest = now - grid.leads[-1] * grid.tick
        self.generations = [
            each for each in self.generations if each.replaced_at is None or each.replaced_at > oldest
        ]
        return {
            "volumes": daily_forecasts(reviews, settled, now),
            "volume_scores": tables.build("volume_scores", score(self.scores, reviews)),
        }

    def reviews(self, clock: float, known_until: float) -> Reviews:
        """The forecasts made before `clock`, with those due that are not settled and end by `known_until`."""
        return [
            (each, Review.between(self.settled, known_until, each.fit, each.series, past))
            for each in self.generations
            if (past := each.past_forecasts(clock))
        ]

    def fitted(self, history: PairHistory) -> tuple[VolumeFit, HolidayVolume]:
        """What `adopt` takes. It changes nothing."""
        rhythm, holidays = fit_rhythm(history, self._calendar, self._holidays)
        calendar = self._calendar.with_eighth_day
        return VolumeFit.of(history, self.grid, calendar, rhythm, self._regression.weights), holidays

    def adopt(self, fit: VolumeFit, holidays: HolidayVolume, membership: Membership) -> None:
        """If this fails, nothing has changed."""
        series, last = series_of(membership), self.generations[-1] if self.generations else None
        previous = series.numbers_in(last.series) if last else np.full(len(series.keys), -1)
        sizes = series.with_totals(fit.levels * fit.sizes) / series.with_totals(fit.levels)
        self._spread, self._holidays = self._spread.carried_over(previous, sizes), holidays
        if last is None:
            self.settled = fit.fitted_at
        elif len(last.origins(-math.inf, fit.fitted_at)):
            last.replaced_at = fit.fitted_at
        else:
            self.generations.pop()
        self.generations.append(Generation(membership, fit, self._spread.terms))

    def state(self) -> State:
        return {
            "generations": [
                {
                    "membership": None if each is self.generations[-1] else each.membership.state(),
                    "fit": each.fit.state(),
                    "spread_terms": each.spread_terms,
                    "replaced_at": each.replaced_at,
                }
                for each in self.generations
            ],
            "settled": self.settled,
            "scores": self.scores.state(),
            "regression": self._regression.state(),
            "spread": vars(self._spread),
            "holidays": vars(self._holidays),
        }

    def restore(self, state: State, current: Membership) -> None:
        for each in state["generations"]:
            membership = current if each["membership"] is None else Membership.from_state(each["membership"])
            fit = VolumeFit.from_state(each["fit"], self.grid, self._calendar.with_eighth_day)
            self.generations.append(Generation(membership, fit, each["spread_terms"], each["replaced_at"]))
        self.settled, self._spread = state["settled"], Spread(**state["spread"])
        self._holidays = HolidayVolume(**state["holidays"])
        self.scores.restore(state["scores"])
        self._regression.restore(state["regression"])


def score(metrics: VolumeMetrics, reviews: Reviews) -> Columns:
    """Add the due errors to `metrics`, and return the rolling scores of the buckets that close."""
    ends, sums = [], []
    for generation, review in reviews:
        grid = review.fit.grid
        for position, span in enumerate(grid.scored_spans):
            probes = grid.scored_probes(span)
            due, series = np.flatnonzero(review.is_due[:, probes[0]]), [*range(generation.series.n_pairs), -1]
            means, counts = (
                each[due[:, None], probes].take(series, axis=2) for each in (review.means, review.counts)
            )
            terms = generation.spread_terms[:, probes].take(series, axis=2)
            errors = error_sums(means, count_quantiles(means, variances_of(terms, means)), counts)
            sums.append(np.zeros((len(means), len(grid.scored_spans), *errors.shape[1:])))
            sums[-1][:, position] = errors
            ends.append(grid.times(review.ticks[due] + span))
    order = np.concatenate(ends).argsort(kind="stable")
    return metrics.add(np.concatenate(ends)[order], np.concatenate(sums)[order])


def daily_forecasts(reviews: Reviews, after: float, until: float = math.inf) -> pa.Table:
    """Each day's forecast at its start, for the days that end in (after, until]. Due ones have an outcome."""
    found = [tables.SCHEMAS["volumes"].empty_table()]
    for generation, review in reviews:
        grid = review.fit.grid
        probe, ends = grid.scored_probes(grid.day)[0], grid.times(review.ticks + grid.day)
        rows = grid.starts_day(review.ticks) & (after < ends) & (ends <= until)
        origins, means = grid.times(review.ticks[rows]), review.means[rows, probe]
        counts = np.where(review.is_due[rows, probe, None], review.counts[rows, probe], math.nan)
        quantiles = count_quantiles(means, variances_of(generation.spread_terms[:, probe], means))
        spans = origins, origins, ends[rows]
        found.append(tables.volumes_table(generation.series.keys, spans, means, quantiles, counts))
    return pa.concat_tables(found)
