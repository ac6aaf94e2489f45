"""The usual rate of events from a sender u to a receiver v: a Hawkes process on node pairs.

    rate(u, v) = sum over the two ends, with x as that end's node and y as the other, of
                 repeat(u to v) + reply(v to u) + (same role(x) + other role(x) + background) * choice(y | x)

Each of the first four is a weighted sum of decayed rates, one at each time scale. `choice` is a mixture of
x's partners, the nodes that are active at three scales, any node, and a newcomer. The slow terms follow
the rhythm: they are multiplied by how busy the rest of the network is, and by how active x is at this hour.

The weights are learned by online EM: each moves towards its term's share of every event's rate. A node's
own weights, its habits, start from the network's. They leave out what it has just been doing, or the
beginning of an incident would excuse the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats
from streambppm.anomalies.memory import (
    BACKGROUND,
    CHOICES,
    COUNTS,
    DAILY,
    EXPLAINED,
    FIRST_TIME,
    HABIT_TERMS,
    HOURS,
    JUST_EXPLAINED,
    LATEST,
    N_ACTS,
    OTHER_ROLE,
    PERIOD,
    RATES,
    RECENT,
    REPEAT,
    REPLY,
    SAME_ROLE,
    SCALES,
    SLOWEST,
    TERMS,
    AnomalyMemory,
    even_share,
    role_row,
)

# The counters that an event reads. The first three are also the kinds of incident: flood, spray, pile-on.
PAIR, SENDER, RECEIVER, SENDER_OTHER_ROLE, RECEIVER_OTHER_ROLE, REVERSE_PAIR, NETWORK = range(7)

# How many events' worth of trust goes to the network's weights, to an even day, and to an even pace.
_HABIT_PRIOR, _HOUR_PRIOR, _RHYTHM_PRIOR = 3.0, 5.0, 2.0
# The network's weights remember about so many acts, and none falls to 0, from which EM cannot return.
_WEIGHT_MEMORY = 4096
_LEAST_WEIGHT = 2e-5
_MIN_DECAY = 1e-15


class EventScratch(NamedTuple):
    """Scratch arrays that hold what is known of one event before it is learned.

    Attributes:
        decays, counts: Shape (7, SCALES): for each counter, the decay since its latest event, and its
            counts as of this one.
        to_rate: Shape (SCALES,): the factor from a count to a rate.
        terms: Shape (2, TERMS): each term's part of the rate, or for a choice its part of the probability.
        rhythm: Shape (2,): the factor on each end's slow terms.
        odds: Shape (3, RATES): those of each kind of incident at each rate, once the event has happened.
        alerted: Shape (3,): when the event's incident of each kind passed the threshold, or 0.
    """

    decays: Floats
    counts: Floats
    to_rate: Floats
    terms: Floats
    rhythm: Floats
    odds: Floats
    alerted: Floats


def new_scratch() -> EventScratch:
    shapes = (7, SCALES), (7, SCALES), (SCALES,), (2, TERMS), (2,), (3, RATES), (3,)
    return EventScratch(*(np.zeros(shape) for shape in shapes))


@kernel(allocates=False, inner=True, inline=True)
def _eighth_power(decay: float) -> float:
    """The decay over the same time at the next faster scale. A tiny one becomes 0."""
    decay *= decay
    decay *= decay
    return decay * decay if decay * decay > _MIN_DECAY else 0.0


@kernel(allocates=False, inner=True, inline=True)
def read_counter(
    table: Floats, row: int, time: float, slowest: float, scratch: EventScratch, which: int
) -> None:
    decay = math.exp((table[row, LATEST] - time) / slowest)
    for scale in range(SCALES):
        scratch.decays[which, scale] = decay
        scratch.counts[which, scale] = decay * table[row, COUNTS + scale]
        decay = _eighth_power(decay)


@kernel(allocates=False, inner=True, inline=True)
def is_known(roles: Floats, node: int) -> bool:
    return roles[2 * node + 2, LATEST] + roles[2 * node + 3, LATEST] > 0


@kernel(allocates=False, inner=True, inline=True)
def hour_column(time: float) -> int:
    return HOURS + int(time / 3600) % 24


@kernel(allocates=False, inner=True, inline=True)
def partner_share(counts: Floats, end: int) -> float:
    """The share of this end's contacts that were with the other end."""
    own = counts[SENDER + end, SLOWEST] + counts[SENDER_OTHER_ROLE + end, SLOWEST]
    return min((counts[PAIR, SLOWEST] + counts[REVERSE_PAIR, SLOWEST]) / (own + 0.5), 1.0)


