"""The paper's model, fitted once to a whole log and then held fixed. Times are seconds."""

from collections import Counter
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from streambppm._parallel import run_all
from streambppm._types import Floats, Ints, State
from streambppm.blocks.contacts import Contacts
from streambppm.blocks.likelihood import NodeChoice
from streambppm.blocks.sides import number_pairs
from streambppm.evaluation.residuals import BINS, count_residuals, describe_residuals
from streambppm.process.hawkes_fit import HawkesFit
from streambppm.process.hawkes_search import LEAST_EVENTS
from streambppm.process.hawkes_state import rescaled_gaps
from streambppm.process.pairs import group_by_pair
from streambppm.process.point_process import PointProcess


class FrozenBlocks:
    """One point process per block pair, and the choice of nodes within it.

    Attributes:
        fits: By pair, in the order of `number_pairs`.
        log_likelihood: Of the training events' times, senders and receivers.
    """

    def __init__(
        self,
        contacts: Contacts,
        blocks: Ints,
        sides: Ints,
        process: PointProcess,
        node_choice: str,
        executor: Executor | None,
    ) -> None:
        self._training, self._n_blocks = contacts, len(sides)
        self._senders, self._receivers, self._table = number_pairs(sides, contacts.undirected)
        self._process, self._node_choice = process, node_choice
        self._series = self._times_by_pair(contacts, blocks)
        tasks = [(times, contacts.start, contacts.end, None) for times in self._series]
        self.fits = _cap_silent_baselines(run_all(process.fit, tasks, executor))
        timing = sum(self.fits[pair].log_likelihood for pair in self._possible_pairs(blocks))
        self.log_likelihood = timing + NodeChoice.of(contacts, node_choice).log_likelihood(contacts, blocks)

    def score(self, contacts: Contacts, blocks: Ints) -> float:
        """The log-likelihood of a log that may have further nodes, which `blocks` covers too."""
        series = self._times_by_pair(contacts, blocks)
        timing = sum(
            self._process.log_likelihood(series[pair], self.fits[pair], contacts.start, contacts.end)
            for pair in self._possible_pairs(blocks)
        )
        training = replace(self._training, n_nodes=contacts.n_nodes, sides=contacts.sides)
        choice = NodeChoice.frozen(training, self._node_choice)
        return timing + choice.log_likelihood(contacts, blocks)

    def residuals(self) -> State:
        """How far the training events' rescaled gaps are from exponential."""
        histogram = np.zeros(BINS)
        for times, fit in zip(self._series, self.fits, strict=True):
            gaps = rescaled_gaps(times, fit.baseline, fit.jump, fit.decay, self._training.start)
            count_residuals(gaps, histogram)
        return describe_residuals(histogram)

    def _times_by_pair(self, contacts: Contacts, blocks: Ints) -> list[Floats]:
        pairs = self._table[blocks[contacts.senders], blocks[contacts.receivers]]
        grouped, offsets = group_by_pair(contacts.times, pairs, len(self._senders))
        return np.split(grouped, offsets[1:-1])

    def _possible_pairs(self, blocks: Ints) -> list[int]:
        """The block pairs that hold two distinct nodes. The others can have no event, and are not scored."""
        sizes = np.bincount(blocks, minlength=self._n_blocks)
        senders, receivers = self._senders, self._receivers
        return np.flatnonzero(sizes[senders] * (sizes[receivers] - (senders == receivers)) > 0).tolist()


def _cap_silent_baselines(fits: list[HawkesFit]) -> list[HawkesFit]:
    """Lower the baselines of the block pairs that had no event, if there are many.

    Each is fitted to expect half an event, which over many pairs could be more than the log holds. By the
    Good-Turing estimate, together they should expect one event for each pair that had exactly one.
    """
    counts = Counter(fit.events for fit in fits)
    share = min(max(counts[1], 1) / max(counts[0], 1) / LEAST_EVENTS, 1.0)
    return [
        fit
        if fit.events
        else replace(fit, baseline=fit.baseline * share, log_likelihood=fit.log_likelihood * share)
        for fit in fits
    ]
