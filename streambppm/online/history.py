"""The window as a refit sees it, on this machine or on a cluster's workers."""

import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from streambppm._parallel import run_all
from streambppm._types import Floats, Ints
from streambppm.events.batch import EventArrays
from streambppm.online.part_files import read_part
from streambppm.online.part_numbering import PartNumbering
from streambppm.process.pair_history import BatchFunction, PairHistory, call_each
from streambppm.process.pairs import group_by_pair

T = TypeVar("T")

# Every task reads the whole window to find its own pairs, so tasks are few.
_CLUSTER_TASKS = 4


@dataclass(frozen=True)
class WindowAddress:
    """All that a worker needs to read pairs' times for itself."""

    parts: dict[int, str]
    numbering: PartNumbering
    tail: EventArrays
    blocks: Ints
    table: Ints

    def read(self, pairs: list[int]) -> list[Floats]:
        wanted = np.zeros(self.table.max() + 1, bool)
        wanted[pairs] = True
        times, numbers = [], []
        parts = self.numbering.read(list(self.parts), lambda part: read_part(self.parts[part]))
        for rows in (*parts, self.tail):
            pair = self.table[self.blocks[rows.senders], self.blocks[rows.receivers]]
            times.append(rows.times[wanted[pair]])
            numbers.append(pair[wanted[pair]])
        grouped, offsets = group_by_pair(np.concatenate(times), np.concatenate(numbers), len(wanted))
        return [grouped[offsets[pair] : offsets[pair + 1]] for pair in pairs]


@dataclass(frozen=True)
class ClusterHistory(PairHistory):
    """Maps over pairs on an executor. Times are sent only to workers that cannot read the window."""

    executor: Executor
    address: WindowAddress | None

    def map(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        return self.map_batches(partial(call_each, function), arguments)

    def map_batches(self, function: BatchFunction[T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        shares = self.shares(_CLUSTER_TASKS)
        results: list[Any] = [None] * len(shares)
        if self.address is not None:
            reading = [
                (
                    function,
                    self.address,
                    share,
                    [arguments[p] for p in share],
                    [zlib.crc32(self.of(p).data) for p in share],
                )
                for share in shares
            ]
            results = run_all(_read_and_call, reading, self.executor)
        unread = [i for i, result in enumerate(results) if result is None]
        sending = [([(self.of(p), *arguments[p]) for p in shares[i]],) for i in unread]
        for i, result in zip(unread, run_all(function, sending, self.executor), strict=True):
            results[i] = result
        return self.in_pair_order(shares, results)


def _read_and_call(
    function: BatchFunction[T],
    address: WindowAddress,
    pairs: list[int],
    arguments: list[tuple[Any, ...]],
    checksums: list[int],
) -> list[T] | None:
    """Returns None where the window is out of reach, or other files lie at its address."""
    try:
        series = address.read(pairs)
    except (OSError, IndexError, KeyError, TypeError, pa.ArrowException):
        return None
    if [zlib.crc32(times.data) for times in series] != checksums:
        return None
    return function([(times, *rest) for times, rest in zip(series, arguments, strict=True)])
