"""Chooses how to get the mean. A new kind of forecast is a `ForecastMethod`, chosen here."""

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.forecast.anticipation import ControllerAnticipation
from drpp_ros.forecast.forecast import Forecast, ForecastMethod
from drpp_ros.forecast.format_1 import CorrectedPlan
from drpp_ros.forecast.nominal_loop import NominalLoop
from drpp_ros.forecast.physics import PlainPhysics
from drpp_ros.forecast.planned import PlannedPhysics
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import Model
from drpp_ros.settings.predictor import PredictorSettings


class Forecaster:
    """Gives each state the forecast that suits the settings, and whether there is a plan.

    Args:
        settings: The predictor's.
        model: The nominal dynamics.
        noise_means: `[K, d]`, for the leading steps that have an ambiguity set of their own.

    Attributes:
        memory: How many seconds of past states a forecast reads.
    """

    def __init__(self, settings: PredictorSettings, model: Model, noise_means: Array) -> None:
        self.memory = max(settings.observer_window, *settings.correction_lags, 0.0)
        loop = NominalLoop(settings, model)
        self._without_plan: ForecastMethod = PlainPhysics(settings, loop, noise_means)
        self._under_plan: ForecastMethod = self._without_plan
        if settings.correction_lags:
            self._without_plan = ControllerAnticipation(settings, loop, noise_means)
        if settings.planned_covariance:
            self._under_plan = PlannedPhysics(settings, loop, len(noise_means))
        elif settings.correction_lags:
            self._under_plan = CorrectedPlan(settings, loop, noise_means[0])

    def __call__(self, log: RobotLog) -> Forecast:
        """Forecast from the newest state."""
        log.require_command()
        if log.states.newest - nanoseconds(self.memory) < log.states.oldest:
            needed = f"the calibrated model needs {self.memory:.3g} s of states first"
            raise SampleError("warming_up", needed)
        method = self._under_plan if log.planned else self._without_plan
        return method(log)
