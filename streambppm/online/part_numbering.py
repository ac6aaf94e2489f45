"""A part of the window never changes, so it keeps the node numbers that it was written with."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streambppm._types import Ints, State
from streambppm.events.batch import EventArrays
from streambppm.events.renumbering import Renumbering


class _Step(NamedTuple):
    """One renumbering: the first part after it, the old numbers of the forgotten, and how many were kept."""

    next_part: int
    forgotten: Ints
    kept: int


@dataclass(frozen=True)
class PartNumbering:
    """The renumberings since the window's oldest part was written. They forgot no node of any part."""

    steps: tuple[_Step, ...] = ()

    def after(self, renumbering: Renumbering, next_part: int) -> "PartNumbering":
        step = _Step(next_part, renumbering.forgotten.astype(np.int32), int(renumbering.kept.sum()))
        return PartNumbering((*self.steps, step))

    def since(self, part: int) -> "PartNumbering":
        """Without the steps that only earlier parts need."""
        return PartNumbering(tuple(step for step in self.steps if step.next_part > part))

    def read(self, parts: Sequence[int], read_part: Callable[[int], EventArrays]) -> Iterator[EventArrays]:
        """The events of each part, with the present numbers. `parts` must ascend."""
        steps = deque(self.since(parts[0]).steps if parts else ())
        # Undo the steps to get the present number of each of the first part's, and redo them part by part.
        numbers = np.arange(steps[-1].kept if steps else 0, dtype=np.int32)
        for step in reversed(steps):
            numbers = np.insert(numbers, step.forgotten - np.arange(len(step.forgotten)), -1)
        for part in parts:
            while steps and steps[0].next_part <= part:
                numbers = np.delete(numbers, steps.popleft().forgotten)
            rows = read_part(part)
            yield EventArrays(rows.times, numbers[rows.senders], numbers[rows.receivers]) if steps else rows

    def state(self) -> list[State]:
        return [step._asdict() for step in self.steps]

    @classmethod
    def from_state(cls, state: list[State]) -> "PartNumbering":
        return cls(tuple(_Step(**step) for step in state))
