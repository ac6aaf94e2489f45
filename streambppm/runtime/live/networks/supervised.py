"""One of many networks. Whatever goes wrong in its work stops it alone."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from streambppm.errors import StreamBPPMError
from streambppm.events.cells import quoted
from streambppm.runtime.live.arguments import StartArguments
from streambppm.runtime.live.emit.outbox import Outbox
from streambppm.runtime.live.network import LiveNetwork
from streambppm.runtime.live.networks.plans import NetworkPlans
from streambppm.runtime.live.problems import ProblemMonitor
from streambppm.runtime.live.shared_state import SharedState
from streambppm.sources.networks.inbox import Inbox, NetworkFeed
from streambppm.sources.parsing import RowParser
from streambppm.storage.disk import is_disk_full
from streambppm.storage.folder import clear, holding
from streambppm.storage.networks import read_outcome, write_outcome
from streambppm.storage.restore_points import RestorePoints

# A turn ends with the first step of the engine that takes it past this.
_TURN_SECONDS = 0.1
# With so many bytes of rejected rows in memory, a network does not wait for its turn to commit.
_URGENT_REJECTED_BYTES = 1 << 20

_log = logging.getLogger("streambppm")
_current_network: ContextVar[str | None] = ContextVar("network", default=None)


def _name_the_network(record: logging.LogRecord) -> bool:
    """Say whose warning it is, and drop the notes of progress, which would come once for each network."""
    if (name := _current_network.get()) is None:
        return True
    record.msg, record.args = f"Network {quoted(name)}: {record.getMessage()}", ()
    return record.levelno >= logging.WARNING


_log.addFilter(_name_the_network)


@dataclass(frozen=True)
class SharedResources:
    """What the networks of a run share. `folder_of` makes a network's folder if need be."""

    start: StartArguments
    plans: NetworkPlans
    parser: RowParser
    outbox: Outbox
    writer: Executor
    folder_of: Callable[[str], Path]


class SupervisedNetwork:
    """A member of a `NetworkSet`: a `LiveNetwork` whose failures are caught.

    It opens its folder in its first turn. Once it has stopped, its rows wait in the journal.

    Attributes:
        problems: A sentence for each cause, as of its last turn.
        turn_at, committed_at: When it last had a turn, and last began a commit, on the monotonic clock.
    """

    def __init__(
        self, name: str, inbox: Inbox, shared: SharedState | None, resources: SharedResources
    ) -> None:
        self.name, self.inbox, self._shared, self._resources = name, inbox, shared, resources
        self.problems: dict[str, str] = {}
        self.turn_at = self.committed_at = -math.inf
        self._network: LiveNetwork | None = None
        self._path: Path | None = None
        self._lock = ExitStack()

    @property
    def has_failed(self) -> bool:
        return "failed" in self.problems

    @property
    def has_work(self) -> bool:
        if self._network is None:
            return not self.has_failed
        return self.inbox.size > 0 or self._network.is_behind

    @property
    def has_seen_the_end(self) -> bool:
        return self.inbox.is_closed or (self._network is not None and self._network.feed.has_ended)

    @property
    def held(self) -> int:
        """The rows that it has read and not learned yet."""
        return 0 if self._network is None else self._network.feed.held

    def take_turn(self) -> None:
        if self.has_failed:
            return
        with self._working():
            network = self._network = self._network or self._open()
            deadline = time.monotonic() + _TURN_SECONDS
            network.read(0)
            network.step()
            while network.is_behind and time.monotonic() < deadline:
                network.read(0)
                network.step()
            network.report()
            self.problems = network.reporter.monitor.current
            if network.feed.is_stuck:
                self.inbox.close()
            if network.checkpointer.written == network.folder.commits:
                network.folder.release()
        self.turn_at = time.monotonic()

    def _open(self) -> LiveNetwork:
        resources, top = self._resources, self._resources.start.folder
        path = resources.folder_of(self.name)
        self._lock.enter_context(holding(path))
        self._path, plan = path, resources.plans.plan(self.name, path)
        if plan.stored is None:
            clear(path)
        if self._shared is not None:
            self._shared.folder = path
        loop_state = plan.loop_state
        if plan.is_same_source:
            self.inbox.restore(loop_state["feed"]["position"])
        else:  # a run of its own may have left some, which do not lead back into the journal
            RestorePoints(path).drop_after(0)
        if plan.is_fallback:
            _log.warning("The source is not read again for that, so the rows between the two may be missing.")
        uri = (
            resources.start.out_uri
            and f"{resources.start.out_uri.rstrip('/')}/{path.relative_to(top).as_posix()}"
        )
        network = LiveNetwork(
            replace(resources.start, folder=path, out_uri=uri),
            plan,
            self.inbox,
            resources.outbox.builder(self.name),
            ProblemMonitor([self.inbox], None, loop_state.get("monitor")),
            self._shared,
            resources.writer,
            partial(NetworkFeed, parser=resources.parser, is_read_anew=plan.is_read_anew),
        )
        if "health" in read_outcome(path):  # it had failed, or was too small for a replay
            write_outcome(path, self.name, {})
        network.has_changes = True
        return network

    def is_commit_due(self, *, at_any_change: bool) -> bool:
        if (network := self._network) is not None:
            with self._working():
                return network.is_commit_due() or (at_any_change and network.has_changes)
        return False

    @property
    def is_commit_urgent(self) -> bool:
        return self._network is not None and self._network.folder.rejected.size > _URGENT_REJECTED_BYTES

    def begin_commit(self, *, is_live: bool) -> None:
        """The source's checkpoint must already cover its rows and its messages."""
        if self._network is not None:
            with self._working():
                self._network.begin_commit({}, is_live=is_live)
        self.committed_at = time.monotonic()

    def wait(self, *, is_last: bool = False) -> None:
        """Wait until its commit is written."""
        if self._network is not None:
            with self._working():
                (self._network.finish if is_last else self._network.checkpointer.wait)()

    @contextmanager
    def _working(self) -> Iterator[None]:
        token = _current_network.set(self.name)
        try:
            yield
        except Exception as error:
            if is_disk_full(error.__cause__):  # that is no matter of one network
                raise
            self._fail(error)
        finally:
            _current_network.reset(token)

    def _fail(self, error: Exception) -> None:
        cause = error.args[0] if isinstance(error, StreamBPPMError) else f"{type(error).__name__}: {error}."
        reason = f"{cause[:1000]} Its rows are kept, and the next start tries it again."
        _log.warning("It has failed, and the others go on. %s", reason)
        self.problems = {"failed": reason}
        if self._path is not None:
            with suppress(StreamBPPMError):
                write_outcome(self._path, self.name, {"health": "failed", "reason": reason})
        if self._shared is not None:
            self._shared.withdraw(self.problems)
        self.close()

    def close(self) -> None:
        network, self._network = self._network, None
        self.inbox.close()
        with self._lock, suppress(Exception):  # a commit that fails now only leaves its rows in the journal
            if network is not None:
                network.checkpointer.wait()
