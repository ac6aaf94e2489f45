"""A refit: read the window, update the blocks, fit the models. If it fails, the last good fit stays."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from streambppm._parallel import quiet_blas
from streambppm._types import Ints, State
from streambppm.blocks.contacts import Contacts
from streambppm.errors import SettingsError, StorageError, StreamBPPMWarning
from streambppm.events.batch import EventArrays
from streambppm.events.instants import show_time
from streambppm.events.node_index import NodeIndex
from streambppm.forecasters.protocol import TrainingWindow
from streambppm.forecasters.running import ForecasterSet
from streambppm.online.grouping import BlockChange, Grouping
from streambppm.online.history import ClusterHistory, WindowAddress
from streambppm.online.membership import Membership
from streambppm.online.output import OutputRecorder
from streambppm.online.schedule import has_elapsed
from streambppm.online.settings import Settings
from streambppm.online.volume_tracker import VolumeTracker
from streambppm.online.warm_up import shows_blocks
from streambppm.online.window import Window
from streambppm.process.pair_history import PairHistory
from streambppm.process.pairs import group_by_pair

if TYPE_CHECKING:
    from streambppm.online.link_tracker import LinkTracker


@dataclass(frozen=True)
class FittedModel:
    """Blocks and the models that were fitted to them. There are no forecasters until the first refit.

    Attributes:
        is_provisional: It was fitted in the warm-up.
    """

    grouping: Grouping
    forecasters: ForecasterSet | None = None
    at: float | None = None
    # When the served model alone was refitted since, if it was.
    drift_refit_at: float | None = None
    is_provisional: bool = False

    @classmethod
    def first(cls, settings: Settings) -> "FittedModel":
        return cls(Grouping.first(settings))

    def state(self) -> State:
        return {
            "grouping": self.grouping.state(),
            "forecasters": self.forecasters and self.forecasters.state(),
            "at": self.at,
            "drift_refit_at": self.drift_refit_at,
            "is_provisional": self.is_provisional,
        }

    @classmethod
    def from_state(cls, state: State, settings: Settings) -> "FittedModel":
        forecasters = None
        if state["forecasters"] is not None:
            forecasters = ForecasterSet(settings.model, settings.timescales)
            forecasters.restore(state["forecasters"])
        return cls(
            Grouping.from_state(state["grouping"]),
            forecasters,
            state["at"],
            state["drift_refit_at"],
            state["is_provisional"],
        )


class Refitter:
    def __init__(
        self,
        settings: Settings,
        nodes: NodeIndex,
        window: Window,
        output: OutputRecorder,
        links: "LinkTracker | None",
        volumes: VolumeTracker,
        executor: Executor | None,
    ) -> None:
        self._settings, self._nodes, self._window = settings, nodes, window
        self._output, self._links, self._volumes, self._executor = output, links, volumes, executor
        self._early_at: float | None = None

    def on_schedule(
        self, old: FittedModel, start: float, now: float, given_blocks: Ints
    ) -> tuple[FittedModel, PairHistory | None]:
        """Returns the new fit and the history it read, or the old fit and None."""
        self._window.seal()
        result = self._refit(old, start, now, given_blocks, is_warm_up=False)
        # This keeps one period more than the next window, whose first events inherit excitation from it.
        self._window.drop_through(now - self._settings.window)
        return result

    def in_warm_up(self, old: FittedModel, start: float, now: float, given_blocks: Ints) -> FittedModel:
        return self._refit(old, start, now, given_blocks, is_warm_up=True)[0]

    @quiet_blas
    def _refit(
        self, old: FittedModel, start: float, now: float, given_blocks: Ints, *, is_warm_up: bool
    ) -> tuple[FittedModel, PairHistory | None]:
        rows, new = self._window.read(), old
        contacts = self._contacts(rows, start, now)
        with self._tolerating_failure("refit", now, old):
            grouping, changes = self._regroup(old, contacts, given_blocks, is_warm_up)
            membership = grouping.membership
            # What a model learned about itself from a stream's first hours does not hold for its weeks.
            basis = replace(old, forecasters=None) if old.is_provisional and not is_warm_up else old
            training = self._training(rows, contacts, membership, basis, given_blocks)
            earlier_set = basis.forecasters or ForecasterSet(self._settings.model, self._settings.timescales)
            with self._refitting_volumes(training.history, membership):
                forecasters = earlier_set.refitted(training)
                if self._links is not None:
                    self._links.refit(contacts, membership)
            new = FittedModel(grouping, forecasters, now, is_provisional=is_warm_up)
        if new is old:
            return old, None
        earlier = None if old.at is None else old.grouping.membership
        self._output.add_regrouping(now, earlier, membership, self._nodes.names, changes)
        kind = "warm_up" if is_warm_up else "recluster" if grouping.reclustered_at == now else "refit"
        self._output.add_refit(now, kind, membership, len(contacts.times), forecasters.parameters())
        return new, training.history

    @contextmanager
    def _refitting_volumes(self, history: PairHistory, membership: Membership) -> Iterator[None]:
        """Settle and refit the count model beside the block. Its new fit is adopted only if that succeeds."""
        settled, fitted = {}, []

        def work() -> None:
            settled.update(self._volumes.settle(history.end))
            fitted.append(self._volumes.fitted(history))

        try:
            with history.meanwhile(work):
                yield
        finally:
            self._output.add_tables(settled)
        self._volumes.adopt(*fitted[0], membership)

    def after_drift(self, old: FittedModel, start: float, now: float, given_blocks: Ints) -> FittedModel:
        """Refit the served model early, at most once per period."""
        is_allowed = self._early_at is None or has_elapsed(self._settings.refit_every, self._early_at, now)
        if not is_allowed or old.forecasters is None or not old.forecasters.refits_on_drift:
            return old
        self._early_at, new = now, old
        rows, membership = self._window.read(), old.grouping.membership
        with self._tolerating_failure("early refit", now, old):
            contacts = self._contacts(rows, start, now)
            training = self._training(rows, contacts, membership, old, given_blocks)
            forecasters = old.forecasters.refitted(training, served_only=True)
            new = replace(old, forecasters=forecasters, drift_refit_at=now)
        if new is not old:
            parameters = {self._settings.model: forecasters.parameters()[self._settings.model]}
            self._output.add_refit(now, "drift", membership, len(contacts.times), parameters)
        return new

    def _regroup(
        self, old: FittedModel, contacts: Contacts, given_blocks: Ints, is_warm_up: bool
    ) -> tuple[Grouping, list[BlockChange]]:
        if len(contacts.times) == 0:
            return old.grouping, []
        is_too_sparse = is_warm_up and not self._settings.n_blocks and not shows_blocks(contacts)
        if old.grouping.due(contacts.end, self._settings) and not is_too_sparse:
            with self._tolerating_failure("reclustering", contacts.end, old):
                return old.grouping.reclustered(
                    contacts, self._nodes.to_arrow(), self._settings, self._executor, is_warm_up
                )
        return old.grouping.reconsidered(contacts, given_blocks), []

    def _contacts(self, rows: EventArrays, start: float, now: float) -> Contacts:
        inside = rows[int(rows.times.searchsorted(start)) :]
        return Contacts(
            inside.senders,
            inside.receivers,
            inside.times,
            len(self._nodes),
            start,
            now,
            self._settings.undirected,
        )

    def _training(
        self,
        rows: EventArrays,
        contacts: Contacts,
        membership: Membership,
        old: FittedModel,
        given_blocks: Ints,
    ) -> TrainingWindow:
        pairs, _ = membership.assign(rows, given_blocks)
        previous = (
            membership.pairs_in(old.grouping.membership)
            if old.forecasters
            else np.full(membership.n_pairs, -1)
        )
        fields = (
            *group_by_pair(rows.times, pairs, membership.n_pairs),
            contacts.start,
            contacts.end,
            previous,
        )
        history = (
            PairHistory(*fields)
            if self._executor is None
            else ClusterHistory(*fields, self._executor, self._address(membership))
        )
        inside = pairs[len(rows) - len(contacts.times) :]
        blocks = membership.pair_senders, membership.pair_receivers
        return TrainingWindow(history, contacts, inside, _node_pairs(membership, len(self._nodes)), blocks)

    def _address(self, membership: Membership) -> WindowAddress | None:
        window = self._window
        if not (parts := {part: place for part in window.parts if (place := window.store.address(part))}):
            return None
        return WindowAddress(parts, window.numbering, window.tail, membership.blocks, membership.table)

    @contextmanager
    def _tolerating_failure(self, work: str, now: float, old: FittedModel) -> Iterator[None]:
        """Warn and go on if a computation fails. A wrong setting or a failing store is still raised."""
        try:
            yield
        except (SettingsError, StorageError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            self._output.add_failure(now, old.grouping.membership, f"{work}: {cause}")
            kept = "blocks" if work == "reclustering" else "parameters"
            message = f"The {work} at {show_time(now)} failed ({cause}). The last good {kept} stay in use."
            warnings.warn(message, StreamBPPMWarning, stacklevel=2)

    def state(self) -> State:
        return {"early_at": self._early_at}

    def restore(self, state: State) -> None:
        self._early_at = state["early_at"]


def _node_pairs(membership: Membership, n_nodes: int) -> Ints:
    sizes = np.bincount(membership.blocks[:n_nodes], minlength=len(membership.labels))
    senders, receivers = sizes[membership.pair_senders], sizes[membership.pair_receivers]
    inside = senders * (senders - 1) // (2 if membership.undirected else 1)
    return np.where(membership.pair_senders == membership.pair_receivers, inside, senders * receivers)
