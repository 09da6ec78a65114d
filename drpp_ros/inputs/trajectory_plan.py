"""Turns the trajectory that a controller follows into a plan of held setpoints."""

import math
from collections.abc import Sequence
from functools import partial
from statistics import median

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import Assembler, PlanPoint
from drpp_ros.inputs.robot_log import RobotLog, check_values
from drpp_ros.inputs.trajectory import Trajectory
from drpp_ros.models.robot import Robot
from drpp_ros.settings.predictor import PredictorSettings

_MAX_POINTS = 100_000
_MOST_SETPOINTS_A_STEP = 10


class TrajectoryPlan:
    """Keeps the newest trajectory, and gives the log the part of it that a horizon covers.

    Args:
        settings: The predictor's, with position or velocity commands.
        robot: Gives the joints.
        log: Tells where the arm is, and takes the plan.
        names: Matches the names in a trajectory.
    """

    def __init__(
        self, settings: PredictorSettings, robot: Robot, log: RobotLog, names: Assembler
    ) -> None:
        self._log = log
        self._names = names
        self._derivative = int(settings.command_interface == "velocity")
        self._dt = nanoseconds(settings.dt)
        self._reach = (settings.horizon + 1) * self._dt
        self._timeout = nanoseconds(settings.patience)
        self._count = len(robot.inputs)
        self._endless = np.zeros(self._count, bool)
        if robot.description:
            self._endless = robot.description.angular & np.isinf(robot.description.upper)
        self._trajectories: list[Trajectory] = []
        self._begin = self._end = 0

    def replace(
        self, start: int, names: Sequence[str], points: Sequence[PlanPoint], now: int
    ) -> None:
        """Follow these points, whose times count from `start`. Without any, follow nothing.

        `now` is when they came, on the clock of the states. A trajectory that the controller
        would refuse raises, and leaves the last one in force.
        """
        if not points:
            self._trajectories = []
            self._log.set_plan([], np.zeros((0, self._count)))
            return
        if not (places := self._names.locate(names)):
            return
        stamps, values = self._read(start, len(names), points)
        if stamps[-1] < now:
            raise SampleError("late_plan", "a plan ends before the newest state; check its stamp")
        begin = min(now, stamps[0])
        sources, targets = places
        self._trajectories = [
            self._from(origin, np.append(begin, stamps), values[..., sources], targets)
            for origin in self._origins(now)[: 1 + (begin < stamps[0])]
        ]
        self._begin = begin
        self._end = stamps[-1]

    def update(self) -> None:
        """Set the plan from the newest state on.

        The setpoints are as far apart as the commands have been, because a calibration's delay is
        that of commands which are held for so long.
        """
        log = self._log
        now = log.states.newest
        if not self._begin <= now <= self._end + self._timeout:
            self._trajectories = []
        if not self._trajectories:
            return
        period = self._command_period()
        command = log.commands.in_force(now) if log.commanded_at > self._begin else None
        if command and not (command.stamp > self._begin and now - command.stamp < period):
            command = None
        if command and len(self._trajectories) > 1:  # It shows where the controller started from.
            self._trajectories = [min(self._trajectories, key=partial(self._miss, *command))]

        first = command.stamp if command else now
        stamps = np.arange(first, max(min(self._end, now + self._reach), first) + period, period)
        stamps[0] = now
        setpoints = self._trajectories[0].at(stamps, self._derivative)
        if command:
            setpoints[0] = command.values
        if now >= self._end:
            self._trajectories = []
        log.set_plan(stamps.tolist(), setpoints)

    def _read(self, start: int, width: int, points: Sequence[PlanPoint]) -> tuple[Array, Array]:
        """Return the stamps `[K]` and the values `[K, 3, width]`, NaN where a point has none."""
        if len(points) > _MAX_POINTS:
            raise self._names.malformed(f"more than {_MAX_POINTS} points")
        stamps = np.array([start + point.time for point in points])
        if (np.diff(stamps) <= 0).any():
            raise self._names.malformed("points whose times do not rise")
        fields = [(point.positions, point.velocities, point.accelerations) for point in points]
        lengths = np.array([list(map(len, each)) for each in fields])
        if not lengths.any(axis=1).all():
            raise self._names.malformed("a point with neither positions nor velocities")
        if len(wrong := lengths[(lengths != 0) & (lengths != width)]):
            raise self._names.malformed(f"{width} names but {wrong[0]} values")
        given = np.array([field for each in fields for field in each if len(field)], float)
        check_values(np.abs(given).max(axis=0), "plan")
        values = np.full((len(points), 3, width), np.nan)
        values[lengths > 0] = given
        return stamps, values

    def _origins(self, now: int) -> list[Array]:
        """Return the states `[3, n]` that a controller may start from: desired, then measured.

        Its parameter `interpolate_from_desired_state` chooses between them.
        """
        measured = np.vstack([self._log.state.reshape(2, -1), np.zeros(self._count)])
        desired = measured.copy()
        if self._trajectories and self._begin <= now:
            for derivative in {self._derivative, 1}:
                desired[derivative] = self._trajectories[0].at(np.array([now]), derivative)[0]
        elif command := self._log.commands.in_force(now):
            desired[self._derivative] = command.values
        return [desired, measured]

    def _from(self, origin: Array, stamps: Array, values: Array, targets: Array) -> Trajectory:
        """Start at `origin`. Joints without values are held, and endless ones go the short way."""
        points = np.zeros((len(stamps), 3, self._count))
        points[0] = origin
        points[1:, 0] = origin[0]
        points[1:, :, targets] = values
        points[1:][np.isnan(values[..., 0])] = np.nan
        turns = np.round(np.nan_to_num(points[1, 0] - origin[0]) / (2 * math.pi))
        points[0, 0] += 2 * math.pi * turns * self._endless
        return Trajectory(stamps, points)

    def _miss(self, stamp: int, command: Array, trajectory: Trajectory) -> float:
        miss = trajectory.at(np.array([stamp]), self._derivative)[0] - command
        if not self._derivative:
            miss -= 2 * math.pi * np.round(miss / (2 * math.pi)) * self._endless
        return float(np.abs(miss).sum())

    def _command_period(self) -> int:
        intervals = self._log.commands.intervals(5 * self._dt) or [self._dt]
        return min(max(round(median(intervals)), self._dt // _MOST_SETPOINTS_A_STEP), self._dt)
