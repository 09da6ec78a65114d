"""Motors, gears and friction. Every model, observer and fit takes its friction from here."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from drpp_ros.core.arrays import Array, non_negative
from drpp_ros.errors import InputError
from drpp_ros.models.description import Description
from drpp_ros.settings.system import SystemSettings

_SLOWEST = 1e-9  # rad/s. Stands in for a velocity scale of zero.


class Term(IntEnum):
    """The terms of a drive in which its torque is linear: the columns of `drive_regressor`."""

    ROTOR_INERTIA = 0
    DAMPING = 1
    FRICTION = 2
    TORQUE_OFFSET = 3
    BREAKAWAY_FRICTION = 4
    LOAD_FRICTION = 5
    RIPPLE_SINE = 6
    RIPPLE_COSINE = 7
    POSE_LINEAR = 8
    POSE_SQUARE = 9
    POSE_CUBE = 10
    ROOT_DAMPING = 11


BASIC_TERMS = [Term.ROTOR_INERTIA, Term.DAMPING, Term.FRICTION, Term.TORQUE_OFFSET]


@dataclass(frozen=True, eq=False)
class Drives:
    """Of the motor torque `tau = effort_scale * command`, each joint passes this on to its links.

        gain(q) tau - torque_offset - pose_torque . (x, x^2, x^3) - damping qd - level sign(qd)

        gain  = 1 + ripple . (sin, cos)(ripple_frequency q)
        level = friction tanh(|qd| / friction_velocity)
                + breakaway_friction exp(-(qd / breakaway_velocity)^2) + load_friction |tau|
                + root_damping sqrt(|qd|)

    With a `friction_velocity` of zero the tanh is one, and the joint sticks: at rest, friction is
    whatever holds it, up to `level`. `x` runs from -1 to 1 over the joint's `pose_range`, and
    beyond that each power goes on as a straight line.

    Each field is the parameter of that name, with a row for each joint. The methods also take
    stacks. They take their elementwise functions from `xp`, so that they also run on CasADi's
    expressions.
    """

    xp: ClassVar[Any] = np

    effort_scale: Array
    rotor_inertia: Array
    torque_offset: Array
    damping: Array
    friction: Array
    friction_velocity: Array
    breakaway_friction: Array
    breakaway_velocity: Array
    load_friction: Array
    root_damping: Array
    ripple: Array
    ripple_frequency: Array
    pose_torque: Array
    pose_range: Array

    @classmethod
    def of(cls, settings: SystemSettings, description: Description) -> "Drives":
        """Read the settings. Damping and friction default to the URDF's."""
        count = len(description.joints)

        def each(name: str, default: Array | float = 0.0, *row: int) -> Array:
            given = getattr(settings, name)
            return settings.array(name, count, *row) if given else np.zeros((count, *row)) + default

        if not all(settings.effort_scale):
            raise InputError("effort_scale must not be zero")
        return cls(
            effort_scale=each("effort_scale", 1.0),
            rotor_inertia=each("rotor_inertia"),
            torque_offset=each("torque_offset"),
            damping=non_negative("damping", each("damping", description.damping)),
            friction=non_negative("friction", each("friction", description.friction)),
            friction_velocity=each("friction_velocity"),
            breakaway_friction=each("breakaway_friction"),
            breakaway_velocity=each("breakaway_velocity"),
            load_friction=each("load_friction"),
            root_damping=each("root_damping"),
            ripple=each("ripple", 0.0, 2),
            ripple_frequency=each("ripple_frequency"),
            pose_torque=each("pose_torque", 0.0, 3),
            pose_range=each("pose_range", np.array([-1.0, 1.0]), 2),
        )

    def __post_init__(self) -> None:
        if (np.diff(self.pose_range) <= 0).any():
            raise InputError("pose_range must hold a lower and a higher position for each joint")

    def replace(self, **changes: Any) -> "Drives":
        """Return a copy with some fields changed."""
        return replace(self, **changes)

    @cached_property
    def sharpness(self) -> Array:
        """One over `friction_velocity`."""
        return _inverse(self.friction_velocity, self.xp)

    @cached_property
    def has_ripple(self) -> bool:
        """Whether any `gain` differs from one."""
        return bool(self.ripple.any())

    @cached_property
    def has_constant_limit(self) -> bool:
        """Whether `friction_limit` depends on neither the speed nor the load."""
        return not (self._has_breakaway or self._has_root_damping or self.load_friction.any())

    def gain(self, position: Array) -> Array | float:
        """Return the share of the motor torque that the gears pass on."""
        if not self.has_ripple:
            return 1.0
        phase = self.ripple_frequency * position
        return 1 + self.ripple[:, 0] * self.xp.sin(phase) + self.ripple[:, 1] * self.xp.cos(phase)

    def bias(self, position: Array) -> Array:
        """Return the torque that a joint loses at rest: its offset, and what the pose adds."""
        if not self._has_pose_torque:
            return self.torque_offset
        powers = _powers(position, self.pose_range[:, 0], self.pose_range[:, 1], self.xp)
        terms = (self.pose_torque[:, index] * power for index, power in enumerate(powers))
        return sum(terms, self.torque_offset)

    def direction(self, velocity: Array) -> Array:
        """Return `tanh(qd / friction_velocity)`: the signed share of `friction` that acts."""
        return self.xp.tanh(velocity * self.sharpness)

    def direction_slope(self, velocity: Array) -> Array:
        """Return the derivative of `direction`."""
        return self.sharpness * (1 - self.direction(velocity) ** 2)

    def friction_limit(self, motor: Array, velocity: Array) -> Array:
        """Return `level` with the tanh at one: the most friction under this motor torque."""
        if self.has_constant_limit:
            return self.friction
        return self.friction + self.load_friction * self.xp.abs(motor) + self._of_speed(velocity)

    def output(self, position: Array, velocity: Array, motor: Array) -> Array:
        """Return the torque that joints in motion pass on."""
        direction = self.xp.sign(velocity)
        of_load = self.load_friction * self.xp.abs(motor) * direction
        loss = self._unloaded_loss(position, velocity, direction) + of_load
        return self.gain(position) * motor - loss

    def command(self, position: Array, velocity: Array, output: Array, direction: Array) -> Array:
        """Return the command that passes on `output`, with friction acting against `direction`."""
        needed = output + self._unloaded_loss(position, velocity, direction)
        efficiency = self.gain(position) - self.load_friction * direction * self.xp.sign(needed)
        return needed / (efficiency * self.effort_scale)

    def _unloaded_loss(self, position: Array, velocity: Array, direction: Array) -> Array:
        """Return the torque that is lost whatever the motor's."""
        built_up = self.xp.maximum(
            self.xp.abs(self.direction(velocity)), self.friction_velocity == 0
        )
        level = self.friction * built_up + self._of_speed(velocity)
        return self.bias(position) + self.damping * velocity + level * direction

    def _of_speed(self, velocity: Array) -> Array | float:
        """Return the parts of `level` that fade or grow with the speed."""
        level: Array | float = 0.0
        if self._has_breakaway:
            level = self.breakaway_friction * self.xp.exp(self._fade * velocity * velocity)
        if self._has_root_damping:
            level = level + self.root_damping * self.xp.sqrt(self.xp.abs(velocity))
        return level

    @cached_property
    def _has_root_damping(self) -> bool:
        return bool(self.root_damping.any())

    @cached_property
    def _has_breakaway(self) -> bool:
        return bool(self.breakaway_friction.any())

    @cached_property
    def _has_pose_torque(self) -> bool:
        return bool(self.pose_torque.any())

    @cached_property
    def _fade(self) -> Array:
        return -(_inverse(self.breakaway_velocity, self.xp) ** 2)


