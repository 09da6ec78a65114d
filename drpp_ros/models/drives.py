"""The motors and gears of an identified arm: how much of a command reaches the links."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.description import Description
from drpp_ros.settings.system import SystemSettings

_SLOWEST = 1e-9  # rad/s. Stands in for a velocity scale of zero.


class Drives:
    """For the motor torque `tau = effort_scale * command`, each joint passes on this much.

        gain(q) tau - torque_offset - damping qd - level sign(qd)

        gain  = 1 + ripple . (sin, cos)(ripple_frequency q)
        level = friction tanh(|qd| / friction_velocity)
                + breakaway_friction exp(-(qd / breakaway_velocity)^2) + load_friction |tau|

    At rest, friction is whatever holds the joint, up to `level`. With a `friction_velocity` of
    zero the tanh is one, and the joint sticks.

    Attributes:
        sharpness: One over `friction_velocity`.
        has_plain_friction: Whether there is no breakaway friction, and none from the load.
    """

    def __init__(self, settings: SystemSettings, description: Description) -> None:
        count = len(description.joints)

        def each(name: str, default: Array | float = 0.0) -> Array:
            given = getattr(settings, name)
            return settings.array(name, count) if given else np.zeros(count) + default

        self.effort_scale = each("effort_scale", 1.0)
        if not self.effort_scale.all():
            raise InputError("effort_scale must not be zero")
        self.rotor_inertia = each("rotor_inertia")
        self.offset = each("torque_offset")
        self.damping = each("damping", description.damping)
        self.friction = each("friction", description.friction)
        self.sharpness = 1 / np.maximum(each("friction_velocity"), _SLOWEST)
        self.load_friction = each("load_friction")
        self._breakaway = each("breakaway_friction")
        self._fade = -1 / np.maximum(each("breakaway_velocity"), _SLOWEST) ** 2
        sine, cosine = settings.array("ripple", count, 2).T if settings.ripple else (0.0, 0.0)
        self._ripple_size = np.hypot(sine, cosine)
        self._ripple_phase = np.arctan2(cosine, sine)
        self._ripple_frequency = each("ripple_frequency")
        self._ones = np.ones(count)
        self._has_breakaway = bool(self._breakaway.any())
        self.has_ripple = bool(self._ripple_size.any())
        self.has_plain_friction = not (self._has_breakaway or self.load_friction.any())

    def gain(self, position: Array) -> Array:
        """Return the share of the motor torque that the gears pass on."""
        if not self.has_ripple:
            return self._ones
        phase = self._ripple_frequency * position + self._ripple_phase
        return 1 + self._ripple_size * np.sin(phase)

    def level(self, motor: Array, velocity: Array) -> Array:
        """Return the most friction that each joint has under this motor torque."""
        if self.has_plain_friction:
            return self.friction
        return self.with_breakaway(self.friction + self.load_friction * np.abs(motor), velocity)

    def with_breakaway(self, level: Array, velocity: Array) -> Array:
        """Add the friction that fades with speed to a level."""
        if not self._has_breakaway:
            return level
        return level + self._breakaway * np.exp(self._fade * velocity * velocity)

    def breakaway_slope(self, velocity: Array) -> Array:
        """Return the derivative of that friction by the velocity."""
        if not self._has_breakaway:
            return self._breakaway
        return 2 * self._fade * velocity * self.with_breakaway(np.zeros_like(velocity), velocity)

    def command(self, position: Array, velocity: Array, torque: Array, direction: Array) -> Array:
        """Return the command that passes on `torque`, with friction acting against `direction`."""
        built_up = np.tanh(np.maximum(np.abs(velocity), _SLOWEST * 100) * self.sharpness)
        level = self.with_breakaway(self.friction * built_up, velocity)
        needed = torque + self.offset + self.damping * velocity + level * direction
        efficiency = self.gain(position) - self.load_friction * direction * np.sign(needed)
        return needed / (efficiency * self.effort_scale)
