"""The loop by which the MuJoCo arm's drives follow a position or a velocity."""

from collections.abc import Callable

import numpy as np

from drpp_ros.core.arrays import Array

_POSITION_GAIN = 20.0  # 1/s
_VELOCITY_GAIN = 80.0  # 1/s
_INTEGRAL_GAIN = 15.0  # 1/s
_MAX_ACCELERATION = 50.0  # rad/s^2 or m/s^2
_SMOOTHING = 0.012  # s


class ServoLoop:
    """The cascade of an industrial drive: a P law on the position, around a PI law on the velocity.

        demand       = Kp (setpoint - q), or the setpoint itself if that is a velocity
        acceleration = Kv (demand - qd + Ki integral(demand - qd))

    The demand is smoothed, keeps to limits on its speed and its acceleration, and brakes in time
    for a position.

    Args:
        interface: `position` or `velocity`.
        torque_for: From a state and an acceleration to a torque, which is at most `max_torque`.
        max_velocity: Each joint's speed limit.
        max_torque: Where each drive saturates. Its integral then stands still.
        tick: The loop's period, in s.
    """

    def __init__(
        self,
        interface: str,
        torque_for: Callable[[Array, Array], Array],
        max_velocity: Array,
        max_torque: Array,
        tick: float,
    ) -> None:
        self._interface = interface
        self._torque_for = torque_for
        self._max_velocity = max_velocity
        self._max_torque = max_torque
        self._tick = tick
        self._demand = np.zeros(len(max_torque))
        self._integral = np.zeros(len(max_torque))

    def torque(self, setpoint: Array, state: Array) -> Array:
        """Advance by one tick, and return the torque to apply."""
        position, velocity = state.reshape(2, -1)
        wanted = setpoint
        fastest = self._max_velocity
        if self._interface == "position":
            wanted = _POSITION_GAIN * (setpoint - position)
            fastest = np.minimum(fastest, np.sqrt(_MAX_ACCELERATION * np.abs(setpoint - position)))
        ramp = _MAX_ACCELERATION * self._tick
        change = (wanted.clip(-fastest, fastest) - self._demand) * self._tick / _SMOOTHING
        self._demand += change.clip(-ramp, ramp)

        error = self._demand - velocity
        acceleration = _VELOCITY_GAIN * (error + _INTEGRAL_GAIN * self._integral)
        torque = self._torque_for(state, acceleration)
        self._integral += self._tick * error * (np.abs(torque) < self._max_torque)
        return torque


def resting_setpoint(interface: str, state: Array) -> Array:
    """Return the position or the velocity that asks an arm to stay where it is."""
    position, velocity = np.split(state, 2)
    return position if interface == "position" else np.zeros_like(velocity)
