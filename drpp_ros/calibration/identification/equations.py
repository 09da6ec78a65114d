"""The equation of motion in every row of a recording, and how far an estimate is from it."""

from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from drpp_ros.calibration.identification.estimate import (
    DOWN,
    POSE_TERMS,
    RELATIVE_TERMS,
    ArmEstimate,
    DriveShape,
)
from drpp_ros.calibration.identification.link_prior import LinkPrior, LinkRegressor
from drpp_ros.calibration.regression import MEDIAN_TO_DEVIATION, blocks
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.models.description import Description
from drpp_ros.models.drives import Term, drive_regressor

LONGEST_DELAY = 0.1  # s
FINEST_ERROR = 1e-4  # Of the torque's spread.
_WILD = 12  # Times the size that 95% of a joint's torques stay under.
_OUTLIER = 4  # The standard deviations at which a row's weight is halved.
_USUAL_SHARE = 0.1  # The expected size of a term that is a share of the torque.
_USUAL_OFFSET = 0.3  # Of the torque's size.
_CONSTANT = 1e-6  # An effort that varies by less than this share of its size.
_PASSIVE_ERROR = 0.05  # Of the spread of the torque that the URDF's links need.
_FEWEST_ROWS = 8
_TINY = 1e-9


class EquationSides(NamedTuple):
    """The two sides of the equation under one estimate. All is in N m, with the rows first.

    Attributes:
        torque: `[N, n]`, what the drives gave.
        rigid: `[N, n]`, what the links need.
        drive_columns: `[N, n, len(Term)]`, what a unit of each of a drive's terms takes.
        residual: `[N, n]`, what is left unexplained.
    """

    torque: Array
    rigid: Array
    drive_columns: Array
    residual: Array


