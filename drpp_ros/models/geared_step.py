"""One substep of a geared arm: RK4 for all that is smooth, then dry friction on top."""

from collections.abc import Callable
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import Drives
from drpp_ros.models.dry_friction import slide
from drpp_ros.models.links import Links
from drpp_ros.models.rk4 import SecondOrderRk4

_SHARPEST = 2.0  # Friction that builds up faster than this many times a substep counts as dry.
_STOPS_PER_JOINT = 3
_MOST_PIECES = 10  # Of a substep, while friction changes with the speed.
STEADY_FRICTION = 0.02  # The share by which it may change within one piece.


class Phase(NamedTuple):
    """The part of a substep in which one command acts: which one, and for how many seconds."""

    command: int
    duration: float


def moment_weights(phases: list[Phase], commands: int) -> Array:
    """Return `[2, commands]`, from the motor torques `tau(t)` of a substep to two moments.

    For a substep of length `h`, they are the mean, and the integral of `(h / 2 - t) tau(t)`. A
    torque that comes early moves the arm further than its mean would: by `M^-1` times the second.
    """
    length = sum(phase.duration for phase in phases)
    weights = np.zeros((2, commands))
    start = 0.0
    for command, duration in phases:
        middle = start + duration / 2
        weights[:, command] = duration / length, duration * (length / 2 - middle)
        start += duration
    return weights


def end_weight(decay: Array) -> Array:
    """Return the `w` for which a velocity that settles as `exp(-decay t / h)` has this mean.

        mean = (1 - w) qd(0) + w qd(h)

    It is a half for light damping, and one for heavy damping.
    """
    decay = np.maximum(decay, 1e-4)
    return -1 / np.expm1(-decay) - 1 / decay