def drive_regressor(
    position: Array,
    velocity: Array,
    acceleration: Array,
    motor: Array | float,
    friction_velocity: Array | float,
    breakaway_velocity: Array | float = 0.0,
    ripple_frequency: Array | float = 0.0,
    pose_range: tuple[Array | float, Array | float] = (-1.0, 1.0),
) -> Array:
    """Return `[..., len(Term)]`: the torque that a unit of each term of `Drives` takes."""
    direction = np.sign(velocity)
    fading = np.exp(-((velocity * _inverse(breakaway_velocity)) ** 2))
    phase = ripple_frequency * position
    linear, square, cube = _powers(position, *pose_range)
    columns = {
        Term.ROTOR_INERTIA: acceleration,
        Term.DAMPING: velocity,
        Term.FRICTION: np.tanh(velocity * _inverse(friction_velocity)),
        Term.TORQUE_OFFSET: np.ones_like(velocity),
        Term.BREAKAWAY_FRICTION: fading * direction,
        Term.LOAD_FRICTION: np.abs(motor) * direction,
        Term.RIPPLE_SINE: -motor * np.sin(phase),
        Term.RIPPLE_COSINE: -motor * np.cos(phase),
        Term.POSE_LINEAR: linear,
        Term.POSE_SQUARE: square,
        Term.POSE_CUBE: cube,
        Term.ROOT_DAMPING: np.sqrt(np.abs(velocity)) * direction,
    }
    return np.stack([columns[term] for term in Term], axis=-1)


def _powers(
    position: Array, low: Array | float, high: Array | float, xp: Any = np
) -> tuple[Array, Array, Array]:
    """Return `x`, `x^2` and `x^3` within the range, and their tangents at its ends outside it."""
    x = (2 * position - (low + high)) / (high - low)
    end = xp.minimum(xp.maximum(x, -1), 1)
    return x, end * (2 * x - end), end * end * (3 * x - 2 * end)


def _inverse(speed: Array | float, xp: Any = np) -> Array:
    return 1 / xp.maximum(speed, _SLOWEST)
