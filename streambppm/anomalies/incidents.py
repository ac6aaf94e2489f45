"""Groups odd events into incidents: one for each episode of a pair, a sender or a receiver."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from streambppm._types import Ints, State
from streambppm.anomalies.detector import Evidence
from streambppm.anomalies.odds import THRESHOLD
from streambppm.anomalies.usual import PAIR, RECEIVER, SENDER
from streambppm.events.batch import EventArrays
from streambppm.events.renumbering import Renumbering

# An incident is over after a pause of so many of its mean gaps, and at least of this share of the refit
# period, which is an hour in a week.
_QUIET_GAPS, _QUIET_SHARE = 10, 1 / 168
# Its first events are looked for among those of the time in which it would have had so many.
_EVENTS_BEFORE_ALERT = 200
_MOST_PARTNERS = 10_000
_ANYONE = -1

# The kind of an incident, and its two nodes, of which a crowd is _ANYONE.
_Key = tuple[int, int, int]


@dataclass
class Incident:
    """An episode of one kind: PAIR for a flood, SENDER for a spray, or RECEIVER for a pile-on.

    Attributes:
        node: The receiver of a pile-on, or else the sender.
        time: When it passed the threshold. It runs from `start` to `end`.
        score: The highest of its events' scores from then on.
        partners: Its number of events with each node at the other end.
    """

    kind: int
    node: int
    time: float
    start: float
    end: float
    expected: float
    score: float
    observed: int = 0
    partners: Counter[int] = field(default_factory=Counter)

    def add(self, sender: int, receiver: int) -> None:
        self.observed += 1
        other = receiver if sender == self.node else sender
        if other in self.partners or len(self.partners) < _MOST_PARTNERS:
            self.partners[other] += 1

    def quiet_from(self, period: float) -> float:
        """It is over if no event has joined it by this time."""
        return self.end + max(_QUIET_GAPS * (self.end - self.start) / self.observed, _QUIET_SHARE * period)


class IncidentLog:
    """The incidents that are going on. An event belongs to at most one.

    An event whose odds pass the threshold opens an incident. Later ones join it if their odds are at
    least even.
    """

    def __init__(self, period: float, undirected: bool) -> None:
        self._period, self._undirected = period, undirected
        self._open: dict[_Key, Incident] = {}
        self._closed: list[Incident] = []

    @property
    def ongoing(self) -> list[Incident]:
        return list(self._open.values())

    def observe(
        self,
        rows: EventArrays,
        evidence: Evidence,
        since: float,
        events_through: Callable[[int], EventArrays],
        announce: Callable[[int, Incident], None],
    ) -> None:
        """Group the events from the time `since` on.

        `events_through(i)` gives the latest events up to `rows[i]`, and `announce(i, incident)` is called
        when that row opens an incident.
        """
        suspects = np.unique(np.flatnonzero(evidence.odds >= 1) // 3)
        suspects = suspects[rows.times[suspects] >= since]
        columns = (
            rows.times,
            rows.senders,
            rows.receivers,
            evidence.odds,
            evidence.usual_rates,
            evidence.scores(),
        )
        for row, time, sender, receiver, odds, usual, score in zip(
            suspects.tolist(), *(column[suspects].tolist() for column in columns), strict=True
        ):
            keys = self._keys(sender, receiver)
            found = (self._going_on(keys[kind], time) for kind in range(3) if odds[kind] >= 1)
            if incident := next(filter(None, found), None):
                incident.expected += usual[incident.kind] * (time - incident.end)
                incident.end, incident.score = time, max(incident.score, score)
                incident.add(sender, receiver)
            elif max(odds) > THRESHOLD:
                kind = odds.index(max(odds))
                rate = float(evidence.incident_rates[row, kind])
                earlier = self._beginning(events_through(row), keys[kind], rate, usual[kind])
                start = float(earlier.times[0])
                # One gap more, since n events span only n - 1 of them.
                expected = usual[kind] * (time - start + 1 / rate)
                node = receiver if kind == RECEIVER else sender
                incident = Incident(keys[kind][0], node, time, start, time, expected, score)
                for ends in zip(earlier.senders.tolist(), earlier.receivers.tolist(), strict=True):
                    incident.add(*ends)
                self._open[keys[kind]] = incident
                announce(row, incident)

    def take_closed(self, now: float) -> list[Incident]:
        """The incidents that were over before `now`, in the order in which they were."""
        for key in list(self._open):
            self._going_on(key, now)
        closed, self._closed = self._closed, []
        return sorted(
            closed, key=lambda each: (each.quiet_from(self._period), each.time, each.node, each.kind)
        )

    def _keys(self, sender: int, receiver: int) -> tuple[_Key, _Key, _Key]:
        """Both directions of a pair are one flood. Without direction, every crowd is a spray."""
        flood = PAIR, min(sender, receiver), max(sender, receiver)
        return flood, (SENDER, sender, _ANYONE), (SENDER if self._undirected else RECEIVER, receiver, _ANYONE)

    def _going_on(self, key: _Key, time: float) -> Incident | None:
        if key in self._open and self._open[key].quiet_from(self._period) < time:
            self._closed.append(self._open.pop(key))
        return self._open.get(key)

    def _beginning(self, events: EventArrays, key: _Key, rate: float, usual: float) -> EventArrays:
        """The key's events since the likeliest moment at which `rate` was added to its `usual` one."""
        events = events[events.times.searchsorted(events.times[-1] - _EVENTS_BEFORE_ALERT / rate) :]
        kind, node, other = key

        def matches(first: Ints, second: Ints) -> Ints:
            return np.flatnonzero((first == node) & ((second == other) | (other == _ANYONE)))

        sent, received = matches(events.senders, events.receivers), matches(events.receivers, events.senders)
        both = kind == PAIR or self._undirected
        rows = np.union1d(sent, received) if both else sent if kind == SENDER else received
        times = events.times[rows]
        log_ratios = np.arange(len(rows), 0, -1) * math.log1p(rate / usual) - rate * (times[-1] - times)
        return events[rows[log_ratios.argmax() :]]

    def renumber(self, renumbering: Renumbering) -> None:
        """It must keep the nodes of the ongoing incidents, and come right after `take_closed`."""
        number = renumbering.numbers.item
        self._open = {(kind, number(u), number(v)): each for (kind, u, v), each in self._open.items()}
        for incident in self.ongoing:
            incident.node = number(incident.node)
            incident.partners = Counter({number(node): count for node, count in incident.partners.items()})

    def state(self) -> State:
        return {
            "open": [
                vars(incident) | {"key": list(key), "partners": np.array(list(incident.partners.items()))}
                for key, incident in self._open.items()
            ]
        }

    def restore(self, state: State) -> None:
        for stored in map(dict, state["open"]):
            key, partners = tuple(stored.pop("key")), Counter(dict(stored.pop("partners").tolist()))
            self._open[key] = Incident(**stored, partners=partners)
