"""The alarm of a calibration of format 1, whose links were never identified."""

import math

import numpy as np

from drpp_ros.core.ambiguity import positive_definite
from drpp_ros.errors import InputError
from drpp_ros.forecast.observer import DisturbanceObserver
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.model import Model
from drpp_ros.models.payload import Payload
from drpp_ros.monitoring.contact_estimate import ContactEstimate, furthest_joint
from drpp_ros.settings.predictor import PredictorSettings

_CLEARLY_FELT = 10  # Deviations.


class FixedAlarm:
    """Compares the residual torque `r` with its calibrated second moment `C`.

    The alarm rises when `r' C^-1 r > n / false_alarm_rate`. By Markov's inequality, at most that
    share of samples passes the threshold, whatever their distribution, while `C` holds. It falls
    when the statistic has stayed under the threshold for one window. Nothing here adapts, so a
    lasting contact keeps it up. Without commands it cannot tell, and is down. It learns no payload,
    and widens no set.
    """

    def __init__(self, settings: PredictorSettings, model: Model) -> None:
        if not isinstance(model, Arm):
            raise InputError("the alarm works only with the urdf model")
        count = model.command_size
        moment = settings.array("alarm_covariance", count, count)
        self._precision = np.linalg.inv(positive_definite("alarm_covariance", moment)) / count
        self._observer = DisturbanceObserver(model, settings.alarm_window, settings.command_delay)
        self._last_exceeded = 0
        self._last_uncommanded = -math.inf
        self._kinematics = Kinematics(model.description, settings.tool_frame)
        self._joints = model.description.joints
        self._deviation = np.sqrt(np.diag(moment))
        self._position = self._torque = np.zeros(count)
        self._level = 0.0
        self._has_command = False
        self.raised = False
        self.payload = Payload.none()

    def contact_estimate(self) -> ContactEstimate | None:
        """Return the findings at the newest state, unless it cannot tell."""
        if not self._has_command:
            return None
        levels = np.abs(self._torque) / self._deviation / _CLEARLY_FELT
        return ContactEstimate(
            self._kinematics,
            self._position,
            self.raised,
            self._level,
            -self._torque,
            self._deviation,
            furthest_joint(self._kinematics, self._joints, levels) if self.raised else "",
            self.payload,
        )

    def push(self, planned: bool) -> None:
        """Predictions of format 1 take no account of a contact."""

    def update(self, log: RobotLog, settings: PredictorSettings) -> None:
        """Look at the newest state."""
        now = log.states.newest
        window = nanoseconds(settings.alarm_window)
        self._position = log.state[: len(self._joints)]
        self._has_command = log.has_command()
        if not self._has_command:
            self.raised = False
            self._level = 0.0
            self._last_uncommanded = now
        if now - window < log.states.oldest:
            return
        commands_needed = window + nanoseconds(settings.command_delay + settings.dt)
        if abs(now - self._last_uncommanded) < commands_needed:
            return

        torque = self._observer(log.states, log.commands, np.array(now))
        self._torque = torque
        self._level = float(np.sqrt(torque @ self._precision @ torque * settings.false_alarm_rate))
        if self._level > 1:
            self.raised = True
            self._last_exceeded = now
        elif abs(now - self._last_exceeded) > window:
            self.raised = False
