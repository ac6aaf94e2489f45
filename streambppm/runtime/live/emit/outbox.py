"""Queues messages for the sinks. Undelivered ones are stored in the checkpoint, so that none is lost."""

import time
from collections.abc import Callable

from streambppm._types import State
from streambppm.runtime.live.emit.messages import KEY_COLUMNS, MessageBuilder
from streambppm.runtime.live.emit.sinks import Sink

FLUSH_SECONDS = 10.0


class Outbox:
    """Gives each message to every sink that takes its type.

    Args:
        stored: The last checkpoint's undelivered messages, by the name of their sink. Those of a sink that
            this start lacks are kept for a later one.
    """

    def __init__(self, sinks: list[Sink], stored: dict[str, list[State]]) -> None:
        self._sinks, self._absent = sinks, dict(stored)
        for sink in sinks:
            sink.add(self._absent.pop(sink.name, []))

    def builder(self, network: str | None = None) -> MessageBuilder:
        """What turns one engine's output into messages for this outbox."""
        types = {kind for sink in self._sinks for kind in sink.types or KEY_COLUMNS}
        return MessageBuilder(types, network, self._add)

    def _add(self, messages: list[State]) -> None:
        for sink in self._sinks:
            sink.add([each for each in messages if sink.types is None or each["type"] in sink.types])

    def backlog(self) -> int:
        return max((sink.backlog() for sink in self._sinks), default=0)

    def is_full(self) -> bool:
        return any(sink.is_full() for sink in self._sinks)

    def send(self, wait: float = 0.0) -> None:
        for sink in self._sinks:
            sink.send(wait)

    def flush(self, is_stopping: Callable[[], bool]) -> None:
        """Wait for all messages to be delivered, for FLUSH_SECONDS after the last progress or a stop."""
        left, since = self._total_backlog(), time.monotonic()
        while left and time.monotonic() - since < FLUSH_SECONDS:
            self.send(0.05)
            before, left = left, self._total_backlog()
            if left < before and not is_stopping():
                since = time.monotonic()

    def _total_backlog(self) -> int:
        return sum(sink.backlog() for sink in self._sinks)

    def sinks_with_backlog(self) -> str:
        return " and ".join(sink.name for sink in self._sinks if sink.backlog())

    def state(self) -> dict[str, list[State]]:
        return self._absent | {sink.name: sink.unsent() for sink in self._sinks if sink.backlog()}
