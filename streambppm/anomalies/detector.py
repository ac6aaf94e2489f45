"""Scores each event of a stream for how odd it is, and then learns it unless it is part of an incident."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from streambppm._compile import as_int64, kernel
from streambppm._row_tables import save_rows
from streambppm._types import Floats, Ints, State
from streambppm.anomalies.memory import (
    ACT_ODDS,
    ACT_SIZE,
    ALERTED,
    FIRST_TIME,
    LATEST,
    N_ACTS,
    N_PAIRS,
    N_SENDERS,
    ODDS,
    PERIOD,
    RATES,
    ROLE_COLUMNS,
    ROW,
    SLOWEST,
    UNDIRECTED,
    WAYS,
    AnomalyMemory,
    find_pair,
    first_slot,
    first_slots,
    memory_state,
    new_memory,
    pair_key,
    place_pair,
    renumbered_memory,
    restored_memory,
    role_row,
    with_capacity,
)
from streambppm.anomalies.odds import THRESHOLD, incident_chances, weigh_event
from streambppm.anomalies.usual import (
    NETWORK,
    PAIR,
    RECEIVER,
    REVERSE_PAIR,
    SENDER,
    SENDER_OTHER_ROLE,
    EventScratch,
    count_event,
    count_hour,
    learn_weights,
    new_scratch,
    read_counter,
    usual_rate,
)
from streambppm.blocks.intrinsics import prefetch
from streambppm.events.batch import EventArrays
from streambppm.events.durations import DAY
from streambppm.events.renumbering import Renumbering

_EVENT_ODDS, _INCIDENT_RATE, _USUAL_RATE = range(3)
_LOOKAHEAD = 2
_PER_CACHE_LINE = 8


@dataclass(frozen=True)
class Evidence:
    """What each event says for a flood, a spray and a pile-on. Every array has shape (events, 3).

    Attributes:
        odds: That the event belongs to such an incident.
        incident_rates: The likeliest rate of that incident, in events per second.
        usual_rates: The long-run rate of the pair, the sender and the receiver, at this point of the rhythm.
    """

    odds: Floats
    incident_rates: Floats
    usual_rates: Floats

    def scores(self) -> Floats:
        """Minus the log probability that each event is a usual one.

        Past the threshold a flood's odds count only by their logarithm: long runs of one pair are common
        in real logs, and would otherwise outrank every crowd.
        """
        flood = self.odds[:, PAIR]
        flood = np.minimum(flood, THRESHOLD) * (1 + np.log(np.maximum(flood / THRESHOLD, 1)))
        return np.log1p(flood + self.odds[:, SENDER] + self.odds[:, RECEIVER])


class AnomalyDetector:
    """Takes sorted events without self-loops. How a stream is cut into calls changes no result.

    Queries share scratch space, so call from one thread at a time.

    Args:
        period: The refit period, to which all time scales are in proportion.
    """

    def __init__(self, period: float, undirected: bool) -> None:
        self._memory, self._scratch = new_memory(period, undirected), new_scratch()
        self._origin: float | None = None

    @property
    def warm_from(self) -> float:
        """Until this time, a period after the first event, every event is learned as a usual one."""
        if self._origin is None:
            return np.inf
        return float(self._origin + self._memory.totals[FIRST_TIME] + self._memory.scales[PERIOD])

    def advance(self, rows: EventArrays) -> Evidence:
        """Weigh each event, and then learn it."""
        self._reserve(rows)
        if self._origin is None and len(rows):
            self._origin = _midnight_before(rows.times[0])
        return self._scan(rows, learn=True)

    def score(self, sender: int, receiver: int, time: float) -> float:
        """The score that `advance` would give this event next. An unknown node is -1."""
        event = EventArrays(np.array([time]), np.array([sender], np.int32), np.array([receiver], np.int32))
        self._reserve(event)  # a detector that began in mid-stream has not met every known node
        return float(self._scan(event, learn=False).scores()[0])

    def preview(self, rows: EventArrays) -> Floats:
        """The scores that `advance` would give these events. Nothing is learned."""
        self._reserve(rows)
        with self._undone(self.oriented(rows)):
            return self._scan(rows, learn=True).scores()

    def renumber(self, renumbering: Renumbering) -> None:
        """If no node is left, the detector warms up again."""
        self._memory = renumbered_memory(self._memory, renumbering)

    def state(self) -> State:
        return {"memory": memory_state(self._memory), "origin": self._origin}

    def restore(self, state: State) -> None:
        self._memory, self._origin = restored_memory(state["memory"]), state["origin"]

    def _reserve(self, rows: EventArrays) -> None:
        n_nodes = int(max(rows.senders.max(initial=0), rows.receivers.max(initial=0))) + 1
        self._memory = with_capacity(self._memory, n_nodes, len(rows))

    def _scan(self, rows: EventArrays, learn: bool) -> Evidence:
        found = np.zeros((3, len(rows), 3))
        if len(rows):
            rows = self.oriented(rows)
            origin = _midnight_before(rows.times[0]) if self._origin is None else self._origin
            _scan(
                self._memory, rows.times - origin, rows.senders, rows.receivers, learn, self._scratch, found
            )
        return Evidence(*found)

    def oriented(self, rows: EventArrays) -> EventArrays:
        """The events as `Evidence` means them: if undirected, the newer node counts as the receiver."""
        ends = np.array([rows.senders, rows.receivers], np.int32)
        if self._memory.totals[UNDIRECTED]:
            ends.view(np.uint32).sort(axis=0)  # unsigned, so that an unknown node is the newest
        return EventArrays(rows.times, *ends)

    @contextmanager
    def _undone(self, rows: EventArrays) -> Iterator[None]:
        """On exit, restore all that learning these events can change."""
        memory, nodes = self._memory, np.union1d(rows.senders, rows.receivers)
        slots = (np.unique(first_slots(rows.senders, rows.receivers))[:, None] + np.arange(WAYS)).ravel()
        fresh = np.arange(int(memory.totals[N_PAIRS]) + 1, len(memory.pairs))[: len(rows)]
        changed: dict[str, Any] = {
            "roles": np.concatenate([2 * nodes + 2, 2 * nodes + 3]),
            "pairs": np.union1d(memory.slots[slots, ROW], fresh),
            "slots": slots,
            "strengths": slots,
        }
        restore_rows = save_rows(memory._asdict(), changed)
        try:
            yield
        finally:
            restore_rows()


def _midnight_before(time: float) -> float:
    return float((time // DAY - 1) * DAY)


@kernel(allocates=False)
def _scan(
    memory: AnomalyMemory,
    times: Floats,
    senders: Ints,
    receivers: Ints,
    learn: bool,
    scratch: EventScratch,
    found: Floats,
) -> None:
    """Fill `found`, of shape (3, events, 3), with the arrays of an `Evidence`."""
    for event in range(len(times)):
        time, sender, receiver = times[event], as_int64(senders[event]), as_int64(receivers[event])
        if event + _LOOKAHEAD < len(times):
            _prefetch_rows(
                memory, as_int64(senders[event + _LOOKAHEAD]), as_int64(receivers[event + _LOOKAHEAD])
            )
        if memory.totals[N_SENDERS] == 0:
            memory.totals[FIRST_TIME] = time
        pair = _read(memory, sender, receiver, time, scratch)
        rate = usual_rate(memory, sender, receiver, time, scratch)
        # The k-th pair of a mail to many counts for 1 / k**2 of an event, so that all are about one act.
        act_size = _act_size(memory, sender, receiver, pair, time)
        _weigh(memory, sender, receiver, pair, time, rate * act_size**2, scratch, found[:, event])
        if learn:
            _learn(memory, sender, receiver, time, rate, act_size, scratch, found[_EVENT_ODDS, event])


@kernel(allocates=False, inner=True, inline=True)
def _prefetch_rows(memory: AnomalyMemory, sender: int, receiver: int) -> None:
    """In a large network, waiting for memory would take longer than the arithmetic."""
    for end in range(2):
        node, other = (receiver, sender) if end else (sender, receiver)
        for column in range(0, ROLE_COLUMNS + _PER_CACHE_LINE, _PER_CACHE_LINE):
            prefetch(memory.roles, role_row(memory, node, end) * ROLE_COLUMNS + column)
        slot = first_slot(pair_key(node, other))
        prefetch(memory.strengths, slot)
        for column in 0, _PER_CACHE_LINE:
            prefetch(memory.roles, role_row(memory, node, 1 - end) * ROLE_COLUMNS + column)
            prefetch(memory.slots, 2 * slot + column)


@kernel(allocates=False, inner=True, inline=True)
def _read(memory: AnomalyMemory, sender: int, receiver: int, time: float, scratch: EventScratch) -> int:
    """Read the event's counters, and return its pair's row."""
    slowest = memory.scales[SLOWEST]
    pair = find_pair(memory.slots, pair_key(sender, receiver))
    reverse = pair if memory.totals[UNDIRECTED] else find_pair(memory.slots, pair_key(receiver, sender))
    read_counter(memory.pairs, pair, time, slowest, scratch, as_int64(PAIR))
    read_counter(memory.pairs, reverse, time, slowest, scratch, as_int64(REVERSE_PAIR))
    read_counter(memory.network, as_int64(0), time, slowest, scratch, as_int64(NETWORK))
    for end in range(2):
        node = receiver if end else sender
        for role, which in (end, SENDER + end), (1 - end, SENDER_OTHER_ROLE + end):
            read_counter(memory.roles, role_row(memory, node, role), time, slowest, scratch, which)
    return pair


@kernel(allocates=False, inner=True, inline=True)
def _goes_on_with_act(memory: AnomalyMemory, node: int, end: int, time: float) -> bool:
    """Whether this end is a sender that has already acted at this very time."""
    row = role_row(memory, node, end)
    return row % 2 == 0 and memory.roles[row, LATEST] == time


@kernel(allocates=False, inner=True, inline=True)
def _act_size(memory: AnomalyMemory, sender: int, receiver: int, pair: int, time: float) -> float:
    """How many pairs the sender has had at this time, with this one."""
    size = 1.0
    for end in range(2):
        node = receiver if end else sender
        if _goes_on_with_act(memory, node, end, time):
            so_far = memory.roles[role_row(memory, node, end), ACT_SIZE]
            size = max(size, so_far + (memory.pairs[pair, LATEST] != time))
    return size


@kernel(allocates=False, inner=True, inline=True)
def _weigh(
    memory: AnomalyMemory,
    sender: int,
    receiver: int,
    pair: int,
    time: float,
    rate: float,
    scratch: EventScratch,
    found: Floats,
) -> None:
    """Fill one event's evidence, and the odds of `scratch`."""
    for kind in range(3):
        node, end = receiver if kind == RECEIVER else sender, max(kind - 1, 0)
        table, row = (memory.pairs, pair) if kind == PAIR else (memory.roles, role_row(memory, node, end))
        place, pick = incident_chances(memory, kind, sender, receiver, pair > 0, scratch)
        usual = (scratch.counts[kind, SLOWEST] + 0.5) * scratch.to_rate[SLOWEST] * scratch.rhythm[end]
        # A crowd grows neither by more of one act, nor by the same pair twice running.
        is_same_act = kind != PAIR and _goes_on_with_act(memory, node, end, time)
        is_same_pair = kind != PAIR and pair > 0 and memory.pairs[pair, LATEST] == table[row, LATEST]
        odds, incident_rate = weigh_event(
            memory,
            table[row, ODDS:],
            time - table[row, LATEST],
            place,
            pick / rate,
            usual,
            not (is_same_act or is_same_pair),
            scratch.odds[kind],
        )
        if is_same_act:
            odds = table[row, ACT_ODDS]
        found[_EVENT_ODDS, kind], found[_INCIDENT_RATE, kind] = odds, incident_rate
        found[_USUAL_RATE, kind] = usual
        # An incident begins at the threshold, and lasts until its odds are less than even.
        scratch.alerted[kind] = (table[row, ALERTED] or time * (odds > THRESHOLD)) * (odds >= 1)


