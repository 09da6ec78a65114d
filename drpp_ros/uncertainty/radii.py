"""The radius of each step's region, by the setting `region`."""

import math

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.settings.calibration import Calibration, Regime
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Outcome
from drpp_ros.uncertainty.scaled_gaussians import Gaussians

_MAX_LOG_SCALE = math.log(1e6)


class RegionRadii:
    """Gives the radii, and learns those of the `adaptive` region by quantile tracking.

    An adaptive radius is the Gaussian one times a scale. After each score, with `inside` 1 or 0:

        log(scale) += radius_rate (confidence - inside)

    The moves balance at the confidence, so that is the long-run coverage on any data, as long as
    the scale stays between 1e-6 and 1e6. There are separate scales under a plan, and while the
    alarm is up, so that a contact leaves no trace. They outlast a change of settings. While the arm
    rests, none sinks below what the last motion needed.
    """

    def __init__(self, settings: PredictorSettings, calibration: Calibration) -> None:
        usual = calibration.sets["usual"]
        self._size = usual.mean.shape[1]
        self._log_scales: dict[tuple[bool, bool], list[float]] = {}
        for planned, sets in ((False, usual), (True, calibration.sets.get("planned", usual))):
            first = [*np.log(sets.radius_scale).tolist(), *[0.0] * settings.horizon]
            for alarmed in (False, True):
                self._log_scales[planned, alarmed] = first[: settings.horizon]
        self._in_motion = {key: scales.copy() for key, scales in self._log_scales.items()}
        self.configure(settings)

    def configure(self, settings: PredictorSettings) -> None:
        """Take new settings."""
        self._settings = settings
        self._gaussian = np.full(settings.horizon, gaussian_radius(self._size, settings.confidence))
        self._gaussian.flags.writeable = False

    def of(self, gaussians: Gaussians, regime: Regime, alarmed: bool) -> Array:
        """Return the radii of a prediction."""
        if self._settings.region == "guaranteed":
            return gaussians.guaranteed_radius(self._settings.confidence)
        if self._settings.region == "adaptive":
            return self._gaussian * np.exp(self._log_scales[regime == "planned", alarmed])
        return self._gaussian

    def learn(self, outcome: Outcome, inside: bool, resting: bool) -> None:
        """Adapt to whether the region held the state."""
        if self._settings.region != "adaptive":
            return
        rate = self._settings.radius_rate * outcome.weight
        key = outcome.regime == "planned", outcome.alarmed
        log_scales = self._log_scales[key]
        step = outcome.score.step - 1
        moved = log_scales[step] + rate * (outcome.score.prediction.confidence - inside)
        least = self._in_motion[key][step] if resting else -_MAX_LOG_SCALE
        log_scales[step] = min(max(moved, least), _MAX_LOG_SCALE)
        if not resting:
            self._in_motion[key][step] = log_scales[step]
