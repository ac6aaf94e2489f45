"""Reads a Kafka topic. Its offsets are kept in the checkpoint, and never taken from the broker."""

import gc
import logging
import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from streambppm._types import Ints, State
from streambppm.errors import InputError
from streambppm.readers.options import ReadOptions
from streambppm.sources.kafka import client as kafka_client
from streambppm.sources.kafka.client import KafkaClient
from streambppm.sources.kafka.group import GroupCommitter
from streambppm.sources.kafka.metadata import TopicMetadata
from streambppm.sources.kafka.partitions import PartitionProgress
from streambppm.sources.kafka.probe import BrokerProbe
from streambppm.sources.kafka.registry import SchemaPendingError
from streambppm.sources.kafka.values import BadValueError, FilteredError, ValueDecoder
from streambppm.sources.source import LineBatch, Source, SourceReplacedError

_BATCH_MESSAGES = 20_000
# With `stop_at_end`, a run gives up on a stuck partition or a missing schema after this long.
_PATIENCE_SECONDS = 30.0
# Client settings. The user's override `_DEFAULTS`, but not `_FIXED`.
_DEFAULTS = {
    "group.id": "streambppm",
    "isolation.level": "read_committed",
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 10,
    "queued.max.messages.kbytes": 32_768,
}
_FIXED = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "enable.partition.eof": True,
}
_START: State = {"offsets": [], "missing": 0, "topic_id": None, "keeps_envelopes": False}

