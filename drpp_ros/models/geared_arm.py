"""An identified arm: its own links, and drives that stick."""

from typing import NamedTuple

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.description import Description
from drpp_ros.models.drives import Drives
from drpp_ros.models.geared_jacobians import substep_jacobian
from drpp_ros.models.geared_step import Phase, Stepper, summary_weights
from drpp_ros.models.links import Links
from drpp_ros.models.model import Linearization
from drpp_ros.settings.system import SystemSettings

_SHORTEST_PHASE = 1e-3  # Steps.


class _Schedule(NamedTuple):
    """The phases of each substep, and their `summary_weights`, one after the other."""

    substeps: list[list[Phase]]
    weights: Array

    @classmethod
    def of(cls, substeps: list[list[Phase]], commands: int) -> "_Schedule":
        return cls(substeps, np.vstack([summary_weights(each, commands) for each in substeps]))


class GearedArm(Arm):
    """`(M(q) + diag(rotor_inertia)) qdd + C(q, qd) qd + g(q)` equals what the `Drives` pass on.

    Commands are in the recording's own units and sign. With a delay, a new command takes over
    part of the way through a step. So a step takes `[n]`, which is held, or `[2, n]`: the
    commands before and after `switch`.

    Attributes:
        switch: When in a step the command changes, in seconds. 0 if that is at its start.
    """

    def __init__(self, description: Description, settings: SystemSettings) -> None:
        super().__init__(description, settings.dt)
        self.drives = Drives(settings, description)
        self.effort_scale = self.drives.effort_scale
        self.links.set_rotors(self.drives.rotor_inertia)
        _set_links(self.links, settings, self.command_size)
        self._unloaded = [each.copy() for each in self.links.model.inertias]
        self.mobility = self.links.largest_mobility()
        self._stock = Links(description) if settings.gravity_compensated else None
        if self._stock and settings.gravity:
            self._stock.set_gravity(settings.array("gravity", 3))

        steps = settings.command_delay / self.dt % 1
        self.switch = steps * self.dt if _SHORTEST_PHASE < steps < 1 - _SHORTEST_PHASE else 0.0
        length = self.dt / settings.substeps
        starts = [index * length for index in range(settings.substeps)]
        # The substeps of a held command, and of one that changes.
        self._schedules = {
            1: _Schedule.of([[Phase(0, length)]] * settings.substeps, 1),
            2: _Schedule.of([_phases(self.switch - start, length) for start in starts], 2),
        }
        self._stepper = Stepper(self.links, self.drives, length, self._stock)

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state."""
        return self.rollout(state, command[None])[0]

    def rollout(self, state: Array, commands: Array) -> Array:
        """Return the state after each step's command."""
        motors = commands.reshape(len(commands), -1, self.command_size) * self.effort_scale
        substeps, weights = self._schedules[motors.shape[1]]
        summaries = iter((weights @ motors).reshape(-1, self.command_size))
        advance = self._stepper.advance
        state = state.reshape(2, -1)
        states = []
        for motor in motors:
            for phases in substeps:
                state = advance(state, motor, phases, next(summaries), next(summaries))
            states.append(state)
        return np.array(states).reshape(len(commands), -1)

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with exact Jacobians. A change of command counts for all of its step."""
        size = self.state_size
        states = np.empty((len(commands), size))
        jacobians = np.empty((len(commands), size, size + self.command_size))
        for step, command in enumerate(commands):
            state, jacobians[step] = self._step_with_jacobian(state, command)
            states[step] = state
        return Linearization(states, jacobians[..., :size], jacobians[..., size:])

    def inverse_inertia(self, position: Array) -> Array:
        """Return a row for each joint: the acceleration that a unit of its command adds.

        That is its mean over a substep, in which damping takes some of it back.
        """
        return self.effort_scale[:, None] * self._stepper.links.inverse_inertia(position)

    def link_torque(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return the torque in N m that the drives must pass on for this motion."""
        torque = self.links.torque(position, velocity, acceleration)
        return torque - self._stock.weight(position) if self._stock else torque

    def carry(self, link: int, parameters: Array) -> None:
        """Add a body to a link, in place of any earlier one. Both are as Pinocchio has them.

        Raises:
            InputError: If the mass matrix would be singular. The arm then stays as it was.
        """
        before = self.links.model.inertias[link].copy()
        total = self._unloaded[link].toDynamicParameters() + parameters
        loaded = pinocchio.Inertia.FromDynamicParameters(total)
        self.links.model.inertias[link] = loaded
        try:
            self.links.largest_mobility()
        except InputError:
            self.links.model.inertias[link] = before
            raise
        self._stepper.links.model.inertias[link] = loaded

    def put_down(self) -> None:
        """Go back to the links as they were identified."""
        for link, body in enumerate(self._unloaded):
            self.links.model.inertias[link] = self._stepper.links.model.inertias[link] = body

    def _torque(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        torque = self.link_torque(position, velocity, acceleration)
        direction = np.sign(np.where(velocity, velocity, acceleration))
        return self.drives.command(position, velocity, torque, direction)

    def _step_with_jacobian(self, state: Array, command: Array) -> tuple[Array, Array]:
        """Return the next state, and its derivative by this one and the command, `[d, d + n]`."""
        size = self.state_size
        motor = command.reshape(-1, self.command_size) * self.effort_scale
        substeps, weights = self._schedules[len(motor)]
        state = state.reshape(2, -1)
        total = np.eye(size + self.command_size)
        for phases, mean in zip(substeps, weights[::2] @ motor, strict=True):
            substep = self._stepper.trace(state, motor, phases, mean)
            total[:size] = substep_jacobian(self._stepper, substep) @ total
            state = substep.end
        return state.ravel(), total[:size]


def _set_links(links: Links, settings: SystemSettings, count: int) -> None:
    if settings.gravity:
        links.set_gravity(settings.array("gravity", 3))
    if settings.link_mass or settings.link_centre or settings.link_inertia:
        links.set_bodies(
            settings.array("link_mass", count),
            settings.array("link_centre", count, 3),
            settings.array("link_inertia", count, 6),
        )


def _phases(switch: float, length: float) -> list[Phase]:
    """Split a substep at a time after its start, which may lie outside it."""
    early = min(max(switch, 0.0), length)
    return [phase for phase in (Phase(0, early), Phase(1, length - early)) if phase.duration]
