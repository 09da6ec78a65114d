"""One substep of a geared arm: RK4 for all that is smooth, then dry friction on top."""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import Drives
from drpp_ros.models.dry_friction import Segment, slide
from drpp_ros.models.links import Links
from drpp_ros.models.rk4 import SecondOrderRk4

_SHARPEST = 2.0  # Friction that builds up faster than this many times a substep counts as dry.
_STOPS_PER_JOINT = 3


class Phase(NamedTuple):
    """The part of a substep in which one command acts: which one, and for how many seconds."""

    command: int
    duration: float


class Pose(NamedTuple):
    """What depends on the position, taken once, at the middle of a substep.

    Attributes:
        mobility: The inverse of the mass matrix.
        gain: That of the gears.
        torque: What the joints get besides their commands, friction and damping apart.
    """

    mobility: Array
    gain: Array | float
    torque: Array


class Substep(NamedTuple):
    """The states `[2, n]` at both ends, and what the derivative needs of the way between.

    Attributes:
        motor: For each command, the motor torque.
        driven: For each command, the torque before dry friction.
        guess: The dry friction that RK4 assumed.
        held: The torque that RK4 held.
        segments: Each with the command that acted during it.
    """

    start: Array
    end: Array
    phases: list[Phase]
    pose: Pose
    motor: Array
    driven: Array
    guess: Array
    held: Array
    segments: list[tuple[int, Segment]]


class Stepper:
    """Advances an arm by substeps of one length.

    RK4 cannot follow a torque that jumps, as friction does when a joint stops, and as the command
    does after its delay. So RK4 steps the links under a steady torque, and the jumps are then
    followed exactly, on top of its mean acceleration. Damping is implicit, and so always stable.

    Args:
        links: The bodies.
        drives: The motors and gears.
        length: Of a substep, in seconds.
        stock: The URDF's bodies, if the robot makes up for their weight itself.
    """

    def __init__(self, links: Links, drives: Drives, length: float, stock: Links | None) -> None:
        self.drives = drives
        self.length = length
        self._stock = stock
        mobility = links.largest_mobility()
        smooth = drives.friction * drives.sharpness * mobility * length <= _SHARPEST
        self.smooth_friction = drives.friction * smooth
        self._dry_friction = drives.friction * ~smooth
        self._has_smooth_friction = bool(self.smooth_friction.any())

        # Damping at the velocity part of the way through a substep is the same as damping at its
        # start, and this much more inertia.
        implicit = drives.damping * length * _damping_lead(drives.damping * mobility * length)
        self.links = links.with_rotors(drives.rotor_inertia + implicit)
        mobility = self.links.largest_mobility()
        self.stopping_torque = 1 / (mobility * length)
        self.damping_rate = drives.damping * mobility
        self.rk4 = SecondOrderRk4(len(mobility), length)
        self._most_segments = _STOPS_PER_JOINT * len(mobility) + 1

    def advance(self, start: Array, commands: Array, phases: list[Phase]) -> Substep:
        """Step a state `[2, n]` under commands `[k, n]`, each acting for its phase."""
        drives = self.drives
        length = self.length
        velocity = start[1]
        pose = self.pose(start[0] + length / 2 * velocity)
        motor = commands * drives.effort_scale
        driven = pose.gain * motor + (pose.torque - drives.damping * velocity)
        levels = self._dry_friction + drives.load_friction * np.abs(motor)

        level = drives.with_breakaway(levels[phases[0].command], velocity)
        guess = np.minimum(np.maximum(self.stopping_torque * velocity, -level), level)
        held = -guess
        for command, duration in phases:
            held += duration / length * driven[command]
        end = self.rk4(self.acceleration, start, held)
        steady_gain = end[1] - velocity
        unforced = steady_gain / length - pose.mobility.dot(held)

        segments = []
        travel = 0.0 * velocity
        for command, time in phases:
            free = unforced + pose.mobility.dot(driven[command])
            for _ in range(self._most_segments):
                level = drives.with_breakaway(levels[command], velocity)
                segment = slide(velocity, free, pose.mobility, level, time)
                segments.append((command, segment))
                velocity = segment.end_velocity()
                travel += segment.duration / 2 * (segment.velocity + velocity)
                time -= segment.duration
                if segment.stopped is None:
                    break

        # Damping assumed that the velocity changed steadily. Make up for how it really went.
        bend = travel - length / 2 * (start[1] + velocity)
        end[0] += travel - length * (start[1] + steady_gain / 2)
        end[1] = velocity - self.damping_rate * bend * velocity.astype(bool)
        return Substep(start, end, phases, pose, motor, driven, guess, held, segments)

    def pose(self, position: Array) -> Pose:
        """Evaluate what depends on the position."""
        torque = -self.drives.offset
        if self._stock:
            torque += self._stock.weight(position)
        return Pose(self.links.inverse_inertia(position), self.drives.gain(position), torque)

    def acceleration(self, position: Array, velocity: Array, torque: Array) -> Array:
        """Return the smooth dynamics that RK4 steps."""
        return self.links.acceleration(position, velocity, self.after_friction(torque, velocity))

    def after_friction(self, torque: Array, velocity: Array) -> Array:
        """Take the smooth friction off a torque."""
        if not self._has_smooth_friction:
            return torque
        return torque - self.smooth_friction * np.tanh(velocity * self.drives.sharpness)


def _damping_lead(decay: Array) -> Array:
    """Return where in a substep to take the velocity, so that its decay by `exp(-decay)` is exact.

    That is the middle for light damping, and the end for heavy damping.
    """
    decay = np.maximum(decay, 1e-4)
    return -1 / np.expm1(-decay) - 1 / decay
