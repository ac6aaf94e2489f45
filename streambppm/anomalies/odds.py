"""The odds that an event belongs to an incident, and is not one of the usual ones.

An incident adds events at a steady rate r to a pair (a flood), from a sender (a spray) or to a receiver
(a pile-on). Each pair and each node's role keeps the odds that it has one, for each of several rates:

    carried      = odds * exp(-r * time since its latest event)
    event's odds = (carried * r + rate at which such incidents begin) * P(other end | incident) / usual rate
    odds         = carried + event's odds

This is the Shiryaev-Roberts statistic. Incidents are supposed to begin once per refit period in the whole
network, so where the usual rate is right, odds of x are reached by chance at most once in x periods.
"""

import math

from streambppm._compile import kernel
from streambppm._types import Floats
from streambppm.anomalies.memory import (
    N_PAIRS,
    PERIOD,
    RATES,
    SCALES,
    AnomalyMemory,
    even_share,
)
from streambppm.anomalies.usual import PAIR, SENDER, EventScratch, is_known, partner_share
from streambppm.process.false_alerts import PERIODS_PER_FALSE_ALERT

# The usual rate is only an estimate, so the threshold is higher by this factor.
_MARGIN = 150
THRESHOLD = float(PERIODS_PER_FALSE_ALERT * _MARGIN)

# The other end of a spray or a pile-on is a newcomer, a usual partner, or else any known node.
_NEWCOMERS = _PARTNERS = 0.1


@kernel(allocates=False, inner=True, inline=True)
def incident_chances(
    memory: AnomalyMemory, kind: int, sender: int, receiver: int, known_pair: bool, scratch: EventScratch
) -> tuple[float, float]:
    """The chance that an incident of this kind is at this pair or node, and that it picks this event."""
    at_sender = even_share(memory, 0) if is_known(memory.roles, sender) else 1.0
    at_receiver = even_share(memory, 1) if is_known(memory.roles, receiver) else 1.0
    if kind == PAIR:
        return 1 / memory.totals[N_PAIRS] if known_pair else at_sender * at_receiver, 1.0
    place, other, anyone = (
        (at_sender, receiver, at_receiver) if kind == SENDER else (at_receiver, sender, at_sender)
    )
    if not is_known(memory.roles, other):
        return place, _NEWCOMERS
    return place, (1 - _NEWCOMERS - _PARTNERS) * anyone + _PARTNERS * partner_share(scratch.counts, kind - 1)


@kernel(allocates=False, inner=True, inline=True)
def weigh_event(
    memory: AnomalyMemory,
    before: Floats,
    gap: float,
    place: float,
    ratio: float,
    least: float,
    adds: bool,
    into: Floats,
) -> tuple[float, float]:
    """Return the event's odds and the incident's likeliest rate, and write the new odds `into`.

    `place` is the chance that an incident is here, and `ratio` is P(other end | incident) over the usual
    rate. A rate below `least` is no incident: odds for it would grow on any small error in the usual rate.
    Without `adds`, the event is weighed but is no new evidence.
    """
    onset = place / (3 * RATES * memory.scales[PERIOD])
    # With weekly refits, the rates run from one event in 3.5 hours to one in 0.8 seconds.
    rate = 3 / 4 ** (RATES - 1) / memory.scales[SCALES - 1]
    quiet = math.exp(-gap * rate)
    event = total = best = likeliest = 0.0
    for step in range(RATES):
        carried = before[step] * quiet
        odds = (carried * rate + onset) * ratio if rate >= least else 0.0
        into[step] = carried + odds * adds
        event += odds
        total += into[step]
        if odds >= best:
            best, likeliest = odds, rate
        quiet, rate = quiet**4 if quiet > 1e-8 else 0.0, 4 * rate
    # With a cap, suspicion ends soon after the incident, and a long run does not outrank a stranger one.
    if total > THRESHOLD:
        for step in range(RATES):
            into[step] *= THRESHOLD / total
    return event, likeliest
