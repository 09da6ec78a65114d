"""How far an arm can get in each step. A region that is wider than that says nothing."""

import numpy as np

from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.settings.calibration import RegimeSets
from drpp_ros.settings.predictor import PredictorSettings


class Reach:
    """Each joint's travel at its top speed, and the range of its velocity.

    A URDF's speed limit is often a guess, so no speed that the arm has shown is doubted. Nor is the
    calibration's own region, since a coarse encoder can err by more than one short step's travel.

    Args:
        settings: Of a calibrated arm.
        sets: Its usual ones.
        speed_limits: `[n]`, infinite where there is none.
    """

    def __init__(self, settings: PredictorSettings, sets: RegimeSets, speed_limits: Array) -> None:
        n = len(speed_limits)
        times = settings.dt * np.arange(1, settings.horizon + 1)
        self._per_speed = np.column_stack([times, np.full_like(times, 2)]).repeat(n, axis=1)
        speeds = np.tile(np.maximum(speed_limits, settings.calibrated_speed or 0.0), 2)
        deviations = np.sqrt(diagonal(sets.stack.second_moment)[0])
        least = gaussian_radius(2 * n, settings.confidence) * deviations
        self._usual = np.maximum(self._per_speed * speeds, least)

    def shrinkage(self, state: Array, covariance: Array, radius: Array) -> Array | None:
        """Return `[H, d]`, the factors that bring each region within reach, if one is beyond it.

        Each entry has its own, so that one wild joint does not squeeze the others.
        """
        extents = np.sqrt(diagonal(covariance)) * radius[:, None]
        if not np.count_nonzero(extents > self._usual):
            return None
        speeds = np.tile(np.abs(state[len(state) // 2 :]), 2)
        return np.minimum(np.maximum(self._usual, self._per_speed * speeds) / extents, 1)
