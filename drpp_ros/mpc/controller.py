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
from drpp_ros.simulation.control import Reference, bandwidth

Status = Literal["tracking", "stale", "infeasible", "recovering"]

_EXPLANATIONS = {
    "tracking": "tracking",
    "stale": "braking: predictions are missing or stale",
    "infeasible": "braking: no plan keeps the tightened constraints",
    "recovering": "recovering: stopped outside the tightened constraints, and creeping back",
}
_MAX_PULL = 0.5  # rad. A far reference pulls no harder, which keeps the linearisation valid.
_CREEP = 0.2  # rad/s or m/s


class Plan(NamedTuple):
    """Torques `[H, n]` from now on, and how they came about."""

    commands: Array
    status: Status

    @property
    def explanation(self) -> str:
        """The status in words."""
        return _EXPLANATIONS[self.status]


class _Trajectory(NamedTuple):
    """The states `[H, 2n]` at which the steps start, and the commands `[H, n]` for them."""

    states: Array
    commands: Array


class Wall:
    """The half-space `normal . p <= offset` for the tool's position `p`."""

    def __init__(self, settings: MpcSettings, kinematics: Kinematics, rest: Array) -> None:
        self._kinematics = kinematics
        self.frame = kinematics.base_frame
        self.near = kinematics.tool(rest)[0]
        self.normal = settings.array("wall_normal", 3)
        self.offset = settings.wall_offset
        if not self.normal.any():
            raise InputError("wall_normal must not be zero")

    def linearize(self, state: Array) -> tuple[Array, float]:
        """Return the constraint's normal in the state space, and the room that is left."""
        count = len(state) // 2
        position, _, jacobian = self._kinematics.tool(state[:count])
        normal = np.concatenate([self.normal @ jacobian[:3], np.zeros(count)])
        return normal, self.offset - self.normal @ position


class Mpc:
    """Tracks the reference within the URDF's position, velocity and torque limits, and a wall."""

    def __init__(self, settings: MpcSettings) -> None:
        self._settings = settings
        self.robot = Robot.of(settings)
        if not isinstance(self.robot.model, Arm) or self.robot.kinematics is None:
            raise InputError("the MPC needs the urdf model")
        if settings.horizon < 2:
            raise InputError("the MPC needs a horizon of at least 2; try the configuration `mpc`")
        self._arm = self.robot.model
        limits = self._arm.description
        self._low = np.concatenate([limits.lower, -limits.max_velocity])
        self._high = np.concatenate([limits.upper, limits.max_velocity])
        self._max_torque = limits.max_effort
        self._omega = bandwidth(settings)
        self.reference = Reference(settings, self._arm)
        self.wall: Wall | None = None
        if settings.wall_normal:
            self.wall = Wall(settings, self.robot.kinematics, self.reference.centre)
        self._problem = Problem(settings.horizon, self._arm.command_size, self._omega)
        self._previous: _Trajectory | None = None
        self._start = 0.0
        self._last_time = -np.inf

    def plan(self, time: float, state: Array, tightening: Tightening | None) -> Plan:
        """Plan from a state. Without a tightening, or without a solution, brake."""
        if not 0 <= time - self._last_time <= self._settings.patience:
            self._start = time
            self._previous = None
        self._last_time = time
        guess = self._previous
        self._previous = None
        with np.errstate(all="ignore"):
            if tightening is None:
                return self._brake(state, "stale")
            plan = self._optimise(time - self._start, state, guess, tightening)
            return plan or self._brake(state, "infeasible")

    def _brake(self, state: Array, status: Status) -> Plan:
        commands = self._commands(state, None)
        if not np.isfinite(commands).all():
            raise InputError("a state is too large for the model")
        return Plan(commands, status)

    def _optimise(
        self, time: float, state: Array, guess: _Trajectory | None, tightening: Tightening
    ) -> Plan | None:
        n = self._arm.command_size
        dt = self._arm.dt
        horizon = self._settings.horizon
        commands = self._commands(state, guess)
        states, by_state, by_command = self._arm.linearize(state, commands)
        if not np.abs(by_state).max() < UNBOUNDED:
            return None
        before = np.vstack([state, states[:-1]])
        inertia = np.array([self._arm.inertia(position) for position in before[:, :n]])
        accelerations = (states - before)[:, n:] / dt
        position, velocity, acceleration = self.reference(time + dt * np.arange(1, horizon + 1))
        pull = np.clip(position - states[:, :n], -_MAX_PULL, _MAX_PULL)

        wall_normals, wall_room = self._linearize_wall(states)
        axes = np.tile(np.eye(2 * n), (horizon, 1, 1))
        margins = tightening(np.concatenate([axes, wall_normals[:, None]], axis=1))
        terms = Terms(
            by_state=by_state,
            by_acceleration=by_command @ inertia,
            inertia=inertia,
            state_goal=np.hstack([pull, velocity - states[:, n:]]),
            acceleration_goal=acceleration - accelerations,
            state_low=self._low + margins[:, :-1] - states,
            state_high=self._high - margins[:, :-1] - states,
            torque_low=-self._max_torque - commands,
            torque_high=self._max_torque - commands,
            wall_normal=wall_normals,
            wall_room=wall_room - margins[:, -1],
        )
        status: Status = "tracking"
        change = self._problem.solve(terms)
        if change is None and np.abs(state[n:]).max() < 2 * _CREEP:
            status = "recovering"
            change = self._problem.solve(_relaxed(terms, state - states, dt))
        if change is None:
            return None
        state_change, acceleration_change = change
        commands = self._limited(commands + apply(inertia, acceleration_change))
        later_commands = np.vstack([commands[1:], commands[-1]])
        self._previous = _Trajectory(states + state_change, later_commands)
        return Plan(commands, status)

    def _linearize_wall(self, states: Array) -> tuple[Array, Array]:
        """Return the wall's normal and the room that is left, at each state."""
        if self.wall is None:
            return np.zeros_like(states), np.full(len(states), np.inf)
        normals, rooms = zip(*map(self.wall.linearize, states), strict=True)
        return np.array(normals), np.array(rooms)

    def _commands(self, state: Array, guess: _Trajectory | None) -> Array:
        """Return torques that brake, or that steer along the last plan's states and torques.

        An upright arm is unstable, so replaying those torques without feedback would stray.
        """
        n = self._arm.command_size
        omega = self._omega
        commands = np.empty((self._settings.horizon, n))
        for step in range(len(commands)):
            if guess is None:
                wanted = self._arm.torque(state, -2 * omega * state[n:])
            else:
                error = guess.states[step] - state
                pull = omega**2 * error[:n] + 2 * omega * error[n:]
                wanted = guess.commands[step] + self._arm.inertia(state[:n]) @ pull
            commands[step] = self._limited(wanted)
            state = self._arm.step(state, commands[step])
        return commands

    def _limited(self, commands: Array) -> Array:
        return np.clip(commands, -self._max_torque, self._max_torque)


def _relaxed(terms: Terms, stay: Array, dt: float) -> Terms:
    """Where staying put breaks a constraint, ask for a slow return, which braking never makes."""
    progress = _CREEP * dt * np.arange(1, len(stay) + 1)
    return terms._replace(
        state_low=np.minimum(terms.state_low, stay + progress[:, None]),
        state_high=np.maximum(terms.state_high, stay - progress[:, None]),
        wall_room=np.maximum(terms.wall_room, (terms.wall_normal * stay).sum(1) - progress),
    )
