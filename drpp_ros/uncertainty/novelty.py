"""How far a path extrapolates. No error of the past tells of a motion that the arm has not made."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.settings.predictor import PredictorSettings

_SLOW = 0.05  # rad/s. This much is familiar to any joint.
_MOST = 3.0
_RATE = 0.1


class Novelty:
    """Widens the sets of a path that is faster or brisker than any that the arm has followed.

    A drive's limit on its speed or its torque shows in no error until it is met. So a path that
    asks `x` times as much of a joint as is familiar widens that joint by `x`, and the whole arm by
    the largest `x`. What the arm then really does becomes familiar within about half a second.
    """

    def __init__(self, settings: PredictorSettings, joints: int) -> None:
        self._speeds = settings.array("calibrated_speed", joints) + _SLOW
        self._changes = settings.array("calibrated_velocity_change", joints) + _SLOW

    def __call__(self, state: Array, mean: Array) -> Array | None:
        """Return the factors `[H, d]` for a path from a state, or `None` if it is all familiar."""
        n = len(self._speeds)
        later = mean[:, n:].copy()
        ratios = np.maximum(np.abs(later) / self._speeds, np.abs(later - state[n:]) / self._changes)
        if not np.count_nonzero(ratios > 1):
            return None
        ratios = np.minimum(np.maximum(np.maximum.accumulate(ratios), 1), _MOST)
        ratios *= np.maximum.reduce(ratios, 1, keepdims=True)
        return np.concatenate([ratios, ratios], 1)

    def learn(self, start: Array, end: Array, weight: float) -> None:
        """Take two states that lie a horizon apart, and what they count for."""
        n = len(self._speeds)
        for familiar, shown in ((self._speeds, end[n:]), (self._changes, end[n:] - start[n:])):
            beyond = np.maximum(np.abs(shown) - familiar, 0)
            familiar += _RATE * weight * np.minimum(beyond, _MOST * familiar)
