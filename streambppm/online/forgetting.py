"""When each node was last heard of, which decides when it is forgotten."""

import math

import numpy as np

from streambppm._types import Bools, Floats, State
from streambppm.events.batch import EventArrays
from streambppm.events.instants import multiples_before
from streambppm.events.node_index import UNKNOWN, NodeIndex
from streambppm.events.renumbering import Renumbering
from streambppm.online.schedule import first_refit
from streambppm.online.settings import Settings
from streambppm.online.window import Window


def _left_window_through(now: float, window: Window, settings: Settings, first_time: float) -> float:
    """A time up to which all events have left the window, after the regular refit at `now`.

    It is that of an earlier refit, so it does not depend on the size of the parts. Only a backlog or a
    change of settings can leave older events behind.
    """
    every = settings.refit_every
    refit = (multiples_before(math.nextafter(now - settings.window, math.inf), every) - 1) * every
    if refit < first_refit(first_time, every):
        return -math.inf
    return min(refit, math.nextafter(window.first_time(), -math.inf))


class LastContacts:
    """The time of each node's latest event, as sender or receiver."""

    def __init__(self, nodes: NodeIndex) -> None:
        self._nodes = nodes
        self._times: Floats = np.empty(0)  # with spare room

    def observe(self, rows: EventArrays) -> None:
        if (missing := len(self._nodes) - len(self._times)) > 0:
            self._times = np.append(self._times, np.full(max(missing, len(self._times) // 4), -math.inf))
        for ends in rows.senders, rows.receivers:
            np.maximum.at(self._times, ends, rows.times)

    def learn_history(self, rows: EventArrays, start: float) -> None:
        """Start in a stream that is under way, from all its events after `start`.

        A node that has none of them counts as silent since `start`.
        """
        self._times = np.full(len(self._nodes), start)
        self.observe(rows)

    def to_keep(
        self, cutoff: float, now: float, window: Window, settings: Settings, first_time: float
    ) -> Bools:
        """By node, whether it has an event after `cutoff`, or the window may still have one of it."""
        left = _left_window_through(now, window, settings, first_time)
        return self._times[: len(self._nodes)] > min(cutoff, left)

    def renumber(self, renumbering: Renumbering) -> None:
        self._times = renumbering.rows(self._times)

    def state(self) -> State:
        return {"times": self._times[: len(self._nodes)]}

    def restore(self, state: State) -> None:
        self._times = state["times"].copy()


class SelfLoopNodes:
    """The nodes of self-loops, which count as nodes even if they have had no contact.

    Self-loops do not wait their turn among the events, so no result may depend on when they are added.
    """

    def __init__(self) -> None:
        self._latest: dict[str, float] = {}
        self._forgotten_through = -math.inf

    def add(self, nodes: list[str], times: list[float]) -> None:
        for node, time in zip(nodes, times, strict=True):
            if time > self._latest.get(node, self._forgotten_through):
                self._latest[node] = time

    def forget_through(self, time: float) -> None:
        self._latest = {node: latest for node, latest in self._latest.items() if latest > time}
        self._forgotten_through = max(self._forgotten_through, time)

    def count_outside(self, index: NodeIndex) -> int:
        return sum(index.find(node) == UNKNOWN for node in self._latest)

    def state(self) -> State:
        nodes = sorted(self._latest)
        times = np.array([self._latest[node] for node in nodes], np.float64)
        return {"nodes": nodes, "times": times, "forgotten_through": self._forgotten_through}

    def restore(self, state: State) -> None:
        self._latest = dict(zip(state["nodes"], state["times"].tolist(), strict=True))
        self._forgotten_through = state["forgotten_through"]
