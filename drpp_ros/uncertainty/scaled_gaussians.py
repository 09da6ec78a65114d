"""Solved sets, with each entry of the state stretched by a scale of its own."""

from functools import cached_property
from typing import TypeAlias

import numpy as np

from drpp_ros.core.arrays import Array, outer
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians, scored

_MOST_NOISE = 0.5


class ScaledGaussians:
    """The `RobustGaussians` of the errors `scale * z`, where `z` lies in the sets of `unit`.

    Stretching a set stretches its best Gaussian, its regions and its margins alike. So the sets can
    differ for every state and plan, and still need no new solution.

    Args:
        unit: The sets at a scale of 1, solved.
        scale: `[H, d]`.
        sensor_noise: `[d]`, the standard deviation of each reading, which margins leave out.
    """

    def __init__(self, unit: RobustGaussians, scale: Array, sensor_noise: Array | None) -> None:
        self._unit = unit
        self._scale = scale
        self._sensor_noise = sensor_noise
        self._squares = outer(scale)
        self.covariance = unit.covariance * self._squares
        self.covariance.flags.writeable = False
        self.deviations = unit.deviations * scale
        whiteners, peaks = unit.density
        self._whiteners = whiteners / scale[:, None]
        self._peaks: list[float] = (peaks - np.add.reduce(np.log(scale), 1)).tolist()

    def by_method(self, method: str) -> "ScaledGaussians":
        """Return what another method makes of the same sets."""
        return ScaledGaussians(self._unit.by_method(method), self._scale, self._sensor_noise)

    @property
    def nominal_covariance(self) -> Array:
        """What the `nominal` method would predict."""
        return self._unit.nominal_covariance * self._squares

    @property
    def second_moment(self) -> Array:
        """`[H, d, d]`, of the errors."""
        return self._unit.second_moment * self._squares

    @property
    def score_bounds(self) -> tuple[float, float]:
        """For step 1: the method's worst-case score, and the upper bound on any guarantee."""
        worst, upper = self._unit.score_bounds
        log_volume = float(np.log(self._scale[0]).sum())
        return worst - log_volume, upper - log_volume

    def score(self, step: int, error: Array) -> tuple[float, float]:
        """Return the log score and the Mahalanobis distance of an error at a step, from 0."""
        return scored(self._whiteners[step], self._peaks[step], error)

    def guaranteed_radius(self, confidence: float) -> Array:
        """Return the radii that hold at least `confidence` under every system in the set."""
        return self._unit.guaranteed_radius(confidence)

    def margin(self, normals: Array, risk: float) -> Array:
        """Return the margins `[H, c]` for normals `[c, d]` or `[H, c, d]`."""
        return self._unit.margin(normals * self._arm_scale[:, None], risk)

    def margin_shape(self, risk: float) -> Array:
        """Return matrices `M` for which `sqrt(h' M h)` is at least the margin of any normal `h`."""
        return self._unit.margin_shape(risk) * outer(self._arm_scale)

    @cached_property
    def _arm_scale(self) -> Array:
        """The scale without the share that the sensors' noise has in each variance.

        The scale swings, and ringing can pass for noise. So at most half is taken out.
        """
        if self._sensor_noise is None:
            return self._scale
        share = np.minimum((self._sensor_noise / self.deviations) ** 2, _MOST_NOISE)
        return self._scale * np.sqrt(1 - share)


Gaussians: TypeAlias = RobustGaussians | ScaledGaussians
