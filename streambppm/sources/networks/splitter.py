"""Reads a source for all its networks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import Bools, Floats, Ints, State
from streambppm.events import arrays
from streambppm.readers.networks import NO_NETWORK
from streambppm.readers.strays import CERTAIN_STRAY_GAP
from streambppm.sources.intake import FeedOptions, Intake, SkipHandlers
from streambppm.sources.rows import SourceRows
from streambppm.sources.source import LineBatch, Source
from streambppm.sources.statuses import FULL, HOLDING, NO_TIME, SUSPECT, Rules


@dataclass
class SourceStatus:
    """What holds for the source, as of the rows that the networks have been given.

    Attributes:
        caught_up_at, idle, ended: As a `Source` has them.
        newest: By partition, the latest time of any network's row.
    """

    caught_up_at: float | None = None
    idle: tuple[set[int], float] = field(default_factory=lambda: (set(), -math.inf))
    ended: set[int] = field(default_factory=set)
    newest: dict[int, float] = field(default_factory=dict)

    def forget_end(self) -> None:
        self.caught_up_at, self.idle, self.ended = None, (set(), -math.inf), set()

    def note(self, rows: SourceRows) -> None:
        """Call this with rows that are about to be given out. More may follow them."""
        self.forget_end()
        for partition in np.flatnonzero(np.bincount(rows.partitions)).tolist():
            before = self.newest.get(partition, -math.inf)
            self.newest[partition] = np.fmax.reduce(rows.times[rows.partitions == partition], initial=before)


class Splitter(Intake):
    """Passes on every row that names a network, good or bad, as it is for that network to judge.

    The other rows are senseless here. So a few are set aside, and at many in a row the whole run holds.
    """

    def __init__(self, source: Source, handlers: SkipHandlers, options: FeedOptions, state: State) -> None:
        super().__init__(source, handlers, options, state, _has_network)
        self._usual_time: float = state.get("usual_time", -math.inf)
        self._accepted: list[SourceRows] = []
        self._ended: set[int] = set()
        self._first_senseless: SourceRows | None = None
        self._has_made_sense = False

    @property
    def held(self) -> int:
        return self._admission.held

    @property
    def has_made_sense(self) -> bool:
        return self._has_made_sense

    def complaint(self) -> str | None:
        if (found := super().complaint()) or self._first_senseless is None:
            return found
        place, fault = self._rejects.describe(self._first_senseless, np.array([NO_TIME]))
        return f"{place}: {self.parser.objection or fault or 'the time is far from those before it'}"

    def take(self) -> SourceRows:
        """The rows that were accepted since the last call, with their networks."""
        rows, self._accepted = SourceRows.joined(self._accepted), []
        return rows

    def reject(self, rows: SourceRows, reason: str) -> None:
        self._rejects.record_as(rows, "bad", reason)

    def update(self, status: SourceStatus) -> None:
        """Call this once the networks have been given every row that was accepted."""
        holding, (idle, as_of) = self._admission.waiting_behind(HOLDING, FULL), self.source.idle()
        waiting = holding | (self._admission.waiting_behind(SUSPECT) if self.held else set())
        status.caught_up_at = None if waiting else self.source.caught_up_at
        status.idle, status.ended = (idle - waiting, as_of), self._ended - holding

    def read_slowest_alone(self, status: SourceStatus, *, is_crowded: bool) -> None:
        """While the networks hold too many rows, pause all partitions but the one that they wait for."""
        busy = set(range(self.source.partitions)) - self.source.idle()[0] - self._ended
        slowest = min(busy, key=lambda partition: status.newest.get(partition, -math.inf), default=None)
        self.source.pause({each for each in busy if is_crowded and each != slowest})

    @property
    def _reached(self) -> float:
        return self._usual_time

    def _earliest_whole_time(self) -> float:
        return self._usual_time - CERTAIN_STRAY_GAP  # a network may be far behind the others

    def _parse(self, raw: LineBatch, rules: Rules) -> SourceRows:
        rows = super()._parse(raw, rules)
        if len(times := rows.times[self._sense_test(rules)(rows)]):
            # One network's wrong clock must not make the times of the others senseless.
            self._usual_time, self._has_made_sense = float(times[np.argsort(times)[len(times) // 2]]), True
        elif len(rows) and self._first_senseless is None:
            self._first_senseless = rows.take(np.zeros(1, np.int64))
        return rows

    def _admit(self, rows: SourceRows, rules: Rules, ended: set[int]) -> None:
        super()._admit(rows, rules._replace(leap=math.inf), ended)

    def _accept(self, rows: SourceRows, rules: Rules) -> None:
        if len(rows):
            self._accepted.append(rows)
            self.counts["passed"] += len(rows)

    def _after_read(self, rules: Rules, ended: set[int]) -> None:
        self._ended = set(ended)

    def state(self) -> State:
        """It does not cover the rows that `take` has yet to return."""
        return super().state() | {"usual_time": self._usual_time}


def _has_network(rows: SourceRows) -> tuple[Floats, Bools]:
    """To the admission, all rows with a network are at one time, and so are neither late nor strays."""
    lacks_network = arrays.to_bools(pc.equal(rows.networks, arrays.strings([NO_NETWORK])[0]))
    return np.where(lacks_network, math.nan, 0.0), np.zeros(len(rows), bool)


def positions_by_network(networks: pa.Array) -> Iterator[tuple[str, Ints]]:
    """Each network in the order of its first row, and the positions of its rows."""
    names, codes = arrays.factorize(networks)
    # numpy sorts short integers in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
    return zip(names.to_pylist(), np.split(order, np.bincount(codes).cumsum()[:-1]), strict=False)
