"""Drives many networks in rounds: read the source, and give each network that has work a turn."""

import logging
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial

from streambppm._types import State
from streambppm.errors import StorageError
from streambppm.events.cells import quoted
from streambppm.readers.options import ReadOptions
from streambppm.runtime.live.arguments import StartArguments
from streambppm.runtime.live.checkpointer import MAX_INTERVAL, MIN_INTERVAL
from streambppm.runtime.live.emit.outbox import Outbox
from streambppm.runtime.live.loop import POLL_SECONDS, LiveLoop
from streambppm.runtime.live.network import MAX_REJECTED_BYTES, loop_state_of
from streambppm.runtime.live.networks.plans import NetworkPlans, known_kinds, overlap_with_networks
from streambppm.runtime.live.networks.router import Router
from streambppm.runtime.live.networks.status import NetworkSetReporter
from streambppm.runtime.live.networks.supervised import SharedResources, SupervisedNetwork
from streambppm.runtime.live.plan import RunPlan
from streambppm.runtime.live.problems import ProblemMonitor
from streambppm.runtime.live.shared_state import SharedState
from streambppm.runtime.live.trial import read_until_it_makes_sense
from streambppm.sources.intake import SkipHandlers
from streambppm.sources.networks.inbox import Inbox
from streambppm.sources.networks.splitter import Splitter
from streambppm.sources.source import ExhaustedSource, Source
from streambppm.storage.folder import check_free_for_networks, clear
from streambppm.storage.lock import make_room_for_locks
from streambppm.storage.networks import NetworkFolders, holds_networks
from streambppm.storage.saved import has_checkpoint
from streambppm.storage.source_checkpoint import SourceCheckpoint, read_source_checkpoint

# A turn costs about as much for one row as for a thousand. So rows gather for as long as the round before
# took, up to this, which keeps a slow stream from filling a core.
_MAX_READING_SECONDS = 0.5
# The loop sends messages and looks for a stop this often within a round.
_STEP_SECONDS = 0.05
# A network without rows still needs turns, for its clock. All together get at most this many a second.
_IDLE_TURNS_PER_SECOND, _MIN_IDLE_SECONDS = 200, 0.1
# By default, at most this many of the networks' folders are written a second. A few are written at once.
_COMMITS_PER_SECOND, _COMMITS_AT_ONCE = 2, 8

_log = logging.getLogger("streambppm")


