"""The one engine behind `replay`, `run`, `learn_one` and `learn_many`.

It cuts the stream at scheduled moments and runs each stretch through compiled passes: number the
nodes, buffer, find block pairs, advance the models, resolve, score. No pass depends on where the
cuts fall, so neither does any result. It keeps event time and never reads the wall clock.
"""

import math
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from streambppm._types import Floats, Ints, State
from streambppm.evaluation.alerts import Alert, AlertMonitor
from streambppm.events.batch import EventArrays, Events
from streambppm.events.kinds import Kinds, kinds_given, kinds_of_event
from streambppm.events.node_index import Codebook, NodeIndex
from streambppm.events.renumbering import Renumbering
from streambppm.forecasters.poisson import RateSoFar
from streambppm.online.checks import check_events, check_step, check_steps
from streambppm.online.forgetting import LastContacts, SelfLoopNodes
from streambppm.online.grouping import Grouping
from streambppm.online.lookback import Lookback
from streambppm.online.membership import Membership, padded
from streambppm.online.output import OutputRecorder, TableSink
from streambppm.online.pending import PendingForecasts
from streambppm.online.refit import FittedModel, Refitter
from streambppm.online.schedule import Schedule, Stop
from streambppm.online.settings import Settings
from streambppm.online.settings_change import (
    SettingsChanges,
    carried_over,
    final_scores,
    keeps_scores,
)
from streambppm.online.volume_tracker import VolumeTracker
from streambppm.online.window import MemoryStore, PartStore, Window
from streambppm.online.workload import AWAITED_SCORE_WINDOWS, check_open_forecasts, check_span
from streambppm.process.holiday_calendar import holiday_calendar

if TYPE_CHECKING:
    from streambppm.online.anomaly_tracker import AnomalyTracker
    from streambppm.online.link_tracker import LinkTracker

# A stretch is long enough to hide its Python overhead, while its arrays take a few megabytes.
_STRETCH_EVENTS = 1 << 18
_STRETCH_FORECASTS = 1 << 15
_NO_ROWS = EventArrays.empty(0)


@dataclass
class StreamTotals:
    events: int = 0
    self_loops: int = 0
    first_time: float | None = None
    last_time: float | None = None