@kernel(allocates=False, inner=True, inline=True)
def usual_rate(
    memory: AnomalyMemory, sender: int, receiver: int, time: float, scratch: EventScratch
) -> float:
    """Events per second. The counters of `scratch` are read already, and this fills the rest but the odds."""
    counts, to_rate, scales = scratch.counts, scratch.to_rate, memory.scales
    # A scale that is longer than the stream has not filled up yet.
    unfilled = math.exp((memory.totals[FIRST_TIME] - time - scales[RECENT + 1]) / scales[SLOWEST])
    for scale in range(SCALES):
        to_rate[scale] = 1 / (scales[scale] * (1 - unfilled))
        unfilled = _eighth_power(unfilled)
    # The event's own nodes are left out, so that an incident does not pass for a busy hour.
    now = max(counts[NETWORK, RECENT] - max(counts[SENDER, RECENT], counts[RECEIVER, RECENT]), 0.0)
    lately = max(counts[NETWORK, PERIOD] - max(counts[SENDER, PERIOD], counts[RECEIVER, PERIOD]), 0.0)
    busy = (now + _RHYTHM_PRIOR) / (lately * to_rate[PERIOD] / to_rate[RECENT] + _RHYTHM_PRIOR)
    rate = 0.0
    for end in range(2):
        node, other = (receiver, sender) if end else (sender, receiver)
        rate += _fill_terms(memory, end, node, other, hour_column(time), busy, scratch)
    return rate


@kernel(allocates=False, inner=True, inline=True)
def _fill_terms(
    memory: AnomalyMemory, end: int, node: int, other: int, hour: int, busy: float, scratch: EventScratch
) -> float:
    """Fill one end's terms, and return their sum."""
    counts, decays, terms, roles = scratch.counts, scratch.decays, scratch.terms[end], memory.roles
    row, own = role_row(memory, node, end), SENDER + end
    slow, quick = decays[own, SLOWEST], decays[own, RECENT]

    hour_share = (decays[NETWORK, SLOWEST] * memory.network[0, hour] + 1) / (counts[NETWORK, SLOWEST] + 24)
    hour_factor = (slow * roles[row, hour] + _HOUR_PRIOR) / (counts[own, SLOWEST] * hour_share + _HOUR_PRIOR)
    scratch.rhythm[end] = busy * hour_factor

    weights, explained, just_explained = (
        memory.weights[end],
        roles[row, EXPLAINED:],
        roles[row, JUST_EXPLAINED:],
    )
    for term in range(HABIT_TERMS):
        terms[term] = (slow * explained[term] - quick * just_explained[term]) + _HABIT_PRIOR * weights[term]
    choices = 0.0
    for term in range(CHOICES):
        choices += terms[term]
    per_event = 1 / (counts[own, SLOWEST] - counts[own, RECENT] + _HABIT_PRIOR)

    theirs, their_other_role, known = RECEIVER - end, RECEIVER_OTHER_ROLE - end, is_known(roles, other)
    terms[0] *= partner_share(counts, end)
    for term, scale in (1, RECENT), (2, DAILY):
        activity = counts[theirs, scale] + counts[their_other_role, scale]
        terms[term] *= activity / (2 * counts[NETWORK, scale] + 1)
    terms[3] *= counts[theirs, SLOWEST] / (counts[NETWORK, SLOWEST] + 1)
    terms[4] *= known * even_share(memory, 1 - end)
    terms[5] *= not known
    choice = 0.0
    for term in range(CHOICES):
        terms[term] *= 1 / choices
        choice += terms[term]

    for scale in range(SCALES):
        factor = scratch.to_rate[scale] * (scratch.rhythm[end] if scale <= DAILY else 1.0)
        terms[REPEAT + scale] *= factor * counts[PAIR, scale] * per_event
        terms[SAME_ROLE + scale] *= factor * counts[own, scale] * per_event * choice
        terms[REPLY + scale] = weights[REPLY + scale] * factor * counts[REVERSE_PAIR, scale]
        terms[OTHER_ROLE + scale] = (
            weights[OTHER_ROLE + scale] * factor * counts[SENDER_OTHER_ROLE + end, scale] * choice
        )
    background = (counts[NETWORK, PERIOD] + 1) * scratch.to_rate[PERIOD] * busy * choice
    terms[BACKGROUND] = weights[BACKGROUND] * background * is_known(roles, node) * even_share(memory, end)
    terms[BACKGROUND + 1] = weights[BACKGROUND + 1] * background * (not is_known(roles, node))
    rate = terms[BACKGROUND] + terms[BACKGROUND + 1]
    for scale in range(SCALES):
        rate += (
            terms[REPEAT + scale]
            + terms[SAME_ROLE + scale]
            + terms[REPLY + scale]
            + terms[OTHER_ROLE + scale]
        )
    return rate


