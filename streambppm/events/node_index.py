"""Numbers for node ids, given in order of first appearance."""

from itertools import compress

import numpy as np
import pyarrow as pa

from streambppm._compile import kernel
from streambppm._types import Ints
from streambppm.events.renumbering import Renumbering

UNKNOWN = -1
_NOTED = -2


class NodeIndex:
    """A two-way map between ids and numbers."""

    def __init__(self, names: list[str] | None = None) -> None:
        self._set_names(list(names or []))

    def _set_names(self, names: list[str]) -> None:
        self.names = names
        self._numbers = {name: number for number, name in enumerate(self.names)}
        self._arrow = pa.array([], pa.string())

    def __len__(self) -> int:
        return len(self.names)

    def find(self, name: str) -> int:
        """The node's number, or UNKNOWN."""
        return self._numbers.get(name, UNKNOWN)

    def add(self, name: str) -> int:
        number = self._numbers.setdefault(name, len(self.names))
        if number == len(self.names):
            self.names.append(name)
        return number

    def renumber(self, renumbering: Renumbering) -> None:
        self._set_names(list(compress(self.names, renumbering.kept.tolist())))

    def to_arrow(self) -> pa.Array:
        if len(self._arrow) < len(self.names):
            self._arrow = pa.concat_arrays(
                [self._arrow, pa.array(self.names[len(self._arrow) :], pa.string())]
            )
        return self._arrow


class Codebook:
    """Translates positions in a batch's `ids` into the index's numbers, and looks each id up only once.

    Attributes:
        numbers: By position in `ids`. UNKNOWN until an event with that id is translated.
    """

    def __init__(self, index: NodeIndex, ids: pa.Array) -> None:
        self.ids = ids
        self._index = index
        self.numbers: Ints = np.full(len(ids), UNKNOWN, np.int32)

    def names_of(self, codes: Ints) -> list[str]:
        return self.ids.take(codes).cast(pa.string()).to_pylist()

    def translate(self, senders: Ints, receivers: Ints) -> Ints:
        """The numbers of the senders and of the receivers, shape (2, n). New nodes are added."""
        numbers = np.empty((2, len(senders)), np.int32)
        if _look_up(senders, receivers, self.numbers, numbers):
            codes = _note_unknown(senders, receivers, self.numbers)
            self.numbers[codes] = [self._index.add(name) for name in self.names_of(codes)]
            _look_up(senders, receivers, self.numbers, numbers)
        return numbers

    def renumber(self, renumbering: Renumbering) -> None:
        self.numbers = renumbering.numbers[self.numbers]


@kernel
def _look_up(senders: Ints, receivers: Ints, table: Ints, numbers: Ints) -> bool:
    """Returns whether any code was unknown."""
    signs = 0
    for i in range(len(senders)):
        numbers[0, i], numbers[1, i] = table[np.uint64(senders[i])], table[np.uint64(receivers[i])]
        signs |= numbers[0, i] | numbers[1, i]
    return signs < 0


@kernel
def _note_unknown(senders: Ints, receivers: Ints, table: Ints) -> Ints:
    codes, count = np.empty(2 * len(senders), np.int64), 0
    for i in range(len(senders)):
        for code in (senders[i], receivers[i]):
            if table[code] == UNKNOWN:
                table[code], codes[count] = _NOTED, code
                count += 1
    return codes[:count]
