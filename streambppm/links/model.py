"""The streaming model of who contacts whom. Times are seconds."""

import math
from collections.abc import Callable

import numpy as np

from streambppm._types import Floats, Ints, State
from streambppm.blocks.contacts import Contacts
from streambppm.errors import SettingsError
from streambppm.events.durations import WEEK
from streambppm.events.renumbering import Renumbering
from streambppm.links.bursts import NO_BURSTS, chance_of_any, measure_bursts
from streambppm.links.calibration import ChanceCalibrator, Probe
from streambppm.links.choice import fill_probabilities
from streambppm.links.memory import PAIRS, latest_contacts, new_memory
from streambppm.links.prequential import LinkScores, PrequentialScorer
from streambppm.links.queries import ContactPredictor, LikelyContacts, SenderScan
from streambppm.links.terms import SCALES, TERMS, averaged_weights, default_weights
from streambppm.links.weights import fit_weights

MAX_PAIRS = 500_000

# The time scales run from 15 seconds to two years.
_SLOWEST = 15.0 * 4 ** (SCALES - 1)
_SAMPLE_ROWS = 8192
_PROBED_SENDERS, _PROBED_CONTACTS = 512, 200


class LinkModel:
    """Chooses the sender and the receiver of an event, from all the events before it.

    Every method takes `blocks`, each node's block. A node that has had an event keeps its block until
    the next `refit`. Queries change no result, but share scratch space: call from one thread at a time.

    Args:
        bipartite: Whether senders and receivers are different nodes.
        max_pairs: The most node pairs to remember. Beyond it the tenth with the least decayed counts goes.
        n_blocks: The number of blocks until the first refit.
        period: The refit period, which sets the pace of the calibration.
    """

    def __init__(
        self,
        *,
        undirected: bool,
        bipartite: bool = False,
        max_pairs: int = MAX_PAIRS,
        n_blocks: int = 1,
        period: float = WEEK,
    ) -> None:
        if max_pairs < 1:
            raise SettingsError(f"The cap on remembered node pairs is {max_pairs}; give at least 1.")
        self._undirected = undirected
        memory = new_memory(_SLOWEST, n_blocks, undirected, bipartite)
        self._scorer = PrequentialScorer(memory, max_pairs=int(max_pairs), sample_rows=_SAMPLE_ROWS)
        self._weights, self._bursts = default_weights(), NO_BURSTS
        self.calibrator = ChanceCalibrator(period)
        self._scans: dict[tuple[float, float], tuple[ContactPredictor, SenderScan]] = {}

    @property
    def n_pairs(self) -> int:
        """How many node pairs are remembered."""
        self._scorer.hide_pending()
        return int(self._scorer.memory.sizes[PAIRS])

    def refit(self, contacts: Contacts, blocks: Ints, n_blocks: int) -> None:
        """Take on a new partition, fit the weights and measure the bursts. On an error nothing changes.

        The weights are fitted to the terms that the latest events had when they were scored, so the blocks
        are judged on events that they were not found from.
        """
        weights = fit_weights(self._scorer.sample(), self._weights, max_steps=60, tolerance=1e-4)
        bursts = measure_bursts(contacts)
        self.take_blocks(blocks, n_blocks)
        self._weights, self._bursts = weights, bursts

    def take_blocks(self, blocks: Ints, n_blocks: int) -> None:
        self._scorer.set_blocks(_as_int32(blocks), n_blocks)
        self._scans.clear()

    def renumber(self, renumbering: Renumbering, blocks: Ints) -> None:
        """`blocks` is by new number."""
        self._scorer.renumber(renumbering, _as_int32(blocks))
        self.calibrator.renumber(renumbering)
        self._scans.clear()

    def advance(self, times: Floats, senders: Ints, receivers: Ints, blocks: Ints) -> LinkScores:
        """Score sorted events, and learn them. How a stream is cut into calls changes no result."""
        self._scans.clear()
        return self._scorer.advance(times, senders, receivers, _as_int32(blocks), self._weights, ranked=True)

    def surprise(self, sender: int, receiver: int, at: float, blocks: Ints) -> float:
        """Minus the log-likelihood that `advance` would give this event. An unknown node is -1."""
        return float(self.surprises(np.array([at]), np.array([sender]), np.array([receiver]), blocks)[0, 0])

    def surprises(self, times: Floats, senders: Ints, receivers: Ints, blocks: Ints) -> Floats:
        """Shape (2, events): each sorted event's `surprise`, and that of its receiver given its sender."""
        scorer, blocks, times = self._scorer, _as_int32(blocks), np.maximum(times, self._latest())
        rows, found = np.empty((1 + self._undirected, 2, TERMS), np.float32), np.empty((len(times), 2))
        # An event at the latest timestamp cannot see the others there, and a later one does.
        tied = int(times.searchsorted(self._latest(), "right"))
        for part, is_later in (slice(tied), False), (slice(tied, None), True):
            if len(times[part]):
                if is_later:
                    scorer.show_pending(blocks)
                else:
                    scorer.hide_pending()
                events = times[part], _as_int32(senders[part]), _as_int32(receivers[part]), blocks
                fill_probabilities(scorer.memory, events, self._weights, scorer.candidates, rows, found[part])
        return np.where((senders == receivers) & (senders >= 0), math.inf, -np.log(found.T))

    def top(
        self,
        k: int,
        at: float,
        blocks: Ints,
        pair_counts: Floats,
        sender: int | None = None,
        *,
        within: float = 0.0,
    ) -> LikelyContacts:
        """The `k` likeliest contacts among the nodes seen, overall or from one sender.

        `pair_counts` is each block pair's expected number of events in the `within` seconds after `at`.
        """
        predictor, scan, multipliers = self._predictor(at, blocks, pair_counts, within)
        if k < 1 or (sender is not None and sender not in predictor.senders):
            return LikelyContacts(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0))
        found = (
            predictor.top(k, scan, multipliers)
            if sender is None
            else predictor.top_of(sender, k, multipliers)
        )
        return LikelyContacts(*found, self._chances(found[2], within))

    def contacts(
        self, senders: Ints, receivers: Ints, at: float, blocks: Ints, pair_counts: Floats, *, within: float
    ) -> LikelyContacts:
        """The figures of `top` for the given node pairs. They are 0 for a node unseen in its role."""
        predictor, _, multipliers = self._predictor(at, blocks, pair_counts, within)
        possible, expected = predictor.is_possible(senders, receivers), np.zeros(len(senders))
        expected[possible] = predictor.expected(senders[possible], receivers[possible], multipliers)
        return LikelyContacts(senders, receivers, expected, self._chances(expected, within))

    def calibrate(self, tick: int, blocks: Ints, pair_counts: Callable[[float], Floats] | None) -> None:
        """Settle and begin probes at the calibrator's next tick, once all events until then are in.

        `pair_counts` takes a span, and gives the array that `top` takes. Without it no probe begins.
        """
        calibrator, at = self.calibrator, tick * self.calibrator.tick_length
        self._scorer.show_pending(_as_int32(blocks))
        for probe in calibrator.pass_tick(tick):
            latest = latest_contacts(self._scorer.memory, probe.senders, probe.receivers)
            calibrator.learn(probe, latest > probe.origin * calibrator.tick_length)
        # In a long silence, the same question would be asked again and again.
        if pair_counts is None or at - self._latest() > calibrator.period:
            return
        for span in calibrator.spans_at(tick):
            within = calibrator.seconds(span)
            predictor = self._new_predictor(at, blocks, within)
            scan = predictor.scan_senders(_PROBED_SENDERS)
            multipliers = predictor.multipliers(scan, pair_counts(within))
            senders, receivers, expected = predictor.likely(_PROBED_CONTACTS, scan, multipliers)
            chances = chance_of_any(expected, within, self._bursts)
            calibrator.probes.append(Probe(tick, span, senders, receivers, chances))

    def state(self) -> State:
        """Everything that `restore` needs to carry on exactly."""
        return {
            "walk": self._scorer.state(),
            "weights": self._weights.copy(),
            "bursts": self._bursts.copy(),
            "calibrator": self.calibrator.state(),
        }

    def restore(self, state: State) -> None:
        """Continue from the result of `state`."""
        self._scorer.restore(state["walk"])
        self._weights, self._bursts = np.array(state["weights"]), np.array(state["bursts"])
        if state["calibrator"] is not None:
            self.calibrator.restore(state["calibrator"])
        self._scans.clear()

    def _chances(self, expected: Floats, within: float) -> Floats:
        """No chance of at least one event can exceed their expected number."""
        return np.minimum(
            self.calibrator.corrected(chance_of_any(expected, within, self._bursts), within), expected
        )

    def _latest(self) -> float:
        times = self._scorer.pending[0]
        return float(times[0]) if len(times) else -math.inf

    def _predictor(
        self, at: float, blocks: Ints, pair_counts: Floats, within: float
    ) -> tuple[ContactPredictor, SenderScan, Floats]:
        """The predictor, its scan and its multipliers. The first two are cached until the model changes."""
        at = max(float(at), self._latest())
        self._scorer.show_pending(_as_int32(blocks))
        if (at, within) not in self._scans:
            predictor = self._new_predictor(at, blocks, within)
            self._scans = {(at, within): (predictor, predictor.scan_senders())}
        predictor, scan = self._scans[at, within]
        return predictor, scan, predictor.multipliers(scan, pair_counts)

    def _new_predictor(self, at: float, blocks: Ints, within: float) -> ContactPredictor:
        weights = averaged_weights(self._weights, _SLOWEST, within)
        return ContactPredictor(self._scorer.memory, self._scorer.candidates, at, _as_int32(blocks), weights)


def _as_int32(numbers: Ints) -> Ints:
    return np.require(numbers, np.int32, ["C", "W"])