@kernel(allocates=False, inner=True, inline=True)
def count_event(
    table: Floats, row: int, time: float, weight: float, scratch: EventScratch, which: int
) -> None:
    table[row, LATEST] = time
    for scale in range(SCALES):
        table[row, COUNTS + scale] = scratch.counts[which, scale] + weight


@kernel(allocates=False, inner=True, inline=True)
def count_hour(table: Floats, row: int, time: float, weight: float, decay: float) -> None:
    hours = table[row, HOURS:]
    for hour in range(24):
        hours[hour] *= decay
    table[row, hour_column(time)] += weight


@kernel(allocates=False, inner=True, inline=True)
def learn_weights(
    memory: AnomalyMemory, end: int, row: int, rate: float, weight: float, scratch: EventScratch
) -> None:
    """One step of EM for one end's terms, for the network and for the node whose role is in `row`."""
    terms, weights = scratch.terms[end], memory.weights[end]
    explained, just_explained = memory.roles[row, EXPLAINED:], memory.roles[row, JUST_EXPLAINED:]
    slow, quick = scratch.decays[SENDER + end, SLOWEST], scratch.decays[SENDER + end, RECENT]
    step = weight * max(1 / _WEIGHT_MEMORY, 0.15 / math.sqrt(memory.totals[N_ACTS] + 50))
    # The choices share out only the part of the rate in which the other end was chosen.
    choice, chosen, per_rate = 0.0, terms[BACKGROUND] + terms[BACKGROUND + 1], 1 / rate
    for term in range(CHOICES):
        choice += terms[term]
    for term in range(SCALES):
        chosen += terms[SAME_ROLE + term] + terms[OTHER_ROLE + term]
    chosen *= per_rate
    for term in range(CHOICES):
        terms[term] *= chosen / choice
        weights[term] += step * (terms[term] + chosen * (_LEAST_WEIGHT - weights[term]))
    for term in range(CHOICES, TERMS):
        terms[term] *= per_rate
        weights[term] += step * (terms[term] + _LEAST_WEIGHT - weights[term])
    # The tiny addition keeps an idle term from becoming subnormal, which makes arithmetic slow.
    for term in range(HABIT_TERMS):
        explained[term] = slow * explained[term] + (weight * terms[term] + 1e-30)
    for term in range(HABIT_TERMS):
        just_explained[term] = quick * just_explained[term] + (weight * terms[term] + 1e-30)
