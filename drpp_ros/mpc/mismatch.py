"""Keeps the MPC's model in step with the predictor's mean, about which the margins hold."""

from collections import deque

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.models.arm import Arm
from drpp_ros.mpc.delay import CommandDelay
from drpp_ros.mpc.motion import command_inertia

_PLANS_KEPT = 8
_GAIN = 0.5  # Below 1, so that one prediction that missed its plan does little harm.


class ModelMismatch:
    """The torque that the predictor knows of and the MPC's model does not, such as a payload's.

    Each prediction is compared with one step of the model under the same plan. A difference in
    velocity is put down to a constant torque.

    Attributes:
        lost: That torque, as the part of each command that does not move the model.
    """

    def __init__(self, arm: Arm, delay: CommandDelay) -> None:
        self._arm = arm
        self._plans: deque[tuple[int, Array]] = deque(maxlen=_PLANS_KEPT)
        self.lost = np.zeros(arm.command_size)
        # The first step that starts from a predicted state, and in which only the plan acts.
        self._step = max(delay.steps, 1)
        self._acting = self._step - delay.seconds / arm.dt

    def planned(self, time: float, commands: Array) -> None:
        """Note the plan that was made for the state at this time."""
        self._plans.append((nanoseconds(time), commands))

    def predicted(self, time: float, mean: Array) -> None:
        """Learn from the mean that was predicted from the state at this time."""
        commands = dict(self._plans).get(nanoseconds(time))
        if commands is None:
            return
        arm = self._arm
        start, end = mean[self._step - 1 : self._step + 1]
        steps = np.arange(len(commands))
        command = np.array([np.interp(self._acting, steps, column) for column in commands.T])
        surplus = (arm.step(start, command - self.lost) - end)[arm.command_size :]
        change = command_inertia(arm, start) @ surplus / arm.dt
        if np.isfinite(change).all():
            self.lost = self.lost + _GAIN * change

    def forget(self) -> None:
        """Start again from the model alone."""
        self._plans.clear()
        self.lost = np.zeros_like(self.lost)
