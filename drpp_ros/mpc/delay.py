"""The commands that were issued, but have yet to act."""

import math

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, nanoseconds
from drpp_ros.models.arm import Arm
from drpp_ros.models.robot import arm_model
from drpp_ros.settings.system import SystemSettings

_NEGLIGIBLE = 1e-4  # s


class CommandDelay:
    """Finds the state that the arm will have when a new command takes effect.

    Attributes:
        seconds: The delay.
        steps: How many steps that is, rounded up.
    """

    def __init__(self, settings: SystemSettings, arm: Arm) -> None:
        self.seconds = settings.command_delay if settings.command_delay > _NEGLIGIBLE else 0.0
        self.steps = math.ceil(self.seconds / settings.dt)
        self._issued = CommandLog(arm.command_size, nanoseconds(self.seconds + settings.patience))
        self._edges = np.linspace(-nanoseconds(self.seconds), 0, self.steps + 1).astype(np.int64)
        self._arm = arm
        if self.steps:
            self._arm = arm_model(settings.replace(dt=self.seconds / self.steps), arm.description)

    def issue(self, time: float, command: Array) -> None:
        """Note a command, at a time no earlier than the last."""
        self._issued.append(nanoseconds(time), command)

    def forget(self) -> None:
        """Forget every command, as when another controller may have taken over."""
        self._issued.clear()

    def advance(self, time: float, state: Array) -> Array:
        """Return the state one delay after this one. Without past commands, assume no change."""
        if not self._issued:
            return state
        now = nanoseconds(time)
        for command in self._issued.means(now + self._edges, now):
            state = self._arm.step(state, command)
        return state
