"""The state that the MPC plans from, and the disturbance that it cancels."""

from collections import deque

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.model import Model
from drpp_ros.mpc.interfaces import Interface


class Observer:
    """Runs the model under the issued commands, and corrects it by the measured positions.

    It leaves the measured velocities out. On a motor behind an elastic gear they ring, and a
    controller that answers that ringing a step late makes it grow.

    The model's steps begin when a command takes effect, which is `delay` after a reading.

    Attributes:
        disturbance: What must be added to each command to explain the motion, such as a push.
        steps: The delay in whole steps.
        lead: The rest of the delay in s, from minus half a step to half a step.
    """

    def __init__(self, model: Model, interface: Interface, delay: float) -> None:
        self._model = model
        self._interface = interface
        self.steps = round(delay / model.dt)
        self.lead = delay - self.steps * model.dt
        self.disturbance = np.zeros(model.command_size)
        self._issued: deque[Array] = deque(maxlen=self.steps + 1)
        self._estimate = np.zeros(model.state_size)

    def update(self, reading: Array, elapsed: float) -> Array:
        """Take a state, and return the one at which the next command will take effect.

        Unless the reading comes one step after the last, the estimate starts again from it.
        """
        model = self._model
        under_way = list(self._issued)
        oldest = under_way.pop(0) if len(under_way) > self.steps else None
        if oldest is not None and abs(elapsed - model.dt) < model.dt / 4:
            self._correct(self._interface.step(self._estimate, oldest + self.disturbance), reading)
        else:
            self._estimate = coast(reading, self.lead)

        state = self._estimate
        for command in under_way:
            state = self._interface.step(state, command + self.disturbance)
        return state

    def issue(self, command: Array) -> None:
        """Take the command that answers the last reading."""
        self._issued.append(command)

    def _correct(self, expected: Array, reading: Array) -> None:
        error = (reading - coast(expected, -self.lead))[: len(self.disturbance)]
        position, velocity, disturbance = self._interface.correction(expected, error)
        self._estimate = expected + np.concatenate([position, velocity])
        self.disturbance = self.disturbance + disturbance


def coast(states: Array, time: float) -> Array:
    """Return states after a short time at their velocities."""
    position, velocity = np.split(states, 2, axis=-1)
    return np.concatenate([position + time * velocity, velocity], axis=-1)
