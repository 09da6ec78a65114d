"""What a forecast under a plan would have been, had the plan been what was really commanded.

An MPC applies the first torque of its plan and then plans again. The arm then leaves the predicted
path through no fault of the model, so that must not be scored or learnt as error.
"""

import math
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import Model

_SAME_COMMAND = 1e-7


class Rollout(NamedTuple):
    """The `states` `[H, d]` that a model gave from `start`, under `commands + disturbance`."""

    model: Model
    start: Array
    commands: Array
    disturbance: Array | float
    states: Array


class Hindsight:
    """Steps the model again, from the first step in which the commands left the plan.

    Args:
        planned: The rollout under the plan.
        mean: The forecast that was made of it.
        gain: The controller's feedback gain, if it is known. The part of each command that it
            accounts for is left out, since the sets are then those of the closed loop.
        timing: Of the commands.
        log: Its newest state is the forecast's source.
    """

    def __init__(
        self,
        planned: Rollout,
        mean: Array,
        gain: Array | None,
        timing: CommandTiming,
        log: RobotLog,
    ) -> None:
        self._planned = planned
        self._published = mean
        self._gain = gain
        self._timing = timing
        self._stamp = log.states.newest
        self._turns = log.turns
        self._state: Array | None = None  # Set once the commands have left the plan.
        self._added = mean - planned.states
        self._means: list[Array] = []
        self._feedback = [] if gain is None else [np.zeros(len(gain))]

    def mean(self, step: int, log: RobotLog) -> Array:
        """Return the mean at a step, from 1, whose time has come."""
        while len(self._means) < step:
            self._means.append(self._next_mean(log))
        return self._means[step - 1]

    def path(self) -> Array | None:
        """Return `[H, d]`, if the commands left the plan. The last mean known so far is held."""
        if self._state is None:
            return None
        return np.array(self._means + self._means[-1:] * (len(self._published) - len(self._means)))

    def _next_mean(self, log: RobotLog) -> Array:
        planned = self._planned
        index = len(self._means)
        start = self._stamp + index * self._timing.dt
        command = self._timing.applied(log, start)
        if self._gain is not None and index:
            state = log.states.at(np.array(max(start, log.states.oldest))) - self._turns
            self._feedback.append(self._gain @ (state - self._means[-1]))
            command = command - self._timing.delayed(self._feedback)

        if self._state is None:
            intended = planned.commands[index]
            if math.dist(command.ravel().tolist(), intended.ravel().tolist()) <= _SAME_COMMAND:
                return self._published[index]
            self._state = planned.states[index - 1] if index else planned.start
        self._state = planned.model.step(self._state, command + planned.disturbance)
        return self._state + self._added[index]
