"""Notices that the arm has left the model: a contact, a new payload, a failing joint."""

import math

import numpy as np

from drpp_ros.core.ambiguity import positive_definite
from drpp_ros.errors import InputError
from drpp_ros.forecast.correction import Observer
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model
from drpp_ros.settings.predictor import PredictorSettings


class Alarm:
    """Compares the torque `r` that the model cannot explain with its calibrated second moment `C`.

    The alarm rises when `r' C^-1 r > n / false_alarm_rate`. By Markov's inequality, at most that
    share of samples passes the threshold, whatever their distribution, while `C` holds. It falls
    when the statistic has stayed under the threshold for one window. Nothing here adapts, so a
    lasting contact keeps it up. Without commands it cannot tell, and is down.

    Attributes:
        level: The Mahalanobis size of the unexplained torque, as a multiple of the threshold.
    """

    def __init__(self, settings: PredictorSettings, model: Model) -> None:
        if not isinstance(model, Arm):
            raise InputError("the alarm works only with the urdf model")
        self._observer, count = (
            Observer(model, settings.alarm_window, settings.command_delay),
            model.command_size,
        )
        moment = positive_definite(
            "alarm_covariance", settings.array("alarm_covariance", count, count)
        )
        self._precision = np.linalg.inv(moment) / count
        self._last_exceeded = 0
        self._last_uncommanded = -math.inf
        self.raised, self.level = False, 0.0

    def update(self, seen: RobotLog, settings: PredictorSettings) -> None:
        """Look at the newest state."""
        now, window = seen.states.newest, nanoseconds(settings.alarm_window)
        if not seen.has_command():
            self.raised, self.level, self._last_uncommanded = False, 0.0, now
        reach = window + nanoseconds(settings.command_delay + settings.dt)
        if now - window < seen.states.oldest or abs(now - self._last_uncommanded) < reach:
            return
        torque = self._observer(seen.states, seen.commands, np.array(now))
        self.level = float(np.sqrt(torque @ self._precision @ torque * settings.false_alarm_rate))
        if self.level > 1:
            self.raised, self._last_exceeded = True, now
        elif abs(now - self._last_exceeded) > window:
            self.raised = False
