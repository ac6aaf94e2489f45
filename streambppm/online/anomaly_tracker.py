"""The anomaly detector in the engine: its incidents become alerts and rows, with nodes by their ids."""

from collections import deque

import numpy as np
import pyarrow as pa

from streambppm._types import Floats, Ints, State
from streambppm.anomalies.detector import AnomalyDetector
from streambppm.anomalies.incidents import Incident, IncidentLog
from streambppm.anomalies.usual import RECEIVER
from streambppm.evaluation.alerts import Alert
from streambppm.evaluation.attribution import Contributors, leading
from streambppm.events.batch import EventArrays, Events
from streambppm.events.node_index import NodeIndex
from streambppm.events.renumbering import Renumbering
from streambppm.online.lookback import Lookback, NamedAlert
from streambppm.online.output import RECENT_ALERTS
from streambppm.online.settings import Settings
from streambppm.online.tables import INCIDENT_KINDS


class AnomalyTracker:
    """Rows are those of the table `anomalies`."""

    def __init__(self, settings: Settings, nodes: NodeIndex) -> None:
        self._nodes = nodes
        self._detector = AnomalyDetector(settings.refit_every, settings.undirected)
        self._incidents = IncidentLog(settings.refit_every, settings.undirected)
        self._latest_rows: deque[State] = deque(maxlen=RECENT_ALERTS)

    def advance(self, rows: EventArrays, pairs: Ints, lookback: Lookback) -> list[NamedAlert]:
        """Learn a stretch, and return an alert for each incident that it opens."""
        alerts = []

        def announce(row: int, incident: Incident) -> None:
            kind = INCIDENT_KINDS[incident.kind]
            alert = Alert(incident.time, kind, int(pairs[row]), incident.observed, incident.expected)
            alerts.append(NamedAlert(row + 1, alert, *_contributors(incident)))

        if len(rows):
            evidence, rows = self._detector.advance(rows), self._detector.oriented(rows)
            self._incidents.observe(
                rows, evidence, self._detector.warm_from, lookback.events_through, announce
            )
        return alerts

    def learn_history(self, rows: EventArrays) -> None:
        """Start in a stream that is under way, from its recent events, whose incidents are not reported."""
        self._detector.advance(rows)

    def take_closed(self, now: float) -> list[State]:
        """The rows of the incidents that were over before `now`. Each is given once."""
        rows = [self._row(incident, ongoing=False) for incident in self._incidents.take_closed(now)]
        self._latest_rows.extend(rows)
        return rows

    def ongoing(self) -> list[State]:
        return [self._row(incident, ongoing=True) for incident in self._incidents.ongoing]

    def nodes_in_incidents(self) -> list[int]:
        """Those that the rows of the ongoing incidents will need the ids of."""
        return [node for incident in self._incidents.ongoing for node in (incident.node, *incident.partners)]

    def renumber(self, renumbering: Renumbering) -> None:
        self._detector.renumber(renumbering)
        self._incidents.renumber(renumbering)

    def latest(self) -> list[State]:
        """The rows of the latest incidents, ongoing or not, in the order of their alerts."""
        return sorted([*self._latest_rows, *self.ongoing()], key=lambda row: row["time"])[-RECENT_ALERTS:]

    def score(self, sender: str, receiver: str, at: float) -> float:
        """A self-loop is no contact, so it is never part of an incident."""
        find = self._nodes.find
        return 0.0 if sender == receiver else self._detector.score(find(sender), find(receiver), at)

    def scores(self, events: Events) -> Floats:
        """What `score` would give each event, if those before it were learned."""
        is_contact = events.senders != events.receivers
        contacts, scores = events[is_contact], np.zeros(len(events))
        senders, receivers = self._numbers(contacts)
        scores[is_contact] = self._detector.preview(EventArrays(contacts.times, senders, receivers))
        return scores

    def _numbers(self, events: Events) -> Ints:
        """The numbers that learning would give the senders and the receivers, shape (2, events)."""
        ends = np.column_stack([events.senders, events.receivers]).ravel()
        codes, firsts, positions = np.unique(ends, return_index=True, return_inverse=True)
        names = events.nodes.take(codes).cast(pa.string()).to_pylist()
        numbers = np.array([self._nodes.find(name) for name in names], np.int32)
        new = np.flatnonzero(numbers < 0)
        numbers[new[np.argsort(firsts[new])]] = len(self._nodes) + np.arange(len(new))
        return numbers[positions].reshape(-1, 2).T

    def _row(self, incident: Incident, ongoing: bool) -> State:
        senders, receivers = (
            [self._nodes.names[node] for node in end.nodes] for end in _contributors(incident)
        )
        figures = {
            name: getattr(incident, name)
            for name in ("time", "start", "end", "observed", "expected", "score")
        }
        nodes = {"senders": senders, "receivers": receivers, "partners": len(incident.partners)}
        return figures | nodes | {"kind": INCIDENT_KINDS[incident.kind], "ongoing": ongoing}

    def state(self) -> State:
        return {
            "detector": self._detector.state(),
            "incidents": self._incidents.state(),
            "latest_rows": list(self._latest_rows),
        }

    def restore(self, state: State) -> None:
        self._detector.restore(state["detector"])
        self._incidents.restore(state["incidents"])
        self._latest_rows.extend(state["latest_rows"])


def _contributors(incident: Incident) -> tuple[Contributors, Contributors]:
    """The senders and the receivers."""
    partners, counts = np.array(list(incident.partners.items())).T
    own, others = Contributors([incident.node], 1.0), leading(partners, counts)
    return (others, own) if incident.kind == RECEIVER else (own, others)
