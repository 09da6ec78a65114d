"""The system in the ambiguity set under which a given Gaussian scores worst.

With `P` the inverse of the predictive covariance, that system maximises the penalty
`W = 2 a'P b + b'P b` over the shift `a` of the noise mean and the drift `b`. The best `a` follows
from `b`, which leaves `W = 2 sqrt(gamma1 b'P S P b) + b'P b` on the sphere `|b|^2 = gamma0`.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array, apply, diagonal, non_negative, outer
from drpp_ros.core.variances import axis_costs

_TIE = 1e-9
_BISECTIONS = 36
_LOG_SEARCH_WIDTH = 64  # How far below its upper bound the log of the dual variable is sought.


def penalty(values: Array, variances: Array, gamma0: Array, gamma1: Array | float) -> Array:
    """Return the true `W` of a Gaussian that is diagonal in a spectrum's coordinates."""
    penalties, _ = _pairs(values, 1 / variances, gamma0, gamma1)
    return penalties.max((-2, -1))


def one_axis_penalty(
    values: Array, variances: Array, gamma0: Array, gamma1: Array | float
) -> Array:
    """Return the paper's `W`, which lets the drift lie along one axis only."""
    return (axis_costs(values, gamma0, gamma1) / variances).max(-1)


def worst_case(
    ambiguity: AmbiguitySet, gamma0: ArrayLike, covariance: Array, one_axis: bool = False
) -> tuple[Array, Array]:
    """Return the worst shift `a` and drift `b` for a predictive covariance, or for a stack of them.

    The worst noise has mean `a` and covariance `gamma2 S - a a'`. Of directions that tie, the same
    one is taken every time.

    Args:
        ambiguity: The set to choose from.
        gamma0: The squared radius of the drift.
        covariance: Any positive definite matrix. It need not come from `solve`.
        one_axis: Play the paper's adversary, whose drift follows one eigenvector of `S`.
    """
    spectrum = ambiguity.spectrum
    values = spectrum.values
    gamma1 = ambiguity.shift_bound
    size = ambiguity.dimension
    precision = np.linalg.inv(spectrum.from_state @ covariance @ spectrum.from_state.T)
    radii = non_negative("gamma0", gamma0)
    batch = np.broadcast_shapes(radii.shape, precision.shape[:-2])
    radii = np.broadcast_to(radii, batch).reshape(-1, 1)
    precision = np.broadcast_to(precision, (*batch, size, size)).reshape(-1, size, size)

    choose = _worst_axes if one_axis else _worst_directions
    direction = choose(values, precision, radii, gamma1)

    whitened = np.sqrt(values) * apply(precision, direction)
    shift = np.sqrt(gamma1 * values) * whitened / np.linalg.norm(whitened, axis=-1, keepdims=True)
    shift = shift @ spectrum.to_state.T
    direction = direction @ spectrum.to_state.T

    # The axes' signs are arbitrary. Fix the sign in state coordinates, so that platforms agree.
    largest_entry = _first_best(np.abs(direction))[:, None]
    sign = np.sign(np.take_along_axis(direction, largest_entry, axis=1))
    shift = sign * shift
    drift = sign * np.sqrt(radii) * direction
    return shift.reshape(*batch, size), drift.reshape(*batch, size)


def _worst_axes(values: Array, precision: Array, gamma0: Array, gamma1: float) -> Array:
    """Return the worst single axis for each precision matrix of a stack."""
    penalties = axis_costs(values, gamma0, gamma1) * diagonal(precision)
    return np.eye(len(values))[_first_best(penalties)]


def _worst_directions(values: Array, precision: Array, gamma0: Array, gamma1: float) -> Array:
    """Return the worst unit drift for each precision matrix: in closed form if it is diagonal."""
    diagonals = diagonal(precision)
    directions = _best_pair(values, diagonals, gamma0, gamma1)
    correlation = precision / np.sqrt(outer(diagonals)) - np.eye(len(values))
    is_correlated = np.abs(correlation).max((1, 2)) > _TIE
    for row in np.flatnonzero(is_correlated & (gamma0[:, 0] > 0)):
        directions[row] = _best_direction(values, precision[row], gamma0[row, 0], gamma1)
    return directions


def _first_best(scores: Array) -> Array:
    return (scores >= scores.max(-1, keepdims=True) * (1 - _TIE)).argmax(-1)


def _pairs(
    values: Array, precisions: Array, gamma0: Array, gamma1: Array | float
) -> tuple[Array, Array]:
    """Return the best `W` that mixes axes i and j, and the share of `|b|^2` that goes to axis j.

    `W = 2 sqrt(u) + v` is concave, and `(u, v)` ranges over the convex hull of one point per axis.
    So the maximum lies on an edge between two points, where it has a closed form.
    """
    u = gamma0 * gamma1 * values * precisions**2
    v = gamma0 * precisions
    u_i = u[..., :, None]
    v_i = v[..., :, None]
    du = u[..., None, :] - u_i
    dv = v[..., None, :] - v_i
    opposed = (du > 0) & (dv < 0)
    stationary = (du / np.where(opposed, dv, 1.0)) ** 2
    share = opposed * np.clip((stationary - u_i) / np.where(opposed, du, 1.0), 0, 1)
    return 2 * np.sqrt(u_i + share * du) + v_i + share * dv, share


def _best_pair(values: Array, precisions: Array, gamma0: Array, gamma1: float) -> Array:
    rows = np.arange(len(precisions))
    penalties, shares = _pairs(values, precisions, gamma0, gamma1)
    i, j = np.divmod(_first_best(penalties.reshape(len(rows), -1)), len(values))
    share = shares[rows, i, j][:, None]
    axes = np.eye(len(values))
    return np.sqrt(1 - share) * axes[i] + np.sqrt(share) * axes[j]


def _best_direction(values: Array, precision: Array, gamma0: float, gamma1: float) -> Array:
    """Solve the general case by its dual, `min_s gamma1 s + gamma0 max eig(P + P S P / s)`."""
    coupling = (precision * values) @ precision
    if gamma1 == 0:
        return np.linalg.eigh(precision)[1][:, -1]

    def top(log_s: float) -> Array:
        return np.linalg.eigh(precision + coupling * np.exp(-log_s))[1][:, -1]

    def best_log_s(direction: Array) -> float:
        return 0.5 * np.log(gamma0 / gamma1 * (values * (precision @ direction) ** 2).sum())

    high = 0.5 * np.log(gamma0 / gamma1 * np.trace(coupling))
    low, high = _bisect(
        lambda log_s: best_log_s(top(log_s)) > log_s, high - _LOG_SEARCH_WIDTH, high
    )

    # Where the top eigenvalue is double at the optimum, the answer is a mix of the two sides.
    first = top(low)
    second = top(high)
    second = np.copysign(1.0, first @ second) * second

    def mix(share: float) -> Array:
        direction = (1 - share) * first + share * second
        return direction / np.linalg.norm(direction)

    best_share, _ = _bisect(lambda share: best_log_s(mix(share)) > low, 0.0, 1.0)
    return mix(best_share)


def _bisect(is_low: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """Return both sides of the point where `is_low` turns false. SciPy's solvers give only one."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if is_low(middle):
            low = middle
        else:
            high = middle
    return low, high
