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
        moving: `[d]`, true for both entries of each joint that does not rest.
        of_all: Whether the whole arm rests.
    """

    def __init__(self, size: int) -> None:
        self._centres = np.full(size // 2, np.inf)
        self._entered = np.zeros(size // 2, np.int64)
        self._joint_of = np.arange(size) % max(size // 2, 1)
        self._none = np.zeros(size, bool)
        self._resting = 0
        self.moving: Array = ~self._none
        self.of_all = False

    def update(self, log: RobotLog) -> None:
        """Take an arm's newest state."""
        now = log.states.newest
        position = log.state[: len(self._centres)]
        has_left = np.abs(position - self._centres) > _BAND
        np.copyto(self._centres, position, where=has_left)
        self._entered[has_left] = now
        since = np.abs(now - self._entered)  # The clock may have jumped back.
        self.moving = (since <= _DWELL)[self._joint_of]
        self._resting = len(self.moving) - int(np.count_nonzero(self.moving))
        self.of_all = self._resting == len(self.moving)

    def lasts(self, mean: Array) -> Array:
        """Return `[d]`, true for both entries of each joint that rests on along a path `[H, d]`."""
        if not self._resting:
            return self._none
        travel = np.abs(mean[:, : len(self._centres)] - self._centres).max(0)
        return ~self.moving & (travel <= _BAND)[self._joint_of]
