"""How busy a series has been lately, as ratios to its usual counts at several time scales."""

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats, Ints

# Between floods, the time that they have lasted is forgotten at this speed.
_RECOVERY_SPEED = 0.25


def recent_ratios(
    counts: Floats,
    usual: Floats,
    widths: Floats,
    rows: Ints,
    *,
    scales: Floats,
    priors: Floats,
    ceilings: Floats,
    patience: float,
) -> Floats:
    """The ratios just before each of the sorted `rows`, shape (rows, series, scales).

        ratio = (decayed count + prior) / (decayed usual count + prior / the ratio at the scale before)

    A count above its ceiling is a flood. A scale skips floods until they have lasted as long as the scale
    or the `patience`, and then takes at most the ceiling times its own ratio. So one mass mailing does not
    move the slow scales, while a lasting rise is followed.

    Args:
        counts, usual: Shape (intervals, series).
        widths: The intervals' lengths, in the unit of `scales` and `patience`.
        scales: Time constants, the slowest first.
        priors, ceilings: In events, by series.
    """
    spans = np.maximum(widths[:, None] / scales, 1e-12)
    decays, gains, delays = np.exp(-spans), -np.expm1(-spans) / spans, np.minimum(scales - 1, patience)
    ratios = np.empty((len(rows), counts.shape[1], len(scales)))
    sums, flooded = np.zeros((2, *ratios.shape[1:])), np.zeros(counts.shape[1])
    _filter(counts, usual, widths, rows, decays, gains, delays, priors, ceilings, sums, flooded, ratios)
    return ratios


@kernel(allocates=False)
def _filter(
    counts: Floats,
    usual: Floats,
    widths: Floats,
    rows: Ints,
    decays: Floats,
    gains: Floats,
    delays: Floats,
    priors: Floats,
    ceilings: Floats,
    sums: Floats,
    flooded: Floats,
    ratios: Floats,
) -> None:
    row = 0
    for wanted in range(len(rows)):
        while row < rows[wanted]:
            for series in range(counts.shape[1]):
                is_flood = counts[row, series] > ceilings[series]
                lasted = flooded[series] + widths[row] * (1.0 if is_flood else -_RECOVERY_SPEED)
                flooded[series] = min(max(lasted, 0.0), 2 * delays[0])
                for scale in range(len(delays)):
                    count, seen, due = counts[row, series], sums[0, series, scale], sums[1, series, scale]
                    decay, gain = decays[row, scale], gains[row, scale]
                    if is_flood:
                        count = min(count, ceilings[series] * max((seen + 1) / (due + 1), 1.0))
                        gain *= lasted > delays[scale]
                    sums[0, series, scale] = seen * decay + count * gain
                    sums[1, series, scale] = due * decay + usual[row, series] * gain
            row += 1
        for series in range(counts.shape[1]):
            ratio, prior = 1.0, priors[series]
            for scale in range(len(delays)):
                ratio = (sums[0, series, scale] + prior) / (sums[1, series, scale] + prior / ratio)
                ratios[wanted, series, scale] = ratio
