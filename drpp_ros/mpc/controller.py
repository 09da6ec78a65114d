"""The MPC, without ROS: one quadratic program for each state.

It plans accelerations, and leaves the torques to the inverse dynamics. It does not linearise the
arm's response to torque: a stuck joint has none, so such a planner would never move it again.
"""

import math
from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import CommandLog, nanoseconds
from drpp_ros.models.arm import Arm
from drpp_ros.models.robot import Robot, arm_model
from drpp_ros.mpc.constraints import Tightening, Wall
from drpp_ros.mpc.quadratic_program import UNBOUNDED, ProgramData, QuadraticProgram
from drpp_ros.settings.simulator import MpcSettings
from drpp_ros.simulation.control import Reference, bandwidth

Status = Literal["tracking", "stale", "infeasible", "recovering"]

_EXPLANATIONS = {
    "tracking": "tracking",
    "stale": "braking: predictions are missing or stale",
    "infeasible": "braking: no plan keeps the tightened constraints",
    "recovering": "recovering: stopped outside the tightened constraints, and creeping back",
}
_MAX_ERROR = 0.5  # rad. A far goal pulls no harder, which keeps the linearisation valid.
_CREEP = 0.2  # rad/s or m/s
_NEGLIGIBLE_DELAY = 1e-4  # s
_PLANS_KEPT = 8
_MEAN_GAIN = 0.5  # Below 1, so that one prediction that missed its plan does little harm.
_FASTEST_BRAKING = 0.3  # Over the step plus the delay. From about 0.6, the loop is unstable.


