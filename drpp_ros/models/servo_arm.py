"""An arm that takes positions or velocities."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array
from drpp_ros.models.arm import Arm
from drpp_ros.models.compiled_rollout import CompiledRollouts
from drpp_ros.models.description import Description
from drpp_ros.models.kernel import Kernel
from drpp_ros.models.model import LazyRollout, Linearization, switch_time
from drpp_ros.models.servos import Servos, ServoStepper
from drpp_ros.settings.system import SystemSettings

if TYPE_CHECKING:
    from drpp_ros.models.symbolic.export import CasadiModel

_FEW_STATES = 20  # For more, NumPy is quicker than a compiled call for each.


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
        self._delay = settings.command_delay
        self._identity = np.eye(n)[:, None]
        constants = self._stepper.constants()
        early = [np.array([self.switch])] * 2
        self._compiled = CompiledRollouts(settings.command_interface, n, (), constants, early)

    @property
    def kernel(self) -> Kernel:
        """The compiled step, or why there is none."""
        return self._compiled.kernel

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state. Takes stacks."""
        if state.ndim > 1 and 0 < (count := state.size // self.state_size) <= _FEW_STATES:
            commands = command.reshape(count, -1, self.command_size)
            if compiled := self._compiled[commands.shape]:
                return compiled.ends(state.reshape(count, -1), commands).reshape(state.shape)
        return self._path(state, command[None])[1]

    def rollout(self, state: Array, commands: Array) -> Array:
        """Return the state after each step's command. A stack `[N, d]` takes `[H, N, ...]`."""
        return self._path(state, commands)[1:]

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with the Jacobians. A change of setpoint counts for all of its step."""
        return self.lazy_rollout(state, commands).linearize()

    def lazy_rollout(self, state: Array, commands: Array) -> LazyRollout:
        """Roll out, and leave the Jacobians until they are wanted."""
        path = self._path(state, commands)
        return LazyRollout(path[1:], partial(self._linearize_along, path, commands))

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

    def to_casadi(self) -> "CasadiModel":
        """Return the arm as `casadi.Function`s, with its dead band and speed limit smoothed."""
        from drpp_ros.models.symbolic.export import export_servo_arm

        return export_servo_arm(self._stepper, self.dt, self._delay)

    def _path(self, state: Array, commands: Array) -> Array:
        """Return the start and each step's end."""
        if state.ndim == 1 and (compiled := self._compiled[commands.shape]):
            return compiled.path(state, commands)
        path = [state]
        for setpoints in commands:
            position, velocity, _ = self._advance(path[-1], setpoints)
            path.append(np.concatenate([position, velocity], -1))
        return np.array(path)

    def _linearize_along(self, path: Array, commands: Array) -> Linearization:
        size = self.state_size
        if compiled := self._compiled[commands.shape]:
            jacobians = compiled.jacobians(path, commands)
        else:
            _, _, speeds = self._advance(path[:-1], commands)
            position, velocity, setpoint = np.eye(3)[..., None]
            speeds = [each[:, None] for each in speeds]
            effects = self._stepper.effect(position, velocity, setpoint, speeds)
            by_joint = np.stack(effects, axis=1)  # `[H, 2, 3, n]`: `q, qd` by `q, qd, u`.
            jacobians = (by_joint[:, :, None] * self._identity).reshape(len(commands), size, -1)
        return Linearization(path[1:], jacobians[..., :size], jacobians[..., size:])

    def _advance(self, state: Array, setpoints: Array) -> tuple[Array, Array, list[Array]]:
        n = self.command_size
        goals = self._stepper.goals(setpoints.reshape(*state.shape[:-1], -1, n))
        by_phase = [goals[..., 0, :], goals[..., -1, :]] if self.switch else [goals[..., -1, :]]
        return self._stepper.advance(state[..., :n], state[..., n:], by_phase)


AnyArm = Arm | ServoArm
"""A model of a URDF. It has a `description` and a `rollout`, whatever its commands are."""


def phase_durations(switch: float, dt: float) -> list[float]:
    """Return the parts into which a switch cuts a step."""
    return [switch, dt - switch] if switch else [dt]
