"""The live loop: read, step, send messages, and now and then commit it all."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from streambppm._types import State
from streambppm.errors import InputError, StorageError
from streambppm.runtime.live.emit.outbox import Outbox

POLL_SECONDS = 0.02

_log = logging.getLogger("streambppm")


class Pipeline(Protocol):
    """What the loop drives: one network, or a set of them.

    Attributes:
        has_changes: Whether there is anything to commit.
    """

    has_changes: bool

    def has_finished(self) -> bool: ...

    def read(self, wait: float) -> None:
        """Read, unless the rows before are still to be learned. An InputError leaves the state consistent."""

    def step(self) -> None:
        """Learn a little of what has been read."""

    def report(self) -> None:
        """Find problems, and update what the log and the HTTP server show."""

    def is_commit_due(self) -> bool: ...

    def commit(self, unsent: State) -> None:
        """Store the state, with the messages that are `unsent`."""

    def commit_last(self, unsent: State) -> State:
        """Store everything, wait until it is on disk, and return the summary."""


class LiveLoop:
    """It can commit or stop after any iteration, as the pipeline and the outbox then agree."""

    def __init__(self, pipeline: Pipeline, outbox: Outbox) -> None:
        self._pipeline, self._outbox = pipeline, outbox

    def run(self, should_stop: Callable[[], bool]) -> State:
        """Run until the source ends or a stop is requested, and return the final summary."""
        while not (should_stop() or self._pipeline.has_finished()):
            self._iterate()
        with self._committing_on(Exception):
            self._outbox.flush(should_stop)
        summary = self._pipeline.commit_last(self._outbox.state())
        self._report_unsent(is_final=self._pipeline.has_finished())
        return summary

    def _iterate(self) -> None:
        pipeline, outbox = self._pipeline, self._outbox
        with self._committing_on(InputError):
            pipeline.read(POLL_SECONDS)
        if not outbox.is_full():
            pipeline.step()
        pipeline.report()
        with self._committing_on(Exception):
            outbox.send(POLL_SECONDS if outbox.is_full() else 0)
        if pipeline.is_commit_due():
            pipeline.commit(outbox.state())
            pipeline.has_changes = bool(outbox.backlog())

    @contextmanager
    def _committing_on(self, kind: type[Exception]) -> Iterator[None]:
        """Commit before an error of this kind propagates.

        Use it only where a failure leaves the state consistent, which that of an engine step may not.
        """
        try:
            yield
        except kind:
            self._pipeline.commit_last(self._outbox.state())
            raise

    def _report_unsent(self, *, is_final: bool) -> None:
        if count := self._outbox.backlog():
            message = (
                f"{count:,} messages have not reached {self._outbox.sinks_with_backlog()}. "
                "They are in the checkpoint, and the next start sends them."
            )
            if is_final:
                raise StorageError(message)
            _log.warning(message)
