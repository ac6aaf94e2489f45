"""The wait for a Hawkes process's next event. `excess` is the intensity above the baseline now.

survival(s) = exp(-baseline * s - (excess / decay) * (1 - exp(-decay * s)))
"""

import math
from dataclasses import dataclass

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats

_MANY_OFFSPRING = 60.0


@kernel
def mean_wait(baseline: float, excess: float, decay: float, horizon: float) -> float:
    """The mean of min(wait, horizon).

    Expanding the survival function shows the wait to be exponential with rate baseline + k * decay,
    where k is Poisson with mean excess / decay. All terms are positive, so nothing cancels.

    >>> round(mean_wait(0.5, 0.0, 2.0, math.inf), 9)
    2.0
    """
    offspring = excess / decay
    spread = math.sqrt(offspring)
    # A wide Poisson distribution is so smooth that a coarse grid sums it to full precision.
    coarse = offspring > _MANY_OFFSPRING
    stride = spread / 2 if coarse else 1.0
    k = max(offspring - 9 * spread, 0.0) if coarse else 0.0
    total = weights = 0.0
    weight = 1.0
    while k <= offspring + 9 * spread + 12 and (coarse or weight > 1e-17 * weights):
        if coarse:
            weight = math.exp(k * math.log(offspring) - offspring - math.lgamma(k + 1))
        rate = baseline + k * decay
        total += weight * (1.0 if rate * horizon > 37 else -math.expm1(-rate * horizon)) / rate
        weights += weight
        k += stride
        weight *= offspring / k
    return min(total / weights, horizon)


@kernel
def wait_quantile(baseline: float, excess: float, decay: float, horizon: float, level: float) -> float:
    """A quantile of min(wait, horizon). The cumulative hazard is concave, so Newton's method converges."""
    target, offspring = -math.log1p(-level), excess / decay
    wait = max(target / (baseline + excess), (target - offspring) / baseline)
    for _ in range(200):
        decayed = -math.expm1(-decay * wait)
        step = (target - baseline * wait - offspring * decayed) / (baseline + excess * (1 - decayed))
        wait += step
        if wait >= horizon or step <= 1e-7 * wait:
            break
    return min(wait, horizon)


@kernel
def summarise_waits(
    baseline: Floats, excess: Floats, decay: Floats, horizon: float, levels: Floats
) -> Floats:
    """For `excess` of shape (origins, pairs), the mean and each quantile along a third axis."""
    waits = np.empty((excess.shape[0], excess.shape[1], 1 + len(levels)))
    for origin in range(excess.shape[0]):
        for pair in range(excess.shape[1]):
            process = (baseline[pair], excess[origin, pair], decay[pair], horizon)
            waits[origin, pair, 0] = mean_wait(*process)
            for i in range(len(levels)):
                waits[origin, pair, 1 + i] = wait_quantile(*process, levels[i])
    return waits


@dataclass(frozen=True)
class HawkesOutlook:
    """The `Outlook` of Hawkes processes; each array has shape (pairs,)."""

    baseline: Floats
    jump: Floats
    decay: Floats
    excess: Floats
    horizon: float

    def _summary(self, *levels: float) -> Floats:
        excess = self.excess[None]
        return summarise_waits(self.baseline, excess, self.decay, self.horizon, np.array(levels))[0]

    def mean(self) -> Floats:
        return self._summary()[:, 0]

    def quantile(self, level: float) -> Floats:
        return self._summary(float(level))[:, 1]

    def chance(self, within: float) -> Floats:
        return -np.expm1(-self.baseline * within + self.excess / self.decay * np.expm1(-self.decay * within))

    def expected_count(self, within: float) -> Floats:
        # The mean intensity relaxes to its steady level at the rate decay - jump.
        relaxation = self.decay - self.jump
        steady = self.baseline * self.decay / relaxation
        surplus = self.baseline + self.excess - steady
        return steady * within - surplus * np.expm1(-relaxation * within) / relaxation
