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
        gain: That of the gears, if it is not one.
        torque: What the joints get besides their commands, friction and damping apart.
    """

    mobility: Array
    gain: Array | None
    torque: Array


class SteadyStep(NamedTuple):
    """The RK4 step that a substep begins with.

    Attributes:
        start: The state, `[2, n]`, as is `end`.
        passive: The torque without the motors and without dry friction.
        guess: The dry friction that RK4 assumed.
        held: The torque that RK4 held.
    """

    start: Array
    end: Array
    pose: Pose
    passive: Array
    guess: Array
    held: Array


class Substep(NamedTuple):
    """The state `[2, n]` at the end, and what the derivative needs of the way there.

    Attributes:
        motor: For each command, the motor torque.
        driven: For each command, the torque before dry friction.
        segments: Each with the command that acted during it.
    """

    end: Array
    steady: SteadyStep
    phases: list[Phase]
    motor: Array
    driven: Array
    segments: list[tuple[int, Segment]]


def summary_weights(phases: list[Phase], commands: int) -> Array:
    """Return `[2, commands]`, from the motor torques of a substep to their mean and their lead.

    The lead, times the mobility, is how much further the arm gets than under the mean.
    """
    length = sum(phase.duration for phase in phases)
    weights = np.zeros((2, commands))
    elapsed = 0.0
    for command, duration in phases:
        weights[:, command] = duration / length, duration * (length - duration - 2 * elapsed) / 2
        elapsed += duration
    return weights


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

        # These spare work in every substep.
        self._dynamics = self.acceleration if self._has_smooth_friction else self.links.acceleration
        self._to_middle = np.array([1, length / 2])
        self._offset = -drives.offset
        self._least_friction = -self._dry_friction
        self._lead_effect = np.array([np.ones(len(mobility)), -self.damping_rate])
        self._slowest = (self._dry_friction / self.stopping_torque).tolist()

    def advance(
        self, start: Array, motor: Array, phases: list[Phase], mean: Array, lead: Array
    ) -> Array:
        """Step a state `[2, n]` under motor torques `[k, n]`, each acting for its phase.

        `mean` and `lead` sum those up, by `summary_weights`.
        """
        steady = self._steady_step(start, motor, phases, mean)
        if self.drives.has_plain_friction:
            # While every joint slides on, the segments add up to this.
            mobility, gain, _ = steady.pose
            ahead = mobility.dot(lead if gain is None else gain * lead)
            if self._all_slide_on(start[1], steady.end[1], ahead, phases[0].duration):
                return steady.end + self._lead_effect * ahead
        return self._follow_friction(steady, motor, phases).end

    def trace(self, start: Array, motor: Array, phases: list[Phase], mean: Array) -> Substep:
        """Do as `advance`, and keep the way."""
        return self._follow_friction(self._steady_step(start, motor, phases, mean), motor, phases)

    def pose(self, position: Array) -> Pose:
        """Evaluate what depends on the position."""
        torque = self._offset + self._stock.weight(position) if self._stock else self._offset
        gain = self.drives.gain(position) if self.drives.has_ripple else None
        return Pose(self.links.inverse_inertia(position), gain, torque)

    def acceleration(self, position: Array, velocity: Array, torque: Array) -> Array:
        """Return the smooth dynamics that RK4 steps."""
        return self.links.acceleration(position, velocity, self.after_friction(torque, velocity))

    def after_friction(self, torque: Array, velocity: Array) -> Array:
        """Take the smooth friction off a torque."""
        if not self._has_smooth_friction:
            return torque
        return torque - self.smooth_friction * np.tanh(velocity * self.drives.sharpness)

    def _steady_step(
        self, start: Array, motor: Array, phases: list[Phase], mean: Array
    ) -> SteadyStep:
        velocity = start[1]
        pose = self.pose(self._to_middle.dot(start))
        most, least = self._dry_friction, self._least_friction
        if not self.drives.has_plain_friction:
            most = self._level(motor[phases[0].command], velocity)
            least = -most
        guess = np.minimum(np.maximum(self.stopping_torque * velocity, least), most)
        passive = pose.torque - self.drives.damping * velocity
        held = (mean if pose.gain is None else pose.gain * mean) + passive - guess
        return SteadyStep(start, self.rk4(self._dynamics, start, held), pose, passive, guess, held)

    def _level(self, motor: Array, velocity: Array) -> Array:
        """Return the most dry friction that each joint has."""
        if self.drives.has_plain_friction:
            return self._dry_friction
        level = self._dry_friction + self.drives.load_friction * np.abs(motor)
        return self.drives.with_breakaway(level, velocity)

    def _all_slide_on(self, before: Array, after: Array, ahead: Array, switch: float) -> bool:
        """Tell whether RK4 assumed all of each joint's friction, and no joint then stopped."""
        share = switch / self.length
        bulge = 2 / self.length
        joints = zip(before.tolist(), after.tolist(), ahead.tolist(), self._slowest, strict=True)
        for first, last, lead, slowest in joints:
            at_switch = first + share * (last - first) + bulge * lead
            if abs(first) <= slowest or first * last <= 0 or first * at_switch <= 0:
                return False
        return True

    def _follow_friction(self, steady: SteadyStep, motor: Array, phases: list[Phase]) -> Substep:
        """Go from one stop or change of command to the next."""
        start, end, (mobility, gain, _), passive, _, held = steady
        driven = (motor if gain is None else gain * motor) + passive
        velocity = start[1]
        free = (driven - held).dot(mobility) + (end[1] - velocity) / self.length

        segments = []
        velocities = [end[1], velocity]
        spans = [0.0, -self.length / 2]  # Weigh the velocities into the distance that is covered.
        for command, time in phases:
            for _ in range(self._most_segments):
                level = self._level(motor[command], velocity)
                segment = slide(velocity, free[command], mobility, level, time)
                segments.append((command, segment))
                velocity = segment.end_velocity
                velocities.append(velocity)
                spans[-1] += segment.duration / 2
                spans.append(segment.duration / 2)
                time -= segment.duration
                if segment.stopped is None:
                    break

        # Both RK4 and the damping assumed a steady change in velocity. Make up for how it went.
        beyond_rk4 = [-self.length / 2, *spans[1:]]
        beyond_damping = [*spans[:-1], spans[-1] - self.length / 2]
        further, bend = np.dot([beyond_rk4, beyond_damping], velocities)
        damped = velocity - self.damping_rate * bend * velocity.astype(bool)
        return Substep(
            np.array([end[0] + further, damped]), steady, phases, motor, driven, segments
        )


def _damping_lead(decay: Array) -> Array:
    """Return where in a substep to take the velocity, so that its decay by `exp(-decay)` is exact.

    That is the middle for light damping, and the end for heavy damping.
    """
    decay = np.maximum(decay, 1e-4)
    return -1 / np.expm1(-decay) - 1 / decay
