"""Finds `auto`'s timers and triggers at a refit: a pair's own before its background, and the rest after."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from streambppm._types import Bools, Floats, Ints, State
from streambppm.forecasters.components import Components
from streambppm.process.components import Records
from streambppm.process.components.background import advance_background
from streambppm.process.components.between import fit_between
from streambppm.process.components.own import Explanation, distinct, explain, led_by, may_have_components
from streambppm.process.components.period_search import resolution_of
from streambppm.process.components.timer_fit import set_alert_rules
from streambppm.process.components.timers import TIMER, Calendars
from streambppm.process.components.trigger_fit import Arrivals, Filtered
from streambppm.process.components.triggers import DUE, MOST_DUES, TRIGGER, new_targets
from streambppm.process.pair_history import PairHistory

# The grid of the log's times is looked for among about so many of the latest.
_GRID_EVENTS = 1024
_MOST_LEADERS = 8


class ComponentSearch:
    """Creating it finds each pair's own components.

    Args:
        fit_background: Returns the fit of the background to any history.

    Attributes:
        background: The history that is left for the background.
    """

    def __init__(
        self, history: PairHistory, calendars: Calendars, fit_background: Callable[[PairHistory], State]
    ) -> None:
        self._history, self._calendars, self._fit_background = history, calendars, fit_background
        n_pairs, latest = history.n_pairs, max(_GRID_EVENTS // history.n_pairs, 32)
        ends = np.concatenate([history.of(pair)[-latest:] for pair in range(n_pairs)])
        self._resolution = resolution_of(np.unique(ends)[-_GRID_EVENTS // 4 :])
        self._explained: dict[int, Explanation] = {}
        for pair in range(n_pairs):
            if not may_have_components(history.of(pair), self._resolution):
                continue
            found = explain(
                history.of(pair), history.end, calendars, self._resolution, self._refitted_background
            )
            if found and not self._is_the_logs_clock(pair, found.timers):
                self._explained[pair] = found
        self._find_leaders()
        left = [
            own.arrivals.times[own.arrivals.spontaneous]
            if (own := self._explained.get(pair))
            else history.of(pair)
            for pair in range(n_pairs)
        ]
        self.background = self._history_of(left, history.previous) if self._explained else history

    def _is_the_logs_clock(self, pair: int, timers: Records) -> bool:
        """Whether a timer's period is only the step at which the log is sampled, as a sensor's is.

        A true timer with that period fills the window, and seldom skips unless it alone makes the grid.
        """
        history, timers = self._history, timers[timers["period"] < 1.5 * self._resolution]
        is_brief = timers["firings"] * timers["period"] < 0.4 * (history.end - history.start)
        is_alone = len(history.of(pair)) == len(history.times)
        return bool((is_brief | (timers["skip"] > (1.0 if is_alone else 0.1))).any())

    def _find_leaders(self) -> None:
        """Replace a pair's timers by a trigger where it answers another pair's timer of the same period."""
        explained, options = self._explained, []
        for pair, own in explained.items():
            periods, score = own.timers["period"][:, None], None
            alike = [
                (other, theirs.arrivals.times[theirs.arrivals.set_off < 0])
                for other, theirs in explained.items()
                if other != pair and (abs(theirs.timers["period"] / periods - 1) < 0.05).any()
            ]
            for other, firings in alike[:_MOST_LEADERS]:
                if led := led_by(other, firings, own.arrivals.times, self._calendars, self._resolution):
                    score = score or own.score(self._refitted_background, self._resolution)
                    options.append(
                        (led.score(self._refitted_background, self._resolution) - score, pair, other, led)
                    )
        leaders: set[int] = set()
        for gain, pair, other, led in sorted(options, key=lambda option: -option[0]):
            if gain > 0 and pair not in leaders and explained[pair].leader is explained[other].leader is None:
                explained[pair] = led
                leaders.add(other)

    def _history_of(self, series: list[Floats], previous: Ints) -> PairHistory:
        offsets = np.cumsum([0, *map(len, series)])
        return PairHistory(np.concatenate(series), offsets, self._history.start, self._history.end, previous)

    def _refitted_background(self, times: Floats, counted: Bools) -> tuple[Floats, Floats]:
        fit = self._fit_background(self._history_of([times[counted]], np.array([-1])))
        return self._follow_background(fit, 0, times, counted)[:2]

    def _follow_background(
        self, fit: State, pair: int, times: Floats, counted: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """A background's intensity and hazard at each of a pair's arrivals, and its counts after the last."""
        row, since = slice(pair, pair + 1), min(self._history.start, times[0]) - 1e-3
        counts = fit["opening_counts"][row].copy()
        batch = times, np.zeros(len(times), np.int32), np.empty(0), counted, np.ones(1, bool)
        model = fit["clocks"][row], self._calendars[1], fit["decays"][row], fit["weights"][row]
        rates, hazards, _ = advance_background(*batch, *model, np.array([since]), counts)
        return rates, hazards, counts[0]

    def explained_arrivals(self) -> Ints:
        """By pair, the arrivals in the window that `background` leaves out."""
        counts = np.zeros(self._history.n_pairs, np.int64)
        for pair, own in self._explained.items():
            counts[pair] = np.count_nonzero(
                ~own.arrivals.spontaneous & (own.arrivals.times >= self._history.start)
            )
        return counts

    def finish(
        self, fit: State, blocks: tuple[Ints, Ints], earlier: Components | None, refit_every: float
    ) -> Components | None:
        """Add the triggers between pairs to the background's `fit`. None if no pair has any component."""
        history, n_pairs = self._history, self._history.n_pairs
        state: State = {name: np.zeros(n_pairs) for name in ("lags", "other_rates", "scored")}
        state |= {"own": np.ones(n_pairs), "counts": np.zeros(fit["decays"].shape)}
        state["last"] = np.full(n_pairs, -math.inf)

        @cache
        def arrivals_of(pair: int, with_background: bool) -> Arrivals:
            own = self._explained.get(pair)
            times = own.arrivals.times if own else distinct(history.of(pair))
            counted = own.arrivals.spontaneous if own else np.ones(len(times), bool)
            rates = hazards = np.zeros(len(times))
            if with_background:
                rates, hazards, state["counts"][pair] = self._follow_background(fit, pair, times, counted)
                state["last"][pair] = times[-1]
            set_off = own.arrivals.set_off if own else np.zeros(len(times))
            return Arrivals(times, np.full(len(times), pair, np.int32), counted, set_off, rates, hazards)

        between = list(fit_between(history, self.background, blocks, self._resolution, arrivals_of))
        if not between and not self._explained:
            return None
        for model, _ in between:
            targets, weights = model.triggers["target"], model.triggers["explained"]
            state["own"][targets] = np.minimum(model.factors[targets], 1)
            delays = np.bincount(targets, weights * np.exp(model.triggers["centre"]))[targets]
            state["lags"][targets] = delays / np.bincount(targets, weights)[targets]
        for pair, own in self._explained.items():
            arrivals_of(pair, True)
            state["other_rates"][pair] = own.other_rate
        state["between"] = self._layer([(None, filtered) for _, filtered in between])
        state["within"] = self._layer(
            [((pair, own.leader), own.replies) for pair, own in self._explained.items() if own.replies]
        )
        state["timers"], state["timers_last"] = self._timers(earlier, refit_every), state["last"].copy()
        components = Components(fit, self._calendars, state)
        components.start_scoring(history.end)
        return components

    def _layer(self, parts: list[tuple[tuple[int, int | None] | None, Filtered]]) -> State:
        """Join triggers' states. One that was fitted apart comes with its pair and that pair's leader."""
        history = self._history
        triggers, dues = [np.zeros(0, TRIGGER)], [np.zeros((0, MOST_DUES), DUE)]
        targets = new_targets(history.n_pairs)
        for pairs, part in parts:
            own, rows = part.triggers.copy(), part.triggers["target"]
            if pairs is not None:
                own["target"], own["source"] = pairs[0], pairs[0] if pairs[1] is None else pairs[1]
            targets[own["target"]] = part.targets[rows]
            triggers.append(own)
            dues.append(part.dues)
        return {"triggers": np.concatenate(triggers), "dues": np.concatenate(dues), "targets": targets}

    def _timers(self, earlier: Components | None, refit_every: float) -> Records:
        for pair, own in self._explained.items():
            own.timers["pair"] = pair
        timers = np.concatenate([np.zeros(0, TIMER), *(own.timers for own in self._explained.values())])
        known = timers[:0] if earlier is None else earlier.timers
        set_alert_rules(timers, known, self._history.previous, self._history.end, refit_every)
        return timers
