"""What a forecast under a plan would have been, had the plan been what was really commanded.

An MPC applies the first torque of its plan and then plans again. The arm then leaves the predicted
path through no fault of the model, so that must not be scored or learnt as error.
"""

import math
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.nominal_loop import NominalLoop
from drpp_ros.inputs.robot_log import RobotLog

_SAME_COMMAND = 1e-7


class PlannedPath(NamedTuple):
    """A rollout under a plan.

    Attributes:
        start: The state that the model started from.
        commands: What the model took at each step, before `lost` was taken off.
        states: `[H, d]`, what the model gave.
        mean: `[H, d]`, that with the forecast's offsets.
    """

    start: Array
    commands: Array
    lost: Array | float
    states: Array
    mean: Array


class Hindsight:
    """Steps the model again, from the first step in which the commands left the plan.

    With a feedback gain, the part of each command that the gain accounts for is left out, since
    the sets are then those of the closed loop.
    """

    def __init__(
        self, loop: NominalLoop, timing: CommandTiming, log: RobotLog, path: PlannedPath
    ) -> None:
        self._loop = loop
        self._timing = timing
        self._path = path
        self._stamp = log.states.newest
        self._turns = log.turns
        self._state: Array | None = None  # Set once the commands have left the plan.
        self._planned = path.commands.reshape(len(path.mean), -1).tolist()
        self._means: list[Array] = []
        self._feedback = [np.zeros(loop.model.command_size)] if loop.gain is not None else []

    def mean(self, step: int, log: RobotLog) -> Array:
        """Return the mean at a step, from 1, whose time has come."""
        while len(self._means) < step:
            self._means.append(self._next_mean(log))
        return self._means[step - 1]

    def _next_mean(self, log: RobotLog) -> Array:
        path = self._path
        index = len(self._means)
        start = self._stamp + index * self._timing.dt
        command = self._timing.applied(log, start)
        if self._loop.gain is not None and index:
            error = (
                log.states.at(np.array(max(start, log.states.oldest)))
                - self._turns
                - self._means[-1]
            )
            self._feedback.append(self._loop.gain @ error)
            command = command - self._timing.delayed(self._feedback)

        if self._state is None:
            if math.dist(command.ravel().tolist(), self._planned[index]) <= _SAME_COMMAND:
                return path.mean[index]
            self._state = path.states[index - 1] if index else path.start
        self._state = self._loop.model.step(self._state, command - path.lost)
        return self._state + (path.mean[index] - path.states[index])
