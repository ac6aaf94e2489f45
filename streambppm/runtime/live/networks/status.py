"""The status of a run with many networks as a whole: for its log, its health check and its index."""

import logging
import math
import time
from concurrent.futures import Executor, Future

from streambppm._text import counted
from streambppm._types import State
from streambppm.events.cells import quoted
from streambppm.runtime.live.arguments import StartArguments
from streambppm.runtime.live.networks.router import Router
from streambppm.runtime.live.networks.supervised import SupervisedNetwork
from streambppm.runtime.live.plan import RunPlan
from streambppm.runtime.live.problems import ProblemMonitor
from streambppm.runtime.live.shared_state import Health, SharedState, status_of
from streambppm.runtime.live.source_switch import left_out_so_far, rejected_so_far
from streambppm.runtime.live.status import LOG_EVERY_SECONDS
from streambppm.runtime.result import networks_result
from streambppm.sources.networks.splitter import Splitter
from streambppm.storage.networks import write_marker

_NAMES_SHOWN = 5
# Copying hundreds of small engines for their refits would take longer than the refits.
_LEAST_COPIED_EVENTS = 100_000
# Some network is nearly always at work, so a run counts as caught up if it was so this recently.
_KEEPS_UP_SECONDS = 5.0
# The index reads every network's summary, and takes at most this share of the time.
_INDEX_SHARE, _MAX_INDEX_PAUSE = 0.02, 600.0

_log = logging.getLogger("streambppm")


class NetworkSetReporter:
    """Reports on a `NetworkSet`. `members` is the set's own list, which grows.

    Attributes:
        is_stale: Whether folders have changed since the index was written.
        checkpoint_at: When the source's checkpoint was last written, on the wall clock.
    """

    def __init__(
        self,
        start: StartArguments,
        plan: RunPlan,
        splitter: Splitter,
        members: list[SupervisedNetwork],
        monitor: ProblemMonitor,
        shared: SharedState | None,
        writer: Executor,
    ) -> None:
        self._start, self._plan, self._splitter, self._members = start, plan, splitter, members
        self._monitor, self._shared, self._writer = monitor, shared, writer
        self._writing: Future[State] | None = None
        self._next_index, self._logged_at, self._caught_up_at = 0.0, time.monotonic(), -math.inf
        self.is_stale = False
        self.checkpoint_at: float | None = None
        monitor.watch(splitter)
        monitor.watch(self)
        if shared is not None:
            shared.networks = {}

    def shared_state_for(self, network: str) -> SharedState | None:
        """Show a new network to the HTTP server, if there is one."""
        if self._shared is None or self._shared.networks is None:
            return None
        return self._shared.networks.setdefault(network, SharedState(_LEAST_COPIED_EVENTS))

    def problems(self) -> dict[str, str]:
        if not (troubled := [member for member in self._members if member.problems]):
            return {}
        named = ", ".join(
            f"{quoted(each.name)} ({', '.join(each.problems)})" for each in troubled[:_NAMES_SHOWN]
        )
        more = f" and {len(troubled) - _NAMES_SHOWN:,} more" * (len(troubled) > _NAMES_SHOWN)
        return {"troubled_networks": f"{len(troubled):,} of {len(self._members):,} networks: {named}{more}."}

    def update(self, *, is_live: bool = True) -> bool:
        """Find the problems, and show them. Return whether the causes have changed."""
        splitter, source = self._splitter, self._splitter.source
        has_changed = self._monitor.update(splitter.counts["passed"] + splitter.held, splitter.counts)
        problems = self._monitor.current
        if self._shared is not None:
            is_behind = time.monotonic() > self._caught_up_at + _KEEPS_UP_SECONDS
            self._shared.health = Health(
                status=status_of(is_live, source.trouble, problems, is_behind),
                trouble=source.trouble,
                problems=problems,
                rejected=rejected_so_far(self._plan.replayed, splitter.counts),
                held=splitter.held,
                checkpoint_at=self.checkpoint_at,
                source=source.describe(),
            )
        if self._caught_up_at == -math.inf and time.monotonic() - self._logged_at > LOG_EVERY_SECONDS:
            self._logged_at = time.monotonic()
            _log.info("Catching up, with %s.", self._progress())
        return has_changed

    def note_caught_up(self) -> None:
        """Call this when a round has ended with nothing left to read or to learn."""
        if self._caught_up_at == -math.inf and not self._splitter.has_ended:
            _log.info("Waiting for more from %s, with %s.", self._splitter.source.name, self._progress())
        self._caught_up_at = time.monotonic()

    def _progress(self) -> str:
        return f"{self._splitter.counts['passed']:,} rows of {counted(len(self._members), 'network')}"

    def write_marker(self, router: Router, *, is_live: bool) -> State:
        """Return what it records of the run."""
        splitter = self._splitter
        left_out = left_out_so_far(self._plan.replayed, splitter.counts)
        status = {
            "live": is_live,
            "problems": self._monitor.current,
            "held": splitter.held,
            "input": splitter.source.describe(),
            "misplaced": list(router.misplaced),
        }
        by, settings = str(self._plan.read_options.by), self._plan.settings.to_json()
        write_marker(self._start.folder, by, "run", left_out=left_out, settings=settings, **status)
        return status

    def write_in_background(self, router: Router) -> None:
        """Bring the marker and the index up to date, if that is due."""
        if self._writing is not None and self._writing.done():
            self._writing.result()
            self._writing = None
        if self.is_stale and self._writing is None and time.monotonic() >= self._next_index:
            self.is_stale = False
            self.write_marker(router, is_live=True)
            self._writing = self._writer.submit(self._write_index)

    def write_last(self, router: Router) -> State:
        """Return the summary of the run."""
        if self._writing is not None:
            self._writing.result()
        status = self.write_marker(router, is_live=False)
        return self._write_index() | status

    def _write_index(self) -> State:
        began, summary = time.thread_time(), networks_result(self._start.folder).summary
        self._start.write_index(self._start.folder, summary)
        if self._shared is not None:
            self._shared.index = summary
        self._next_index = time.monotonic() + min(
            (time.thread_time() - began) / _INDEX_SHARE, _MAX_INDEX_PAUSE
        )
        return summary
