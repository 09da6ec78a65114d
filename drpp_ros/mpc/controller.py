"""The MPC, without ROS: one quadratic program for each state.

It plans accelerations, and leaves the commands to the inverse of the model. It does not linearise
the arm's response to a command: a stuck joint has none, so such a planner would never move it.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array, apply
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.robot import Robot
from drpp_ros.models.servo_arm import AnyArm
from drpp_ros.mpc.constraints import CREEP, Tightening, Wall, barriers
from drpp_ros.mpc.interfaces import Interface, Setpoints, Torques
from drpp_ros.mpc.observer import Observer, coast
from drpp_ros.mpc.quadratic_program import (
    UNBOUNDED,
    Constraints,
    QuadraticProgram,
    integrate,
    midpoints,
)
from drpp_ros.settings.simulator import MpcSettings
from drpp_ros.simulation.control import Reference, bandwidth

Status = Literal["tracking", "slowed", "recovering", "stale", "infeasible"]

_EXPLANATIONS = {
    "tracking": "tracking",
    "slowed": "slowed: something touches the arm",
    "recovering": "recovering: well within the margin of a limit, and backing off",
    "stale": "braking: predictions are missing or stale",
    "infeasible": "braking: no plan keeps the tightened constraints",
}
_MAX_ERROR = 0.2  # rad. A far goal pulls no harder, so the arm catches up at a steady speed.
_BRAKING_TIME = 0.02  # s. With the step and the delay, it is the time constant of a stop.
_RIGID_EASE = 0.03  # s. With them, it is that of coming up to a limit.
_ELASTIC_EASE = 0.1  # s. Elastic gears ring under anything brisker.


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

    The settings may be a calibration. Commands are then of the kind and the units of its recording.
    """

    _hold: Array | None

    def __init__(self, settings: MpcSettings) -> None:
        self._settings = settings
        self.robot = Robot.of(settings)
        arm = self.robot.model
        if not isinstance(arm, AnyArm) or self.robot.kinematics is None:
            raise InputError("the MPC needs the urdf model")
        shortest = max(math.ceil(settings.command_delay / settings.dt - 0.01) + 1, 2)
        if settings.horizon < shortest:
            raise InputError(
                f"the MPC needs a horizon of at least {shortest}; "
                "calibrate with a longer one, or try the configuration `mpc`"
            )
        self._description = arm.description
        self._interface: Interface = Torques(arm) if isinstance(arm, Arm) else Setpoints(arm)
        self.reference = Reference(settings, arm)
        self.wall: Wall | None = None
        if settings.wall_normal:
            self.wall = Wall(settings, self.robot.kinematics, self.reference.centre)
        self._bandwidth = bandwidth(settings)
        self._program = QuadraticProgram(
            settings.horizon, arm.command_size, settings.dt, self._bandwidth
        )
        dead_time = settings.dt + settings.command_delay
        self._stopping_time = _BRAKING_TIME + dead_time
        self._ease = (_ELASTIC_EASE if settings.joint_stiffness else _RIGID_EASE) + dead_time
        self._last_time = -math.inf
        self._restart(0.0)

    def plan(
        self, time: float, state: Array, tightening: Tightening | None, touched: bool = False
    ) -> MpcPlan:
        """Plan from a state, and count on the first command being issued at this time.

        Without a tightening, or without a solution, the plan is to brake. While the arm is
        `touched`, it only creeps.
        """
        if not 0 <= time - self._last_time <= self._settings.patience:
            self._restart(time)
        interface = self._interface
        was_holding = self._hold is not None
        with np.errstate(all="ignore"):
            start = self._observer.update(state, time - self._last_time)
            status: Status = "stale"
            motion = None
            if tightening:
                motion, status = self._optimise(time, start, tightening, touched)
            if motion is None:
                motion = self._stop(start)
                wanted = interface.braking_command(*midpoints(motion, self._settings.dt))
            else:
                self._hold = None
                wanted = interface.command(*midpoints(motion, self._settings.dt))
            wanted = wanted - self._observer.disturbance
        if not np.isfinite(wanted).all():
            self._last_time = -math.inf
            raise InputError("a state is too large for the model")
        commands = wanted.clip(-interface.max_command, interface.max_command)
        if not was_holding and (commands[0] != wanted[0]).any():
            self._hold = None  # It cannot stop there, and must not spring back.
        self._observer.issue(commands[0])
        self._last_time = time
        self._motion = motion
        return MpcPlan(commands, status)

    def observe(self, time: float, mean: Array) -> None:
        """Take the predictor's mean `[H, 2n]` under the last plan. Any other is ignored.

        Margins hold about that mean, so the next plan allows for how far it lay from ours.
        """
        if not abs(time - self._last_time) < self._settings.dt / 4:
            return
        steps = self._observer.steps
        mean = coast(mean[steps : self._settings.horizon], self._observer.lead)
        offset = mean - self._motion[: len(mean), : mean.shape[1]]
        self._offset = np.vstack([offset, *[offset[-1]] * steps])

    def is_pressing(self, time: float) -> bool:
        """Tell whether the reference lies beyond the wall at this time."""
        position, velocity, _ = self.reference(time - self._began)
        wanted = np.concatenate([position, velocity])
        return self.wall is not None and self.wall.clearance(wanted) < 0

    def _restart(self, time: float) -> None:
        """Forget the past, since another controller may have had the arm."""
        model = self.robot.model
        self._began = time
        self._observer = Observer(model, self._interface, self._settings.command_delay)
        self._motion = np.zeros((self._settings.horizon, 3 * model.command_size))
        self._offset = np.zeros((self._settings.horizon, model.state_size))
        self._hold = None

    def _stop(self, start: Array) -> Array:
        """Return a motion that stops the arm, and then holds it where it first could come to rest.

        rest = q + T qd,    qdd = (2 bandwidth (hold - rest) - qd) / T
        """
        dt = self._settings.dt
        state = start
        motion = []
        for _ in range(self._settings.horizon):
            position, velocity = state.reshape(2, -1)
            rest = position + (self._stopping_time - dt / 2) * velocity
            if self._hold is None:
                self._hold = rest
            wanted = 2 * self._bandwidth * _error(self._hold, rest)
            motion.append(integrate(state, (wanted - velocity)[None] / self._stopping_time, dt)[0])
            state = motion[-1][: len(state)]
        return np.array(motion)

    def _optimise(
        self, time: float, start: Array, tightening: Tightening, touched: bool
    ) -> tuple[Array | None, Status]:
        dt = self._settings.dt
        last_accelerations = self._motion[:, len(start) :]
        guess = integrate(start, np.vstack([last_accelerations[1:], last_accelerations[-1]]), dt)

        limits = self._limits(np.vstack([start, guess[:, : len(start)]]))
        margins = self._margins(limits, tightening, touched)
        on_states, is_recovering = barriers(limits, margins, start, self._ease, dt)
        disturbance = self._observer.disturbance
        on_commands = self._interface.command_limits(*midpoints(guess, dt), disturbance)
        constraints = Constraints(*map(np.hstack, zip(on_states, on_commands, strict=True)))

        motion = self._program.solve(start, self._goal(time, guess), constraints)
        if motion is None:
            return None, "infeasible"
        return motion, "slowed" if touched else "recovering" if is_recovering else "tracking"

    def _goal(self, time: float, guess: Array) -> Array:
        """Return the reference as a motion, from when the next command takes effect."""
        dt = self._settings.dt
        start = time - self._began + self._settings.command_delay
        ends = start + dt * np.arange(1, len(guess) + 1)
        position, velocity, _ = self.reference(ends)
        _, _, acceleration = self.reference(ends - dt / 2)
        guessed = guess[:, : position.shape[1]]
        return np.hstack([guessed + _error(position, guessed), velocity, acceleration])

    def _limits(self, states: Array) -> Constraints:
        """Return the joints' limits, and the wall as it looks from each of these states."""
        count, size = states.shape
        speed = np.minimum(self._interface.max_velocity, UNBOUNDED)
        box = np.concatenate([self._description.upper, speed, -self._description.lower, speed])
        limits = np.tile(box, (count, 1))
        normals = np.tile(np.vstack([np.eye(size), -np.eye(size)]), (count, 1, 1))
        if self.wall:
            wall, room = map(np.array, zip(*map(self.wall.linearize, states), strict=True))
            normals = np.hstack([normals, wall[:, None]])
            limits = np.column_stack([limits, room + (wall * states).sum(1)])
        return Constraints(normals, limits)

    def _margins(self, limits: Constraints, tightening: Tightening, touched: bool) -> Array:
        """Return how far to keep from each limit at each step. No speed limit falls below `CREEP`.

        A step's constraint is on where the arm can rest after it, so it takes a later margin.
        """
        normals = limits.normals[1:]
        ahead = round((self._settings.command_delay + self._ease) / self._settings.dt)
        later = np.minimum(np.arange(len(normals)) + ahead, len(normals) - 1)
        margins = tightening(normals)[later] + apply(normals, self._offset)
        is_speed = normals[0, :, normals.shape[2] // 2 :].any(1)
        most = limits.limits[1:] - CREEP
        return np.where(is_speed, most if touched else np.minimum(margins, most), margins)


def _error(goal: Array, position: Array) -> Array:
    return np.clip(goal - position, -_MAX_ERROR, _MAX_ERROR)
