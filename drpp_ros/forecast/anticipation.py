"""The mean when the coming torques are unknown."""

from functools import partial

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.baselines import extrapolate
from drpp_ros.forecast.fitted_correction import FittedCorrection
from drpp_ros.forecast.forecast import Forecast, Regime
from drpp_ros.forecast.nominal_loop import NominalLoop, as_arm
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import linearize
from drpp_ros.settings.predictor import PredictorSettings


class ControllerAnticipation:
    """Holds the command, and adds what the recorded controller tended to do after such motion.

    Args:
        settings: A calibration.
        loop: Its model.
        noise_means: `[K, d]`, for the calibrated steps.
    """

    def __init__(self, settings: PredictorSettings, loop: NominalLoop, noise_means: Array) -> None:
        arm = as_arm(loop.model)
        clip = settings.array("correction_clip", arm.command_size)
        self._correction = FittedCorrection(settings, arm, len(noise_means), clip)
        self._arm = arm
        self._loop = loop
        self._noise_means = noise_means

    def __call__(self, log: RobotLog) -> Forecast:
        """Forecast from the newest state."""
        model = self._arm
        calibrated = len(self._noise_means)
        commands = self._loop.commands(log)
        torques = commands - self._loop.lost_torque(log)
        if len(commands) == calibrated:
            mean, regime = self._corrected(log, model.rollout(log.state, torques))
            jacobians = partial(linearize, model, log.state, torques)
            return Forecast(mean, commands, jacobians, regime=regime)

        path = linearize(model, log.state, torques)
        leading, regime = self._corrected(log, path.states[:calibrated])
        # Bare physics would bring back the error that was corrected, so keep the acceleration.
        states = np.vstack([log.state, leading])
        later = extrapolate(states[-1], states[-2], len(commands) - calibrated, model.dt)
        mean = np.vstack([leading, later])
        return Forecast(mean, commands, lambda: path, self._loop.transitions(path), regime)

    def _corrected(self, log: RobotLog, physics: Array) -> tuple[Array, Regime]:
        correction, regime = self._correction(log, physics)
        return physics + (correction + self._noise_means), regime
