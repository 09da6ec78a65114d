"""The radius of each step's region, by the setting `region`."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.forecast.forecast import Regime
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.conformal_radius import ConformalRadius
from drpp_ros.uncertainty.prediction import Outcome
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians


class RegionRadii:
    """What the adaptive radii have learnt outlasts a change of settings."""

    def __init__(self, settings: PredictorSettings, size: int) -> None:
        self._size = size
        usual = ConformalRadius(settings.horizon, settings.radius_scale)
        planned = ConformalRadius(settings.horizon, settings.planned_radius_scale)
        self._adaptive: dict[Regime, ConformalRadius] = {
            "usual": usual,
            "fallback": usual,
            "planned": planned,
        }
        self.configure(settings)

    def configure(self, settings: PredictorSettings) -> None:
        """Take new settings."""
        self._settings = settings
        self._gaussian = np.full(settings.horizon, gaussian_radius(self._size, settings.confidence))
        self._gaussian.flags.writeable = False

    def of(self, gaussians: RobustGaussians, regime: Regime, alarmed: bool) -> Array:
        """Return the radii of a prediction."""
        if self._settings.region == "guaranteed":
            return gaussians.guaranteed_radius(self._settings.confidence)
        if self._settings.region == "adaptive":
            return self._gaussian * self._adaptive[regime].scale(alarmed)
        return self._gaussian

    def learn(self, outcome: Outcome, inside: bool) -> None:
        """Adapt to whether the region held the state."""
        if self._settings.region == "adaptive":
            self._adaptive[outcome.regime].update(outcome, inside, self._settings.radius_rate)
