"""Takes the rows of a source through the journal to their networks' inboxes."""

import logging
import math
import time
from collections.abc import Callable

import numpy as np

from streambppm._text import is_power_of_ten
from streambppm._types import State
from streambppm.events import arrays
from streambppm.events.cells import quoted
from streambppm.readers import networks
from streambppm.sources import watermarks
from streambppm.sources.kafka.partitioners import usual_partitions
from streambppm.sources.networks.inbox import Inbox
from streambppm.sources.networks.splitter import SourceStatus, Splitter, positions_by_network
from streambppm.sources.rows import SourceRows
from streambppm.storage.journal import Journal

# Reading stops at this many rows for one round, and waits while the inboxes hold as many.
_ROUND_ROWS = 200_000

_log = logging.getLogger("streambppm")


class Router:
    """Gives a network an inbox when its first row comes, or when it is asked to.

    Args:
        folders: The networks that have a folder. They count towards the limit.
        on_new: Called with each new inbox and its network.
        state: What `state` returned for this source, or an empty dict.

    Attributes:
        heard_from: The networks that have had rows from this source.
        misplaced: Those that came in a partition to which their name does not hash.
    """

    def __init__(
        self,
        splitter: Splitter,
        journal: Journal,
        folders: set[str],
        on_new: Callable[[str, Inbox], None],
        state: State,
    ) -> None:
        self._splitter, self._journal, self._on_new = splitter, journal, on_new
        self._status, self._inboxes = SourceStatus(), dict[str, Inbox]()
        self.heard_from: set[str] = set(state.get("heard_from", ()))
        self.misplaced: list[str] = list(state.get("misplaced", ()))
        self._admitted = folders | self.heard_from

    def inbox(self, network: str) -> Inbox:
        if network not in self._inboxes:
            self._inboxes[network] = Inbox(self._splitter.source, self._status)
            self._on_new(network, self._inboxes[network])
        return self._inboxes[network]

    @property
    def has_ended(self) -> bool:
        """Whether the networks have been told that the source is at its end."""
        return len(self._status.ended) == self._splitter.source.partitions > 0

    def read(self, wait: float, seconds: float, held: int) -> int:
        """Deliver what the journal still has, or else read the source. Return the number of rows or lines.

        Args:
            wait: As for a source. It is 0 while a network has work.
            seconds: How long to let rows gather, so that each network gets more of them at once.
            held: How many rows wait in the networks' feeds.
        """
        if sum(inbox.size for inbox in self._inboxes.values()) >= _ROUND_ROWS:
            self._status.forget_end()
            return 0
        count = 0
        if not self._journal.has_unread:
            self._splitter.read_slowest_alone(
                self._status, is_crowded=held > watermarks.BUFFERED_BEFORE_PAUSE
            )
            count = self._read_source(wait, seconds)
            self.journal_rows()
        if self._journal.has_unread:
            count = max(count, self._deliver())
        if not self._journal.has_unread:
            self._splitter.update(self._status)
        return count

    def _read_source(self, wait: float, seconds: float) -> int:
        splitter = self._splitter
        if wait and splitter.source.caught_up_at is not None and not splitter.has_ended:
            time.sleep(seconds)
        total, deadline = 0, time.monotonic() + seconds
        while True:
            total += (count := splitter.read(wait))
            if not count or total >= _ROUND_ROWS or splitter.is_caught_up or time.monotonic() > deadline:
                return total

    def journal_rows(self) -> None:
        """Move the splitter's rows into the journal, but for those of networks beyond the limit."""
        if not len(rows := self._splitter.take()):
            return
        names, codes = arrays.factorize(rows.networks)
        is_admitted = np.array([self._admit(name) for name in names.to_pylist()])[codes]
        if not is_admitted.all():
            reason = f"its network is beyond the limit of {networks.MAX_NETWORKS:,} (see --by)"
            self._splitter.reject(rows.where(~is_admitted), reason)
        self._journal.append(rows.where(is_admitted))
        self._journal.flush(only_if_full=True)

    def _admit(self, network: str) -> bool:
        if len(self._admitted) < networks.MAX_NETWORKS:
            self._admitted.add(network)
        return network in self._admitted

    def _deliver(self) -> int:
        rows, entries = self._journal.read()
        self._status.note(rows)
        plain = rows.without_networks()
        for network, positions in positions_by_network(rows.networks):
            # A copy, since a slice that a quiet network holds back would keep all these rows in memory.
            own = plain.take(positions)
            if network not in self.heard_from:
                self.heard_from.add(network)
                self._check_partition(network, own)
            self.inbox(network).put(own, entries[positions])
        return len(rows)

    def _check_partition(self, network: str, rows: SourceRows) -> None:
        """A process cannot see what the other partitions hold, but it can tell where a key belongs."""
        source, partition = self._splitter.source, int(rows.partitions[0])
        if source.own_partitions is None or partition in usual_partitions(
            network.encode(), source.partitions
        ):
            return
        self.misplaced.append(network)
        if is_power_of_ten(len(self.misplaced)):
            _log.warning(
                "Network %s is in partition %d, which is foreign to a key of that name; that makes %s. "
                "Unless the producers have keys or a partitioner of their own, the topic is not keyed by "
                "network, and other processes get some of its rows.",
                *(quoted(network), partition, f"{len(self.misplaced):,}"),
            )

    def release_journal(self) -> None:
        """Let go of the rows that their networks have saved."""
        needs = {name: entry for name, inbox in self._inboxes.items() if (entry := inbox.first_unsaved())}
        stopped = {name: entry for name, entry in needs.items() if self._inboxes[name].is_closed}
        needed_from = min((entry for name, entry in needs.items() if name not in stopped), default=math.inf)
        self._journal.flush()
        self._journal.release(needed_from, stopped)

    def state(self) -> State:
        return {"heard_from": sorted(self.heard_from), "misplaced": self.misplaced}
