"""An arm that takes positions or velocities."""

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array
from drpp_ros.models.arm import Arm
from drpp_ros.models.description import Description
from drpp_ros.models.model import Linearization, switch_time
from drpp_ros.models.servos import Servos, ServoStepper
from drpp_ros.settings.system import SystemSettings


class ServoArm:
    """`Servos` that follow one setpoint each. The state is `[q, qd]`. No mass plays a part.

    With a delay, a new setpoint takes over part of the way through a step. So a step takes `[n]`,
    which is held, or `[2, n]`: the setpoints before and after `switch`.

    Attributes:
        switch: When in a step the setpoint changes, in seconds. 0 if that is at its start.
    """

    def __init__(self, description: Description, settings: SystemSettings) -> None:
        self.description = description
        self.dt = settings.dt
        self.command_size = n = len(description.joints)
        self.state_size = 2 * n
        self.switch = switch_time(settings.command_delay, self.dt)
        self.servos = Servos.of(settings, n)
        durations = phase_durations(self.switch, self.dt)
        self.takes_positions = settings.command_interface == "position"
        self._stepper = ServoStepper(
            self.servos, self.takes_positions, durations, description.endless
        )
        self._phases = len(durations)
        self._identity = np.eye(n)[:, None]

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state. Takes stacks."""
        goals = self._goals(command.reshape(*state.shape[:-1], -1, self.command_size))
        position = state[..., : self.command_size]
        velocity = state[..., self.command_size :]
        position, velocity, _ = self._stepper.advance(position, velocity, _by_phase(goals))
        return np.concatenate([position, velocity], -1)

    def rollout(self, state: Array, commands: Array) -> Array:
        """Return the state after each step's command. A stack `[N, d]` takes `[H, N, ...]`."""
        return self._integrate(state, commands)[0]

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with the Jacobians. A change of setpoint counts for all of its step."""
        states, wanted = self._integrate(state, commands)
        by_joint = self._stepper.jacobians(np.array(wanted))
        size = self.state_size
        jacobians = (by_joint[:, :, None] * self._identity).reshape(len(states), size, -1)
        return Linearization(states, jacobians[..., :size], jacobians[..., size:])

    def setpoint(self, state: ArrayLike, acceleration: ArrayLike) -> Array:
        """Return the command that gives this acceleration, within the speed limit. Takes stacks.

        Like the Jacobians, it leaves the dead band and the trail out.
        """
        servos = self.servos
        position, velocity = np.split(np.asarray(state, float), 2, axis=-1)
        goal = velocity + servos.rise_time * np.asarray(acceleration, float)
        if self.takes_positions:
            goal = position + servos.lag * goal
        return (goal - servos.offset) / servos.gain

    def _integrate(self, state: Array, commands: Array) -> tuple[Array, list[list[Array]]]:
        n = self.command_size
        position, velocity = state[..., :n], state[..., n:]
        goals = self._goals(commands.reshape(len(commands), *state.shape[:-1], -1, n))
        path = []
        wanted = []
        for step_goals in goals:
            position, velocity, speeds = self._stepper.advance(
                position, velocity, _by_phase(step_goals)
            )
            path.append(np.concatenate([position, velocity], -1))
            wanted.append(speeds)
        return np.array(path), wanted

    def _goals(self, setpoints: Array) -> Array:
        """Give each phase a goal, `[..., phases, n]`, even if a step has only one setpoint."""
        goals = self._stepper.goals(setpoints)
        return goals if goals.shape[-2] == self._phases else goals.repeat(self._phases, -2)


AnyArm = Arm | ServoArm
"""A model of a URDF. It has a `description` and a `rollout`, whatever its commands are."""


def phase_durations(switch: float, dt: float) -> list[float]:
    """Return the parts into which a switch cuts a step."""
    return [switch, dt - switch] if switch else [dt]


def _by_phase(goals: Array) -> list[Array]:
    return [goals[..., phase, :] for phase in range(goals.shape[-2])]
