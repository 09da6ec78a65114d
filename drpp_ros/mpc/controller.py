"""The MPC, without ROS: one linearisation and one quadratic program for each state."""

from typing import Literal, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array, apply
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.robot import Robot
from drpp_ros.mpc.problem import UNBOUNDED, Problem, Terms
from drpp_ros.mpc.tightening import Tightening
from drpp_ros.settings.simulator import MpcSettings
from drpp_ros.simulation.control import Reference, bandwidth, brake

Status = Literal["tracking", "stale", "infeasible", "recovering"]

_EXPLANATIONS = {
    "tracking": "tracking",
    "stale": "braking: predictions are missing or stale",
    "infeasible": "braking: no plan keeps the tightened constraints",
    "recovering": "recovering: stopped outside the tightened constraints, and creeping back",
}
_MAX_PULL = (
    0.5  # rad. A far reference pulls no harder than this, which keeps the linearisation valid.
)
_CREEP = 0.2  # rad/s or m/s


class Plan(NamedTuple):
    """Torques `[H, n]` from now on, and how they came about."""

    commands: Array
    status: Status

    @property
    def explanation(self) -> str:
        """The status in words."""
        return _EXPLANATIONS[self.status]


class Wall:
    """The half-space `normal . p <= offset` for the tool's position `p`."""

    def __init__(self, settings: MpcSettings, kinematics: Kinematics, rest: Array) -> None:
        self._kinematics, self.frame, self.near = (
            kinematics,
            kinematics.base_frame,
            kinematics.tool(rest)[0],
        )
        self.normal, self.offset = settings.array("wall_normal", 3), settings.wall_offset
        if not self.normal.any():
            raise InputError("wall_normal must not be zero")

    def linearize(self, state: Array) -> tuple[Array, float]:
        """Return the constraint's normal in the state space, and the room that is left."""
        count = len(state) // 2
        position, _, jacobian = self._kinematics.tool(state[:count])
        return np.concatenate(
            [self.normal @ jacobian[:3], np.zeros(count)]
        ), self.offset - self.normal @ position


class Mpc:
    """Tracks the reference within the URDF's position, velocity and torque limits, and behind a wall."""

    def __init__(self, settings: MpcSettings) -> None:
        self._settings, self.robot = settings, Robot.of(settings)
        if not isinstance(self.robot.model, Arm) or self.robot.kinematics is None:
            raise InputError("the MPC needs the urdf model")
        if settings.horizon < 2:
            raise InputError("the MPC needs a horizon of at least 2; try the configuration `mpc`")
        self._arm = self.robot.model
        limits = self._arm.description
        self._low = np.concatenate([limits.lower, -limits.max_velocity])
        self._high = np.concatenate([limits.upper, limits.max_velocity])
        self._max_torque, self._omega = limits.max_effort, bandwidth(settings)
        self.reference = Reference(settings, self._arm)
        self.wall = (
            Wall(settings, self.robot.kinematics, self.reference.centre)
            if settings.wall_normal
            else None
        )
        self._problem = Problem(settings.horizon, self._arm.command_size, self._omega)
        self._previous: tuple[Array, Array] | None = None
        self._start, self._last_time = 0.0, -np.inf

    def plan(self, time: float, state: Array, tightening: Tightening | None) -> Plan:
        """Plan from a state. Without a tightening, or without a solution, brake."""
        if not 0 <= time - self._last_time <= self._settings.patience:
            self._start, self._previous = time, None
        self._last_time = time
        guess, self._previous = self._previous, None
        with np.errstate(all="ignore"):
            if tightening and (
                plan := self._optimise(time - self._start, state, guess, tightening)
            ):
                return plan
            commands = self._commands(state, None)
        if not np.isfinite(commands).all():
            raise InputError("a state is too large for the model")
        return Plan(commands, "infeasible" if tightening else "stale")

    def _optimise(
        self, time: float, state: Array, guess: tuple[Array, Array] | None, tightening: Tightening
    ) -> Plan | None:
        n, dt, horizon = self._arm.command_size, self._arm.dt, self._settings.horizon
        commands = self._commands(state, guess)
        states, by_state, by_command = self._arm.linearize(state, commands)
        if not np.abs(by_state).max() < UNBOUNDED:
            return None
        before = np.vstack([state, states[:-1]])
        inertia = np.array([self._arm.inertia(position) for position in before[:, :n]])
        accelerations = (states - before)[:, n:] / dt
        position, velocity, acceleration = self.reference(time + dt * np.arange(1, horizon + 1))

        normals, room = np.zeros((horizon, 2 * n)), np.full(horizon, np.inf)
        if self.wall:
            normals, room = map(np.array, zip(*map(self.wall.linearize, states), strict=True))
        margins = tightening(
            np.concatenate([np.tile(np.eye(2 * n), (horizon, 1, 1)), normals[:, None]], axis=1)
        )
        terms = Terms(
            by_state=by_state,
            by_acceleration=by_command @ inertia,
            inertia=inertia,
            state_goal=np.hstack(
                [np.clip(position - states[:, :n], -_MAX_PULL, _MAX_PULL), velocity - states[:, n:]]
            ),
            acceleration_goal=acceleration - accelerations,
            state_low=self._low + margins[:, :-1] - states,
            state_high=self._high - margins[:, :-1] - states,
            torque_low=-self._max_torque - commands,
            torque_high=self._max_torque - commands,
            wall_normal=normals,
            wall_room=room - margins[:, -1],
        )
        status: Status = "tracking"
        change = self._problem.solve(terms)
        if change is None and np.abs(state[n:]).max() < 2 * _CREEP:
            status, change = "recovering", self._problem.solve(_relaxed(terms, state - states, dt))
        if change is None:
            return None
        commands = self._limited(commands + apply(inertia, change[1]))
        self._previous = states + change[0], commands[[*range(1, horizon), -1]]
        return Plan(commands, status)

    def _commands(self, state: Array, guess: tuple[Array, Array] | None) -> Array:
        """Return torques that brake, or that steer along the last plan's states and torques.

        An arm that stands up is unstable, so replaying those torques without feedback would stray.
        """
        n, omega = self._arm.command_size, self._omega
        commands = np.empty((self._settings.horizon, n))
        for step in range(len(commands)):
            if guess is None:
                wanted = brake(self._arm, state, omega)
            else:
                error = guess[0][step] - state
                wanted = guess[1][step] + self._arm.inertia(state[:n]) @ (
                    omega**2 * error[:n] + 2 * omega * error[n:]
                )
            commands[step] = self._limited(wanted)
            state = self._arm.step(state, commands[step])
        return commands

    def _limited(self, commands: Array) -> Array:
        return np.clip(commands, -self._max_torque, self._max_torque)


def _relaxed(terms: Terms, stay: Array, dt: float) -> Terms:
    """Where staying put breaks a constraint, ask only for a slow return. Braking alone never would."""
    progress = _CREEP * dt * np.arange(1, len(stay) + 1)
    return terms._replace(
        state_low=np.minimum(terms.state_low, stay + progress[:, None]),
        state_high=np.maximum(terms.state_high, stay - progress[:, None]),
        wall_room=np.maximum(terms.wall_room, (terms.wall_normal * stay).sum(1) - progress),
    )
