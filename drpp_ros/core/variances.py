"""The four methods, as maps from nominal to predictive variances. docs/theory.md derives them.

All arguments are in the coordinates of a `Spectrum`. The last axis of `values` is ascending. The
gammas have a last axis of length one or none, and leading axes broadcast, which solves a batch.
"""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import unknown

Method = Literal["nominal", "noise", "eig", "exact"]
METHODS: tuple[Method, ...] = get_args(Method)

_TOLERANCE = 1e-9
_MAX_ITERATIONS = 100


def predictive_variances(
    method: str, values: Array, gamma0: Array, gamma1: Array | float, gamma2: Array | float
) -> Array:
    """Return the variances that `method` predicts along the axes of the spectrum."""
    if method == "eig":
        return water_fill(gamma2 * values, axis_costs(values, gamma0, gamma1))
    if method == "exact":
        return _exact(values, gamma0, gamma1, gamma2)
    if method == "noise":
        return gamma2 * values * np.ones_like(gamma0)
    if method == "nominal":
        return values * np.ones_like(gamma0)
    raise unknown("method", method, METHODS)


def axis_costs(values: Array, gamma0: Array, gamma1: Array | float) -> Array:
    """Return `2 a b + b^2` for the worst shift `a` and drift `b` along each single axis."""
    return 2 * np.sqrt(gamma0 * gamma1 * values) + gamma0


def _level(ratios: Array) -> Array:
    """Return the `w` for which the positive parts of `w - ratios` add up to one. Ratios ascend."""
    counts = np.arange(1.0, ratios.shape[-1] + 1)
    return np.minimum.reduce((1 + ratios.cumsum(-1)) / counts, -1, keepdims=True)


def water_fill(floors: Array, costs: Array) -> Array:
    """Minimise `sum(log v + floors / v) + max(costs / v)` over the variances `v`.

    `floors / costs` must ascend.
    """
    # A cost of zero, from gamma0 = 0, becomes one that is too small to lift any floor.
    costs = np.maximum(costs, 1e-200 * floors)
    return np.maximum(floors, _level(floors / costs) * costs)


def _exact(values: Array, gamma0: Array, gamma1: Array | float, gamma2: Array | float) -> Array:
    """The best Gaussian: water-filling at the best ratio `rho` of the two Lagrange multipliers.

    With `rho = (1 + e^x) gamma1 / gamma0`, the best `x` is the one root of `slope`. It lies between
    the roots for the largest and for the smallest axis alone.
    """
    floors = gamma2 * values
    coupled = gamma0 * gamma1 > 0
    if not coupled.any():
        return water_fill(floors, gamma0)
    radii = np.where(coupled, gamma0, 1.0)
    shifts = np.where(coupled, gamma1 * values / radii, 1.0)
    relative_floors = floors / radii

    def slope(x: Array) -> Array:
        """A function that rises through zero at the optimum, with a gradient of about one."""
        growth = 1 + np.exp(x)
        root = np.sqrt(0.25 + growth * shifts)
        factors = 0.5 + root
        ratios = relative_floors / ((1 + 1 / growth) * factors)
        # Count from the first, so that the weights survive rounding where the ratios are huge.
        ratios -= ratios[..., :1].copy()
        weights = np.maximum(_level(ratios) - ratios, 0) / root
        pull = np.add.reduce(weights * shifts / factors, -1, keepdims=True)
        return x + np.log(growth * pull / np.add.reduce(weights, -1, keepdims=True))

    ends = -0.5 * np.log([1.001 * shifts[..., -1:], 0.999 * shifts[..., :1]])
    growth = 1 + np.exp(_root(slope, ends))
    costs = (0.5 + np.sqrt(0.25 + growth * shifts)) * (1 + 1 / growth)
    return water_fill(floors, gamma0 * np.where(coupled, costs, 1.0))


def _root(function: Callable[[Array], Array], ends: Array) -> Array:
    """Find a batch of roots, each between its two `ends`, by the Anderson-Bjorck method."""
    a, b = ends
    at_a, at_b = function(ends)
    for _ in range(_MAX_ITERATIONS):
        width = b - a
        open_ = np.minimum(np.abs(at_b), np.abs(width)) > _TOLERANCE
        if not np.count_nonzero(open_):
            break
        x = b - open_ * at_b * width / (at_b - at_a)
        at_x = function(x)
        ratio = at_x / np.where(open_, at_b, np.inf)
        crossed = ratio < 0
        shrink = np.where(ratio < 1, 1 - ratio, 0.5)
        a = np.where(crossed, b, a)
        at_a = np.where(crossed, at_b, at_a * shrink)
        b = x
        at_b = at_x
    return b
