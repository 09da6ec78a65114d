"""Which joints stand still. Their errors are small, and say nothing about motion."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog

_BAND = 2e-3  # rad or m. More than the noise or the step of an encoder.
_DWELL = nanoseconds(0.2)


class Rest:
    """A joint rests once its readings have stayed in a narrow band for a while.

    Attributes:
        of_all: Whether the whole arm rests.
    """

    def __init__(self, size: int) -> None:
        self._centres = np.full(size // 2, np.inf)
        self._entered = np.zeros(size // 2, np.int64)
        self._resting: Array = np.zeros(size // 2, bool)
        self._none = np.zeros(size, bool)
        self.of_all = False

    def update(self, log: RobotLog) -> None:
        """Take an arm's newest state."""
        now = log.states.newest
        position = log.state[: len(self._centres)]
        has_left = np.abs(position - self._centres) > _BAND
        np.copyto(self._centres, position, where=has_left)
        self._entered[has_left] = now
        self._resting = np.abs(now - self._entered) > _DWELL  # The clock may have jumped back.
        self.of_all = np.count_nonzero(self._resting) == len(position)

    def lasts(self, mean: Array) -> Array:
        """Return `[d]`, true for both entries of each joint that rests on along a path `[H, d]`."""
        if not np.count_nonzero(self._resting):
            return self._none
        travel = np.abs(mean[:, : len(self._centres)] - self._centres).max(0)
        return np.tile(self._resting & (travel <= _BAND), 2)
