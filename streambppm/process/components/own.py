"""Chooses what explains a pair by its own past: its timers, and the replies that stay within it.

Each option is scored by the likelihood of every arrival given those before it, with the background fitted
afresh to the arrivals that are left, and is charged for its parameters. No option at all is one of them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Bools, Floats
from streambppm.process.components import Records
from streambppm.process.components.period_search import CHARGE_PER_FIRING, MOST_FOLDED, candidate_periods
from streambppm.process.components.timer_fit import LEAST_FIRINGS, find_timer, follow
from streambppm.process.components.timers import TIMER, Calendars
from streambppm.process.components.trigger_fit import Arrivals, Filtered, TriggerModel, proposed
from streambppm.process.components.trigger_search import alternation, screen
from streambppm.process.components.triggers import SET_OFF, SPONTANEOUS
from streambppm.process.hawkes_search import LEAST_EVENTS

MOST_TIMERS = 8
# Two timers are at least this many scales of jitter apart.
_LEAST_DISTANCE = 8.0
# In nats. A timer has already paid for the search of its period, in period_search.py.
_TIMER_CHARGE, _TRIGGER_CHARGE = 4.0, 12.0
# A trigger is fitted to so many of the latest arrivals.
FITTED_ARRIVALS = 1200
# An arrival heads a burst if the gap before it is this share of the gap that a random moment falls in.
# Bursts that take more than the same share of the time are a rhythm.
_HEAD_GAP = 0.1
# A timer with more jitter, as a share of its period, may be just the first of each day's bursts. With replies
# it must therefore leave few arrivals unexplained for each firing.
_VAGUE_JITTER, _MOST_LEFT = 0.06, 0.25
# Arrivals see a rate of at most this many times the mean, for a rhythm or bursts.
_MOST_CROWDING = 5.0

# Takes a pair's arrivals and those that are spontaneous. Fits the background to the latter, and returns its
# intensity at every arrival and the integral of that since the previous one.
BackgroundFitter = Callable[[Floats, Bools], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Explanation:
    """One pair's timers and trigger as they are after its last arrival, and what they make of each arrival.

    Attributes:
        arrivals: With the intensity and the hazard of the timers and the trigger together.
        replies: The trigger's state, if there is one.
        other_rate: The rate that the trigger's dues compete with.
        leader: The other pair whose firings the trigger answers, if not this pair's own arrivals.
    """

    arrivals: Arrivals
    timers: Records
    replies: Filtered | None = None
    other_rate: float = 0.0
    leader: int | None = None

    @staticmethod
    def by_timers(times: Floats, timers: list[Records], calendars: Calendars) -> "Explanation":
        table = np.concatenate([np.zeros(0, TIMER), *timers])
        fired, rates, hazards = follow(table, times, calendars)
        pairs = np.zeros(len(times), np.int32)
        return Explanation(Arrivals(times, pairs, ~fired, -fired.astype(float), rates, hazards), table)

    def score(self, background: BackgroundFitter, resolution: float) -> float:
        """The log-likelihood of all arrivals but the first, less the charges."""
        own, timers = self.arrivals, self.timers
        rates, hazards = background(own.times, own.spontaneous)
        # On a grid a due cannot do better than to name the right step, unless the grid is the timer's own.
        is_capped = resolution and (timers["period"] > 1.5 * resolution).all()
        rates = (rates + np.minimum(own.rates, 1 / resolution if is_capped else math.inf))[1:]
        charge = _TIMER_CHARGE * len(timers)
        charge += (timers["firings"] * CHARGE_PER_FIRING).sum() * own.spontaneous.mean() ** 2
        charge += _TRIGGER_CHARGE * (self.replies is not None)
        return float(np.log(rates).sum() - hazards.sum() - own.hazards.sum() - charge)


@kernel
def distinct(times: Floats) -> Floats:
    found, count = np.empty(len(times)), 0
    for i in range(len(times)):
        found[count] = times[i]
        count += i == 0 or times[i] > times[i - 1]
    return found[:count]


@kernel
def _heads(times: Floats) -> Floats:
    """The arrivals that begin bursts, or none unless bursts are common and brief."""
    found, count, squares, in_bursts = times.copy(), 1, 0.0, 0.0
    for i in range(1, len(times)):
        squares += (times[i] - times[i - 1]) ** 2
    for i in range(1, len(times)):
        if times[i] - times[i - 1] > _HEAD_GAP * squares / (times[-1] - times[0]):
            found[count] = times[i]
            count += 1
        else:
            in_bursts += (times[i] - times[i - 1]) / (times[-1] - times[0])
    return found[: count if count < 0.7 * len(times) and in_bursts < _HEAD_GAP else 0]


def may_have_components(events: Floats, resolution: float) -> bool:
    """Whether a pair's latest events pass any of the cheap tests."""
    times = distinct(events[-MOST_FOLDED:])
    for sample in (times, _heads(times)):
        if len(sample) >= LEAST_FIRINGS and len(candidate_periods(sample, resolution)):
            return True
    return alternation(times) > 0


def explain(
    events: Floats, end: float, calendars: Calendars, resolution: float, background: BackgroundFitter
) -> Explanation | None:
    """The best explanation of a pair's events, or None if the background alone does as well."""
    times = distinct(events)
    nothing = Explanation.by_timers(times, [], calendars)
    options = [_with_replies(nothing, resolution)]
    for first_among in (times, _heads(times)):
        found = list(_more_and_more_timers(times, first_among, end, calendars, resolution))
        options += [*found, *(_with_replies(each, resolution) for each in found[:2] + found[2:][-1:])]
    if not (choices := [option for option in options if option is not None]):
        return None
    best = max([nothing, *choices], key=lambda option: option.score(background, resolution))
    return None if best is nothing else best


