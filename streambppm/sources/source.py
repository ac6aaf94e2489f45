"""The interface between the live loop and a source."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field, replace

from streambppm._types import Ints, State
from streambppm.errors import InputError


class SourceReplacedError(InputError):
    """Another stream has taken the source's name, so the stored position does not apply to it."""


@dataclass(frozen=True)
class LineBatch:
    """The unparsed result of one read: complete lines, each with its newline.

    Attributes:
        partitions, numbers: Each line's partition, and its line number or Kafka offset. Shape (lines,).
        invalid: The text of each message that the source itself rejects, and the reason, by the index of
            its line. Those lines are blank in `data`.
        allows_non_rows: Whether headers, comments and blank lines are skipped instead of rejected.
        filtered: Counts by reason the messages that are no events and no faults. They have no line.
    """

    data: bytes
    partitions: Ints
    numbers: Ints
    invalid: dict[int, tuple[str, str]] = field(default_factory=dict)
    allows_non_rows: bool = True
    filtered: Counter[str] = field(default_factory=Counter)

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, lines: Ints) -> "LineBatch":
        texts, chosen = self.data.split(b"\n"), lines.tolist()
        return replace(
            self,
            data=b"".join(texts[line] + b"\n" for line in chosen),
            partitions=self.partitions[lines],
            numbers=self.numbers[lines],
            invalid={at: self.invalid[line] for at, line in enumerate(chosen) if line in self.invalid},
        )


class Source(ABC):
    """A stream of lines in one or more partitions.

    A source buffers a bounded amount, and its `state` covers exactly what `read` has returned.

    Attributes:
        name: Shown in logs and errors, so it holds no secret.
        partitions: How many there are so far; they are numbered from 0.
        caught_up_at: A wall time by which every row had been read, or None if rows are waiting.
        is_replayable: Whether rows that are written while no run is reading can be read afterwards.
        trouble: Why the source cannot be read at the moment.
        own_partitions: Those that this process reads, if other processes read the rest.
    """

    name: str
    partitions = 1
    caught_up_at: float | None = None
    is_replayable = True
    trouble: str | None = None
    own_partitions: frozenset[int] | None = None

    @abstractmethod
    def read(self, wait: float) -> LineBatch | None:
        """Return the available lines. If there are none, wait up to about `wait` seconds."""

    @abstractmethod
    def ended(self) -> set[int]:
        """The partitions from which nothing more will be read."""

    @abstractmethod
    def state(self) -> State:
        """The position, which the constructor takes back."""

    @abstractmethod
    def close(self) -> None: ...

    def idle(self) -> tuple[set[int], float]:
        """The partitions with nothing to read, and a time on the wall clock up to which that is certain."""
        return set(), -math.inf

    def no_rows_before(self, partition: int) -> float:
        """The time before which a partition that has had no rows is not expected to have any."""
        return -math.inf

    def pause(self, partitions: set[int]) -> None:  # noqa: B027
        """Pause these partitions, and resume all others."""

    def on_checkpoint(self, state: State) -> None:  # noqa: B027
        """A checkpoint with this position is on disk. Any thread may call it, and it must not wait."""

    def unfinished_line(self, *, take: bool = False) -> LineBatch | None:
        """A last line without a newline, which may be whole or only half written."""
        return None

    def locate(self, partition: int, number: int) -> State:
        """Where a row came from, for rejected.jsonl."""
        return {"source": self.name, "line": number}

    def describe(self) -> State:
        """The name and progress, for the summary and the health check."""
        return {"name": self.name}


class ExhaustedSource(Source):
    """An empty source that has ended. A feed that reads it releases all the rows in its buffer."""

    def __init__(self, loop_state: State) -> None:
        """It stands in for the source of a stored run, and keeps its name and position."""
        self.name, self._position = loop_state["source"]["name"], loop_state["feed"]["position"]
        self.partitions = len(loop_state["feed"]["progress"]["newest"])

    def read(self, wait: float) -> None:
        return None

    def ended(self) -> set[int]:
        return set(range(self.partitions))

    def state(self) -> State:
        return dict(self._position)

    def close(self) -> None:
        pass
