"""The replies that nodes owe each other.

An event is a reply if it goes back along its node pair's previous event, soon after it, and that one was no
reply itself. Any other event is a request. Where most of a block pair's requests are answered, the latest
request between two nodes is owed an answer, until the next event between them:

    chance within w = share * (tail(age) - tail(age + w)) / (1 - share * (1 - tail(age)))
"""

import math

import numpy as np

from streambppm._types import Bools, Floats, Ints, State
from streambppm.blocks.contacts import Contacts
from streambppm.events.batch import EventArrays
from streambppm.events.renumbering import Renumbering
from streambppm.links.queries import LikelyContacts
from streambppm.process.components.jitter import Q90, delay_tail_and_density

# Replies are learned from so many of the latest events, and no more are remembered.
_EVENTS = 16_384
_LEAST_REPLIES, _LEAST_SHARE = 8, 0.6
# Replies are clear to see if they come this many times sooner than the gap before their request.
_SOONER = 4.0
# "Soon" is this many times the 90% quantile of those delays.
_WINDOW = 4.0
# The columns of a block pair's row. The last three describe the log delay.
_SHARE, _SOON, _CENTRE, _EARLY, _LATE = range(5)


class OwedReplies:
    """`blocks` is each node's block."""

    def __init__(self) -> None:
        self._learned = np.zeros((0, 0, 5))  # by the request's two blocks
        self._recent = EventArrays.empty(0)

    def refit(self, contacts: Contacts, blocks: Ints, n_blocks: int) -> None:
        events = EventArrays(contacts.times, contacts.senders, contacts.receivers)[-_EVENTS:]
        self._learned = np.zeros((n_blocks, n_blocks, 5))
        if not contacts.undirected:
            self._learn(_Threads(events, blocks, n_blocks), contacts.end)
        self._recent = EventArrays.empty(0)
        self.advance(events)

    def _learn(self, threads: "_Threads", end: float) -> None:
        learned, pairs, delays = self._learned.reshape(-1, 5), threads.pairs, threads.until_next
        is_clear = threads.next_goes_back & (delays > 0) & (delays < np.roll(delays, 1) / _SOONER)
        clear, events = (np.bincount(each, minlength=len(learned)) for each in (pairs[is_clear], pairs))
        candidates = np.flatnonzero(clear >= np.maximum(_LEAST_REPLIES, _LEAST_SHARE / 4 * events))
        for pair in candidates:
            learned[pair, _SOON] = _WINDOW * np.quantile(delays[is_clear & (pairs == pair)], 0.9)
        soon = learned[pairs, _SOON]
        is_answered = threads.is_answered(soon)
        # A request counts unless it was repeated before its answer could come. The latest never count: only
        # the answered ones among them have an outcome yet, and would raise the share.
        has_outcome = (is_answered | (delays > soon)) & (end - threads.events.times > soon)
        is_request = ~np.roll(is_answered, 1) & has_outcome & (delays > 0)
        for pair in candidates:
            requests = is_request & (pairs == pair)
            answers = np.log(delays[requests & is_answered])
            if len(answers) >= max(_LEAST_REPLIES, _LEAST_SHARE * requests.sum()):
                low, centre, high = np.quantile(answers, [0.1, 0.5, 0.9])
                learned[pair, _SHARE] = (len(answers) + 0.5) / (requests.sum() + 1)
                learned[pair, _CENTRE:] = centre, *np.maximum([centre - low, high - centre], 0.1) / Q90
        if not learned[:, _SHARE].any():
            learned[:] = 0.0

    def advance(self, events: EventArrays) -> None:
        """Remember events for as long as they can be owed a reply, or show that a later one is none."""
        if (memory := 3 * self._learned[..., _SOON].max(initial=0.0)) and len(events):
            joined = EventArrays.joined(self._recent, events[-_EVENTS:])[-_EVENTS:]
            self._recent = joined[int(joined.times.searchsorted(joined.times[-1] - memory)) :]

    def chances(self, at: float, within: float, blocks: Ints) -> dict[tuple[int, int], float]:
        """The chance of each owed reply `within` a time after `at`, by its sender and receiver."""
        if not len(self._recent):
            return {}
        threads, learned = _Threads(self._recent, blocks, len(self._learned)), self._learned.reshape(-1, 5)
        rows, events = learned[threads.pairs], threads.events
        is_request = ~np.roll(threads.is_answered(rows[:, _SOON]), 1)
        is_owed = is_request & np.isinf(threads.until_next) & (rows[:, _SHARE] > 0)
        found = {}
        for i in np.flatnonzero(is_owed & (at - events.times <= 2 * rows[:, _SOON])):
            share, age, delay = rows[i, _SHARE], at - events.times[i], rows[i, _CENTRE:]
            now, then = (delay_tail_and_density(age + wait, *delay)[0] for wait in (0.0, within))
            found[int(events.receivers[i]), int(events.senders[i])] = float(
                share * (now - then) / (1 - share * (1 - now))
            )
        return found

    def renumber(self, renumbering: Renumbering) -> None:
        self._recent = renumbering.events(self._recent)

    def state(self) -> State:
        return {"learned": self._learned, "recent": vars(self._recent)}

    def restore(self, state: State) -> None:
        self._learned, self._recent = state["learned"], EventArrays(**state["recent"])


class _Threads:
    """Events in order of their two nodes, either way round, and then of time.

    Attributes:
        pairs: Each one's sending block times the number of blocks, plus its receiving block.
        until_next: The wait for the next event between the same nodes, or infinity.
    """

    def __init__(self, events: EventArrays, blocks: Ints, n_blocks: int) -> None:
        senders, receivers = events.senders.astype(np.int64), events.receivers
        keys = np.minimum(senders, receivers) << 32 | np.maximum(senders, receivers)
        order = np.argsort(keys, kind="stable")
        self.events = events = events[order]
        goes_on = np.diff(keys[order], append=-1) == 0
        self.pairs = blocks[events.senders].astype(np.int64) * n_blocks + blocks[events.receivers]
        self.until_next = np.where(goes_on, np.roll(events.times, -1) - events.times, math.inf)
        self.next_goes_back = goes_on & (np.roll(events.senders, -1) != events.senders)

    def is_answered(self, soon: Floats) -> Bools:
        """In a run of events that each go back soon, the first is a request, and so is every other one."""
        goes_back, positions = self.next_goes_back & (self.until_next <= soon), np.arange(len(soon))
        run_starts = np.maximum.accumulate(np.where(goes_back, 0, positions + 1))
        return goes_back & ((positions - run_starts) % 2 == 0)


def with_replies(
    top: LikelyContacts, owed: dict[tuple[int, int], float], k: int, sender: int | None
) -> LikelyContacts:
    """The `k` likeliest of `top` and the `owed` replies, from one `sender` if that is given.

    The link model also expects replies, if less surely, so a contact takes the larger of its two chances.
    """
    owed = {nodes: chance for nodes, chance in owed.items() if chance > 0 and sender in (None, nodes[0])}
    if not owed:
        return top
    nodes = zip(top.senders.tolist(), top.receivers.tolist(), strict=True)
    found = dict(zip(nodes, np.column_stack([top.expected, top.chance]), strict=True))
    for contact, chance in owed.items():
        found[contact] = np.maximum(found.get(contact, np.zeros(2)), chance)
    best = sorted(found, key=lambda contact: -found[contact][1])[:k]
    return LikelyContacts(*np.transpose(best), *np.transpose([found[contact] for contact in best]))
