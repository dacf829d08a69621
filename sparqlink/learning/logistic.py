"""Logistic regression in which more similarity can only speak for a link."""

import numpy as np
from scipy.special import expit

from sparqlink.measures.arrays import Floats

_RIDGE = 0.3
_STEPS = 25


def fit(features: Floats, true: Floats, false: Floats, start: Floats | None = None) -> Floats:
    """Weights that are not negative, and last an intercept, by projected Newton steps.

    `true` and `false` say how much each row counts as a link and as none. The last feature must be constant 1.
    """
    used = true + false > 1e-3
    features, true, total = features[used], true[used], (true + false)[used]
    weights = np.zeros(features.shape[1]) if start is None else start
    ridge = np.append(np.full(len(weights) - 1, _RIDGE), 1e-4)
    lowest = np.append(np.zeros(len(weights) - 1), -np.inf)

    def loss(weights: Floats) -> float:
        logits = features @ weights
        return float(total @ np.logaddexp(0, logits) - true @ logits + ridge @ weights**2 / 2)

    current = loss(weights)
    for _ in range(_STEPS):
        chance = expit(features @ weights)
        slope = (total * chance - true) @ features + ridge * weights
        curvature = total * chance * (1 - chance)
        steep = curvature > 1e-3 * curvature.mean() if len(curvature) else used[:0]
        hessian = (features[steep].T * curvature[steep]) @ features[steep] + np.diag(ridge)
        step = _bounded_step(hessian, slope, weights - lowest)
        length = next((length for length in 0.5 ** np.arange(12) if loss(weights + length * step) < current), 0.0)
        weights = weights + length * step
        previous, current = current, loss(weights)
        if previous - current < 1e-3 * current:
            break
    return weights


def _bounded_step(hessian: Floats, slope: Floats, room: Floats) -> Floats:
    """The Newton step, with each weight held at 0 that it would take below."""
    free = (room > 0) | (slope < 0)
    while True:
        step = np.where(free, 0.0, -room)
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], -(slope + hessian @ step)[free])
        below = free & (step < -room)
        if not below.any():
            return step
        free &= ~below
