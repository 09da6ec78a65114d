"""Fits where an arm errs: the weights of `uncertainty/error_scale.py`."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.settings.calibration import ScaleWeights
from drpp_ros.uncertainty.error_scale import (
    OUTLIER,
    RECENT_RATE,
    path_terms,
    pooling,
    relative_squares,
)

_ROUNDS = 20
_PRIOR = 0.1  # How far each round draws the terms toward equal shares.
_LEAST_TERM = 1e-3  # A joint's terms count as this much of the arm's, however little it moved.
_IDLE = 0.02  # Of the fastest joint's mean speed.


def fit_scale(
    errors: Array, states: Array, predicted: Array, spacing: float
) -> tuple[ScaleWeights, Array]:
    """Return the weights, and the scale `[N, H, d]` that they give each error.

    Args:
        errors: `[N, H, d]`, in order of time.
        states: `[N, d]`, what was predicted from.
        predicted: `[N, H, d]`, the means.
        spacing: The time between rows, in steps.
    """
    typical = np.sqrt((errors**2).mean(0)) + 1e-9
    squares = relative_squares(errors, typical)
    by_step, by_entry = pooling(errors.shape[1], errors.shape[2] // 2)
    recent = np.einsum("re,etn->trn", by_step @ _known_means(squares, spacing), by_entry)
    path = path_terms(states, predicted)
    weights = []
    scales = []
    for step in range(errors.shape[1]):
        terms = np.broadcast_arrays(1.0, *recent, *path[:, :, step])
        of_entries = np.tile(np.stack(terms, -1), (1, 2, 1))
        weights.append(_most_likely(of_entries, squares[:, step]))
        scales.append(np.sqrt((of_entries * weights[-1]).sum(-1)))
    fitted = _lent_to_idle_joints(np.array(weights), typical, path[0, :, -1].mean(0))
    return ScaleWeights(fitted, typical), np.stack(scales, 1)


def _lent_to_idle_joints(weights: Array, typical: Array, speeds: Array) -> Array:
    """Let a joint that hardly moved err along a path at least as much as the others do."""
    is_idle = np.tile(speeds < _IDLE * speeds.max(), 2)
    of_path = weights[..., 3:] * typical[..., None] ** 2
    by_kind = of_path[:, ~is_idle].reshape(len(weights), 2, -1, of_path.shape[-1])
    lent = np.median(by_kind, axis=2).repeat(len(speeds), axis=1) / typical[..., None] ** 2
    weights[..., 3:] = np.maximum(weights[..., 3:], lent * is_idle[:, None])
    return weights


def _known_means(squares: Array, spacing: float) -> Array:
    """Return each row's running means, of only the errors that the node would have had."""
    count, horizon, _ = squares.shape
    rate = RECENT_RATE * min(spacing, 1)
    means = np.ones((count + 1, *squares.shape[1:]))
    for row, square in enumerate(squares):
        means[row + 1] = means[row] + rate * (square - means[row])
    steps = np.arange(horizon)
    known = np.arange(count)[:, None] - np.ceil((steps + 1) / spacing).astype(int)
    return means[np.maximum(known, 0), steps]


def _most_likely(terms: Array, squares: Array) -> Array:
    """Return the weights `[d, T]` for which `terms` `[N, d, T]` best give the errors' variances.

    They maximise a Gaussian quasi-likelihood, by multiplicative updates, which keep them positive.
    Half a minute holds few independent errors, and no change of task. So a prior keeps a share for
    every term, also for one that this motion did not need.
    """
    sizes = terms.mean(0)
    units = sizes + _LEAST_TERM * sizes.mean(0) + 1e-12
    terms = (terms / units).transpose(1, 0, 2).copy()
    squares = squares.T[..., None]
    weights = np.full(units.shape, 1 / units.shape[1])
    for _ in range(_ROUNDS):
        variances = terms @ weights[..., None]
        shares = terms / variances
        excess = np.minimum(squares / variances, OUTLIER)
        weights = weights * ((shares * excess).sum(1) + 1e-9) / (shares.sum(1) + 1e-9)
        weights = (1 - _PRIOR) * weights + _PRIOR * weights.mean(1, keepdims=True)
    return weights / units
