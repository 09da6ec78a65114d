"""Fits the correction of one state entry at one step."""

from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.regression import cross_validate, robust_weights
from drpp_ros.core.arrays import Array

SHARES = np.linspace(1, 0, 21)
"""The shares of a torque's effect that a fit may keep, in order of preference."""

_PRICE_OF_PHYSICS = 1.08
_GOOD_ENOUGH = 1 / 3
_PRICE_OF_SIMPLICITY = 1.15
_RIDGE_TIE = 1.02


class EntryFit(NamedTuple):
    """The weights, their held-out errors, and the robust size of those."""

    weights: Array
    errors: Array
    cost: float


class _Candidates(NamedTuple):
    """The fits on some of the columns. `costs` is `[shares, ridges]`."""

    columns: Array
    paths: Array
    residuals: Array
    costs: Array


def fit_entry(
    features: Array, pushed: Array, target: Array, rivals: Array, shares: Array
) -> EntryFit:
    """Fit by ridge regression, keeping as much of the torque's effect as accuracy allows.

    Validation alone would often trade that effect for a sliver of accuracy. So take the largest
    share whose error is within 8% of the best, or under a third of the better baseline's. At that
    share, do without the past torques if that costs under 15%.

    Args:
        features: `[N, 3 L]`, the `RecentMotion` features and then the coasting motion.
        pushed: `[N]`, the motion that the change in torque adds by physics.
        target: `[N]`, the error of the physics.
        rivals: `[baselines, N]`, the baselines' errors.
        shares: The shares of `pushed` to try keeping, falling.
    """
    row_weights = robust_weights(np.column_stack([features, pushed]), target)
    # Keeping a share s leaves target + (1 - s) pushed to explain. Ridge fits are linear in their
    # target, so one fit of each of the two, mixed, gives every share's weights and residuals.
    targets = np.column_stack([target, pushed])
    mix = np.column_stack([np.ones(len(shares)), 1 - shares])

    def candidates(columns: Array) -> _Candidates:
        paths, residuals = cross_validate(features[:, columns], targets, row_weights)
        weighted = residuals * row_weights[:, None]
        products = np.einsum("anr,bnr->abr", weighted, residuals) / len(target)
        squares = np.einsum("sa,abr,sb->sr", mix, products, mix)
        return _Candidates(columns, paths, residuals, np.sqrt(np.maximum(squares, 0)))

    width = features.shape[1]
    past_torques = slice(2 * (width // 3), -1)
    simple = candidates(np.delete(np.arange(width), past_torques))
    full = candidates(np.arange(width))

    by_share = np.minimum(simple.costs, full.costs).min(1)
    baseline = np.sqrt(np.mean(rivals**2 * row_weights, 1)).min()
    allowed = max(_PRICE_OF_PHYSICS * by_share.min(), _GOOD_ENOUGH * baseline)
    share = int((by_share <= allowed).argmax())

    simple_limit = _PRICE_OF_SIMPLICITY * full.costs[share].min()
    if len(shares) > 1:
        simple_limit = min(simple_limit, allowed)
    chosen = simple if simple.costs[share].min() <= simple_limit else full
    costs = chosen.costs[share]
    ridge = np.flatnonzero(costs <= _RIDGE_TIE * costs.min())[-1]

    weights = np.zeros(width + 1)
    weights[chosen.columns] = mix[share] @ chosen.paths[:, :, ridge]
    weights[-1] = shares[share] - 1
    return EntryFit(weights, mix[share] @ chosen.residuals[:, :, ridge], costs[ridge])
