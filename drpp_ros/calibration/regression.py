"""Least squares that outliers do not steer, validated on blocks of time."""

from itertools import pairwise

import numpy as np

from drpp_ros.core.arrays import Array, diagonal, transpose

MEDIAN_TO_DEVIATION = 1.4826  # From the median size of Gaussian noise to its standard deviation.
FOLDS = 5
RIDGES = 10.0 ** np.arange(-8, 5)


def blocks(count: int, parts: int = FOLDS) -> list[slice]:
    """Cut rows that are in order of time into contiguous blocks."""
    edges = np.linspace(0, count, min(parts, count) + 1).astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def second_moment(samples: Array) -> Array:
    """Return `E[x x']` over the first axis, drawn toward its diagonal as far as samples are few."""
    count = samples.shape[0]
    size = samples.shape[-1]
    stacked = np.moveaxis(samples, 0, -1)
    moment = stacked @ transpose(stacked) / count
    shrinkage = min(1.0, max((size / count) ** 2, 1e-4))
    variances = shrinkage * diagonal(moment) + 1e-18
    return (1 - shrinkage) * moment + variances[..., None] * np.eye(size)


def huber_weights(residuals: Array) -> Array:
    """Weigh down residuals of more than three robust standard deviations."""
    sizes = np.abs(residuals)
    limit = 3 * MEDIAN_TO_DEVIATION * np.median(sizes, axis=0) + 1e-3 * sizes.mean(0) + 1e-300
    return limit / np.maximum(sizes, limit)


def ridge_paths(gram: Array, moments: Array, ridges: Array = RIDGES) -> Array:
    """Return the weights `[targets, features, ridges]`. Every feature is scaled to unit size."""
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 1e-12, scale, np.inf)  # A feature that never moved gets no weight.
    sizes, axes = np.linalg.eigh(gram / np.outer(scale, scale))
    projected = (moments.T / scale) @ axes
    shrunk = projected[:, :, None] / (np.maximum(sizes, 0)[:, None] + ridges)
    return axes @ shrunk / scale[:, None]


def robust_weights(features: Array, target: Array) -> Array:
    """Return a weight for each row, from a few rounds of reweighting a lightly regularised fit."""
    weights = np.ones(len(target))
    light = RIDGES[:1] if len(target) > 5 * features.shape[1] else np.ones(1)
    for _ in range(4):
        weighted = features.T * weights
        fitted = ridge_paths(weighted @ features, weighted @ target[:, None], light)[0, :, 0]
        weights = huber_weights(target - features @ fitted)
    return weights


def cross_validate(features: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
    """Fit several targets for every ridge.

    Returns:
        The weights `[targets, features, ridges]` from all rows, and the residuals
        `[targets, rows, ridges]` of each block under the fit to the other blocks.
    """
    weighted = features.T * weights
    folds = blocks(len(features))
    grams = np.array([weighted[:, rows] @ features[rows] for rows in folds])
    moments = np.array([weighted[:, rows] @ targets[rows] for rows in folds])
    residuals = np.empty((targets.shape[1], len(features), len(RIDGES)))
    for index, rows in enumerate(folds):
        fitted = ridge_paths(np.delete(grams, index, 0).sum(0), np.delete(moments, index, 0).sum(0))
        residuals[:, rows] = targets[rows].T[..., None] - features[rows] @ fitted
    return ridge_paths(grams.sum(0), moments.sum(0)), residuals


def ridge(features: Array, target: Array) -> tuple[Array, Array]:
    """Return the weights at the ridge that validates best, and their held-out residuals."""
    row_weights = robust_weights(features, target)
    (paths,), (held_out,) = cross_validate(features, target[:, None], row_weights)
    best = (row_weights @ held_out**2).argmin()
    return paths[:, best], held_out[:, best]
