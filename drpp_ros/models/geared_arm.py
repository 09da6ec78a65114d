"""An identified arm: its own links, and drives that stick."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.compiled_rollout import CompiledRollouts
from drpp_ros.models.description import Description
from drpp_ros.models.drives import Drives
from drpp_ros.models.geared_step import Phase, Stepper, moment_weights
from drpp_ros.models.kernel import Kernel
from drpp_ros.models.links import Links
from drpp_ros.models.midpoint_jacobians import midpoint_jacobians
from drpp_ros.models.model import LazyRollout, Linearization, Model, switch_time
from drpp_ros.settings.system import SystemSettings

if TYPE_CHECKING:
    from drpp_ros.models.symbolic.export import CasadiModel


class GearedArm(Arm):
    """`(M(q) + diag(rotor_inertia)) qdd + C(q, qd) qd + g(q)` equals what the `Drives` pass on.

    Commands are in the recording's own units and sign. With a delay, a new command takes over
    part of the way through a step. So a step takes `[n]`, which is held, or `[2, n]`: the
    commands before and after `switch`.

    The first step asks for a compiled `kernel`. Until that is there, NumPy gives the same numbers.

    Args:
        description: The robot.
        settings: Those of its links, its drives and the step.
        links: To take the place of the settings' links.
        drives: To take the place of their drives.

    Attributes:
        switch: When in a step the command changes, in seconds. 0 if that is at its start.
    """

    def __init__(
        self,
        description: Description,
        settings: SystemSettings,
        links: Links | None = None,
        drives: Drives | None = None,
    ) -> None:
        drives = drives or Drives.of(settings, description)
        gravity = settings.array("gravity", 3) if settings.gravity else None
        stock = partial(Links.stock, description, gravity)
        links = (links or stock().identified(settings)).with_rotors(drives.rotor_inertia)
        super().__init__(description, links, drives, settings.dt)
        self._settings = settings
        self._stock = stock() if settings.gravity_compensated else None

        self.switch = switch_time(settings.command_delay, self.dt)
        self._substeps = settings.substeps
        length = self.dt / self._substeps
        self._stepper = Stepper(links, drives, length, self._stock)
        # By the number of commands in a step: the phases of each substep, and their weights.
        self._phases = {
            1: [[Phase(0, length)]] * self._substeps,
            2: [_split(length, self.switch - index * length) for index in range(self._substeps)],
        }
        self._weights = {
            count: np.vstack([moment_weights(phases, count) for phases in substeps])
            for count, substeps in self._phases.items()
        }

    @property
    def kernel(self) -> Kernel:
        """The compiled substep, or why there is none."""
        return self._compiled.kernel

    def changed(self, links: Links, drives: Drives) -> "GearedArm":
        """Return an arm with other links and drives.

        Raises:
            InputError: If the mass matrix would be singular.
        """
        return GearedArm(self.description, self._settings, links, drives)

    def as_identified(self) -> "GearedArm":
        """Return the arm of the settings, whatever has been `changed` since."""
        return GearedArm(self.description, self._settings)

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state."""
        return self._path(state, command[None])[-1]

    def rollout(self, state: Array, commands: Array) -> Array:
        """Return the state after each step's command."""
        return self.lazy_rollout(state, commands).states

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with midpoint Jacobians. A change of command counts for all of its step."""
        return self.lazy_rollout(state, commands).linearize()

    def lazy_rollout(self, state: Array, commands: Array) -> LazyRollout:
        """Roll out, and keep the substeps for the Jacobians."""
        path = self._path(state, commands)
        ends = path[self._substeps :: self._substeps]
        return LazyRollout(ends, partial(self._linearize_along, path, commands))

    def to_casadi(self) -> "CasadiModel":
        """Return the arm as `casadi.Function`s, with its dry friction smoothed."""
        from drpp_ros.models.symbolic.export import export_geared_arm

        return export_geared_arm(self._stepper, self.dt, self._settings.command_delay)

    def to_pinocchio(self) -> pinocchio.Model:
        """Return a copy of the links. Where the robot makes up for gravity, the copy has none."""
        model = super().to_pinocchio()
        if self._stock:
            model.gravity = pinocchio.Motion.Zero()
        return model

    def inverse_inertia(self, position: Array) -> Array:
        """Return a row for each joint: the acceleration that a unit of its command adds.

        That is its mean over a substep, in which damping takes some of it back.
        """
        return self.effort_scale[:, None] * self._stepper.damped_links.inverse_inertia(position)

    def link_torque(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return the torque in N m that the drives must pass on for this motion."""
        torque = self.links.torque(position, velocity, acceleration)
        return torque - self._stock.weight(position) if self._stock else torque

    @cached_property
    def _compiled(self) -> CompiledRollouts:
        early = [self._weights[count][::2, 0] * self._stepper.length for count in (1, 2)]
        constants = self._stepper.constants()
        return CompiledRollouts("effort", self.command_size, self.links.tree, constants, early)

    def _path(self, state: Array, commands: Array) -> Array:
        """Return the start and each substep's end."""
        if compiled := self._compiled[commands.shape]:
            return compiled.path(state, commands)
        motors = self._motors(commands)
        count = motors.shape[1]
        moments = iter((self._weights[count] @ motors).reshape(-1, self.command_size))
        advance = self._stepper.advance
        states = [state.reshape(2, -1)]
        for motor in motors:
            for phases in self._phases[count]:
                states.append(advance(states[-1], motor, phases, next(moments), next(moments)))
        return np.array(states).reshape(len(states), -1)

    def _linearize_along(self, path: Array, commands: Array) -> Linearization:
        size = self.state_size
        if compiled := self._compiled[commands.shape]:
            substeps = compiled.jacobians(path, commands)
        else:
            motors = self._motors(commands)
            shares = self._weights[motors.shape[1]][::2]  # Of each command, in each substep.
            means = (shares @ motors).reshape(-1, self.command_size)
            switches = np.tile(shares[:, 0] % 1, len(commands))
            states = path.reshape(len(path), 2, -1)
            substeps = midpoint_jacobians(self._stepper, states, means, switches)
        jacobians, *later = substeps.reshape(len(commands), self._substeps, size, -1).swapaxes(0, 1)
        for substep in later:
            jacobians = substep[..., :size] @ jacobians
            jacobians[..., size:] += substep[..., size:]
        ends = path[self._substeps :: self._substeps]
        return Linearization(ends, jacobians[..., :size], jacobians[..., size:])

    def _motors(self, commands: Array) -> Array:
        """Return `[H, 1 or 2, n]`, the motor torques of each step."""
        return commands.reshape(len(commands), -1, self.command_size) * self.effort_scale


def as_geared_arm(model: Model, feature: str) -> GearedArm:
    """Return the model, which this feature needs to be an identified arm."""
    if not isinstance(model, GearedArm):
        raise InputError(f"{feature} needs the identified urdf model, with `substeps`")
    return model


def _split(length: float, switch: float) -> list[Phase]:
    """Split a substep at a time after its start, which may lie outside it."""
    early = min(max(switch, 0.0), length)
    return [phase for phase in (Phase(0, early), Phase(1, length - early)) if phase.duration]
