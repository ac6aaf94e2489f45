"""The state of a live run as other threads see it: always consistent, and available during a refit."""

import copy
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from streambppm._types import State
from streambppm.errors import StreamBPPMError
from streambppm.online.engine import Engine
from streambppm.storage.state_file import StateSnapshot

T = TypeVar("T")

Status = Literal["starting", "catching_up", "caught_up", "degraded", "source_down", "stopped"]

# While refits follow each other, copying the engine takes at most this share of the loop's time.
_COPYING_SHARE = 0.05
STARTING = "The run is still starting. Try again in a moment."


class NotReadyError(StreamBPPMError):
    """The run is still opening its folder or its source."""


@dataclass(frozen=True)
class Health:
    """Counts cover the folder's whole life, not only this process. Instants are Unix seconds.

    Attributes:
        trouble: Why the source is down.
        problems: Why the run is degraded: a sentence for each cause.
        refitting: Answers come from a copy of the engine, made before the refit began.
        updated_at: When the loop last iterated, on the wall clock.
        clock, last_time: The engine's clock, and the time of the last event that it learned.
        follows_wall_clock: Whether the clock runs on through silences.
        rejected: All rows set aside. `late` counts the late ones among them.
        lateness: The seconds that rows are held back at the moment.
        held: Rows that are read, but neither learned nor set aside yet.
        checkpoint_at: When this process last finished a checkpoint, on the wall clock.
        source: Its `name`, its position, and `backlog_bytes` or `backlog_messages` where they are known.
    """

    status: Status = "starting"
    trouble: str | None = None
    problems: dict[str, str] = field(default_factory=dict)
    refitting: bool = False
    updated_at: float = field(default_factory=time.time)
    clock: float | None = None
    last_time: float | None = None
    follows_wall_clock: bool = False
    events: int = 0
    self_loops: int = 0
    rejected: int = 0
    late: int = 0
    lateness: float = 0.0
    held: int = 0
    nodes: int = 0
    blocks: int = 0
    warming_up: bool = True
    next_refit: float | None = None
    refits: int = 0
    failed_refits: int = 0
    alerts: dict[str, int] = field(default_factory=dict)
    checkpoint_at: float | None = None
    source: State = field(default_factory=dict)

    @property
    def lag(self) -> float | None:
        """How many seconds the engine's clock is behind the wall clock."""
        return None if self.clock is None else time.time() - self.clock


def status_of(is_live: bool, trouble: str | None, problems: dict[str, str], is_behind: bool) -> Status:
    if not is_live:
        return "stopped"
    if trouble or problems:
        return "source_down" if trouble else "degraded"
    return "catching_up" if is_behind else "caught_up"


def as_of(engine: Engine, present: float | None) -> Engine:
    """A read-only view of the engine with its clock at `present`. Nothing may be scheduled before then."""
    if engine.clock is None or present is None or present <= engine.clock:
        return engine
    later = copy.copy(engine)
    later.clock = present
    return later


class SharedState:
    """Any thread may use `health` and `query`. The other methods are for the loop.

    Readers normally share the engine itself under a lock, so they see an event as soon as it is learned.
    During a refit they read a copy.

    Args:
        least_copied: With fewer events than this, a refit is so short that readers wait for it instead.

    Attributes:
        health: Replaced as a whole at each iteration of the loop, so reading it needs no lock.
        networks: In a run with many, the state of each. The loop adds to it, so loop over a copy.
        index: In a run with many, the summary from which its index was last written.
        folder: That of one network among many, once it is open.
    """

    def __init__(self, least_copied: int = 0) -> None:
        self.health, self._least_copied = Health(), least_copied
        self.networks: dict[str, SharedState] | None = None
        self.index: State | None = None
        self.folder: Path | None = None
        self._lock = threading.Lock()
        self._published: Engine | None = None
        self._present: float | None = None
        self._copy_expires = 0.0

    def query(self, view: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """Return `view(engine, ...)`, for a function like those of `online.views`. The loop waits meanwhile.

        Raises:
            NotReadyError: The status is still `starting`, or the network has failed.
        """
        with self._lock:
            if self._published is None:
                raise NotReadyError(self.why_not_ready())
            return view(as_of(self._published, self._present), *arguments, **options)

    def why_not_ready(self) -> str:
        failure = self.health.problems.get("failed")
        return f"The network has failed. {failure}" if failure else STARTING

    def publish(self, engine: Engine, present: float | None = None) -> None:
        """Let readers query this engine, as of `present` if that is later than its clock."""
        with self._lock:
            self._published, self._present = engine, present

    def withdraw(self, problems: dict[str, str]) -> None:
        """The network has failed, so its engine can no longer be trusted."""
        with self._lock:
            self._published = None
            self.health = replace(self.health, status="stopped", problems=problems, refitting=False)

    @contextmanager
    def locked(self, engine: Engine) -> Iterator[None]:
        """Make readers wait while the loop uses the engine."""
        with self._lock:
            self._published = engine
            yield

    @contextmanager
    def copied(self, engine: Engine) -> Iterator[None]:
        """Give readers a copy of the engine, until the next call of `locked` or `publish`."""
        if engine.totals.events < self._least_copied:
            with self.locked(engine):
                yield
            return
        began = time.monotonic()
        if self._published is engine or began >= self._copy_expires:
            with self._lock:
                frozen = StateSnapshot(engine.state())
            self.publish(Engine.from_state(frozen.thaw()))
            self._copy_expires = began + (time.monotonic() - began) / _COPYING_SHARE
        yield
