"""The disturbance observer. Calibration and the live path share it."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, History, nanoseconds
from drpp_ros.models.arm import Arm


class DisturbanceObserver:
    """Gives the residual torque: what the motion of the last `window` seconds does not explain."""

    def __init__(self, arm: Arm, window: float, delay: float) -> None:
        self._arm = arm
        self._window = window
        self._width = nanoseconds(window)
        self._state_ages = np.array([0, self._width // 2, self._width])
        self._command_ages = np.array([0, self._width]) + nanoseconds(delay)

    def __call__(self, states: History, commands: CommandLog, stamps: Array) -> Array:
        """Return `[n]` for one stamp, or for each of an array. Nothing later than it is read."""
        n = self._arm.command_size
        now = stamps[..., None]
        past = states.at(now - self._state_ages)
        acceleration = (past[..., 0, n:] - past[..., 2, n:]) / self._window
        impulse = commands.integral(now - self._command_ages, now)
        applied = (impulse[..., 0, :] - impulse[..., 1, :]) / self._width
        return applied - self._arm.torque(past[..., 1, :], acceleration)
