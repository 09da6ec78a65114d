"""The four methods, as maps from nominal to predictive variances. docs/theory.md derives them.

All arguments are in the coordinates of a `Spectrum`. The last axis of `values` is ascending. The
gammas have a last axis of length one or none, and leading axes broadcast, which solves a batch.
"""

from typing import Literal, get_args

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import unknown

Method = Literal["nominal", "noise", "eig", "exact"]
METHODS: tuple[Method, ...] = get_args(Method)

_TOLERANCE = 1e-11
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
    counts = np.arange(1, ratios.shape[-1] + 1)
    return ((1 + ratios.cumsum(-1)) / counts).min(-1, keepdims=True)


def water_fill(floors: Array, costs: Array) -> Array:
    """Minimise `sum(log v + floors / v) + max(costs / v)` over the variances `v`. `floors / costs` ascends."""
    # A cost of zero, from gamma0 = 0, becomes one that is too small to lift any floor.
    costs = np.maximum(costs, 1e-200 * floors)
    return np.maximum(floors, _level(floors / costs) * costs)


def _exact(values: Array, gamma0: Array, gamma1: Array | float, gamma2: Array | float) -> Array:
    """The best Gaussian: water-filling at the best ratio `rho` of the two Lagrange multipliers.

    With `rho = (1 + e^x) gamma1 / gamma0`, the best `x` is the one root of `slope`. It lies between
    the roots for the largest and the smallest axis alone, and the Anderson-Bjorck method finds it.
    """
    floors = gamma2 * values
    coupled = (gamma0 > 0) & (gamma1 > 0)
    if not coupled.any():
        return water_fill(floors, gamma0)
    shifts = np.where(coupled, gamma1 * values, 1.0) / np.where(coupled, gamma0, 1.0)
    relative_floors = floors / np.where(coupled, gamma0, 1.0)

    def costs_at(x: Array) -> tuple[Array, Array, Array]:
        """Return each axis's cost over gamma0, and two terms of the slope."""
        growth = 1 + np.exp(x)
        root = np.sqrt(0.25 + growth * shifts)
        return (0.5 + root) * (1 + 1 / growth), root, growth

    def slope(x: Array) -> Array:
        """A function that rises through zero at the optimum, with a gradient of about one."""
        costs, root, growth = costs_at(x)
        ratios = relative_floors / costs
        # Measured from the first ratio, so that the weights survive rounding where ratios are huge.
        ratios = ratios - ratios[..., :1]
        weights = np.maximum(_level(ratios) - ratios, 0) / root
        pull = (weights * shifts / (0.5 + root)).sum(-1, keepdims=True)
        return x + np.log(growth * pull / weights.sum(-1, keepdims=True))

    a, b = -0.5 * np.log(shifts[..., -1:]) - 1e-3, -0.5 * np.log(shifts[..., :1]) + 1e-3
    at_a, at_b = slope(a), slope(b)
    for _ in range(_MAX_ITERATIONS):
        open_ = (np.abs(at_b) > _TOLERANCE) & (np.abs(b - a) > _TOLERANCE)
        if not open_.any():
            break
        x = b - open_ * at_b * (b - a) / (at_b - at_a)
        at_x = slope(x)
        crossed = at_x * at_b < 0
        damping = 1 - at_x / np.where(open_, at_b, np.inf)
        a = np.where(crossed, b, a)
        at_a = np.where(crossed, at_b, at_a * np.where(damping > 0, damping, 0.5))
        b, at_b = x, at_x
    return water_fill(floors, gamma0 * np.where(coupled, costs_at(b)[0], 1.0))
