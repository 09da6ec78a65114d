"""The setpoints along a trajectory, as `joint_trajectory_controller` interpolates them."""

from math import perm

import numpy as np

from drpp_ros.core.arrays import Array

_POWERS = np.arange(6)


def _hermite(count: int) -> Array:
    """Map `[q, q', q'']` at 0 and at 1 to the polynomial that meets the first `count` of each."""
    conditions = [
        [perm(power, order) * end ** max(power - order, 0) for power in range(2 * count)]
        for end in (0, 1)
        for order in range(count)
    ]
    matrix = np.zeros((6, 2, 3))
    matrix[: 2 * count, :, :count] = np.linalg.inv(conditions).reshape(2 * count, 2, count)
    return matrix.reshape(6, 6)


_LINEAR, _CUBIC, _QUINTIC = range(3)
_SPLINES = np.array([_hermite(count) for count in (1, 2, 3)])


class Trajectory:
    """Splines between points, after which the last point holds.

    A spline is linear between positions, cubic if both of its points have velocities, and quintic
    if they have accelerations too. A point without positions is integrated from the one before.

    Args:
        stamps: `[K]`, which never fall. The first is that of the state that the motion starts from.
        points: `[K, 3, n]`, the positions, velocities and accelerations. NaN where a point has
            none. The first has all three.
    """

    def __init__(self, stamps: Array, points: Array) -> None:
        self._stamps = stamps
        self._durations = np.append(np.diff(stamps), 0) / 1e9
        given = ~np.isnan(points[..., 0])
        self._points = np.nan_to_num(points)
        for index in np.flatnonzero(~given[:, 0]).tolist():
            self._integrate(index, has_velocity=given[index, 1])
            given[index - 1 : index + 1, 1] = True
        both = given[:-1] & given[1:]
        self._splines = np.where(both[:, 1], np.where(both[:, 2], _QUINTIC, _CUBIC), _LINEAR)

    def at(self, stamps: Array, derivative: int) -> Array:
        """Return the positions (0) or the velocities (1) at stamps from the first one on."""
        values = np.tile(self._points[-1, derivative], (len(stamps), 1))
        moving = stamps < self._stamps[-1]
        index = self._stamps.searchsorted(stamps[moving], "right") - 1
        duration = self._durations[index, None]
        share = (stamps[moving] - self._stamps[index])[:, None] / 1e9 / duration
        if derivative:
            powers = _POWERS * share ** np.maximum(_POWERS - 1, 0) / duration
        else:
            powers = share**_POWERS
        scales = duration ** (_POWERS % 3)  # Derivatives by the share of the duration.
        weights = np.einsum("sp,spe->se", powers, _SPLINES[self._splines[index]]) * scales
        ends = np.concatenate([self._points[index], self._points[index + 1]], axis=1)
        values[moving] = np.einsum("se,sen->sn", weights, ends)
        return values

    def _integrate(self, index: int, has_velocity: bool) -> None:
        """Fill in a point's position, and its velocity if need be, by the trapezoidal rule."""
        before, point = self._points[index - 1 : index + 1]
        half = self._durations[index - 1] / 2
        if not has_velocity:
            point[1] = before[1] + half * (before[2] + point[2])
        point[0] = before[0] + half * (before[1] + point[1])
