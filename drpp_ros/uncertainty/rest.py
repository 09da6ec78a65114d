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

    def places(self) -> Array | None:
        """Return where each joint rests, or infinity if it does not. `None`: no joint rests."""
        if not np.count_nonzero(self._resting):
            return None
        return np.where(self._resting, self._centres, np.inf)


def staying(places: Array | None, mean: Array) -> Array:
    """Return `[d]`, true for both entries of each joint that a path `[H, d]` keeps in its place."""
    if places is None:
        return np.zeros(mean.shape[1], bool)
    stays = np.maximum.reduce(np.abs(mean[:, : len(places)] - places)) <= _BAND
    return np.concatenate([stays, stays])