@kernel(allocates=False, inner=True, inline=True)
def _learn(
    memory: AnomalyMemory,
    sender: int,
    receiver: int,
    time: float,
    rate: float,
    act_size: float,
    scratch: EventScratch,
    odds: Floats,
) -> None:
    """An incident's events change only its odds, unless it has outlasted the slowest scale."""
    alerted = max(scratch.alerted[PAIR], scratch.alerted[SENDER], scratch.alerted[RECEIVER])
    warm = time >= memory.totals[FIRST_TIME] + memory.scales[PERIOD]
    weight = 0.0 if warm and alerted > max(time - memory.scales[SLOWEST], 0.0) else 1.0
    share = weight / act_size**2
    memory.totals[N_ACTS] += share
    count_event(memory.network, as_int64(0), time, share, scratch, as_int64(NETWORK))
    count_hour(memory.network, as_int64(0), time, share, scratch.decays[NETWORK, SLOWEST])
    for kind in range(3):
        if kind == PAIR:
            count = scratch.counts[PAIR, SLOWEST] + weight
            table, row = memory.pairs, place_pair(memory, pair_key(sender, receiver), count, time)
        else:
            table, row = memory.roles, role_row(memory, sender if kind == SENDER else receiver, kind - 1)
            memory.totals[N_SENDERS + row % 2] += table[row, LATEST] == 0
            table[row, ACT_SIZE], table[row, ACT_ODDS] = act_size, odds[kind]
            count_hour(table, row, time, share, scratch.decays[kind, SLOWEST])
            learn_weights(memory, kind - 1, row, rate, share, scratch)
        table[row, ALERTED] = scratch.alerted[kind]
        count_event(table, row, time, weight if kind == PAIR else share, scratch, kind)
        for each in range(RATES):
            table[row, ODDS + each] = scratch.odds[kind, each]