def _more_and_more_timers(
    times: Floats, among: Floats, end: float, calendars: Calendars, resolution: float
) -> Iterator[Explanation]:
    """Each timer is looked for among the arrivals that those before it left."""
    timers: list[Records] = []
    firings = times[:0]
    while len(timers) < MOST_TIMERS and (timer := find_timer(among, end, calendars, resolution)) is not None:
        timers.append(timer)
        explanation = Explanation.by_timers(times, timers, calendars)
        is_left = explanation.arrivals.spontaneous
        latest, earlier, firings = np.setdiff1d(times[~is_left], firings), firings, times[~is_left]
        if len(earlier) and len(latest):
            # A timer that cannot be told from an earlier one is only part of that one's burst.
            after = np.clip(earlier.searchsorted(latest), 1, len(earlier) - 1)
            distances = np.minimum(abs(latest - earlier[after - 1]), abs(earlier[after] - latest))
            if np.quantile(distances, 0.8) < _LEAST_DISTANCE * timer["late"][0] < timer["period"][0] / 4:
                return
        yield explanation
        among = among[is_left[times.searchsorted(among)]]


def _with_replies(explanation: Explanation, resolution: float) -> Explanation | None:
    """Add a trigger from the pair to itself, if its firings have followers or its gaps alternate."""
    own, timers = explanation.arrivals, explanation.timers
    if found := _followers(own, own.times[~own.spontaneous], resolution):
        is_reply, delay, share = found
        proposal = proposed(0, 0, delay, (0.1, share, 0.01))
    elif length := alternation(own.times[own.spontaneous]):
        gaps = np.diff(own.times, prepend=-math.inf)
        is_reply = own.spontaneous & (gaps < length)
        share = is_reply.sum() / (~is_reply).sum()
        proposal = proposed(0, 0, float(np.median(gaps[is_reply])), (share, share, 0.05))
    else:
        return None
    extended = _with_trigger(explanation, proposal, is_reply, own[:0], resolution)
    is_vague = (timers["late"] > _VAGUE_JITTER * timers["period"]).any()
    if extended and is_vague and extended.arrivals.spontaneous.sum() > _MOST_LEFT * timers["firings"].sum():
        return None
    return extended


def led_by(
    leader: int, firings: Floats, times: Floats, calendars: Calendars, resolution: float
) -> Explanation | None:
    """Explain a pair that seems to have a timer by the `firings` of another pair's, which it answers."""
    nothing = Explanation.by_timers(times, [], calendars)
    if not (found := _followers(nothing.arrivals, firings, resolution)):
        return None
    is_reply, delay, share = found
    size = len(firings)
    requests = Arrivals(
        firings, np.ones(size, np.int32), np.zeros(size, bool), np.full(size, -1.0), *np.zeros((2, size))
    )
    explanation = _with_trigger(nothing, proposed(1, 0, delay, share), is_reply, requests, resolution)
    if explanation is None or explanation.replies is None:
        return None
    explanation.replies.triggers["shares"][:, [SPONTANEOUS, SET_OFF]] = 0.0
    return replace(explanation, leader=leader)


def _followers(own: Arrivals, firings: Floats, resolution: float) -> tuple[Bools, float, float] | None:
    """A first guess at the arrivals that follow firings, their delay and their number, if any do."""
    evidence, first_delay, share = screen(firings, own.times[own.spontaneous], False, resolution)
    if not evidence:
        return None
    since_firing = own.times - np.append(-math.inf, firings)[firings.searchsorted(own.times)]
    # The test saw only the first follower of each firing. The others come close behind it.
    gaps = np.minimum(np.diff(own.times, prepend=-math.inf), since_firing)
    is_reply = own.spontaneous & (gaps < 10 * first_delay) & (since_firing < 1000 * first_delay)
    return is_reply, float(np.median(since_firing[is_reply])), max(is_reply.sum() / len(firings), share)


def _with_trigger(
    explanation: Explanation, proposal: Records, is_reply: Bools, requests: Arrivals, resolution: float
) -> Explanation | None:
    """Fit a trigger against a steady rate of other arrivals. `requests` are from another pair, numbered 1."""
    own = explanation.arrivals
    times, others = own.times, own.times[own.spontaneous & ~is_reply]
    rate = (len(others) + LEAST_EVENTS) / (times[-1] - times[0])
    usual_rate = math.log(2) / np.median(np.diff(others)) if len(others) > 8 else rate
    rates = np.full(len(times), np.clip(usual_rate, rate, _MOST_CROWDING * rate))
    arrivals = Arrivals.merged(
        [replace(own, rates=rates, hazards=rate * np.diff(times, prepend=times[0])), requests]
    )
    recent = arrivals[int(arrivals.times.searchsorted(times[-FITTED_ARRIVALS:][0])) :]
    if (model := TriggerModel.empty(2).extended(proposal, recent, resolution, -math.inf)) is None:
        return None
    model = model.fitted(recent, resolution)
    replies, is_own = model.filter(arrivals), arrivals.pairs == 0
    found = replace(
        own,
        spontaneous=replies.spontaneous[is_own],
        set_off=replies.set_off[is_own],
        rates=own.rates + replies.rates[is_own],
        hazards=own.hazards + replies.hazards[is_own],
    )
    return Explanation(found, explanation.timers, replies, float(model.factors[0] * rates[0]))
