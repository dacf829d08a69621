"""Logistic regression with a Gaussian prior, in which more agreement can only speak for a link."""

from collections.abc import Callable

import numpy as np

from sparqlink.measures.arrays import Floats

_STEPS = 25


def expit(logits: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-np.clip(logits, -60, 60))))


def fit(
    features: Floats,
    true: Floats,
    false: Floats,
    prior: Floats | float = 0.0,
    firmness: Floats | float = 0.3,
    start: Floats | None = None,
) -> Floats:
    """Give weights that are not negative, and last an intercept, whose feature must be constant 1.

    `true` and `false` say how much each row counts as a link and as none. The prior is the weights' mean, and its
    firmness the inverse of their variance.
    """
    total, mean = true + false, np.broadcast_to(prior, features.shape[1])
    ridge = np.append(np.broadcast_to(firmness, len(mean))[:-1], 1e-4)

    def loss(weights: Floats) -> float:
        logits = features @ weights
        softplus = np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))
        return float(total @ softplus - true @ logits + ridge @ (weights - mean) ** 2 / 2)

    def derivatives(weights: Floats) -> tuple[Floats, Floats]:
        chance = expit(features @ weights)
        curvature = total * chance * (1 - chance)
        steep = features[kept := curvature > 1e-2 * curvature.mean()]
        slope = (total * chance - true) @ features + ridge * (weights - mean)
        return slope, (steep.T * curvature[kept]) @ steep + np.diag(ridge)

    return descend(loss, derivatives, mean if start is None else start)


def descend(
    loss: Callable[[Floats], float],
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    weights: Floats,
    least: float = 0.0,
) -> Floats:
    """Minimise a loss by projected Newton steps. No weight but the last goes below `least`."""
    lowest, current = np.append(np.full(len(weights) - 1, least), -np.inf), loss(weights)
    for _ in range(_STEPS):
        slope, hessian = derivatives(weights)
        step, previous = _bounded_step(hessian, slope, weights - lowest), current
        step *= min(1.0, 20 / (np.abs(step).max() + 1e-9))
        for length in 0.5 ** np.arange(12):
            if (lower := loss(weights + length * step)) < current:
                weights, current = weights + length * step, lower
                break
        if previous - current < 1e-3 * min(abs(current), 100):
            break
    return weights


def _bounded_step(hessian: Floats, slope: Floats, room: Floats) -> Floats:
    """Give the Newton step, with each weight held at its bound that it would take below."""
    free = (room > 1e-9) | (slope < 0)
    while True:
        step = np.where(free, 0.0, -room)
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], -(slope + hessian @ step)[free])
        below = free & (step < -room)
        if not below.any():
            return step
        free &= ~below
