"""The model as the forecasts step it."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.observer import DisturbanceObserver
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Linearization, Model
from drpp_ros.settings.predictor import PredictorSettings


class NominalLoop:
    """The nominal model, with the torque that it is seen to lose and the feedback around it.

    Attributes:
        gain: The controller's `K`, if it is known.
    """

    def __init__(self, settings: PredictorSettings, model: Model) -> None:
        self.model = model
        self.gain = None
        if settings.feedback_gain:
            self.gain = settings.array("feedback_gain", model.command_size, model.state_size)
        self._edges = nanoseconds(settings.dt) * np.arange(settings.horizon + 1)
        self._observer = None
        if settings.observer_window:
            window = settings.observer_window
            self._observer = DisturbanceObserver(as_arm(model), window, settings.command_delay)

    def commands(self, log: RobotLog) -> Array:
        """Return the mean command that acts during each coming step."""
        return log.acting_commands(self._edges)

    def lost_torque(self, log: RobotLog) -> Array | float:
        """Return the torque that has lately failed to move the arm. A contact's is part of it."""
        if self._observer is None:
            return -log.external_torque
        return self._observer(log.states, log.commands, np.array(log.states.newest))

    def transitions(self, linearization: Linearization) -> Array:
        """Return `A + B K` for each step: how an error carries over to the next."""
        if self.gain is None:
            return linearization.by_state
        return linearization.by_state + linearization.by_command @ self.gain


def as_arm(model: Model) -> Arm:
    """Return the model, which a calibration needs to be an arm."""
    if not isinstance(model, Arm):
        raise InputError("the observer and the correction work only with the urdf model")
    return model
