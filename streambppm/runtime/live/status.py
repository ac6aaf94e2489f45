"""A live run's status, for its summary, its health check and its log."""

import logging
import time
from dataclasses import dataclass, field

from streambppm._text import counted
from streambppm._types import State
from streambppm.events.instants import show_time
from streambppm.online import views
from streambppm.online.engine import Engine
from streambppm.runtime.live.checkpointer import Checkpointer
from streambppm.runtime.live.plan import RunPlan
from streambppm.runtime.live.problems import ProblemMonitor
from streambppm.runtime.live.shared_state import Health, status_of
from streambppm.runtime.live.source_switch import left_out_so_far
from streambppm.sources.feed import Feed
from streambppm.sources.rejects import REJECT_KINDS

LOG_EVERY_SECONDS = 30.0
_LATE_SHARE_TO_WARN = 0.01

_log = logging.getLogger("streambppm")


@dataclass
class StatusReporter:
    """Reports on one network."""

    engine: Engine
    feed: Feed
    checkpointer: Checkpointer
    plan: RunPlan
    monitor: ProblemMonitor
    _has_caught_up: bool = False
    _is_change_pending: bool = False
    _logged_at: float = field(default_factory=time.monotonic)

    def find_problems(self) -> bool:
        """Return whether the causes have changed."""
        totals = self.engine.totals
        return self.monitor.update(totals.events + totals.self_loops + self.feed.held, self.feed.counts)

    def summary(self, is_live: bool) -> State:
        """The loop's part of `summary.json`."""
        counts = self.feed.counts
        return {
            "kind": "run",
            "live": is_live,
            "problems": self.monitor.current,
            **left_out_so_far(self.plan.replayed, counts),
            "late": counts["late"],
            "set_aside": {kind: counts[kind] for kind in REJECT_KINDS},
            "repeated": counts["repeated"],
            "held": self.feed.held,
            "lateness": self.feed.progress.lateness,
            "follows_wall_clock": self.feed.clock.follows_wall_clock,
            "input": self.feed.source.describe(),
            **self.engine.settings_changes.summary(self.engine.settings),
            "live_settings": self.plan.live_options.to_json(),
        }

    def health(self, summary: State, present: float | None, is_busy: bool, refitting: bool) -> Health:
        source, totals, counts = self.feed.source, self.engine.totals, self.engine.output.counts
        # A busy topic is seldom at the very end of all its partitions, but it does keep up with the clock.
        is_behind = is_busy or not (self.feed.is_caught_up or self._keeps_up())
        return Health(
            status=status_of(summary["live"], source.trouble, summary["problems"], is_behind),
            trouble=source.trouble,
            refitting=refitting,
            clock=present,
            last_time=totals.last_time,
            events=totals.events,
            self_loops=totals.self_loops,
            nodes=len(self.engine.nodes),
            blocks=len(self.engine.membership.labels),
            warming_up=self.engine.is_warming_up,
            next_refit=self.engine.next_refit,
            refits=counts["refit"] + counts["recluster"],
            failed_refits=counts["failed"],
            alerts=self.engine.output.alert_counts(),
            checkpoint_at=self.checkpointer.written_at,
            source=summary["input"],
            **{
                name: summary[name]
                for name in ("problems", "rejected", "late", "lateness", "held", "follows_wall_clock")
            },
        )

    def _keeps_up(self) -> bool:
        return (
            self.feed.clock.follows_wall_clock
            and time.time() - self.feed.progress.newest < self.feed.progress.lateness + 5
        )

    def log_progress(self, is_idle: bool) -> None:
        """Log progress until the run has first caught up with the source, and nothing after that."""
        if self._has_caught_up:
            return
        if is_idle and self.feed.is_caught_up and not self.feed.has_ended:
            self._has_caught_up = True
            held = f" and {self.feed.held:,} held back" if self.feed.held else ""
            _log.info(
                "Waiting for more from %s, with %s%s.", self.feed.source.name, progress_of(self.engine), held
            )
            self.log_hints()
        elif time.monotonic() - self._logged_at > LOG_EVERY_SECONDS:
            self._logged_at = time.monotonic()
            _log.info("Catching up, with %s.", progress_of(self.engine))

    def log_settings(self) -> None:
        """Log when a change of settings begins to wait, and when it has been made."""
        changes, next_refit = self.engine.settings_changes, self.engine.next_refit
        if changes.upcoming is not None and not self._is_change_pending:
            due = "" if next_refit is None else f", by {show_time(next_refit)}"
            _log.info("The new settings take effect at the next refit%s.", due)
        elif changes.upcoming is None and self._is_change_pending:
            change = changes.done[-1]
            scores = "go on" if change["earlier_scores"] is None else "start anew"
            _log.info("The new settings apply since %s. The scores %s.", show_time(change["time"]), scores)
        self._is_change_pending = changes.upcoming is not None

    def log_hints(self) -> None:
        """Log likely reasons for less output than the user expects."""
        totals, late = self.engine.totals, self.feed.counts["late"]
        if late > _LATE_SHARE_TO_WARN * totals.events:
            _log.warning(
                "%s of the rows came late, and were set aside. Lengthen --lateness, or let `replay` sort a "
                "finished log.",
                f"{late / (late + totals.events):.0%}",
            )
        if place := self.feed.unbacked_leap():
            _log.info("The time leaps ahead at %s. Rows from there on wait until later ones back it.", place)
        if notice := views.warm_up_notice(self.engine):
            _log.info("%s", notice)


def progress_of(engine: Engine) -> str:
    totals = engine.totals
    if totals.last_time is None:
        return "no events yet"
    last = views.time_text(engine, totals.last_time)
    return f"{counted(totals.events, 'event')} up to {last}"
