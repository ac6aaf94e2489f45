"""The predictive distribution of pairs that have dues beside their background."""

from dataclasses import dataclass

import numpy as np

from streambppm._types import Floats
from streambppm.process.auto.outlook import AutoOutlook
from streambppm.process.components.triggers import FIRED, N_CAUSES, SET_OFF, SPONTANEOUS
from streambppm.process.components.waits import (
    Backgrounds,
    Dues,
    expected_firings,
    look_ahead,
    summarise_with_dues,
)

# Expected counts take at most this share of replies to be answered in turn.
_LARGEST_BRANCHING = 0.95


@dataclass(frozen=True)
class ComponentOutlook:
    """An `Outlook`. Pairs without components have the background's."""

    background: AutoOutlook
    dues: Dues

    def mean(self) -> Floats:
        return self._summary()[:, 0]

    def quantile(self, level: float) -> Floats:
        return self._summary(level)[:, 1]

    def chance(self, within: float) -> Floats:
        chances = self.background.chance(within)
        chances[self.dues.pairs] = self._look_ahead(within)[0]
        return chances

    def expected_count(self, within: float) -> Floats:
        """Each arrival brings its own pair's replies. Those to other pairs are in the background."""
        dues, sizes, n_pairs = self.dues, self.background.sizes, len(self.dues.own)
        within_pair = dues.triggers[dues.triggers["source"] == dues.triggers["target"]]
        shares, delays = np.zeros((n_pairs, N_CAUSES)), np.zeros(n_pairs)
        shares[within_pair["target"]] = within_pair["shares"]
        delays[within_pair["target"]] = np.exp(within_pair["centre"])
        replies = shares / (1 - np.minimum(shares[:, SET_OFF, None], _LARGEST_BRANCHING))
        in_time = _share_after_delay(within, delays)

        started = dues.own + (1 - dues.own) * _share_after_delay(within, dues.lags)
        counts = self.background.expected_count(within) * (started + replies[:, SPONTANEOUS] * in_time)
        timers, timed = dues.timers[0], dues.timers[0]["pair"]
        firings, answered = (
            expected_firings(timers, dues.calendars, self.background.at, np.maximum(within - delay, 0.0))
            for delay in (np.zeros(len(timers)), delays[timed])
        )
        counts += sizes * np.bincount(timed, firings + replies[timed, FIRED] * answered, n_pairs)
        chances, owed = self._look_ahead(within)
        pairs = dues.pairs
        counts[pairs] += owed * (sizes * (1 + replies[:, SET_OFF] * in_time))[pairs]
        counts[pairs] = np.maximum(counts[pairs], sizes[pairs] * chances)
        return counts

    def _backgrounds(self) -> Backgrounds:
        each = self.background
        mixtures = each.wait_parameters[None], each.weights[None]
        return Backgrounds(np.array([each.at]), *mixtures, each.decays, each.clocks, each.transitions)

    def _look_ahead(self, within: float) -> Floats:
        return look_ahead(self._backgrounds(), self.dues, float(within))

    def _summary(self, *levels: float) -> Floats:
        waits = np.zeros((1, len(self.dues.own), 1 + len(levels)))
        waits[0] = np.column_stack([self.background.mean(), *map(self.background.quantile, levels)])
        summarise_with_dues(
            self._backgrounds(), self.dues, self.background.horizon, np.array(levels, float), waits
        )
        return waits[0]


def _share_after_delay(span: float, delays: Floats) -> Floats:
    """Of answers to requests spread evenly over a span, the share that come within it."""
    ratios = np.maximum(span, 1e-300) / np.maximum(delays, 1e-9)
    return 1 + np.expm1(-ratios) / ratios
