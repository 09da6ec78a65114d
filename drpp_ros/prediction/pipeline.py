"""The stages that every state passes through."""

from typing import Any

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.forecast.forecaster import Forecast, Forecaster
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import Model
from drpp_ros.monitoring.alarm import Alarm
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.parameter_file import not_a_parameter
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.adaptive_sets import AdaptiveSets
from drpp_ros.uncertainty.error_model import ErrorModel
from drpp_ros.uncertainty.prediction import Prediction, Score


class Pipeline:
    """After a state is added to `seen`: ask `is_due`, then `predict`, then `settle`.

    Settling comes last so that a prediction never waits for scoring or adaptation. What a state
    teaches therefore shows only in later predictions.

    Attributes:
        forecast: The mean of the last prediction, with what it came from.
    """

    forecast: Forecast

    def __init__(self, settings: PredictorSettings, model: Model, keep_all: bool = False) -> None:
        self.settings, self.model = settings, model
        self._estimator = ErrorModel(settings, model.state_size)
        self._forecaster = Forecaster(settings, model, self._estimator.sets.means)
        self._period, self._last_period = nanoseconds(settings.min_period), (-1, 0)
        self.alarm = Alarm(settings, model) if settings.alarm_covariance else None
        span = (
            None if keep_all else max(self._forecaster.memory, settings.alarm_window, settings.dt)
        )
        self.seen = RobotLog(settings, model, span)

    @property
    def alarmed(self) -> bool:
        """Whether the alarm is up."""
        return self.alarm is not None and self.alarm.raised

    def is_due(self) -> bool:
        """Tell whether the newest state is the first of its `min_period`. Periods count from stamp 0."""
        if not self._period:
            return True
        period = self.seen.restarts, self.seen.states.newest // self._period
        due, self._last_period = period != self._last_period, period
        return due

    def predict(self) -> Prediction:
        """Predict from the newest state, or raise a `SampleError` that says why not."""
        with np.errstate(all="ignore"):  # An overflow is reported as a divergence.
            self.forecast = self._forecaster(self.seen)
            return self._estimator.predict(self.seen, self.forecast, self.alarmed)

    def settle(self) -> list[Score]:
        """Update the alarm, then score and learn from what the newest state settles."""
        with np.errstate(all="ignore"):
            if self.alarm:
                self.alarm.update(self.seen, self.settings)
            return self._estimator.settle(self.seen, self.alarmed)

    def configure(self, **changes: Any) -> None:
        """Change settings that may change while running. If one is refused, none changes."""
        declared = declarations(PredictorSettings)
        for name in changes:
            if name not in declared:
                raise InputError(not_a_parameter(name, PredictorSettings))
            if not declared[name].live:
                raise InputError(f"{name} cannot change while the predictor runs")
        settings = self.settings.replace(**changes)
        sets = AdaptiveSets(settings, self.model.state_size, self._estimator.sets)
        self.settings, self._forecaster = settings, Forecaster(settings, self.model, sets.means)
        self._estimator.configure(settings, sets)
