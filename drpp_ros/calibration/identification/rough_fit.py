"""A fit of the torque equation that takes milliseconds, to compare many arms or parts of a motion.

For each joint `j`, `torque_j = gain_j (Y_j links) + drive_j + error_j`. The links are unknown
within their prior, but need not be physically possible. Every drive has the same few terms. The
gains take up what is wrong with the effort's unit.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.identification.estimate import DOWN, ArmEstimate
from drpp_ros.calibration.identification.link_prior import HEAVY_TOOL, LinkPrior, regressor
from drpp_ros.core.arrays import Array, transpose
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.models.description import Description

_FRICTION_VELOCITIES = (0.02, 0.15)  # rad/s
_INDEPENDENT_ROWS = 4  # For each second.
_FINEST_ERROR = 0.003  # Of a torque's spread. The rows are not exact to less than that.
_GAIN_ERROR = 0.2
_RANK_TOLERANCE = 1e-3
_STEPS = 5
_TINY = 1e-12


class TorqueRows(NamedTuple):
    """A smoothed motion and its torques. Each array is `[N, n, ...]`.

    Attributes:
        drive_columns: A constant, the acceleration, the velocity, and then kinds of friction.
        sliding: Where a joint that moves does not stop or reverse, so that its friction is known.
    """

    position: Array
    velocity: Array
    acceleration: Array
    torque: Array
    drive_columns: Array
    sliding: Array

    @classmethod
    def of(cls, motion: SmoothedMotion, estimate: ArmEstimate) -> "TorqueRows":
        """Take the efforts' scale and delay from an estimate."""
        torque = estimate.scale * motion.commands(estimate.delay)
        frictions = [np.tanh(motion.velocity / speed) for speed in _FRICTION_VELOCITIES]
        drives = np.stack(
            [np.ones_like(torque), motion.acceleration, motion.velocity, *frictions], 2
        )
        cells = motion.position, motion.velocity, motion.acceleration, torque, drives
        return cls._make([*map(motion.smooth, cells), motion.sliding & (motion.directions > 0)])

    def take(self, rows: Array | slice) -> "TorqueRows":
        """Return some of the rows."""
        return TorqueRows(*(each[rows] for each in self))


class RoughSolution(NamedTuple):
    """The result of a rough fit.

    Attributes:
        links: `[10 n + 1]`, the links' errors in units of their prior, and then a one.
        drives: `[n, k]`, the size of each drive's terms.
        error: Each joint's RMS residual, and at least the finest that is believed.
    """

    links: Array
    gains: Array
    drives: Array
    error: Array

    @property
    def friction(self) -> Array:
        """Each joint's dry friction."""
        return np.abs(self.drives[:, -len(_FRICTION_VELOCITIES) :].sum(1))

    def losses(self, rows: TorqueRows) -> Array:
        """Return `[N, n]`, what the drives take beyond their constant."""
        return np.sum(rows.drive_columns[..., 1:] * self.drives[:, 1:], axis=2)

    def residual(self, rows: TorqueRows, link_columns: Array) -> Array:
        """Return `[N, n]`, the torque that it leaves unexplained."""
        drives = self.drives[:, 0] + self.losses(rows)
        return rows.torque - self.gains * (link_columns @ self.links) - drives


def mountings(estimate: ArmEstimate) -> list[ArmEstimate]:
    """Return it, and the usual mounting too, since a fault may have misled the search for that."""
    if estimate.upright and not estimate.compensated:
        return [estimate]
    return [estimate, estimate.replace(gravity=DOWN, compensated=False)]


class RoughModel:
    """The links of a URDF, mounted as an estimate has them.

    Args:
        description: The arm.
        estimate: Gives gravity, and whether the robot compensates it.
        duration: The seconds of motion that the rows of a fit stand for.
    """

    def __init__(self, description: Description, estimate: ArmEstimate, duration: float) -> None:
        self._description = description
        self._estimate = estimate
        self._samples = _INDEPENDENT_ROWS * duration
        prior = LinkPrior(description, HEAVY_TOOL)
        self._links = prior.centre
        self._roots = np.linalg.cholesky(prior.covariance)

    def link_columns(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return `[N, n, 10 n + 1]`: the torque for each error of the links, then the URDF's."""
        gravity = tuple(self._estimate.gravity)
        columns = regressor(self._description, position, velocity, acceleration, gravity)
        nominal = np.tensordot(columns, self._links, 2)
        if self._estimate.compensated:
            nominal -= self._weight(position)
        by_link = columns.reshape(-1, *self._links.shape).swapaxes(0, 1) @ self._roots
        return np.dstack([by_link.swapaxes(0, 1).reshape(*nominal.shape, -1), nominal])

    def _weight(self, position: Array) -> Array:
        """Return `[N, n]`, the torque that holds the URDF's links."""
        rest = np.zeros_like(position)
        columns = regressor(self._description, position, rest, rest, tuple(self._estimate.gravity))
        return np.tensordot(columns, self._links, 2)

    def fit(self, rows: TorqueRows, link_columns: Array, used: Array) -> RoughSolution:
        """Fit the equations `[N, n]` that are used.

        The drives are projected out first. Then Gauss-Newton steps move the links, with the best
        gains for each.
        """
        shares = np.sqrt(used / np.maximum(used.sum(0), 1)).T[..., None]
        drive_columns = shares * rows.drive_columns.swapaxes(0, 1)
        table = shares * np.dstack([link_columns, rows.torque]).swapaxes(0, 1)
        by_drives = np.linalg.pinv(drive_columns, _RANK_TOLERANCE) @ table
        table -= drive_columns @ by_drives
        gram = transpose(table) @ table
        of_links, with_torque, of_torque = gram[:, :-1, :-1], gram[:, :-1, -1], gram[:, -1, -1]

        samples = self._samples * used.mean(0) * (of_torque > _TINY)
        finest = (_FINEST_ERROR * rows.torque.std(0)) ** 2 + _TINY
        links = np.append(np.zeros(self._links.size), 1.0)
        variance = of_torque + finest
        for steps_left in range(_STEPS, -1, -1):
            slopes = of_links @ links
            power, match = slopes @ links, with_torque @ links
            ridge = variance / (samples + 1) / _GAIN_ERROR**2
            gains = (match + ridge) / (power + ridge)
            variance = np.maximum(of_torque - 2 * gains * match + gains**2 * power, 0) + finest
            if not steps_left:
                break
            weights = samples * gains / variance
            hessian = np.tensordot(weights * gains, of_links, 1)
            hessian -= slopes.T * (weights * gains / (power + ridge)) @ slopes
            descent = weights @ (with_torque - gains[:, None] * slopes) - links
            links[:-1] += np.linalg.solve(hessian[:-1, :-1] + np.eye(len(links) - 1), descent[:-1])
        drives = by_drives[..., -1] - gains[:, None] * (by_drives[..., :-1] @ links)
        return RoughSolution(links, gains, drives, np.sqrt(variance))
