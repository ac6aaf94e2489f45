"""The network column of `by`, which says to which network each row belongs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streambppm._types import Bools, Ints
from streambppm.errors import InputError
from streambppm.events import arrays
from streambppm.events.cells import UNREADABLE
from streambppm.events.ids import id_column, id_fault
from streambppm.readers.conditions import as_texts

MAX_NETWORKS = 10_000

# The network of a line that names none: a comment, a line that cannot be split, or an unusable value.
NO_NETWORK = UNREADABLE


def network_column(cells: pa.Array) -> tuple[pa.Array, Bools]:
    """The values, normalised as node ids are, and which are usable. The empty text is a value like any other.

    >>> values, is_usable = network_column(arrays.strings([" north ", "", "x" * 2000]))
    >>> values[:2].to_pylist(), is_usable.tolist()
    (['north', ''], [True, True, False])
    """
    values, is_usable = id_column(as_texts(cells))
    return values, is_usable | (arrays.lengths(values) == 0)


def network_fault(values: pa.Array, position: int) -> str:
    """Why a row whose network is unusable is set aside."""
    return f"the network {id_fault(values[position].as_py())}"


def too_many_networks(column: str | int) -> InputError:
    return InputError(
        f"--by names the column {column!r}, which has more than the limit of {MAX_NETWORKS:,} values. "
        "It should hold a customer, a city or the like, and not the id of a row or a node. "
        "If it does, take some of the networks at a time with --where."
    )


@dataclass(frozen=True)
class LineNetworks:
    """The network of each row of a chunk, be it an event, a bad row or a filtered one.

    Attributes:
        lines: The numbers of the lines that name a network, ascending.
        values: The network of each.

    >>> LineNetworks(np.array([3, 5]), arrays.strings(["a", "b"])).at(np.array([5, 5, 4])).to_pylist()
    ['b', 'b', '\\uffff']
    """

    lines: Ints
    values: pa.Array

    @classmethod
    def joined(cls, parts: Sequence["LineNetworks"]) -> "LineNetworks":
        return cls(
            np.concatenate([part.lines for part in parts]), pa.concat_arrays([part.values for part in parts])
        )

    def at(self, lines: Ints) -> pa.Array:
        """The network of each of these lines, or NO_NETWORK."""
        if lines is self.lines:
            return self.values
        places = np.searchsorted(self.lines, lines)
        places[np.append(self.lines, -1)[places] != lines] = len(self.lines)
        return arrays.take(pa.concat_arrays([self.values, arrays.strings([NO_NETWORK])]), places)


NO_NETWORKS = LineNetworks(np.empty(0, np.int64), arrays.strings([]))
