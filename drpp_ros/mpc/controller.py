"""The MPC, without ROS: one quadratic program for each state."""

from typing import Literal, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.robot import Robot
from drpp_ros.mpc.delay import CommandDelay
from drpp_ros.mpc.mismatch import ModelMismatch
from drpp_ros.mpc.motion import Motion, braking_commands, command_inertia
from drpp_ros.mpc.problem import UNBOUNDED, Problem, Terms
from drpp_ros.mpc.tightening import Tightening
from drpp_ros.mpc.wall import Wall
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
    """Commands `[H, n]` to issue from now on, and how they came about."""

    commands: Array
    status: Status

    @property
    def explanation(self) -> str:
        """The status in words."""
        return _EXPLANATIONS[self.status]


class Mpc:
    """Tracks the reference within the URDF's position, velocity and torque limits, and a wall.

    The settings may be a calibration. Commands are then in the units of its recording, and each
    plan starts from the state that the commands still under way will lead to.
    """

    def __init__(self, settings: MpcSettings) -> None:
        self._settings = settings
        self.robot = Robot.of(settings)
        if not isinstance(self.robot.model, Arm) or self.robot.kinematics is None:
            raise InputError("the MPC needs the urdf model")
        self._arm = arm = self.robot.model
        self._delay = CommandDelay(settings, arm)
        shortest = max(self._delay.steps + 1, 2)
        if settings.horizon < shortest:
            raise InputError(
                f"the MPC needs a horizon of at least {shortest}; "
                "calibrate with a longer one, or try the configuration `mpc`"
            )
        limits = arm.description
        self._low = np.concatenate([limits.lower, -limits.max_velocity])
        self._high = np.concatenate([limits.upper, limits.max_velocity])
        self._max_command = limits.max_effort / np.abs(arm.effort_scale)
        self._omega = bandwidth(settings)
        self.reference = Reference(settings, arm)
        self.wall: Wall | None = None
        if settings.wall_normal:
            self.wall = Wall(settings, self.robot.kinematics, self.reference.centre)
        self._problem = Problem(settings.horizon, arm.command_size, arm.dt, self._omega)
        self._mismatch = ModelMismatch(arm, self._delay)
        self._coasting = np.zeros((settings.horizon, arm.command_size))
        self._guess = self._coasting
        self._began = 0.0
        self._last_time = -np.inf

    def plan(self, time: float, state: Array, tightening: Tightening | None) -> Plan:
        """Plan from a state, and count on the first command being issued at this time.

        Without a tightening, or without a solution, the plan is to brake.
        """
        if not 0 <= time - self._last_time <= self._settings.patience:
            self._began = time
            self._guess = self._coasting
            self._delay.forget()
            self._mismatch.forget()
        self._last_time = time
        with np.errstate(all="ignore"):
            start = self._delay.advance(time, state)
            if tightening is None:
                for_model, status = self._brake(start, "stale")
            else:
                for_model, status = self._optimise(time, start, tightening)
        if not np.isfinite(for_model).all():
            raise InputError("a state is too large for the model")
        commands = np.clip(for_model + self._mismatch.lost, -self._max_command, self._max_command)
        self._delay.issue(time, commands[0] - self._mismatch.lost)
        self._mismatch.planned(time, commands)
        return Plan(commands, status)

    def observe(self, time: float, mean: Array) -> None:
        """Take the predictor's mean `[H, 2n]` under the plan that was made for this time."""
        with np.errstate(all="ignore"):
            self._mismatch.predicted(time, mean)

    def is_pressing(self, time: float) -> bool:
        """Tell whether the reference lies beyond the wall at this time."""
        position, velocity, _ = self.reference(time - self._began)
        wanted = np.concatenate([position, velocity])
        return self.wall is not None and self.wall.clearance(wanted) < 0

    @property
    def _command_limits(self) -> Array:
        """The lowest and the highest command that can reach the model."""
        return np.array([-self._max_command, self._max_command]) - self._mismatch.lost

    def _optimise(self, time: float, start: Array, tightening: Tightening) -> Plan:
        dt = self._arm.dt
        if not np.abs(start).max() < UNBOUNDED:
            return self._brake(start, "infeasible")
        nominal = Motion.of(start, self._guess, dt)
        terms = self._terms(time, nominal, tightening)
        status: Status = "tracking"
        change = self._problem.solve(terms)
        speed = np.abs(start[self._arm.command_size :]).max()
        if change is None and speed < 2 * _CREEP:
            status = "recovering"
            change = self._problem.solve(_relaxed(terms, start - nominal.states, dt))
        if change is None:
            return self._brake(start, "infeasible")

        motion = Motion.of(start, nominal.accelerations + change, dt)
        self._guess = np.vstack([motion.accelerations[1:], motion.accelerations[-1]])
        return Plan(motion.commands(self._arm), status)

    def _brake(self, start: Array, status: Status) -> Plan:
        self._guess = self._coasting
        steps = self._settings.horizon
        commands = braking_commands(self._arm, start, steps, 2 * self._omega, self._command_limits)
        return Plan(commands, status)

    def _terms(self, time: float, nominal: Motion, tightening: Tightening) -> Terms:
        """Describe the goals and the constraints as deviations from a nominal motion."""
        arm = self._arm
        states = nominal.states
        positions, velocities = np.hsplit(states, 2)
        ends = time - self._began + self._delay.seconds + arm.dt * np.arange(1, len(states) + 1)
        wanted_position, wanted_velocity, _ = self.reference(ends)
        _, _, wanted_acceleration = self.reference(ends - arm.dt / 2)
        pull = np.clip(wanted_position - positions, -_MAX_PULL, _MAX_PULL)

        lowest, highest = self._command_limits
        commands = nominal.commands(arm)
        wall_normals, wall_room = self._linearize_wall(states)
        state_margins, wall_margins = self._margins(tightening, wall_normals)
        return Terms(
            state_goal=np.hstack([pull, wanted_velocity - velocities]),
            acceleration_goal=wanted_acceleration - nominal.accelerations,
            state_low=self._low + state_margins - states,
            state_high=self._high - state_margins - states,
            inertia=np.array([command_inertia(arm, state) for state in nominal.midpoints]),
            command_low=lowest - commands,
            command_high=highest - commands,
            wall_normal=wall_normals,
            wall_room=wall_room - wall_margins,
        )

    def _linearize_wall(self, states: Array) -> tuple[Array, Array]:
        """Return the wall's normal and the room that is left, at each state."""
        if self.wall is None:
            return np.zeros_like(states), np.full(len(states), np.inf)
        normals, rooms = zip(*map(self.wall.linearize, states), strict=True)
        return np.array(normals), np.array(rooms)

    def _margins(self, tightening: Tightening, wall_normals: Array) -> tuple[Array, Array]:
        """Return the margins of each entry of the state, and of the wall, for the planned steps.

        Those end one delay later than the predictor's steps, so each takes a later step's margin.
        """
        horizon, size = wall_normals.shape
        steps = np.arange(horizon)
        earlier = np.maximum(steps - self._delay.steps, 0)
        later = np.minimum(steps + self._delay.steps, horizon - 1)
        axes = np.tile(np.eye(size), (horizon, 1, 1))
        normals = np.concatenate([axes, wall_normals[earlier, None]], axis=1)
        margins = tightening(normals)[later]
        return margins[:, :-1], margins[:, -1]


def _relaxed(terms: Terms, stay: Array, dt: float) -> Terms:
    """Where staying put breaks a constraint, ask for a slow return, which braking never makes."""
    progress = _CREEP * dt * np.arange(1, len(stay) + 1)
    return terms._replace(
        state_low=np.minimum(terms.state_low, stay + progress[:, None]),
        state_high=np.maximum(terms.state_high, stay - progress[:, None]),
        wall_room=np.maximum(terms.wall_room, (terms.wall_normal * stay).sum(1) - progress),
    )
