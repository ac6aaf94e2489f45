"""The link model in the engine: scored as it learns, and asked about nodes by their ids."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from streambppm._types import Floats, Ints, State
from streambppm.blocks.contacts import Contacts
from streambppm.evaluation.link_scores import LinkMetrics
from streambppm.evaluation.scores import Columns
from streambppm.events.batch import EventArrays, Events
from streambppm.events.instants import multiples_before
from streambppm.events.node_index import UNKNOWN, NodeIndex
from streambppm.events.renumbering import Renumbering
from streambppm.links.model import LinkModel
from streambppm.links.queries import LikelyContacts
from streambppm.links.replies import OwedReplies, with_replies
from streambppm.online import tables
from streambppm.online.membership import Membership
from streambppm.online.settings import Settings
from streambppm.process.pairs import pair_blocks

if TYPE_CHECKING:
    from streambppm.online.refit import FittedModel


class LinkTracker:
    """`counts` is always the timing model's expected number of events per block pair in `within`."""

    def __init__(self, settings: Settings, nodes: NodeIndex, n_blocks: int) -> None:
        self._nodes = nodes
        self._model = LinkModel(
            undirected=settings.undirected,
            bipartite=bool(settings.bipartite),
            n_blocks=n_blocks,
            period=settings.refit_every,
        )
        self._replies = OwedReplies()
        self.scores = LinkMetrics(settings.score_window, settings.forecast_every)

    def refit(self, contacts: Contacts, membership: Membership) -> None:
        self._model.refit(contacts, self._blocks(membership), len(membership.labels))
        self._replies.refit(contacts, membership.blocks, len(membership.labels))

    def learn_history(self, rows: EventArrays, membership: Membership) -> None:
        """Start in a stream that is under way, from its recent events, which are not scored."""
        self._model.take_blocks(membership.blocks[: len(self._nodes)], len(membership.labels))
        if len(rows):
            self.advance(rows, membership, scored=False)

    def advance(self, rows: EventArrays, membership: Membership, scored: bool) -> list[Columns]:
        found = self._model.advance(rows.times, rows.senders, rows.receivers, self._blocks(membership))
        self._replies.advance(rows)
        return self.scores.add(rows.times, found.log_likelihood, found.ranks) if scored else []

    def renumber(self, renumbering: Renumbering, membership: Membership) -> None:
        """The index and `membership` are renumbered already."""
        self._model.renumber(renumbering, self._blocks(membership))
        self._replies.renumber(renumbering)

    def next_probe(self, since: float) -> float:
        """When `probe` is next due. The first time is not before `since`."""
        calibrator = self._model.calibrator
        return calibrator.next_tick(multiples_before(since, calibrator.tick_length)) * calibrator.tick_length

    def probe(self, fitted: "FittedModel", now: float) -> None:
        """Calibrate the chances. Probes begin once there is a fitted model to count events."""
        membership, forecasters = fitted.grouping.membership, fitted.forecasters

        def counts(within: float) -> Floats:
            assert forecasters is not None
            return _for_all_pairs(forecasters.served.outlook(now).expected_count(within), membership)

        tick = round(now / self._model.calibrator.tick_length)
        self._model.calibrate(tick, self._blocks(membership), None if forecasters is None else counts)

    def surprise(self, sender: str, receiver: str, at: float, membership: Membership) -> float:
        if sender == receiver:
            return math.inf
        return self._model.surprise(
            self._nodes.find(sender), self._nodes.find(receiver), at, self._blocks(membership)
        )

    def surprises(self, events: Events, membership: Membership, given_sender: bool) -> Floats:
        codes, positions = np.unique([events.senders, events.receivers], return_inverse=True)
        numbers = self._numbers(events.nodes.take(codes).cast(pa.string()).to_pylist())
        senders, receivers = numbers[positions].reshape(2, -1)
        found = self._model.surprises(events.times, senders, receivers, self._blocks(membership))
        return np.where(events.senders == events.receivers, math.inf, found[int(given_sender)])

    def chances(
        self, pairs: list[tuple[str, str]], at: float, within: float, counts: Floats, membership: Membership
    ) -> pa.Table:
        senders, receivers = ([pair[end] for pair in pairs] for end in range(2))
        ends, counts = (self._numbers(senders), self._numbers(receivers)), _for_all_pairs(counts, membership)
        found = self._model.contacts(*ends, at, self._blocks(membership), counts, within=within)
        owed = self._replies.chances(at, within, membership.blocks)
        replies = [
            owed.get(pair, 0.0) for pair in zip(found.senders.tolist(), found.receivers.tolist(), strict=True)
        ]
        found = LikelyContacts(*ends, np.maximum(found.expected, replies), np.maximum(found.chance, replies))
        return _contacts_table(senders, receivers, found, at, within)

    def top(
        self, k: int, sender: str | None, at: float, within: float, counts: Floats, membership: Membership
    ) -> pa.Table:
        number = None if sender is None else self._nodes.find(sender)
        if number == UNKNOWN or not len(self._nodes):
            return tables.SCHEMAS["contacts"].empty_table()
        counts = _for_all_pairs(counts, membership)
        top = self._model.top(k, at, self._blocks(membership), counts, sender=number, within=within)
        top = with_replies(top, self._replies.chances(at, within, membership.blocks), k, number)
        senders, receivers = (
            [self._nodes.names[node] for node in end] for end in (top.senders, top.receivers)
        )
        return _contacts_table(senders, receivers, top, at, within)

    def _blocks(self, membership: Membership) -> Ints:
        return membership.blocks[: len(self._nodes)]

    def _numbers(self, names: list[str]) -> Ints:
        return np.array([self._nodes.find(name) for name in names], np.int32)

    def state(self) -> State:
        return {"model": self._model.state(), "replies": self._replies.state(), "scores": self.scores.state()}

    def restore(self, state: State) -> None:
        self._model.restore(state["model"])
        self._replies.restore(state["replies"])
        self.scores.restore(state["scores"])


def _contacts_table(
    senders: list[str], receivers: list[str], found: LikelyContacts, at: float, within: float
) -> pa.Table:
    asked = {"origin": np.full(len(senders), at), "within": np.full(len(senders), within)}
    figures = {"chance": found.chance, "expected_count": found.expected}
    return tables.build("contacts", asked | figures | {"sender": senders, "receiver": receivers})


def _for_all_pairs(counts: Floats, membership: Membership) -> Floats:
    """The link model also numbers the block pairs that their sides rule out. They expect no events."""
    return membership.as_matrix(counts)[pair_blocks(len(membership.labels), membership.undirected)]
