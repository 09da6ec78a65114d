"""An identified arm: its own links, and drives that stick."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.compiled_rollout import CompiledRollout
from drpp_ros.models.description import Description
from drpp_ros.models.drives import Drives
from drpp_ros.models.geared_step import Phase, Stepper, moment_weights
from drpp_ros.models.kernel import Kernel, Structure, kernel_for
from drpp_ros.models.links import Links
from drpp_ros.models.midpoint_jacobians import midpoint_jacobians
from drpp_ros.models.model import Linearization, Model, switch_time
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
        stock = Links.stock(description, settings.array("gravity", 3) if settings.gravity else None)
        links = (links or stock.identified(settings)).with_rotors(drives.rotor_inertia)
        super().__init__(description, links, drives, settings.dt)
        self._settings = settings
        self._stock = stock if settings.gravity_compensated else None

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
        self._compiled_rollouts: dict[tuple[int, ...], CompiledRollout] = {}

    @cached_property
    def kernel(self) -> Kernel:
        """The compiled substep, or why there is none."""
        return kernel_for(self.structure)

    @property
    def structure(self) -> Structure:
        """What arms must have in common to share a kernel."""
        shapes = tuple((name, each.shape) for name, each in self._constants.items())
        return Structure(self.links.tree, shapes)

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
        return self.rollout(state, command[None])[0]

    def rollout(self, state: Array, commands: Array) -> Array:
        """Return the state after each step's command."""
        if compiled := self._compiled(commands):
            return compiled.path(state, commands)[self._substeps :: self._substeps].copy()
        states, _ = self._integrate(state, commands)
        return np.array(states[self._substeps :: self._substeps]).reshape(len(commands), -1)

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with midpoint Jacobians. A change of command counts for all of its step."""
        size = self.state_size
        if compiled := self._compiled(commands):
            path = compiled.path(state, commands).copy()
            substeps = compiled.jacobians().copy()
        else:
            states, motors = self._integrate(state, commands)
            path = np.array(states)
            switches = np.resize(self._first_shares(commands) % 1, len(motors))
            substeps = midpoint_jacobians(self._stepper, path, motors, switches)
        jacobians, *later = substeps.reshape(len(commands), self._substeps, size, -1).swapaxes(0, 1)
        for substep in later:
            jacobians = substep[..., :size] @ jacobians
            jacobians[..., size:] += substep[..., size:]
        ends = path[self._substeps :: self._substeps].reshape(len(commands), -1)
        return Linearization(ends, jacobians[..., :size], jacobians[..., size:])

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
    def _constants(self) -> dict[str, Array]:
        return self._stepper.constants()

    def _compiled(self, commands: Array) -> CompiledRollout | None:
        """Return the compiled rollout for commands of this shape, if the kernel is there."""
        found = self._compiled_rollouts.get(commands.shape)
        if found is None and (library := self.kernel.library):
            constants = np.concatenate(list(self._constants.values()), axis=None, dtype=float)
            early = self._first_shares(commands) * self._stepper.length
            found = CompiledRollout(library, constants, early, len(commands), self.command_size)
            self._compiled_rollouts[commands.shape] = found
        return found

    def _first_shares(self, commands: Array) -> Array:
        """Return the share of each substep of a step for which its first command acts."""
        return self._weights[commands[0].size // self.command_size][::2, 0]

    def _integrate(self, state: Array, commands: Array) -> tuple[list[Array], Array]:
        """Return the start and each substep's end, as `[2, n]`, and its mean motor torque."""
        motors = commands.reshape(len(commands), -1, self.command_size) * self.effort_scale
        count = motors.shape[1]
        moments = (self._weights[count] @ motors).reshape(-1, self.command_size)
        rows = iter(moments)
        advance = self._stepper.advance
        states = [state.reshape(2, -1)]
        for motor in motors:
            for phases in self._phases[count]:
                states.append(advance(states[-1], motor, phases, next(rows), next(rows)))
        return states, moments[::2]


def as_geared_arm(model: Model, feature: str) -> GearedArm:
    """Return the model, which this feature needs to be an identified arm."""
    if not isinstance(model, GearedArm):
        raise InputError(f"{feature} needs the identified urdf model, with `substeps`")
    return model


def _split(length: float, switch: float) -> list[Phase]:
    """Split a substep at a time after its start, which may lie outside it."""
    early = min(max(switch, 0.0), length)
    return [phase for phase in (Phase(0, early), Phase(1, length - early)) if phase.duration]
