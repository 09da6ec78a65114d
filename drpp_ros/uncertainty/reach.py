"""How far an arm can get in each step. A region that is wider than that says nothing."""

import numpy as np

from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.settings.calibration import RegimeSets
from drpp_ros.settings.predictor import PredictorSettings


class Reach:
    """Each joint's travel at its top speed.

    A URDF's speed limit is often a guess, so no speed that the arm has shown is doubted. Nor is the
    calibration's own region, since a coarse encoder can err by more than one short step's travel.

    Args:
        settings: Of a calibrated arm.
        sets: Its usual ones.
        speed_limits: `[n]`, infinite where there is none.
    """

    def __init__(self, settings: PredictorSettings, sets: RegimeSets, speed_limits: Array) -> None:
        n = len(speed_limits)
        self._times = settings.dt * np.arange(1, settings.horizon + 1)[:, None]
        self._speeds = np.maximum(speed_limits, settings.calibrated_speed or 0.0)
        deviations = np.sqrt(diagonal(sets.stack.second_moment)[0, :n])
        self._least = gaussian_radius(2 * n, settings.confidence) * deviations

    def radius(self, state: Array, covariance: Array) -> Array:
        """Return `[H]`, the largest radii whose regions span no more than that on any joint."""
        n = len(self._speeds)
        travel = np.maximum(np.maximum(self._speeds, np.abs(state[n:])) * self._times, self._least)
        return np.minimum.reduce(travel / np.sqrt(diagonal(covariance)[:, :n]), 1)
