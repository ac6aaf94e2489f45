"""The change of node numbers when some nodes are forgotten.

Whatever holds node numbers, or a row for each node, has a method `renumber` that takes a `Renumbering`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambppm._types import Bools
from streambppm.events.batch import EventArrays


class Renumbering:
    """The nodes that are kept close up, and stay in their order.

    Attributes:
        kept: By old number.
        forgotten: The old numbers of the others, ascending.
        numbers: The new number by old number, or -1. An extra last entry maps -1, for "no node", to itself.

    >>> Renumbering(np.array([True, False, True])).numbers[[2, 1, -1, 0]].tolist()
    [1, -1, -1, 0]
    """

    def __init__(self, kept: Bools) -> None:
        self.kept, self.forgotten = kept, np.flatnonzero(~kept)
        self.numbers = np.append(np.where(kept, kept.cumsum() - 1, -1), -1).astype(np.int32)

    def rows(self, by_node: NDArray[Any]) -> NDArray[Any]:
        """A copy with the kept nodes' rows. The table may have spare rows, or lack the newest nodes'."""
        return by_node[: len(self.kept)][self.kept[: len(by_node)]]

    def events(self, events: EventArrays) -> EventArrays:
        """The events between kept nodes."""
        senders, receivers = self.numbers[events.senders], self.numbers[events.receivers]
        stays = (senders >= 0) & (receivers >= 0)
        return EventArrays(events.times[stays], senders[stays], receivers[stays])
