"""The Gaussians of a whole horizon: steps with a set of their own first, propagated steps after."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from drpp_ros.core.arrays import Array, diagonal, spread, transpose
from drpp_ros.core.regions import guaranteed_radius
from drpp_ros.core.solution import Solution, density
from drpp_ros.core.stack import SetStack
from drpp_ros.core.tube import Tube
from drpp_ros.uncertainty.running_moments import WHITE_AS_DRIFT, WHITE_AS_NOISE

_OVERFLOW = 1e200
_LEAST_KEPT = 0.125


class RobustGaussians:
    """Everything about a prediction that does not depend on its mean.

    Args:
        sets: The ambiguity sets of the leading steps.
        method: How a set becomes a Gaussian.
        sensor_noise: `[d]`. Gaussians are about the readings, and hold it. Margins are about the
            arm, and leave it out.
        tube: The rest of the horizon, if there is more. Its first step is the last one of `sets`.
        solved: Gaussians of the same sets and method, whose solution is reused.

    Raises:
        numpy.linalg.LinAlgError: If rounding leaves a covariance that is not positive definite.
    """

    def __init__(
        self,
        sets: SetStack,
        method: str,
        sensor_noise: Array | None = None,
        tube: Tube | None = None,
        solved: "RobustGaussians | None" = None,
    ) -> None:
        self.sets = sets
        self._tube = tube
        self._risk: float | None = None
        self._asked: tuple[tuple[int, ...], bytes] | None = None
        self._others: dict[str, RobustGaussians] = {}
        self._sensor_noise = sensor_noise
        self._known = len(sets.gamma0)
        self._solution: Solution = solved._solution if solved else sets.solve(method)
        self.covariance = self._solution.covariance
        if tube:
            self.covariance = _join(self.covariance, tube.covariance(method))
        self.covariance.flags.writeable = False
        self._factor = np.linalg.cholesky(self.covariance)
        if not np.vdot(self._factor, self._factor) < _OVERFLOW:
            raise np.linalg.LinAlgError("the covariance overflowed")

    def by_method(self, method: str) -> "RobustGaussians":
        """Return what another method makes of the same sets."""
        if method not in self._others:
            other = RobustGaussians(self.sets, method, self._sensor_noise, self._tube)
            self._others[method] = other
        return self._others[method]

    @property
    def nominal_covariance(self) -> Array:
        """What the `nominal` method would predict."""
        known = self.sets.covariance
        return _join(known, self._tube.nominal) if self._tube else known

    @cached_property
    def second_moment(self) -> Array:
        """`[H, d, d]`, of the errors."""
        known = self.sets.second_moment
        return _join(known, self._tube.noise + self._tube.drift) if self._tube else known

    @cached_property
    def deviations(self) -> Array:
        """`[H, d]`, the root of its diagonal."""
        return np.sqrt(diagonal(self.second_moment))

    @cached_property
    def score_bounds(self) -> tuple[float, float]:
        """For step 1: the method's worst-case score, and the upper bound on any guarantee."""
        return float(self._solution.worst_case_score[0]), float(self._solution.upper_bound[0])

    @cached_property
    def density(self) -> tuple[Array, Array]:
        """The inverse roots of the covariances, and the log densities at the mean."""
        return density(self._factor)

    def score(self, step: int, error: Array) -> tuple[float, float]:
        """Return the log score and the Mahalanobis distance of an error at a step, from 0."""
        whiteners, peaks = self.density
        return scored(whiteners[step], peaks.item(step), error)

    def guaranteed_radius(self, confidence: float) -> Array:
        """Return the radii that hold at least `confidence` under every system in the set."""
        known = guaranteed_radius(self._solution, confidence)
        if not self._tube:
            return known
        later = self.covariance[self._known - 1 :]
        return _join(known, self._tube.guaranteed_radius(later, confidence))

    def margin(self, normals: Array, risk: float) -> Array:
        """Return the margins `[H, c]` for normals `[c, d]` or `[H, c, d]`."""
        leading = later = normals
        if normals.ndim == 3:
            leading = normals[: self._known]
            later = normals[self._known - 1 :]
        if risk != self._risk:
            self._margin_parts = self._arm_sets.margin_parts(risk)
            self._risk = risk
            self._asked = None
        asked = leading.shape, leading.tobytes()
        if asked != self._asked:  # A controller asks for the same normals at every step.
            self._asked = asked
            self._margins = np.add.reduce(spread(self._margin_parts, leading))
        known = self._margins.copy()
        return _join(known, self._tube.margin(later, risk)) if self._tube else known

    def margin_shape(self, risk: float) -> Array:
        """Return matrices `M` for which `sqrt(h' M h)` is at least the margin of any normal `h`."""
        known = self._arm_sets.margin_shape(risk)
        return _join(known, self._tube.margin_shape(risk)) if self._tube else known

    @cached_property
    def _arm_sets(self) -> SetStack:
        """The sets without the sensor noise."""
        if self._sensor_noise is None:
            return self.sets
        noise = _factor_without(self.sets.covariance, WHITE_AS_NOISE * self._sensor_noise)
        drift = _factor_without(self.sets.drift_moment, WHITE_AS_DRIFT * self._sensor_noise)
        return replace(self.sets, covariance=noise @ transpose(noise), drift_factor=drift)


def scored(whitener: Array, peak: float, error: Array) -> tuple[float, float]:
    """Return the log score and the Mahalanobis distance of an error under one Gaussian."""
    distance = math.hypot(*whitener.dot(error).tolist())
    return peak - distance * distance / 2, distance


def _factor_without(moments: Array, deviations: Array) -> Array:
    """Return a square root of second moments, less independent noise.

    Both are estimates, and their difference can be near zero or below. So an eighth stays in every
    direction, which is about what the state filter lets through.
    """
    root = np.linalg.cholesky(moments)
    noise = np.linalg.inv(root) * deviations
    shares, axes = np.linalg.eigh(noise @ transpose(noise))
    return root @ axes * np.sqrt(np.maximum(1 - shares, _LEAST_KEPT))[:, None]


def _join(known: Array, propagated: Array) -> Array:
    return np.concatenate([known, propagated[1:]])