class Equations:
    """One equation for each row and joint.

    Attributes:
        moves: Which joints move. One that stands still may be held by friction, whatever its
            torque, so its equations are not used.
        creeps: Which others slide enough to show their friction and their load, once allowed.
        driven: Those that move and whose effort changes, so that it can have a scale.
        tame: The rows `[N]` that are far from any wild torque.
        drives: `[n, len(Term)]`, what is expected of the drives before they are fitted.
        sliding: The tame rows `[N, n]` in which such a joint neither stops nor reverses.
        moving: Those, and the rows in which it reverses without a pause.
        blocks: The rows of each block of time that is held out in turn.
    """

    def __init__(self, description: Description, motion: SmoothedMotion) -> None:
        self.description = description
        self.motion = motion
        self.prior = LinkPrior(description)
        self.links = LinkRegressor(description, motion)
        self.commands = lru_cache(maxsize=2)(motion.commands)
        self.velocity = motion.smooth(motion.velocity)
        self.acceleration = motion.smooth(motion.acceleration)
        self.urdf_weight = self.links.weight(self.prior.urdf)
        self.tame = self._tame_rows()
        sliding = motion.sliding & self.tame[:, None]
        self.moves = (motion.directions > 0) & (sliding.sum(0) > _FEWEST_ROWS)
        effort = self.effort(0.0)
        self.driven = self.moves & (effort.std(0) > _CONSTANT * np.abs(effort).max(0))
        self.creeps = np.zeros_like(self.moves)
        self.drives = np.zeros((len(self.moves), len(Term)))
        self.drives[:, Term.DAMPING] = np.maximum(description.damping, 0)
        self.drives[:, Term.FRICTION] = np.maximum(description.friction, 0)
        self.sliding = sliding & self.moves
        self.moving = self.sliding | (~motion.resting & self.tame[:, None] & self.moves)
        self.blocks = _blocks_of_equal_evidence(self.sliding if self.moves.any() else self.tame)
        # Links without mass would fit a passive joint exactly, so no exactness is believed.
        needed = self.rigid_torque(self.urdf_estimate()).std(0)
        self._passive_error = _PASSIVE_ERROR * needed * (self.moves & ~self.driven) + _TINY

    def urdf_estimate(self) -> ArmEstimate:
        """Return the arm as the URDF has it, upright and driven in N m."""
        count = len(self.moves)
        shapes = (DriveShape(),) * count
        return ArmEstimate(self.prior.centre, self.drives, shapes, np.ones(count), DOWN)

    def with_idle_joints(self, drives: Array) -> "Equations":
        """Return a copy that expects these drives, and that uses the joints that only creep."""
        sliding = self.motion.sliding & self.tame[:, None]
        other = copy(self)
        other.drives = drives
        other.creeps = ~self.moves & (sliding.sum(0) > _FEWEST_ROWS)
        other.sliding = sliding & (self.moves | other.creeps)
        return other

    def effort(self, delay: float) -> Array:
        """Return the rows of the recorded effort, in its own unit."""
        return self.motion.smooth(self.commands(delay))

    def compensation(self, estimate: ArmEstimate) -> Array:
        """Return `[N, n, 3]`, the torque that the robot adds itself for a unit of gravity."""
        return self.urdf_weight * estimate.compensated

    def rigid_torque(self, estimate: ArmEstimate) -> Array:
        """Return the torque that the links need from the drives."""
        weight = self.links.weight(estimate.links) - self.compensation(estimate)
        return self.links.inertial_torque(estimate.links) + weight @ estimate.gravity

    def lightness(self, estimate: ArmEstimate) -> Array:
        """Return each joint's inertial torque as a share of the URDF's, and at most 1."""
        rotors = estimate.drives[:, Term.ROTOR_INERTIA] * self.acceleration
        own = _rms(self.links.inertial_torque(estimate.links) + rotors)
        of_urdf = _rms(self.links.inertial_torque(self.prior.centre))
        return np.minimum((own + _TINY) / (of_urdf + _TINY), 1)

    def drive_columns(self, joint: int, shape: DriveShape, torque: Array) -> Array:
        """Return `[N, len(Term)]` for a joint, given the torque `[C]` in its cells."""
        motion = self.motion
        signals = (
            each[:, joint] for each in (motion.position, motion.velocity, motion.acceleration)
        )
        position, velocity, acceleration = signals
        speeds = shape.friction_velocity, shape.breakaway_velocity, shape.ripple_frequency
        cells = drive_regressor(
            position, velocity, acceleration, torque, *speeds, shape.pose_range or (-1, 1)
        )
        cells *= np.isin(list(Term), shape.terms)
        return self.motion.smooth(cells)

    def driving(self, torque: Array) -> Array:
        """Return rows that are 1 where the torque in the cells drives, and -1 where it brakes."""
        return self.motion.smooth(np.sign(torque * self.motion.velocity))

    def balance(self, estimate: ArmEstimate) -> EquationSides:
        """Evaluate both sides."""
        cells = estimate.scale * self.commands(estimate.delay)
        torque = self.motion.smooth(cells)
        rigid = self.rigid_torque(estimate)
        by_joint = [
            self.drive_columns(joint, shape, cells[:, joint])
            for joint, shape in enumerate(estimate.shapes)
        ]
        columns = np.stack(by_joint, axis=1)
        shortfall = torque - rigid - np.sum(columns * estimate.drives, axis=2)

        # Friction that grows with the recorded torque would explain that torque by itself, noise
        # and all. So it is made to grow with the torque that the model asks for.
        load_slope = self.driving(cells) * [shape.load_dependent for shape in estimate.shapes]
        residual = shortfall / (1 - estimate.drives[:, Term.LOAD_FRICTION] * load_slope)
        columns[..., Term.LOAD_FRICTION] -= load_slope * residual
        return EquationSides(torque, rigid, columns, residual)

    def usable(self, estimate: ArmEstimate) -> Array:
        """Return the rows `[N, n]` in which the equation holds: friction at rest is unknown."""
        sticks = np.array([shape.sticks for shape in estimate.shapes])
        return np.where(sticks, self.sliding, self.tame[:, None] & self.moves)

    def weights(
        self, balance: EquationSides, usable: Array, least_error: float = FINEST_ERROR
    ) -> Array:
        """Return each row's inverse variance, less for outliers and for errors that last.

        No joint's error is taken to be under `least_error` times the spread of its torque.
        """
        weights = np.zeros(usable.shape)
        for joint in np.flatnonzero(usable.any(0)):
            rows = usable[:, joint]
            residual = balance.residual[rows, joint]
            finest = least_error * balance.torque[rows, joint].std() + self._passive_error[joint]
            deviation = MEDIAN_TO_DEVIATION * np.median(np.abs(residual)) + finest
            trust = 1 / (1 + (residual / (_OUTLIER * deviation)) ** 2)
            variance = np.average(residual**2, weights=trust) + finest**2
            weights[rows, joint] = trust / (variance * _persistence(residual * np.sqrt(trust)))
        return weights

    def drive_widths(self, balance: EquationSides) -> Array:
        """Return how large each term `[n, len(Term)]` might be: as large as the torque allows."""
        size = _rms(balance.torque[self.tame]) + _rms(balance.rigid[self.tame]) / 10 + _TINY
        widths = np.tile(size[:, None], len(Term))
        widths[:, Term.ROTOR_INERTIA] /= _rms(self.acceleration) + _TINY
        widths[:, Term.DAMPING] /= _rms(self.velocity) + _TINY
        widths[:, [Term.TORQUE_OFFSET, *POSE_TERMS]] *= _USUAL_OFFSET
        widths[:, RELATIVE_TERMS] = _USUAL_SHARE
        return widths

    def _tame_rows(self) -> Array:
        effort = self.effort(0.0)
        sizes = np.abs(effort - np.median(effort, axis=0))
        usual = np.percentile(sizes, 95, axis=0)
        wild = ((sizes > _WILD * usual) & (usual > _TINY) & (self.motion.directions > 0)).any(1)
        reach = round(LONGEST_DELAY / self.motion.row_spacing) + 2
        tame = ~maximum_filter1d(wild, 2 * reach + 1)
        return tame if tame.mean() > 0.5 else np.ones_like(tame)


def _blocks_of_equal_evidence(usable: Array) -> list[slice]:
    """Cut the rows into blocks of time that hold equally many equations. A pause holds none."""
    row_of_equation = np.nonzero(usable)[0]
    starts = [row_of_equation[block.start] for block in blocks(len(row_of_equation))[1:]]
    return [slice(*ends) for ends in zip([0, *starts], [*starts, len(usable)], strict=True)]


def _rms(rows: Array) -> Array:
    return np.sqrt(np.mean(rows**2, axis=0))


def _persistence(errors: Array) -> float:
    """Return how many rows tell as much as one independent row would, by Bartlett's formula.

    An error that lasts, or that comes back with every cycle of the motion, is seen only once.
    """
    spectrum = np.abs(np.fft.rfft(errors - errors.mean(), 2 * len(errors))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(errors)]
    if covariance[0] <= 0:
        return 1.0
    return float(2 * np.sum((covariance / covariance[0]) ** 2) - 1)