class Engine:
    """Changes state. Questions about that state are answered in `views`.

    Args:
        store: Where the window's parts go; memory by default.
        recorder: Receives each table's rows once they are final.
        executor: Runs refits and reclusterings; local threads by default.

    Attributes:
        clock: Every moment before it has been dealt with, and only a backlog can bring an earlier event.
        settings_changes: Its `upcoming` settings replace `settings` at the next refit.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        store: PartStore | None = None,
        recorder: TableSink | None = None,
        executor: Executor | None = None,
        nodes: NodeIndex | None = None,
    ) -> None:
        check_open_forecasts(settings)
        self.settings, self.settings_changes = settings, SettingsChanges()
        self._wiring: State = {"recorder": recorder, "executor": executor}
        self.clock: float | None = None
        self.totals = StreamTotals()
        self.nodes = NodeIndex() if nodes is None else nodes
        self.self_loop_nodes = SelfLoopNodes()
        self._last_contacts = None if settings.forget_after is None else LastContacts(self.nodes)
        self._first_kinds: Kinds | None = None
        self.window = Window(store or MemoryStore(), self.nodes.to_arrow)
        self.output = OutputRecorder(settings, recorder)
        self.pending = PendingForecasts(
            settings.model_names, settings.horizon, AWAITED_SCORE_WINDOWS * settings.score_window
        )
        self.fitted = FittedModel.first(settings)
        self.links: LinkTracker | None = None
        if settings.links:
            from streambppm.online import link_tracker

            self.links = link_tracker.LinkTracker(settings, self.nodes, len(self.membership.labels))
        self.anomalies: AnomalyTracker | None = None
        if settings.anomalies:
            from streambppm.online import anomaly_tracker

            self.anomalies = anomaly_tracker.AnomalyTracker(settings, self.nodes)
        self.stand_in = RateSoFar(self.membership.n_pairs)
        self.volumes = VolumeTracker(settings)
        self.codebook = Codebook(self.nodes, self.nodes.to_arrow())
        self._refitter = Refitter(
            settings, self.nodes, self.window, self.output, self.links, self.volumes, executor
        )
        self._monitor = AlertMonitor(
            settings.refit_every,
            settings.forecast_every,
            holiday_calendar(settings.timezone, settings.holidays),
        )
        self._schedule: Schedule | None = None
        self._drifted = False
        self._given_blocks: Ints = np.empty(0, np.int32)
        self._looked_up = 0

    @property
    def membership(self) -> Membership:
        return self.fitted.grouping.membership

    @property
    def kinds(self) -> Kinds | None:
        """The two kinds of node, if any: those that the settings name, or else those of the first event."""
        return kinds_given(self.settings.bipartite) or self._first_kinds

    @property
    def next_stop(self) -> float:
        """The next moment at which it may refit, not before the clock. Infinite until the first event."""
        return math.inf if self._schedule is None else self._schedule.next_stop

    @property
    def next_refit(self) -> float | None:
        """The latest time for the next refit. None until the first event."""
        return None if self._schedule is None else self._schedule.next_refit

    @property
    def is_warming_up(self) -> bool:
        """Whether the first regular refit is still to come."""
        return self._schedule is None or self._schedule.warm_up is not None

    def learn(self, events: Events, *, may_be_backlog: bool = False) -> None:
        """A batch that is refused changes nothing. In a bipartite network, its ids must have their kinds.

        A backlog lies between the last event and the clock. Forecasts that were made without it stay as they
        are, and take it as their outcome.
        """
        events = replace(events, times=np.asarray(events.times, np.float64))
        has_loops, loops = check_events(events), None
        if events.nodes is not self.codebook.ids:
            self.codebook = Codebook(self.nodes, events.nodes)
        if has_loops:
            is_contact = events.senders != events.receivers
            events, loops = events[is_contact], events[~is_contact]
        if len(times := events.times):
            is_backlog = may_be_backlog and self.clock is not None and times[0] < self.clock
            check_steps(self.totals.last_time if is_backlog else self.clock, times)
            check_span(self.settings, times[-1] - (times[0] if self._schedule is None else self.clock))
            if self._schedule is None:
                if self.settings.bipartite:
                    kinds = kinds_of_event(events[0]["sender"], events[0]["receiver"])
                    self.fitted = FittedModel(Grouping.first(self.settings, kinds))
                    self._first_kinds = kinds
                self.totals.first_time = float(times[0])
                self._schedule = Schedule(self.settings, self.totals.first_time)
            end = float(times[-1] if self.clock is None else max(times[-1], self.clock))
            self._run(end, self._take_missed_by_refit(events) if is_backlog else events)
        if loops is not None:
            self.skip_self_loops(self.codebook.names_of(loops.senders), loops.times.tolist())

    def skip_self_loops(self, nodes: list[str], times: list[float]) -> None:
        """Self-loops are counted, and so are their nodes, but they do not even move the clock."""
        self.totals.self_loops += len(nodes)
        self.self_loop_nodes.add(nodes, times)

    def advance(self, time: float) -> None:
        """Move the clock without an event: nothing will come from before `time`."""
        check_step(self.clock, time)
        if self._schedule is not None and self.clock is not None:
            check_span(self.settings, time - self.clock)
            self._run(time, None)
        self.clock = time

    def _run(self, end: float, batch: Events | None) -> None:
        times, done = (_NO_ROWS if batch is None else batch).times, 0
        while (schedule := self._schedule) is not None:
            probe = math.inf if self.links is None else self.links.next_probe(self._since)
            stop = min(schedule.next_stop, probe)
            until = min(end, stop, schedule.origin(max(_STRETCH_FORECASTS // self.membership.n_pairs, 1)))
            ahead = times[done : done + _STRETCH_EVENTS + 1]
            count = int(ahead.searchsorted(until, "right"))
            if count > _STRETCH_EVENTS:
                count, until = _STRETCH_EVENTS, float(ahead[_STRETCH_EVENTS - 1])
                stop = math.inf  # more events may share this time, so no stop is passed yet
            rows = self._buffer(batch, slice(done, done + count)) if batch is not None and count else _NO_ROWS
            schedule.observe(rows.times)
            self._step(rows, schedule.take_origins(until), until)
            done += count
            if until == stop < end:
                if stop == probe and self.links is not None:
                    self.links.probe(self.fitted, stop)
                if stop == schedule.next_stop:
                    self._pass_stop(stop, schedule.pass_stop())
            elif until == end and done == len(times):
                return

    def _take_missed_by_refit(self, backlog: Events) -> Events:
        """Learn the events from before the last refit, and return the others.

        The forecasters' state begins at that refit, so they meet these events in the next one.
        """
        refit = self.fitted.drift_refit_at or self.fitted.at
        if refit is None or not (count := int(backlog.times.searchsorted(refit))):
            return backlog
        rows, membership = self._buffer(backlog, slice(count)), self.membership
        pairs, newcomers = membership.assign(rows, self._given_blocks)
        self.output.add_memberships(
            np.full(len(newcomers), refit), newcomers[:, 0], self.nodes.names, membership
        )
        if self.links is not None:
            self.output.add_link_scores(self.links.advance(rows, membership, scored=True))
        self.volumes.observe(rows, pairs, self._given_blocks, refit)
        self._raise_alerts(rows, pairs, [], float(rows.times[-1]))
        for resolved in self.pending.resolve(
            rows, pairs, membership, self._given_blocks, float(rows.times[-1])
        ):
            self.output.add_resolved(resolved)
        return backlog[count:]

    @property
    def _first_time(self) -> float:
        assert self.totals.first_time is not None, "there is no stop before the first event"
        return self.totals.first_time

    @property
    def _since(self) -> float:
        """The clock, or the first event's time if that is later."""
        return max(time for time in (self.clock, self.totals.first_time) if time is not None)

    def _buffer(self, batch: Events, share: slice) -> EventArrays:
        senders, receivers = self.codebook.translate(batch.senders[share], batch.receivers[share])
        self._look_up_given_blocks()
        rows = EventArrays(batch.times[share].copy(), senders, receivers)
        self.window.append(rows)
        if self._last_contacts is not None:
            self._last_contacts.observe(rows)
        self.totals.events += len(rows)
        self.totals.last_time = float(rows.times[-1])
        return rows

    def _look_up_given_blocks(self) -> None:
        """Look up the newest nodes in the user's list of groups."""
        self._given_blocks = padded(self._given_blocks, len(self.nodes))
        if (listed := self.settings.blocks) and self._looked_up < len(self.nodes):
            positions: dict[str | None, int] = {label: i for i, label in enumerate(self.membership.labels)}
            newest = [positions.get(listed.get(name), -1) for name in self.nodes.names[self._looked_up :]]
            self._given_blocks[self._looked_up : len(self.nodes)] = newest
        self._looked_up = len(self.nodes)

    def _step(self, rows: EventArrays, origins: Floats, until: float) -> None:
        """Run one stretch, in which the blocks and the parameters stay as they are."""
        membership, forecasters = self.membership, self.fitted.forecasters
        pairs, newcomers = membership.assign(rows, self._given_blocks)
        if self.links is not None and len(rows):
            self.output.add_link_scores(self.links.advance(rows, membership, scored=forecasters is not None))
        alerts = []
        if forecasters is None:
            self.stand_in.learn(rows.times, pairs)
        else:
            self.output.add_memberships(
                rows.times[newcomers[:, 1]], newcomers[:, 0], self.nodes.names, membership
            )
            waits, served, log_densities = forecasters.advance(rows.times, pairs, origins)
            self.output.scores.add_residuals(rows.times, served.residuals)
            self.output.add_arrivals(rows.times, log_densities)
            if not self.fitted.is_provisional:
                alerts = self._monitor.observe(rows.times, pairs, origins, served)
                self._drifted |= any(alert.kind == "drift" for alert in alerts)
            self.volumes.observe(rows, pairs, self._given_blocks, until)
            self.volumes.note_waits(origins, served.waits)
            if len(origins):
                self.pending.issue(membership, origins, waits)
            for resolved in self.pending.resolve(rows, pairs, membership, self._given_blocks, until):
                self.output.add_resolved(resolved)
        self._raise_alerts(rows, pairs, alerts, until)
        self.clock = until

    def _raise_alerts(self, rows: EventArrays, pairs: Ints, alerts: list[Alert], until: float) -> None:
        """Record the block pairs' `alerts` with their nodes, and the incidents among the newest `rows`."""
        lookback = Lookback(self.window, self.settings.window, rows, self.membership)
        named = [lookback.named(alert) for alert in alerts]
        if self.anomalies is not None:
            named += self.anomalies.advance(rows, pairs, lookback)
            self.output.add_incidents(self.anomalies.take_closed(until))
        self.output.add_alerts(named, self.nodes.names, self.membership)

    def _pass_stop(self, now: float, stop: Stop) -> None:
        if stop in (Stop.WARM_UP, Stop.REFIT) and (upcoming := self.settings_changes.upcoming):
            self._change_settings(upcoming, now, stop)
        else:
            self._refit_if_due(now, stop)
        if stop is Stop.REFIT:
            self._forget_silent_nodes(now)

    def _forget_silent_nodes(self, now: float) -> None:
        """A node stays while the window has an event of it, or an ongoing incident names it."""
        if self._last_contacts is None or self.settings.forget_after is None:
            return
        cutoff = now - self.settings.forget_after
        self.self_loop_nodes.forget_through(cutoff)
        kept = self._last_contacts.to_keep(cutoff, now, self.window, self.settings, self._first_time)
        if self.anomalies is not None:
            kept[self.anomalies.nodes_in_incidents()] = True
        if not kept.all():
            renumbering = Renumbering(kept)
            self.output.add_forgotten(now, self.nodes.to_arrow().take(renumbering.forgotten))
            self._renumber(renumbering)

    def _renumber(self, renumbering: Renumbering) -> None:
        """Reach everything that holds node numbers, or a row for each node."""
        earlier = (generation.membership for generation in self.volumes.generations)
        memberships = {self.membership, *self.pending.memberships, *earlier}
        for holder in (
            self.window,
            self.nodes,
            self.codebook,
            self._last_contacts,
            self.anomalies,
            *memberships,
        ):
            if holder is not None:
                holder.renumber(renumbering)
        if self.links is not None:
            self.links.renumber(renumbering, self.membership)
        grouping = replace(self.fitted.grouping, clustered=renumbering.rows(self.fitted.grouping.clustered))
        self.fitted = replace(self.fitted, grouping=grouping)
        self._given_blocks, self._looked_up = renumbering.rows(self._given_blocks), len(self.nodes)

    def _refit_if_due(self, now: float, stop: Stop) -> None:
        drifted, self._drifted, before = self._drifted, False, self.fitted.forecasters
        start = max(self._first_time, self.settings_changes.history_start, now - self.settings.window)
        if stop is Stop.WARM_UP:
            # The monitor waits for a regular refit: to a model of a few hours, any night is a silence.
            self.fitted = self._refitter.in_warm_up(self.fitted, start, now, self._given_blocks)
        elif stop is Stop.REFIT:
            self.fitted, history = self._refitter.on_schedule(self.fitted, start, now, self._given_blocks)
            if history is not None:
                self._monitor.refit(history)
        elif drifted:
            self.fitted = self._refitter.after_drift(self.fitted, start, now, self._given_blocks)
        if before and (after := self.fitted.forecasters) and after is not before:
            self.output.add_silences(now, before.log_survivals(now, after))

    def _change_settings(self, settings: Settings, now: float, stop: Stop) -> None:
        """Refit a successor that has the new settings, and become it. If that fails, the change waits on."""
        old, with_scores = self.settings, keeps_scores(self.settings, settings)
        state = carried_over(self.state(), Engine(settings).state(), with_scores=with_scores)
        if not with_scores:
            schedule = Schedule(settings, self._first_time)
            stop, state["schedule"] = schedule.skip_to_refit_at(now, self.totals.events), schedule.state()
        successor = Engine.from_state(state, store=self.window.store, **self._wiring)
        changes = successor.settings_changes
        changes.history_start = max(changes.history_start, now - old.window)
        successor._start_new_parts(self)
        successor._refit_if_due(now, stop)
        if successor.fitted.at != now:
            self.window.restore(successor.window.state())
            self.settings_changes.history_start = max(changes.history_start, now - settings.window)
            self.output.counts = successor.output.counts
            return
        if not with_scores:
            self.output.add_tables(self.volumes.settle(now))
        changes.finish(now, old, None if with_scores else final_scores(self.output, self.pending))
        successor.codebook = Codebook(successor.nodes, self.codebook.ids)
        vars(self).update(vars(successor))

    def _start_new_parts(self, before: "Engine") -> None:
        """The parts that a change of settings has turned on learn from the events in the window."""
        if self.links is not None and before.links is None:
            self.links.learn_history(before.window.read(), before.membership)
        if self.anomalies is not None and before.anomalies is None:
            self.anomalies.learn_history(before.window.read())
        if self._last_contacts is not None and before._last_contacts is None:
            self._last_contacts.learn_history(before.window.read(), self.settings_changes.history_start)

    def state(self) -> State:
        """All but the window's finished parts. It shares arrays with the engine, so store it at once."""
        return {
            "settings": self.settings.to_json(),
            "settings_changes": self.settings_changes.state(),
            "clock": self.clock,
            "totals": asdict(self.totals),
            "nodes": self.nodes.names,
            "kinds": self._first_kinds,
            "self_loop_nodes": self.self_loop_nodes.state(),
            "last_contacts": self._last_contacts and self._last_contacts.state(),
            "window": self.window.state(),
            "output": self.output.state(),
            "pending": self.pending.state(self.membership),
            "fitted": self.fitted.state(),
            "links": self.links and self.links.state(),
            "anomalies": self.anomalies and self.anomalies.state(),
            "stand_in": self.stand_in.state(),
            "volumes": self.volumes.state(),
            "refitter": self._refitter.state(),
            "monitor": self._monitor.state(),
            "schedule": self._schedule and self._schedule.state(),
            "drifted": self._drifted,
        }

    @classmethod
    def from_state(cls, state: State, **wiring: Any) -> "Engine":
        """`wiring` holds the constructor's keywords; the store must hold the parts that the state names."""
        engine = cls(Settings.of(**state["settings"]), nodes=NodeIndex(state["nodes"]), **wiring)
        engine.clock, engine.totals = state["clock"], StreamTotals(**state["totals"])
        engine._first_kinds = state["kinds"] and Kinds(*state["kinds"])
        engine.self_loop_nodes.restore(state["self_loop_nodes"])
        if engine._last_contacts is not None:
            engine._last_contacts.restore(state["last_contacts"])
        engine.settings_changes = SettingsChanges.from_state(state["settings_changes"])
        engine.window.restore(state["window"])
        engine.output.restore(state["output"])
        engine.fitted = FittedModel.from_state(state["fitted"], engine.settings)
        engine.pending.restore(state["pending"], engine.membership)
        if engine.links is not None:
            engine.links.restore(state["links"])
        if engine.anomalies is not None:
            engine.anomalies.restore(state["anomalies"])
        engine.stand_in.restore(state["stand_in"])
        engine._drifted = state["drifted"]
        if state["volumes"] is not None:
            engine.volumes.restore(state["volumes"], engine.membership)
        engine._refitter.restore(state["refitter"])
        engine._monitor.restore(state["monitor"])
        if engine.totals.first_time is not None:
            engine._schedule = Schedule(engine.settings, engine.totals.first_time)
            engine._schedule.restore(state["schedule"])
        engine._look_up_given_blocks()
        return engine
