"""Margins for constraint normals, from the arrays that the predictor publishes."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from drpp_ros.core.arrays import Array, apply, spread

Tightening = Callable[[Array], Array]
"""Maps normals `[H, c, d]` to margins `[H, c]`."""


def robust(vector: Array, matrix: Array) -> Tightening:
    """Use `~/margins`. Both of its parts give a valid margin, so take the smaller."""
    return lambda normals: np.minimum(apply(np.abs(normals), vector), spread(matrix, normals))


def gaussian(covariance: Array, risk: float) -> Tightening:
    """Use the quantiles of `~/gaussian`, which hold only if the error is that Gaussian."""
    return lambda normals: ndtri(1 - risk) * spread(covariance, normals)


def no_margin(normals: Array) -> Array:
    """Trust the mean."""
    return np.zeros(normals.shape[:2])
