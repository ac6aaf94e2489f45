"""Damped Newton ascent of the Hawkes likelihood, with bounds on the parameters."""

import numpy as np

from streambppm._compile import kernel
from streambppm._types import Floats
from streambppm.process.hawkes import likelihood_and_derivatives

_MAX_EVALUATIONS = 200
_LONGEST_LOG_DECAY_STEP = 1.0


@kernel(inner=True)
def maximise_likelihood(
    times: Floats, first: int, start: float, end: float, bounds: Floats, theta: Floats, hessian: Floats
) -> tuple[float, bool]:
    """Move `theta` to the nearest maximum between `bounds[0]` and `bounds[1]`, and fill in `hessian` there.

    Returns the log-likelihood there, and whether the ascent converged.
    """
    # A gain smaller than the rounding error of the log-likelihood cannot be measured.
    tolerance = 1e-11 + 2e-13 * len(times)
    vectors, trial_hessian = np.empty((4, 3)), np.empty((3, 3))
    gradient, trial_gradient, trial, step = vectors[0], vectors[1], vectors[2], vectors[3]
    for i in range(3):
        theta[i] = min(max(theta[i], bounds[0, i]), bounds[1, i])
    value = likelihood_and_derivatives(times, first, start, end, theta, gradient, hessian)
    damping = 0.0
    for _ in range(_MAX_EVALUATIONS):
        predicted_gain = _newton_step(theta, bounds, gradient, hessian, damping, step)
        if predicted_gain < 0:
            damping = max(4 * damping, 1e-3)
            continue
        if predicted_gain * (1 + damping) < tolerance:
            return value, True
        shrink = min(1.0, _LONGEST_LOG_DECAY_STEP / abs(step[2]))
        for i in range(3):
            trial[i] = min(max(theta[i] + shrink * step[i], bounds[0, i]), bounds[1, i])
        trial_value = likelihood_and_derivatives(
            times, first, start, end, trial, trial_gradient, trial_hessian
        )
        if trial_value > value:
            value, damping = trial_value, damping / 8 if damping > 1e-3 else 0.0
            for i in range(3):
                theta[i], gradient[i] = trial[i], trial_gradient[i]
                for j in range(3):
                    hessian[i, j] = trial_hessian[i, j]
        elif predicted_gain < 1e3 * tolerance:
            return value, True
        else:
            damping = max(8 * damping, 1e-2)
    return value, False


@kernel
def _newton_step(
    theta: Floats, bounds: Floats, gradient: Floats, hessian: Floats, damping: float, step: Floats
) -> float:
    """Solve (-hessian + damping * |its diagonal|) @ step = gradient, by Gauss-Jordan elimination.

    A coordinate stays fixed if it is at a bound and the gradient points outwards. Returns the gain that
    the quadratic model predicts, or -1 where the damped Hessian is not negative definite.
    """
    system = np.zeros((3, 4))
    free = np.empty(3, np.bool_)
    for i in range(3):
        at_bound = theta[i] <= bounds[0, i] if gradient[i] <= 0 else theta[i] >= bounds[1, i]
        free[i] = not at_bound and hessian[i, i] != 0
    for i in range(3):
        system[i, i] = 1.0
        if free[i]:
            for j in range(3):
                system[i, j] = -hessian[i, j] * free[j]
            system[i, i] += damping * abs(hessian[i, i])
            system[i, 3] = gradient[i]
    for i in range(3):
        if not system[i, i] > 0:
            return -1.0
        for row in range(3):
            if row != i:
                factor = system[row, i] / system[i, i]
                for j in range(4):
                    system[row, j] -= factor * system[i, j]
    predicted_gain = 0.0
    for i in range(3):
        step[i] = system[i, 3] / system[i, i]
        predicted_gain += step[i] * gradient[i] / 2
    return max(predicted_gain, 0.0)