class MpcPlan(NamedTuple):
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

    Attributes:
        disturbance: The part of each command that does not move the model, such as a payload's
            weight. It is read from the predictor's mean, and is the integral term while braking.
    """

    disturbance: Array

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
        fastest = _FASTEST_BRAKING / (arm.dt + self._delay.seconds)
        self._braking_pole = min(2 * settings.bandwidth, fastest)
        self.reference = Reference(settings, arm)
        self.wall: Wall | None = None
        if settings.wall_normal:
            self.wall = Wall(settings, self.robot.kinematics, self.reference.centre)
        self._program = QuadraticProgram(
            settings.horizon, arm.command_size, arm.dt, bandwidth(settings)
        )
        self._plans: deque[tuple[int, Array]] = deque(maxlen=_PLANS_KEPT)
        self._last_time = -np.inf
        self._restart(0.0)

    def plan(self, time: float, state: Array, tightening: Tightening | None) -> MpcPlan:
        """Plan from a state, and count on the first command being issued at this time.

        Without a tightening, or without a solution, the plan is to brake.
        """
        if not 0 <= time - self._last_time <= self._settings.patience:
            self._restart(time)
        self._last_time = time
        with np.errstate(all="ignore"):
            start = self._delay.advance(time, state)
            if tightening is None:
                for_model, status = self._brake(start, "stale")
            else:
                for_model, status = self._optimise(time, start, tightening)
        if not np.isfinite(for_model).all():
            self._speed_bound = math.inf
            raise InputError("a state is too large for the model")
        commands = np.clip(for_model + self.disturbance, -self._max_command, self._max_command)
        self._delay.issued.append(nanoseconds(time), commands[0] - self.disturbance)
        self._plans.append((nanoseconds(time), commands))
        if not self._speed_bound:
            self._integrate_error(start, commands[0])
        return MpcPlan(commands, status)

    def observe(self, time: float, mean: Array) -> None:
        """Read the disturbance from the predictor's mean `[H, 2n]` under the plan for this time.

        Margins hold about that mean, so the model must agree with it. Over one step of the plan,
        the torque that is still missing is `M (qd_model - qd_mean) / dt`.
        """
        commands = dict(self._plans).get(nanoseconds(time))
        if commands is None:
            return
        arm = self._arm
        # The first step that starts from a predicted state, and in which only the plan acts.
        step = max(self._delay.steps, 1)
        start, end = mean[step - 1 : step + 1]
        issued = step - self._delay.seconds / arm.dt
        command = np.array([np.interp(issued, range(len(each)), each) for each in commands.T])
        with np.errstate(all="ignore"):
            surplus = (arm.step(start, command - self.disturbance) - end)[arm.command_size :]
            missing = self._inertia(start) @ surplus / arm.dt
        if np.isfinite(missing).all():
            self.disturbance = self.disturbance + _MEAN_GAIN * missing

    def is_pressing(self, time: float) -> bool:
        """Tell whether the reference lies beyond the wall at this time."""
        position, velocity, _ = self.reference(time - self._began)
        wanted = np.concatenate([position, velocity])
        return self.wall is not None and self.wall.clearance(wanted) < 0

    def _restart(self, time: float) -> None:
        """Forget the past, since another controller may have had the arm."""
        self._began = time
        self._guess = np.zeros((self._settings.horizon, self._arm.command_size))
        self._speed_bound = math.inf  # The speed that a braking arm must be below. 0 once it holds.
        self._plans.clear()
        self._delay.issued.clear()
        self.disturbance = np.zeros(self._arm.command_size)

    @property
    def _command_limits(self) -> Array:
        """The lowest and the highest command that can reach the model."""
        return np.array([-self._max_command, self._max_command]) - self.disturbance

    def _inertia(self, state: Array) -> Array:
        """Return the mass matrix in the units of the commands."""
        arm = self._arm
        return arm.inertia(state[: arm.command_size]) / arm.effort_scale[:, None]

    def _brake(self, start: Array, status: Status) -> MpcPlan:
        """Stop and hold, by a PID law with three poles at `-p`.

            u = g(q) + M (3 p^2 e - 3 p qd + p^3 integral(e)),  e = hold - q

        `hold` moves with the arm while that slows down at least half as fast as the model
        predicts, so that it does not spring back. From then on, `hold` is fixed. Friction is left
        to help: compensating it would let the joints creep.
        """
        arm = self._arm
        count = arm.command_size
        pole = self._braking_pole
        self._guess = np.zeros_like(self._guess)
        if self._speed_bound:
            self._hold = start[:count].copy()

        still = np.zeros(count)
        states = [start]
        commands = []
        for _ in range(self._settings.horizon):
            position, velocity = np.split(states[-1], 2)
            gravity = arm.torque(np.concatenate([position, still]), still)
            acceleration = 3 * pole**2 * _error(self._hold, position) - 3 * pole * velocity
            command = gravity + self._inertia(states[-1]) @ acceleration
            commands.append(np.clip(command, *self._command_limits))
            states.append(arm.step(states[-1], commands[-1]))

        speed, next_speed = (float(np.linalg.norm(state[count:])) for state in states[:2])
        is_slowing = next_speed < speed < self._speed_bound
        self._speed_bound = (speed + next_speed) / 2 if is_slowing else 0.0
        return MpcPlan(np.array(commands), status)

    def _integrate_error(self, state: Array, command: Array) -> None:
        """Adjust the disturbance by feedback, since a push may end or a payload be put down."""
        error = _error(self._hold, state[: len(self._hold)])
        rate = self._braking_pole**3 * self._inertia(state) @ error
        winds_up = np.isclose(command, np.copysign(self._max_command, rate))
        self.disturbance = self.disturbance + self._arm.dt * rate * ~winds_up

    def _optimise(self, time: float, start: Array, tightening: Tightening) -> MpcPlan:
        arm = self._arm
        if not np.abs(start).max() < UNBOUNDED:
            return self._brake(start, "infeasible")
        states, midpoints = _integrate(start, self._guess, arm.dt)
        data = self._program_data(time, states, midpoints, tightening)
        status: Status = "tracking"
        change = self._program.solve(data)
        if change is None and np.abs(start[arm.command_size :]).max() < 2 * _CREEP:
            status = "recovering"
            change = self._program.solve(_relaxed(data, start - states, arm.dt))
        if change is None:
            return self._brake(start, "infeasible")

        accelerations = self._guess + change
        self._guess = np.vstack([accelerations[1:], accelerations[-1]])
        self._speed_bound = math.inf
        _, midpoints = _integrate(start, accelerations, arm.dt)
        return MpcPlan(arm.torque(midpoints, accelerations), status)

    def _program_data(
        self, time: float, states: Array, midpoints: Array, tightening: Tightening
    ) -> ProgramData:
        """Describe the goals and the constraints as deviations from the guessed motion."""
        arm = self._arm
        positions, velocities = np.hsplit(states, 2)
        ends = time - self._began + self._delay.seconds + arm.dt * np.arange(1, len(states) + 1)
        wanted_position, wanted_velocity, _ = self.reference(ends)
        _, _, wanted_acceleration = self.reference(ends - arm.dt / 2)
        position_error = _error(wanted_position, positions)

        lowest, highest = self._command_limits
        commands = arm.torque(midpoints, self._guess)
        wall_normals, wall_room = self._linearize_wall(states)
        state_margins, wall_margins = self._margins(tightening, wall_normals)
        return ProgramData(
            state_goal=np.hstack([position_error, wanted_velocity - velocities]),
            acceleration_goal=wanted_acceleration - self._guess,
            state_low=self._low + state_margins - states,
            state_high=self._high - state_margins - states,
            inertia=np.array([self._inertia(state) for state in midpoints]),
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


class CommandDelay:
    """Finds the state that the arm will have when a new command takes effect.

    Attributes:
        seconds: The delay.
        steps: How many steps that is, rounded up.
        issued: The recent commands, less the disturbance.
    """

    def __init__(self, settings: MpcSettings, arm: Arm) -> None:
        self.seconds = settings.command_delay if settings.command_delay > _NEGLIGIBLE_DELAY else 0.0
        self.steps = math.ceil(self.seconds / settings.dt)
        self.issued = CommandLog(arm.command_size, nanoseconds(self.seconds + settings.patience))
        self._edges = np.linspace(-nanoseconds(self.seconds), 0, self.steps + 1).astype(np.int64)
        self._arm = arm
        if self.steps:
            self._arm = arm_model(settings.replace(dt=self.seconds / self.steps), arm.description)

    def advance(self, time: float, state: Array) -> Array:
        """Return the state one delay after this one. Without past commands, assume no change."""
        if not self.issued:
            return state
        now = nanoseconds(time)
        for command in self.issued.means(now + self._edges, now):
            state = self._arm.step(state, command)
        return state


def _error(goal: Array, position: Array) -> Array:
    return np.clip(goal - position, -_MAX_ERROR, _MAX_ERROR)


def _integrate(start: Array, accelerations: Array, dt: float) -> tuple[Array, Array]:
    """Return the states at the end and in the middle of steps of constant acceleration."""
    position, velocity = np.split(start, 2)
    velocities = velocity + dt * accelerations.cumsum(0)
    positions = position + dt * (velocities - dt / 2 * accelerations).cumsum(0)
    states = np.hstack([positions, velocities])
    return states, (np.vstack([start, states[:-1]]) + states) / 2


def _relaxed(data: ProgramData, stay: Array, dt: float) -> ProgramData:
    """Where staying put breaks a constraint, ask for a slow return, which braking never makes."""
    progress = _CREEP * dt * np.arange(1, len(stay) + 1)
    return data._replace(
        state_low=np.minimum(data.state_low, stay + progress[:, None]),
        state_high=np.maximum(data.state_high, stay - progress[:, None]),
        wall_room=np.maximum(data.wall_room, (data.wall_normal * stay).sum(1) - progress),
    )
