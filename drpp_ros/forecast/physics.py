"""The mean by the model alone, for a predictor without a calibration."""

from functools import partial

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.forecast import Forecast
from drpp_ros.forecast.hindsight import Hindsight, PlannedPath
from drpp_ros.forecast.nominal_loop import NominalLoop
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import linearize, rollout
from drpp_ros.settings.predictor import PredictorSettings


class PlainPhysics:
    """Rolls the model out, and adds the mean of the noise.

    Args:
        settings: The predictor's.
        loop: The model.
        noise_means: `[K, d]`, for the leading steps that have an ambiguity set of their own.
    """

    def __init__(self, settings: PredictorSettings, loop: NominalLoop, noise_means: Array) -> None:
        self._loop = loop
        self._noise_means = noise_means
        self._timing = CommandTiming(settings.dt, settings.command_delay)

    def __call__(self, log: RobotLog) -> Forecast:
        """Forecast from the newest state."""
        loop = self._loop
        commands = loop.commands(log)
        lost = loop.lost_torque(log)
        torques = commands - lost
        if len(commands) == len(self._noise_means):
            states = rollout(loop.model, log.state, torques)
            jacobians = partial(linearize, loop.model, log.state, torques)
            forecast = Forecast(states + self._noise_means, commands, jacobians)
        else:
            path = linearize(loop.model, log.state, torques)
            states = path.states
            offsets = carry_offsets(self._noise_means, path.by_state, self._noise_means[0])
            forecast = Forecast(states + offsets, commands, lambda: path, loop.transitions(path))
        if not log.planned:
            return forecast
        planned = PlannedPath(log.state, commands, lost, states, forecast.mean)
        return forecast._replace(hindsight=Hindsight(loop, self._timing, log, planned))


def carry_offsets(leading: Array, by_state: Array, noise_mean: Array) -> Array:
    """Carry the offsets of the leading steps over the horizon. Each step adds `noise_mean`."""
    offsets = np.zeros(by_state.shape[:2])
    if leading.any() or noise_mean.any():
        offsets[: len(leading)] = leading
        for step in range(len(leading), len(offsets)):
            offsets[step] = by_state[step] @ offsets[step - 1] + noise_mean
    return offsets
