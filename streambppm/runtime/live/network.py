"""One network of a live run: its feed, its engine and its run folder."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial

import pyarrow as pa

from streambppm._types import State
from streambppm.online.engine import Engine
from streambppm.online.schedule import STOPS_PER_REFIT
from streambppm.runtime.live.arguments import StartArguments
from streambppm.runtime.live.checkpointer import Checkpointer
from streambppm.runtime.live.emit.messages import MessageBuilder
from streambppm.runtime.live.engine_driver import EngineDriver
from streambppm.runtime.live.loop import POLL_SECONDS
from streambppm.runtime.live.plan import RunPlan
from streambppm.runtime.live.problems import ProblemMonitor
from streambppm.runtime.live.shared_state import SharedState
from streambppm.runtime.live.source_switch import switch_source
from streambppm.runtime.live.status import StatusReporter, progress_of
from streambppm.runtime.live.trial import read_until_it_makes_sense
from streambppm.sources.feed import Feed
from streambppm.sources.intake import SkipHandlers
from streambppm.sources.networks.inbox import Inbox
from streambppm.sources.source import Source
from streambppm.storage.commits import Commit, RunFolder
from streambppm.storage.folder import clear
from streambppm.storage.restore_points import Point, RestorePoints
from streambppm.storage.saved import has_checkpoint
from streambppm.storage.state_file import wrap_corrupt_state

# Rejected rows stay in memory until a commit, so this many bytes of them force one.
MAX_REJECTED_BYTES = 1 << 24
# After a read of fewer rows the next one waits a moment, or a slow stream would keep a whole core busy.
_TRICKLE_ROWS, _TRICKLE_SECONDS = 200, 0.01
# While only the wall clock moves, a checkpoint this often keeps the folder's forecasts current.
_HEARTBEAT_SECONDS = 60.0

_log = logging.getLogger("streambppm")


class LiveNetwork:
    """The `Pipeline` of a run with one network, or one of the networks of a run with many.

    Making it creates or restores the engine and the feed. In the folder, that only finishes the last commit.

    Args:
        writer: The threads that write its commits.
    """

    def __init__(
        self,
        start: StartArguments,
        plan: RunPlan,
        source: Source,
        messages: MessageBuilder,
        monitor: ProblemMonitor,
        shared: SharedState | None,
        writer: Executor,
        open_feed: Callable[..., Feed] = Feed,
    ) -> None:
        self._plan, self._messages, self._monitor, self._shared = plan, messages, monitor, shared
        options, loop_state = plan.live_options, plan.loop_state
        self.folder = RunFolder(
            start.folder,
            keep_events=options.keep_events,
            retain=options.retain,
            uri=start.out_uri,
            low_memory=isinstance(source, Inbox),
        )
        self.engine = engine = self._restored_engine(start)
        handlers, since = SkipHandlers(self.folder.rejected.add, self._skip_self_loops), engine.clock
        state: State = {}
        if plan.stored is not None:
            state = loop_state["feed"] if plan.is_same_source else switch_source(engine, handlers, loop_state)
            messages.collect(engine, since)
        self.feed = open_feed(source, handlers, start.feed_options(plan, source, engine.kinds), state)
        monitor.watch(self.feed)
        self._stop_at_end = start.stop_at_end
        self._driver = EngineDriver(engine, self.feed, shared)
        self.checkpointer = Checkpointer(self.folder, options.checkpoint_every, writer)
        self.reporter = StatusReporter(engine, self.feed, self.checkpointer, plan, monitor)
        self.has_changes, self._is_idle, self._next_read = False, False, 0.0

    def _restored_engine(self, start: StartArguments) -> Engine:
        plan, path = self._plan, start.folder
        wiring: State = {"store": self.folder.events, "recorder": self._record, "executor": start.executor}
        if plan.stored is None:
            return Engine(plan.settings, **wiring)
        with wrap_corrupt_state(path):
            engine = Engine.from_state(plan.stored["engine"], **wiring)
            self.folder.resume(plan.stored, is_fallback=plan.is_fallback)
        _log.info("Going on with the run in %s, which has %s.", path, progress_of(engine))
        engine.settings_changes.upcoming = None if plan.settings == engine.settings else plan.settings
        return engine

    def _record(self, name: str, table: pa.Table) -> None:
        for part in (self.folder, self._messages, self._monitor):
            part.record(name, table)

    def _skip_self_loops(self, nodes: list[str], times: list[float]) -> None:
        with self._shared.locked(self.engine) if self._shared else nullcontext():
            self.engine.skip_self_loops(nodes, times)

    def begin_alone(self, unsent: State, should_stop: Callable[[], bool]) -> None:
        """Write the first commit of a run with one network, and keep restore points from then on.

        A start that changes or replaces a run must first prove that it works.
        """
        plan, path = self._plan, self.folder.path
        read = partial(self._read_feed, POLL_SECONDS)
        self._find_problems()
        first = self._prepare(unsent, is_live=True, is_fresh=plan.stored is None)
        if plan.is_read_anew or (plan.stored is None and has_checkpoint(path)):
            read_until_it_makes_sense(self.feed, read, should_stop)
        elif plan.is_changed:
            read()
        self._check_target()
        points = RestorePoints(path, plan.settings.refit_every / STOPS_PER_REFIT, plan.live_options.retain)
        if plan.stored is None:
            clear(path)
        else:
            points.drop_after(plan.stored["folder"]["commit"])
            if plan.is_changed or not points.all():
                points.keep(Point.of(plan.stored), plan.stored["folder"])
        self.checkpointer.points = points
        self.checkpointer.begin(*first)
        self.checkpointer.wait()  # fail on an unwritable folder before more of a pipe's data is consumed
        self.has_changes |= bool(unsent)
        self.reporter.log_settings()

    @property
    def is_behind(self) -> bool:
        """Whether the engine has yet to reach what the feed has released."""
        return self._driver.target() is not None

    def has_finished(self) -> bool:
        return (self.feed.has_ended or (self._stop_at_end and self.feed.is_stuck)) and not self.is_behind

    def read(self, wait: float) -> None:
        self._is_idle = False
        if not self.is_behind:
            if (pause := min(self._next_read - time.monotonic(), wait)) > 0:
                time.sleep(pause)
            count = self._read_feed(wait)
            self._next_read = time.monotonic() + _TRICKLE_SECONDS * (0 < count < _TRICKLE_ROWS)
            self._is_idle = not count
            self._find_problems()  # now, as a long refit may follow
        self._check_target()

    def _read_feed(self, wait: float) -> int:
        held = self.feed.held
        count = self.feed.read(wait, self.engine.clock, self.engine.totals.last_time)
        self.has_changes |= count > 0 or held != self.feed.held
        return count

    def _check_target(self) -> None:
        if (target := self._driver.target()) is not None:
            self._driver.check(target)

    def step(self) -> None:
        if (target := self._driver.target()) is None:
            return
        if self._driver.may_refit():
            self._publish(refitting=True)
        since, self.has_changes, self._is_idle = self.engine.clock, True, False
        self._driver.step(target)
        self._messages.collect(self.engine, since)
        self.reporter.log_settings()

    def report(self) -> None:
        self._find_problems()
        self._publish()
        self.reporter.log_progress(self._is_idle)

    def _find_problems(self) -> None:
        self.has_changes |= self.reporter.find_problems()

    def _publish(self, *, is_live: bool = True, refitting: bool = False) -> None:
        """Update what the HTTP server's threads see."""
        if self._shared is None:
            return
        is_behind, present = self.is_behind, self._driver.present
        if not (is_behind and is_live):
            self._shared.publish(self.engine, present)
        summary = self.reporter.summary(is_live)
        self._shared.health = self.reporter.health(summary, present, is_behind, refitting)

    def is_commit_due(self) -> bool:
        elapsed, interval = self.checkpointer.seconds_since_commit(), self.checkpointer.interval
        if self.folder.rejected.size > MAX_REJECTED_BYTES:
            return True
        if self.has_changes:
            return elapsed >= interval
        return self.feed.clock.follows_wall_clock and elapsed >= max(interval, _HEARTBEAT_SECONDS)

    def commit(self, unsent: State) -> None:
        self.begin_commit(unsent, is_live=True)

    def commit_last(self, unsent: State) -> State:
        summary = self.begin_commit(unsent, is_live=False)
        self.finish()
        return summary

    def begin_commit(self, unsent: State, *, is_live: bool) -> State:
        """Return its summary. It is written in the background."""
        self.checkpointer.wait()
        commit, point = self._prepare(unsent, is_live=is_live)
        self.checkpointer.begin(commit, point, partial(self.feed.source.on_checkpoint, self.feed.position))
        return commit.summary

    def finish(self) -> None:
        """Wait for the last commit."""
        self.checkpointer.wait()
        self._publish(is_live=False)

    def _prepare(self, unsent: State, *, is_live: bool, is_fresh: bool = False) -> tuple[Commit, Point]:
        feed, summary = self.feed, self.reporter.summary(is_live)
        loop_state = loop_state_of(self._plan, feed.source, unsent) | {
            "feed": feed.state(),
            "held": feed.held,
            "read_until": feed.read_until,
            "present": self._driver.present,
            "monitor": self._monitor.state(),
        }
        with self._driver.using_engine():
            commit = self.folder.prepare(self.engine, summary, loop_state, is_fresh=is_fresh)
        self.has_changes = False
        return commit, Point.at(commit.number, self.engine.clock, loop_state)


def loop_state_of(plan: RunPlan, source: Source, unsent: State) -> State:
    """What every checkpoint of a live run records, and the next start's plan reads."""
    return {
        "read": plan.replayed,
        "reading": asdict(plan.read_options),
        "conduct": plan.live_options.to_json(),
        "source": {"name": source.name, "identities": plan.identities, "is_called_new": plan.new_source},
        "outbox": unsent,
    }