class NetworkSet:
    """The `Pipeline` of a run with many networks.

    A commit first stores the source's position, the journal and the unsent messages. Then some networks
    commit, each with its position in the journal. So no folder is ever ahead of the source's checkpoint, and
    no commit spans folders.
    """

    def __init__(
        self,
        start: StartArguments,
        plan: RunPlan,
        source: Source,
        outbox: Outbox,
        monitor: ProblemMonitor,
        shared: SharedState | None,
        writer: Executor,
    ) -> None:
        self._start, self._plan, self._outbox, self._writer = start, plan, outbox, writer
        self._checkpoint, self._plans = SourceCheckpoint(start.folder), NetworkPlans.of(plan, source.name)
        loop_state = plan.loop_state
        state = loop_state["feed"] if plan.is_same_source else overlap_with_networks(start.folder, loop_state)
        options = start.feed_options(plan, source, known_kinds(start.folder, plan))
        self.splitter = Splitter(
            source, SkipHandlers(self._checkpoint.rejected.add, lambda *_: None), options, state
        )
        self._members: list[SupervisedNetwork] = []
        self._reporter = NetworkSetReporter(
            start, plan, self.splitter, self._members, monitor, shared, writer
        )
        self._round: deque[SupervisedNetwork] = deque()
        self._round_seconds = 0.0
        self._committed_at, self._were_folders_written = time.monotonic(), False
        self.has_changes = False

    def begin(self, should_stop: Callable[[], bool]) -> None:
        """Write the first commit. A start that changes or replaces a run must first prove that it works."""
        plan, top = self._plan, self._start.folder
        check_free_for_networks(top)
        read = partial(self.splitter.read, POLL_SECONDS)
        if plan.is_read_anew or (plan.stored is None and (has_checkpoint(top) or holds_networks(top))):
            read_until_it_makes_sense(self.splitter, read, should_stop)
        if plan.stored is None:
            clear(top)
        elif "journal" in plan.stored:
            self._checkpoint.resume(
                plan.stored if plan.is_same_source else self._finish_old_source(plan.stored)
            )
        folders = self._open_router()
        # Of the networks that a replay left, a process that shares a topic serves only those that come to it.
        is_shared = self.splitter.source.own_partitions is not None
        for name, path in folders.paths.items():
            if has_checkpoint(path) and (name in self._router.heard_from or not is_shared):
                self._router.inbox(name)
        if self._members:
            _log.info("Going on with the %s networks in %s.", f"{len(self._members):,}", top)
        self._reporter.write_marker(self._router, is_live=True)
        self._commit_source(self._outbox.state())

    def _open_router(self) -> NetworkFolders:
        folders, stored = NetworkFolders(self._start.folder), self._plan.stored
        resources = SharedResources(
            self._start, self._plans, self.splitter.parser, self._outbox, self._writer, folders.add
        )

        def add_member(name: str, inbox: Inbox) -> None:
            self._members.append(
                SupervisedNetwork(name, inbox, self._reporter.shared_state_for(name), resources)
            )
            make_room_for_locks(len(self._members))

        state = stored["router"] if stored and self._plan.is_same_source else {}
        self._router = Router(self.splitter, self._checkpoint.journal, set(folders.paths), add_member, state)
        return folders

    def _finish_old_source(self, stored: State) -> State:
        """Let the networks learn what the journal has of the old source, and return its last checkpoint."""
        loop_state, top = stored["driver"], self._start.folder
        if stored["journal"]["files"] or loop_state["held"]:
            plan = replace(
                self._plan,
                read_options=ReadOptions(**loop_state["reading"]),
                identities=loop_state["source"]["identities"],
                new_source=loop_state["source"]["is_called_new"],
                is_same_source=True,
            )
            start, monitor = replace(self._start, skip_unreadable=True), ProblemMonitor([], None, None)
            old = NetworkSet(
                start, plan, ExhaustedSource(loop_state), self._outbox, monitor, None, self._writer
            )
            with closing(old):
                old._checkpoint.resume(stored)
                old._open_router()
                LiveLoop(old, self._outbox).run(lambda: False)
            stored = read_source_checkpoint(top) or stored
            if stored["journal"]["files"]:
                failed = ", ".join(quoted(member.name) for member in old._members if member.has_failed)
                raise StorageError(
                    f"Rows of {loop_state['source']['name']} still wait for the failed networks {failed}. "
                    f"Mend or delete their folders in {top}, and start again."
                )
        self.splitter.counts.update(stored["driver"]["feed"]["counts"])
        return stored

    @property
    def _is_busy(self) -> bool:
        return (
            bool(self._round) or self._checkpoint.journal.has_unread or any(m.has_work for m in self._members)
        )

    def has_finished(self) -> bool:
        splitter = self.splitter
        if not (splitter.has_ended or (self._start.stop_at_end and splitter.is_stuck)) or self._is_busy:
            return False
        return splitter.is_holding or all(member.has_seen_the_end for member in self._members)

    def read(self, wait: float) -> None:
        if self._round:
            return
        members, is_busy = self._members, self._is_busy
        held, held_here = sum(member.held for member in members), self.splitter.held
        count = self._router.read(
            0 if is_busy else wait, min(self._round_seconds, _MAX_READING_SECONDS), held
        )
        self.has_changes |= count > 0 or held_here != self.splitter.held
        self._round_seconds = 0.0
        rested = time.monotonic() - max(len(members) / _IDLE_TURNS_PER_SECOND, _MIN_IDLE_SECONDS)
        has_ended = self._router.has_ended
        self._round.extend(
            member
            for member in members
            if member.has_work or member.turn_at < rested or (has_ended and not member.has_seen_the_end)
        )

    def step(self) -> None:
        began = time.monotonic()
        while self._round and time.monotonic() < began + _STEP_SECONDS:
            self._round.popleft().take_turn()
        self._round_seconds += time.monotonic() - began

    def report(self) -> None:
        if not self._round and self.splitter.is_caught_up and not self._is_busy:
            self._reporter.note_caught_up()
        self.has_changes |= self._reporter.update()

    def is_commit_due(self) -> bool:
        every = self._plan.live_options.checkpoint_every
        is_time = time.monotonic() - self._committed_at >= (MIN_INTERVAL if every is None else every)
        return is_time or self._checkpoint.rejected.size > MAX_REJECTED_BYTES

    def commit(self, unsent: State) -> None:
        due = self._due_members()
        if due or self.has_changes or self._were_folders_written:
            self._commit_source(unsent)
            self._reporter.is_stale = True
        self._reporter.write_in_background(self._router)
        self._commit_members(due, is_live=True)
        self._were_folders_written, self._committed_at = bool(due), time.monotonic()

    def _due_members(self) -> list[SupervisedNetwork]:
        """Those whose folders are oldest, as many as the time since the last commit allows."""
        is_auto = self._plan.live_options.checkpoint_every is None
        due = [member for member in self._members if member.is_commit_due(at_any_change=not is_auto)]
        if not is_auto:
            return due
        allowed = round(_COMMITS_PER_SECOND * min(time.monotonic() - self._committed_at, MAX_INTERVAL))
        due.sort(key=lambda member: member.committed_at)
        return due[:allowed] + [member for member in due[allowed:] if member.is_commit_urgent]

    def commit_last(self, unsent: State) -> State:
        self._commit_source(unsent)
        self._commit_members(self._members, is_live=False)
        for member in self._members:
            member.wait(is_last=True)
        self._commit_source(unsent)  # now without the journal
        self._reporter.update(is_live=False)
        return self._reporter.write_last(self._router)

    def _commit_members(self, members: list[SupervisedNetwork], *, is_live: bool) -> None:
        for position, member in enumerate(members):
            if position >= _COMMITS_AT_ONCE:  # each waiting commit holds a copy of its engine's state
                members[position - _COMMITS_AT_ONCE].wait()
            member.begin_commit(is_live=is_live)

    def _commit_source(self, unsent: State) -> None:
        splitter = self.splitter
        self._router.journal_rows()
        self._router.release_journal()
        feed = splitter.state()
        # While any network holds, new reading flags need no confirmation.
        feed["is_unreadable"] |= any("unreadable_input" in member.problems for member in self._members)
        loop_state = loop_state_of(self._plan, splitter.source, unsent)
        loop_state |= {"feed": feed, "held": splitter.held}
        self._checkpoint.commit(self._plans.state() | {"driver": loop_state, "router": self._router.state()})
        splitter.source.on_checkpoint(splitter.position)
        self._reporter.checkpoint_at = time.time()

    def close(self) -> None:
        for member in self._members:
            member.close()
