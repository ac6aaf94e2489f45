"""Arrivals along a stream. The events of one pair at one timestamp are one arrival."""

import math

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats, Ints
from streambppm.process.rhythm import operational_span, rate_before, slot_of, slot_rate


@kernel
def gaps_before(times: Floats, pairs: Ints, last: Floats) -> Floats:
    """The time since the previous event of each event's pair, which is 0 for a tie. Updates `last`."""
    gaps = np.empty(len(times))
    for event in range(len(times)):
        pair = np.uint32(pairs[event])  # an unsigned index spares the check for a negative one
        gaps[event], last[pair] = times[event] - last[pair], times[event]
    return gaps


@kernel(allocates=False, inner=True)
def shortest_gap(times: Floats) -> float:
    """Between two distinct ones of the sorted `times`, or infinity."""
    shortest = math.inf
    for i in range(len(times) - 1):
        if 0 < times[i + 1] - times[i] < shortest:
            shortest = times[i + 1] - times[i]
    return shortest


@kernel(allocates=False, inner=True, inline=True)
def rate_and_span(
    clock: Floats, transitions: Floats, period: int, start: float, end: float
) -> tuple[float, float, int]:
    """A clock's rate at the end of a wait, the wait in operational time, and its end's row in `transitions`.

    The search for that row begins at `period`. Most waits of a busy stream lie in one slot, which is quick.
    """
    while transitions[period, 0] <= end:
        period += 1
    local_time = end + transitions[period, 1]
    slot, into_slot = slot_of(local_time)
    if local_time >= 0 and end - start < into_slot and (period == 0 or transitions[period - 1, 0] <= start):
        return slot_rate(clock, slot), slot_rate(clock, slot) * (end - start), period
    return (
        rate_before(clock, transitions, end),
        operational_span(clock, transitions, start, end - start),
        period,
    )
