"""Uncertainty carried over several steps of linear or linearised dynamics.

Noise adds up as a square root, but a lasting model error adds up linearly. So two things are
carried: a bound `N` on the second moment of the zero-mean noise, and an ellipsoid `E` that holds
every sum of the drifts and of the shifts of the noise mean.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.ambiguity import AmbiguitySet, gamma0_per_step, per_step
from drpp_ros.core.arrays import Array, diagonal, finite, probability, spread, transpose
from drpp_ros.core.regions import directions, noise_factor
from drpp_ros.core.stack import TINY, SetStack, outer_sum, weighted_size
from drpp_ros.core.variances import water_fill
from drpp_ros.errors import InputError


class Tube:
    """The errors `e+ = A e + b + w` from `e = 0`, for every step of a horizon.

    The results hold at step 1 too, but there the one-step solution is sharper.

    Args:
        sets: One set for each of the `H` steps. Any of its arrays may hold one entry for all.
        transitions: `[H, d, d]`, each step's `A`, or `A + B K` under feedback. The first is unused.
    """

    def __init__(self, sets: SetStack, transitions: Array) -> None:
        self._sets = sets
        self._transitions = transitions

    @cached_property
    def noise(self) -> Array:
        """`N` at each step."""
        return self._accumulate(self._sets.gamma2[:, None, None] * self._sets.covariance)

    @cached_property
    def nominal(self) -> Array:
        """The covariance at each step if the nominal model is right."""
        return self._accumulate(self._sets.covariance)

    @cached_property
    def drift(self) -> Array:
        """`E` at each step."""
        weights = 1 / diagonal(self.noise)
        shapes = outer_sum(self._sets.drift_shape, self._shift_shape, weights)
        added_sizes = weighted_size(shapes, weights)
        # This is `outer_sum` step by step, with all that can be batched taken out of the loop.
        for step in range(1, len(shapes)):
            transition = self._transitions[step]
            carried = transition.dot(shapes[step - 1]).dot(transition.T)
            carried_size = carried.diagonal().dot(weights[step]) ** 0.5 + TINY
            ratio = carried_size / added_sizes[step]
            shapes[step] = carried * (1 + 1 / ratio) + shapes[step] * (1 + ratio)
        return shapes

    def covariance(self, method: str) -> Array:
        """Return each step's Gaussian: the one-step problem with noise `N` and drift set `E`."""
        if method == "nominal":
            return self.nominal
        if method == "noise":
            return self.noise
        factor = np.linalg.cholesky(self.noise)
        sizes, axes = np.linalg.eigh(_whiten(self.drift, factor))
        variances = water_fill(np.ones_like(sizes), sizes[:, ::-1])[:, ::-1]
        root = factor @ axes * np.sqrt(variances)[:, None, :]
        return root @ transpose(root)

    def guaranteed_radius(self, covariance: Array, confidence: float) -> Array:
        """Return the Mahalanobis radii that hold at least `confidence` at each step."""
        factor = np.linalg.cholesky(covariance)
        drift, noise = _whiten(np.array([self.drift, self.noise]), factor)
        drift_reach = np.sqrt(np.maximum(np.linalg.eigvalsh(drift)[:, -1], 0))
        risk = 1 - probability("confidence", confidence)
        noise_reach = np.sqrt(diagonal(noise).sum(-1) / risk)
        return drift_reach + noise_reach

    def margin(self, normals: Array, risk: float) -> Array:
        """Return the margins `[H, c]` for normals `[c, d]` or `[H, c, d]`.

        They add the reach of each step's own drift set, which is tighter than the reach of `E`.
        """
        shape = self._transitions.shape
        pulled_back = np.array(np.broadcast_to(normals, (shape[0], *normals.shape[-2:])))
        total = noise_factor(0.0, 1.0, risk) * spread(self.noise, pulled_back)
        drift = np.broadcast_to(self._sets.drift_shape, shape)
        shift = np.broadcast_to(self._shift_shape, shape)
        for step in reversed(range(shape[0])):
            later = pulled_back[step:]
            total[step:] += spread(drift[step], later) + spread(shift[step], later)
            pulled_back[step:] = later @ self._transitions[step]
        return total

    def margin_shape(self, risk: float) -> Array:
        """Return matrices `M` for which `sqrt(h' M h)` is at least the margin of any normal `h`."""
        noise_shape = noise_factor(0.0, 1.0, risk) ** 2 * self.noise
        return outer_sum(self.drift, noise_shape, 1 / diagonal(self.noise))

    @property
    def _shift_shape(self) -> Array:
        return self._sets.gamma1[:, None, None] * self._sets.covariance

    def _accumulate(self, added: Array) -> Array:
        total = np.array(np.broadcast_to(added, self._transitions.shape))
        for step in range(1, len(total)):
            transition = self._transitions[step]
            total[step] += transition.dot(total[step - 1]).dot(transition.T)
        # Unstable dynamics flatten the sum until rounding makes it indefinite. A slightly larger
        # diagonal prevents that.
        return (total + transpose(total)) * (0.5 + 1e-12 * np.eye(total.shape[-1]))


def _whiten(shapes: Array, factor: Array) -> Array:
    inverse = np.linalg.inv(factor)
    return inverse @ shapes @ transpose(inverse)


def horizon_margin(
    ambiguity: AmbiguitySet | Sequence[AmbiguitySet],
    gamma0: ArrayLike,
    transitions: ArrayLike,
    direction: ArrayLike,
    risk: float = 0.05,
) -> Array:
    """Return how far to tighten `direction @ x <= limit` at each step of a horizon.

    For linear dynamics, each step's constraint is then violated with probability at most `risk`
    under every system in the set, even one that reacts to the past. Step 1 equals `margin`.

    Args:
        ambiguity: One set for all steps, or one for each.
        gamma0: The squared radius of the drift, for all steps or for each.
        transitions: `[H, d, d]`, each step's `A`, or `A + B K` under the feedback `u = K e`.
        direction: One normal `[d]`, several `[c, d]`, or several for each step `[H, c, d]`.
        risk: The probability of violation allowed for each constraint at each step.

    Returns:
        `[H]` for one normal, otherwise `[H, c]`.
    """
    matrices = finite("transitions", transitions)
    sets = per_step(ambiguity, len(matrices))
    size = sets[0].dimension
    if matrices.shape[1:] != (size, size):
        raise InputError(f"transitions must have shape (H, {size}, {size}), not {matrices.shape}")
    stack = SetStack.of(sets, gamma0_per_step(gamma0, len(sets)))
    normals = directions(direction, size, len(sets))
    stacked_normals = np.atleast_2d(normals)
    margins = Tube(stack, matrices).margin(stacked_normals, risk)
    margins[0] = stack.margin(stacked_normals, risk)[0]
    return margins[:, 0] if normals.ndim == 1 else margins