_log = logging.getLogger("streambppm")


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Messages form no cycles, yet so many new objects make Python search its whole heap for some."""
    if was_enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class KafkaSource(Source):
    """Reads a topic, or the partitions that its address names, without joining a consumer group.

    After any error it takes no message until the probe has found the topic to be the same one. Then it
    assigns the partitions again, at the offsets that it has reached.
    """

    def __init__(
        self,
        client: KafkaClient,
        state: State | None,
        options: ReadOptions,
        *,
        stop_at_end: bool,
        skip_missing: bool,
    ) -> None:
        self.name, self._client = str(client.address), client
        self.own_partitions = client.address.partitions
        self._stop_at_end, self._skip_missing = stop_at_end, skip_missing
        self._stored = dict(state or _START)
        self._progress = PartitionProgress(self._stored.pop("offsets"), self._high_watermark)
        self._out_of_range: set[int] = set()
        self._skipping: dict[int, int] = {}  # by partition, the offset from which messages have expired
        self._waiting: list[Any] = []  # consumed messages, the first of which waits for its schema
        self._failure: InputError | None = None
        self._needs_assignment, self._is_queue_empty = True, False
        self._confirmed_until: float | None = None
        self._idle_as_of, self._unblocked_at = -math.inf, time.monotonic()
        with ExitStack() as stack:

            def opened(part: Any) -> Any:
                return stack.enter_context(closing(part))

            self._consumer = opened(client.connect("Consumer", _DEFAULTS, _FIXED, self._on_error))
            keeps_envelopes = self._stored["keeps_envelopes"]
            self._values: ValueDecoder = opened(
                ValueDecoder(client, options, keeps_envelopes=keeps_envelopes, skip_missing=skip_missing)
            )
            self._group: GroupCommitter | None = opened(GroupCommitter(client)) if client.group else None
            self._probe: BrokerProbe = opened(BrokerProbe(client, kafka_client.TIMEOUT_SECONDS))
            self._follow_probe(must_answer=stop_at_end or not state)
            self._parts = stack.pop_all()

    @property
    def partitions(self) -> int:  # type: ignore[override]
        return len(self._progress.offsets)

    @_without_cycle_collection()
    def read(self, wait: float) -> LineBatch | None:
        self._follow_probe()
        self._check_patience()
        if self._waiting:
            messages, self._waiting, self._is_queue_empty = self._waiting, [], False
        else:
            messages = self._consumer.consume(_BATCH_MESSAGES, wait)
            # A full batch may have left messages of any partition in the client's queue.
            self._is_queue_empty = len(messages) < _BATCH_MESSAGES
        batch = self._take_plain(messages) or self._take(messages)
        if self._waiting:
            self._is_queue_empty = False
            time.sleep(wait if batch is None else 0)
        elif self.trouble and (batch is not None or self._progress.at_end):
            _log.info("%s can be read again.", self.name)
            self.trouble = self._client.last_error = None
        confirmed_until = self._confirmed_until if self._is_queue_empty else None
        self._idle_as_of = confirmed_until or self._idle_as_of
        is_caught_up = len(self.idle()[0]) == (
            len(self.own_partitions) if self.own_partitions else self.partitions
        )
        self.caught_up_at = confirmed_until if is_caught_up else None
        return batch

    def _take_plain(self, messages: list[Any]) -> LineBatch | None:
        """A quicker `_take` for a batch in which no message needs a look of its own. None for any other."""
        from confluent_kafka import Message

        if self._needs_assignment or self._skipping or not messages or any(map(Message.error, messages)):
            return None
        data = self._values.join_if_plain(list(map(Message.value, messages)))
        partitions, offsets = [each.partition() for each in messages], [each.offset() for each in messages]
        if data is None or not self._progress.ended.isdisjoint(partitions):
            return None
        for partition, offset in dict(zip(partitions, offsets, strict=True)).items():
            self._progress.on_message(partition, offset)
        return LineBatch(data, *_as_arrays(partitions, offsets), allows_non_rows=False)

    def _take(self, messages: list[Any]) -> LineBatch | None:
        """Decode the messages, up to the first that must wait for its schema."""
        progress, decode = self._progress, self._values.decode
        values: list[bytes] = []
        partitions, offsets, invalid, filtered = [], [], {}, Counter[str]()
        for position, message in enumerate(messages):
            if message.error() is not None:
                self._on_error_message(message)
            elif not self._needs_assignment and (partition := message.partition()) not in progress.ended:
                value: bytes | None = None
                try:
                    value = decode(message)
                except FilteredError as skipped:
                    filtered[skipped.reason] += 1
                except BadValueError as bad:
                    value, invalid[len(values)] = b"", (bad.text, bad.reason)
                except SchemaPendingError as pending:
                    self._waiting = messages[position:]
                    self._report(pending.cause)
                    break
                except InputError as error:
                    self._waiting, self._failure = messages[position:], error
                    break
                self._count_missing(partition, offset := message.offset())
                progress.on_message(partition, offset)
                if value is not None:
                    values.append(value)
                    partitions.append(partition)
                    offsets.append(offset)
        if not (values or filtered):
            return None
        numbers = _as_arrays(partitions, offsets)
        return LineBatch(_as_lines(values), *numbers, invalid, allows_non_rows=False, filtered=filtered)

    def _on_error(self, error: Any) -> None:
        self._invalidate_assignment()
        if error.fatal():
            self._failure = self._client.unreachable("the client has failed")

    def _on_error_message(self, message: Any) -> None:
        from confluent_kafka import KafkaError

        # The client reports the end of a partition as an error too.
        error, partition = message.error(), message.partition()
        if error.code() == KafkaError._PARTITION_EOF:
            if partition not in self._progress.ended and not self._needs_assignment:
                self._count_missing(partition, message.offset())
                self._progress.on_end(partition, message.offset())
                if self._stop_at_end:
                    self._progress.ended.add(partition)
            return
        self._invalidate_assignment()
        if error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE):
            self._out_of_range.add(partition)
        else:
            self._report(self._client.without_secrets(error.str()))

    def _report(self, trouble: str | None) -> None:
        if trouble and not self.trouble:
            _log.warning("%s cannot be read (%s). The clock waits for it.", self.name, trouble)
        self.trouble = trouble or self.trouble

    def _invalidate_assignment(self) -> None:
        if not self._needs_assignment:
            self._probe.reset()
        self._needs_assignment, self._confirmed_until = True, None
        self._progress.forget_ends()

    def _follow_probe(self, *, must_answer: bool = False) -> None:
        """Act on the probe's latest result. Raises InputError if reading cannot go on."""
        if self._failure is None and (result := self._probe.take()):
            if isinstance(result.answer, TopicMetadata):
                self._on_metadata(result.answer)
                self._confirmed_until = result.confirmed_until
            elif must_answer:
                self._failure = self._client.unreachable(str(result.answer))
            else:
                self._invalidate_assignment()
                self._report(self._client.last_error or str(result.answer))
        if self._failure is not None:
            raise self._failure

    def _on_metadata(self, topic: TopicMetadata) -> None:
        progress, known_id = self._progress, self._stored["topic_id"]
        # A topic never loses partitions, so that tells on a broker without ids.
        if topic.id != known_id if topic.id and known_id else topic.partitions < self.partitions:
            self._failure = SourceReplacedError(
                f"The topic {self.name} was deleted and made again, so the run's offsets do not apply to it. "
                "Add --new-source to read the new topic from its start."
            )
            return
        self._stored["topic_id"] = topic.id or known_id
        while self._out_of_range:
            self._on_out_of_range(self._out_of_range.pop())
        added = max(topic.partitions - self.partitions, 0)
        if self.own_partitions is not None and not self._restrict_to(self.own_partitions, topic.partitions):
            return
        progress.offsets += [None] * added
        if added or self._needs_assignment or topic.leaderless != progress.leaderless:
            progress.leaderless = topic.leaderless
            self._assign()
        progress.check(is_reading_freely=self._is_queue_empty)

    def _restrict_to(self, own: frozenset[int], count: int) -> bool:
        """Leave the other partitions unread, and return whether the topic has all of `own`."""
        if max(own) >= count:
            self._failure = InputError(
                f"{self.name} names partition {max(own)}, but the topic has only 0 to {count - 1}."
            )
            return False
        if count > self.partitions > 0:
            _log.warning(
                "The topic of %s has grown to %d partitions, so its keys have moved. Share them out anew.",
                *(self.name, count),
            )
        self._progress.ended |= set(range(count)) - own
        return True

    def _assign(self) -> None:
        """Assign each partition at its offset, which makes the client report its end again."""
        from confluent_kafka import OFFSET_BEGINNING

        self.pause(set())
        self._consumer.assign(
            [
                self._position(partition, OFFSET_BEGINNING if offset is None else offset)
                for partition, offset in enumerate(self._progress.offsets)
                if partition not in self._progress.ended
            ]
        )
        self._needs_assignment, self._waiting = False, []
        self._progress.forget_ends()

    def _on_out_of_range(self, partition: int) -> None:
        if (offset := self._progress.offsets[partition]) is None:
            return
        lost = f"Partition {partition} of {self.name} no longer has offset {offset}"
        if self._skip_missing:
            _log.warning("%s. Reading goes on from its oldest message.", lost)
            self._skipping[partition], self._progress.offsets[partition] = offset, None
        else:
            self._failure = InputError(
                f"{lost}: its messages expired, or its log was cut short. "
                "Add --skip-missing to go on from the oldest message that it has."
            )

    def _count_missing(self, partition: int, resumed_at: int) -> None:
        if partition in self._skipping:
            self._stored["missing"] += max(resumed_at - self._skipping.pop(partition), 0)

    def _check_patience(self) -> None:
        """A run that is meant to end must not wait for ever."""
        cause = self.trouble if self._waiting else None
        if not (self._stop_at_end and (cause or self._progress.stuck)):
            self._unblocked_at = time.monotonic()
        elif time.monotonic() - self._unblocked_at > _PATIENCE_SECONDS:
            blocked = f"{self.name} cannot be read: {cause}." if cause else self._describe_stuck()
            raise InputError(f"{blocked} The next start goes on from here.")

    def _describe_stuck(self) -> str:
        stuck = self._progress.stuck
        groups = {why: sorted(at for at in stuck if stuck[at] == why) for why in stuck.values()}
        return " ".join(
            f"Partition {numbers[0]} of {self.name} cannot be read: {why}."
            + (f" The same holds for {', '.join(map(str, numbers[1:]))}." if numbers[1:] else "")
            for why, numbers in groups.items()
        )

    def problems(self) -> dict[str, str]:
        return {"stuck_partition": self._describe_stuck()} if self._progress.stuck else {}

    def _position(self, partition: int, offset: int = 0) -> Any:
        from confluent_kafka import TopicPartition

        return TopicPartition(self._client.address.topic, partition, offset)

    def _high_watermark(self, partition: int) -> int:
        return int(self._consumer.get_watermark_offsets(self._position(partition), cached=True)[1])

    def ended(self) -> set[int]:
        return self._progress.ended

    def idle(self) -> tuple[set[int], float]:
        return self._progress.at_end - self._progress.paused, self._idle_as_of

    def pause(self, partitions: set[int]) -> None:
        partitions, paused = partitions - self._progress.ended, self._progress.paused
        for change, chosen in (
            (self._consumer.pause, partitions - paused),
            (self._consumer.resume, paused - partitions),
        ):
            if chosen:
                change(list(map(self._position, chosen)))
        self._progress.paused = partitions

    def locate(self, partition: int, number: int) -> State:
        return {"source": self.name, "partition": partition, "offset": number}

    def describe(self) -> State:
        progress = self._progress
        behind = () if self._needs_assignment else set(range(self.partitions)) - progress.at_end
        return {
            "name": self.name,
            "offsets": list(progress.offsets),
            "missing": self._stored["missing"],
            "backlog_messages": sum(map(progress.unread, behind)),
        }

    def state(self) -> State:
        return {"offsets": list(self._progress.offsets), **self._stored}

    def on_checkpoint(self, state: State) -> None:
        if self._group is not None and not isinstance(self._failure, SourceReplacedError):
            self._group.commit(state["offsets"])

    def close(self) -> None:
        self._parts.close()


def _as_arrays(partitions: list[Any], offsets: list[Any]) -> tuple[Ints, Ints]:
    return np.array(partitions, np.int32), np.array(offsets, np.int64)


def _as_lines(values: list[bytes]) -> bytes:
    data = b"\n".join([*values, b""])
    if data.count(b"\n") == len(values):
        return data
    return b"".join(value.replace(b"\n", b" ") + b"\n" for value in values)
