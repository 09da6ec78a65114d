"""Several ambiguity sets in one array, so that a horizon costs little more than a step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet, Spectrum
from drpp_ros.core.arrays import Array, diagonal, outer, spread, transpose
from drpp_ros.core.regions import noise_factor, unimodal_factor
from drpp_ros.core.solution import Solution
from drpp_ros.core.variances import predictive_variances

TINY = 1e-150
"""Added to the size of an ellipsoid, so that an empty one divides nothing by zero."""


@dataclass(frozen=True)
class SetStack:
    """`K` ambiguity sets. Nothing is checked here.

    Attributes:
        covariance: `[K, d, d]`.
        drift_factor: `[K, d, d]`, the inverse of the drift metric.
        gamma0: `[K]`, as are `gamma1`, which is at most `gamma2`, and `gamma2`.
        shares: `[K, 2]`, if more is known of the errors than the paper assumes: they are unimodal
            about zero in every direction, and `second_moment` bounds them. Only margins use that.
    """

    covariance: Array
    drift_factor: Array
    gamma0: Array
    gamma1: Array
    gamma2: Array
    shares: Array | None = None

    @classmethod
    def of(cls, sets: Sequence[AmbiguitySet], gamma0: Array) -> "SetStack":
        """Stack checked sets."""
        return cls(
            covariance=np.array([each.covariance for each in sets]),
            drift_factor=np.linalg.inv([each.drift_metric for each in sets]),
            gamma0=gamma0,
            gamma1=np.array([each.shift_bound for each in sets]),
            gamma2=np.array([each.gamma2 for each in sets]),
        )

    @cached_property
    def spectrum(self) -> Spectrum:
        """The coordinates in which the solvers work."""
        return Spectrum.of(self.covariance, self.drift_factor)

    @property
    def drift_moment(self) -> Array:
        """The second moments that the drift metrics are the inverse roots of."""
        return self.drift_factor @ transpose(self.drift_factor)

    @cached_property
    def drift_shape(self) -> Array:
        """The matrices `E` for which the drift sets are `b' E^-1 b <= 1`."""
        return self.gamma0[:, None, None] * self.drift_factor @ transpose(self.drift_factor)

    @cached_property
    def second_moment(self) -> Array:
        """Of drift and noise together: each one's bound times its share.

        Without `shares` this is only an estimate, in which the drift metric whitens the drift.
        """
        if self.shares is None:
            noise, drift = self.gamma2, np.minimum(self.gamma0, 1)
        else:
            noise, drift = self.shares[:, 0] * self.gamma2, self.shares[:, 1] * self.gamma0
        return noise[:, None, None] * self.covariance + drift[:, None, None] * self.drift_moment

    def with_gamma0(self, gamma0: Array) -> "SetStack":
        """Return the same sets with another `gamma0`, without diagonalising them again."""
        other = replace(self, gamma0=gamma0)
        vars(other)["spectrum"] = self.spectrum
        return other

    def last(self, gamma0: Array, scale: Array) -> "SetStack":
        """Return the last set alone, stretched by `scale`, to be repeated for each `gamma0`."""
        return SetStack(
            covariance=self.covariance[-1:] * outer(scale),
            drift_factor=self.drift_factor[-1:] * scale[:, None],
            gamma0=gamma0,
            gamma1=self.gamma1[-1:],
            gamma2=self.gamma2[-1:],
        )

    def solve(self, method: str) -> Solution:
        """Solve every set."""
        gammas = self.gamma0[:, None], self.gamma1[:, None], self.gamma2[:, None]
        variances = predictive_variances(method, self.spectrum.values, *gammas)
        return Solution(variances, self.spectrum, *gammas)

    def margin(self, normals: Array, risk: float) -> Array:
        """Return the tight one-step margins `[K, c]` for normals `[c, d]` or `[K, c, d]`."""
        return spread(self.margin_parts(risk), normals).sum(0)

    def margin_parts(self, risk: float) -> Array:
        """Return `[parts, K, d, d]`, ellipsoids whose reaches add up to the margin."""
        if self.shares is not None:
            return self.margin_shape(risk)[None]
        return np.array([self.drift_shape, self._noise_shape(risk)])

    def margin_shape(self, risk: float) -> Array:
        """Return matrices `M` for which `sqrt(h' M h)` is at least the margin of any normal `h`."""
        if self.shares is not None:
            return unimodal_factor(risk) ** 2 * self.second_moment
        return outer_sum(self.drift_shape, self._noise_shape(risk), 1 / diagonal(self.covariance))

    def _noise_shape(self, risk: float) -> Array:
        return noise_factor(self.gamma1, self.gamma2, risk)[:, None, None] ** 2 * self.covariance


def outer_sum(first: Array, second: Array, weights: Array) -> Array:
    """Return an ellipsoid that holds every sum of a point of `first` and a point of `second`.

    For any positive `s` and `t`, `(s + t) (first / s + second / t)` does. These minimise its trace
    under the `weights`, which take the units out.
    """
    s = weighted_size(first, weights)[..., None, None]
    t = weighted_size(second, weights)[..., None, None]
    return first * (1 + t / s) + second * (1 + s / t)


def with_box(shapes: Array, half_widths: Array) -> Array:
    """Return ellipsoids that hold every sum of a point of `shapes` and a point of a box.

    For any positive shares `p` that add up to 1, `diag(half_widths^2 / p)` holds the box. Here each
    is in proportion to how much of the sum's width on that axis is due to the box.
    """
    widths = np.sqrt(diagonal(shapes)) + half_widths
    total = (half_widths / widths).sum(-1, keepdims=True)
    box = (total * half_widths * widths)[..., None] * np.eye(widths.shape[-1])
    return outer_sum(shapes, box, widths**-2)


def weighted_size(shapes: Array, weights: Array) -> Array:
    """Return the square root of each ellipsoid's weighted trace. It is never zero."""
    return np.sqrt((diagonal(shapes) * weights).sum(-1)) + TINY
