"""The mean when the coming torques are unknown."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.baselines import extrapolate
from drpp_ros.forecast.fitted_correction import FittedCorrection
from drpp_ros.forecast.forecast import Forecast
from drpp_ros.forecast.nominal_loop import NominalLoop, as_arm
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import linearize, rollout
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
        self._loop = loop
        self._noise_means = noise_means

    def __call__(self, log: RobotLog, commands: Array) -> Forecast:
        """Forecast from the newest state."""
        model = self._loop.model
        calibrated = len(self._noise_means)
        torques = commands - self._loop.lost_torque(log)
        if len(commands) == calibrated:
            return self._corrected(log, commands, rollout(model, log.state, torques))

        path = linearize(model, log.state, torques)
        leading = self._corrected(log, commands, path.states[:calibrated])
        # Bare physics would bring back the error that was corrected, so keep the acceleration.
        states = np.vstack([log.state, leading.mean])
        later = extrapolate(states[-1], states[-2], len(commands) - calibrated, model.dt)
        mean = np.vstack([leading.mean, later])
        return leading._replace(mean=mean, transitions=self._loop.transitions(path))

    def _corrected(self, log: RobotLog, commands: Array, physics: Array) -> Forecast:
        correction, regime = self._correction(log, physics)
        return Forecast(physics + (correction + self._noise_means), commands, regime=regime)
