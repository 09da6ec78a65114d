"""The mean by the model alone."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.forecast import Forecast
from drpp_ros.forecast.nominal_loop import NominalLoop
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import linearize, rollout


class PlainPhysics:
    """Rolls the model out, and adds the mean of the noise.

    Args:
        loop: The model.
        noise_means: `[K, d]`, for the leading steps that have an ambiguity set of their own.
    """

    def __init__(self, loop: NominalLoop, noise_means: Array) -> None:
        self._loop = loop
        self._noise_means = noise_means

    def __call__(self, log: RobotLog, commands: Array) -> Forecast:
        """Forecast from the newest state."""
        model = self._loop.model
        torques = commands - self._loop.lost_torque(log)
        if len(commands) == len(self._noise_means):
            return Forecast(rollout(model, log.state, torques) + self._noise_means, commands)
        path = linearize(model, log.state, torques)
        offsets = carry_offsets(self._noise_means, path.by_state, self._noise_means[0])
        return Forecast(path.states + offsets, commands, self._loop.transitions(path))


def carry_offsets(leading: Array, by_state: Array, noise_mean: Array) -> Array:
    """Carry the offsets of the leading steps over the horizon. Each step adds `noise_mean`."""
    offsets = np.zeros(by_state.shape[:2])
    if leading.any() or noise_mean.any():
        offsets[: len(leading)] = leading
        for step in range(len(leading), len(offsets)):
            offsets[step] = by_state[step] @ offsets[step - 1] + noise_mean
    return offsets