def most_slides(joints: int) -> int:
    """Return how many parts a phase may fall into, from one stop or piece to the next."""
    return _STOPS_PER_JOINT * joints + _MOST_PIECES + 1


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

    Attributes:
        damped_links: The bodies, with the extra inertia that makes damping implicit.
        dry: The drives, without the friction that is smooth enough for RK4.
    """

    def __init__(self, links: Links, drives: Drives, length: float, stock: Links | None) -> None:
        self.links = links
        self.drives = drives
        self.length = length
        self.stock = stock
        response = links.largest_inverse_inertia * length  # Velocity for each unit of torque.
        is_smooth = drives.friction * drives.sharpness * response <= _SHARPEST
        self._smooth_friction = drives.friction * is_smooth
        self.dry = drives.replace(friction=drives.friction * ~is_smooth)

        # Damping on the mean velocity equals damping on the first one, and this much more inertia.
        implicit = drives.damping * length * end_weight(drives.damping * response)
        self._damped_rotors = drives.rotor_inertia + implicit
        self.damped_links = links.with_rotors(self._damped_rotors)
        inverse_inertia = self.damped_links.largest_inverse_inertia
        self._stopping_torque = 1 / (inverse_inertia * length)
        self._damping_rate = drives.damping * inverse_inertia
        self._rk4 = SecondOrderRk4(len(response), length)
        self._most_slides = most_slides(len(response))
        self._piece = max(_breakaway_time(drives, inverse_inertia), length / _MOST_PIECES)

        # These spare work in every substep.
        self._dynamics: Callable[..., Array] = self.damped_links.acceleration
        if self._smooth_friction.any():
            self._dynamics = self._smooth_dynamics
        self._to_middle = np.array([1, length / 2])
        self._drag = -drives.damping
        self._early_effect = np.array([np.ones(len(response)), -self._damping_rate])
        self._slowest = (self.dry.friction / self._stopping_torque).tolist()

    def constants(self) -> dict[str, Array]:
        """Return every number that a substep takes, besides the arm's geometry."""
        named = {field.name: getattr(self.drives, field.name) for field in fields(self.drives)}
        named |= {
            "bodies": self.links.bodies,
            "gravity": self.links.gravity,
            "damped_rotors": self._damped_rotors,
            "dry_friction": self.dry.friction,
            "stopping_torque": self._stopping_torque,
            "damping_rate": self._damping_rate,
            "length": np.array([self.length]),
            "piece": np.array([self._piece]),
        }
        return named | {"stock_bodies": self.stock.bodies} if self.stock else named

    def advance(
        self, start: Array, motor: Array, phases: list[Phase], mean: Array, moment: Array
    ) -> Array:
        """Step a state `[2, n]` under motor torques `[k, n]`, each acting for its phase.

        `mean` and `moment` sum those up, by `moment_weights`.
        """
        drives = self.drives
        velocity = start[1]
        middle = self._to_middle.dot(start)
        inverse_inertia = self.damped_links.inverse_inertia(middle)
        passive = self._drag * velocity - drives.bias(middle)
        if self.stock:
            passive += self.stock.weight(middle)
        geared = motor
        if drives.has_ripple:
            gain = drives.gain(middle)
            geared, mean, moment = gain * motor, gain * mean, gain * moment

        # RK4 assumes all of a joint's dry friction, unless less would stop it.
        limit = self.dry.friction_limit(motor[phases[0].command], velocity)
        friction = np.minimum(np.maximum(self._stopping_torque * velocity, -limit), limit)
        steady = mean + passive - friction
        end = self._rk4(self._dynamics, start, steady)

        if drives.has_constant_limit:
            further = inverse_inertia.dot(moment)
            if self._all_slide_on(velocity, end[1], further, phases[0].duration):
                return end + self._early_effect * further
        free = (geared + passive - steady).dot(inverse_inertia) + (end[1] - velocity) / self.length
        return self._follow_friction(velocity, end, free, inverse_inertia, motor, phases)

    def _smooth_dynamics(self, position: Array, velocity: Array, torque: Array) -> Array:
        friction = self._smooth_friction * self.drives.direction(velocity)
        return self.damped_links.acceleration(position, velocity, torque - friction)

    def _all_slide_on(self, before: Array, after: Array, further: Array, switch: float) -> bool:
        """Tell whether RK4 assumed all of each joint's friction, and no joint then stopped."""
        share = switch / self.length
        bulge = 2 / self.length
        joints = zip(before.tolist(), after.tolist(), further.tolist(), self._slowest, strict=True)
        for first, last, distance, slowest in joints:
            at_switch = first + share * (last - first) + bulge * distance
            if abs(first) <= slowest or first * last <= 0 or first * at_switch <= 0:
                return False
        return True

    def _follow_friction(
        self,
        velocity: Array,
        rk4_end: Array,
        free: Array,
        inverse_inertia: Array,
        motor: Array,
        phases: list[Phase],
    ) -> Array:
        """Go from one stop or change of command to the next, and return the state at the end.

        `free` is the acceleration under each command, without dry friction.
        """
        half = self.length / 2
        velocities = [rk4_end[1], velocity]
        spans = [0.0, -half]  # The trapezoid rule's weight for each of `velocities`.
        for command, time in phases:
            for _ in range(self._most_slides):
                limit = self.dry.friction_limit(motor[command], velocity)
                duration, end = slide(velocity, free[command], inverse_inertia, limit, time)
                if duration > self._piece and self._changes(limit, motor[command], end):
                    end = velocity + (end - velocity) * (self._piece / duration)
                    duration = self._piece
                velocity = end
                velocities.append(velocity)
                spans[-1] += duration / 2
                spans.append(duration / 2)
                time -= duration
                if time <= 0:
                    break

        # RK4 and the damping each assumed a straight line in velocity. Add the distance beyond it.
        weights = [[-half, *spans[1:]], [*spans[:-1], spans[-1] - half]]
        beyond_rk4, beyond_damping = np.dot(weights, velocities)
        damped = velocity - self._damping_rate * beyond_damping * velocity.astype(bool)
        return np.array([rk4_end[0] + beyond_rk4, damped])

    def _changes(self, limit: Array, motor: Array, velocity: Array) -> bool:
        """Tell whether some joint's friction differs from `limit` at this velocity."""
        change = np.abs(self.dry.friction_limit(motor, velocity) - limit)
        return bool(np.count_nonzero(change > STEADY_FRICTION * limit))


def _breakaway_time(drives: Drives, inverse_inertia: Array) -> float:
    """Return the shortest time in which a joint that breaks away sheds its extra friction."""
    steep = drives.breakaway_friction * drives.breakaway_velocity > 0
    acceleration = drives.breakaway_friction * inverse_inertia
    return float(np.min(drives.breakaway_velocity[steep] / acceleration[steep], initial=np.inf))
