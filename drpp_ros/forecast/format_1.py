"""What only calibrations of format 1 need. They must go on predicting exactly as they did.

Their links were never identified, so the rollout under a plan needs a correction. They have no sets
for it, and score it against the plan as it stood.
"""

from functools import partial

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.fitted_correction import FittedCorrection
from drpp_ros.forecast.forecast import Forecast
from drpp_ros.forecast.nominal_loop import NominalLoop, as_arm
from drpp_ros.forecast.physics import carry_offsets
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import linearize, rollout
from drpp_ros.settings.predictor import PredictorSettings


class CorrectedPlan:
    """Corrects step 1 as if the command were held, and lets physics carry that on.

    Args:
        settings: A calibration.
        loop: Its model.
        noise_mean: That of step 1.
    """

    def __init__(self, settings: PredictorSettings, loop: NominalLoop, noise_mean: Array) -> None:
        arm = as_arm(loop.model)
        # A planned command was chosen, not measured, so none of its change is taken for noise.
        no_clip = np.zeros(arm.command_size)
        self._correction = FittedCorrection(settings, arm, 1, no_clip)
        self._first_step = np.array([0, nanoseconds(arm.dt)]) - nanoseconds(settings.command_delay)
        self._loop = loop
        self._noise_mean = noise_mean

    def __call__(self, log: RobotLog) -> Forecast:
        """Forecast from the newest state."""
        model = self._loop.model
        now = log.states.newest
        commands = self._loop.commands(log)
        lost = self._loop.lost_torque(log)
        held = log.commands.means(now + self._first_step, now)
        correction, regime = self._correction(log, rollout(model, log.state, held - lost))
        first_offset = correction + self._noise_mean
        if len(commands) == 1:
            physics = rollout(model, log.state, commands - lost)
            jacobians = partial(linearize, model, log.state, commands - lost)
            return Forecast(physics + first_offset, commands, jacobians, regime=regime)

        path = linearize(model, log.state, commands - lost)
        offsets = carry_offsets(first_offset, path.by_state, self._noise_mean)
        transitions = self._loop.transitions(path)
        return Forecast(path.states + offsets, commands, lambda: path, transitions, regime)
