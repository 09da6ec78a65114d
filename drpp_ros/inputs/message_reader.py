"""From messages as robots send them to entries in the log."""

from collections import Counter, deque
from collections.abc import Callable, Sequence

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import Assembler, JointSample, PlanPoint, parse_aliases
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.inputs.spikes import spike_problem
from drpp_ros.inputs.stamps import TwoClocksDetector
from drpp_ros.inputs.trajectory_plan import TrajectoryPlan
from drpp_ros.models.robot import Robot
from drpp_ros.settings.predictor import PredictorSettings

MAX_PLAN_POINTS = 1000
_LONG_AGO = -(2**62)


class MessageReader:
    """Matches names, supplies missing stamps, and counts what it drops.

    No method raises on a bad message. `now` is the time of arrival in nanoseconds, on the clock
    that stamps use where they are missing.

    Args:
        settings: The predictor's.
        robot: Gives the names.
        log: Where accepted samples go.
        warn: Called with the cause and the text of each drop or notice.

    Attributes:
        clocks: Watches the stamps of the states that name a modelled joint.
        drops: How many samples were dropped, by cause.
        reasons: The last text for each cause, since the last prediction.
    """

    def __init__(
        self,
        settings: PredictorSettings,
        robot: Robot,
        log: RobotLog,
        warn: Callable[[str, str], object],
    ) -> None:
        self._settings = settings
        self._joints = robot.joints
        self._inputs = list(robot.inputs)
        self._array_order = list(settings.command_joints or robot.inputs)
        self._log = log
        self._warn = warn
        self._measured = settings.command_source == "measured"
        self._reads_effort = self._measured or (settings.takes_setpoints and settings.has_alarm)
        if self._measured and robot.inputs != robot.joints:
            problem = "command_source measured needs a model with one command for each joint"
            raise InputError(problem)
        if self._measured and settings.command_interface != "effort":
            interface = settings.command_interface
            raise InputError(f"command_source measured gives efforts, and no {interface} commands")
        aliases = parse_aliases(settings.joint_aliases, robot.joints)
        skew = nanoseconds(settings.max_skew)
        self._states = Assembler(robot.joints, aliases, skew, "state")
        self._commands = Assembler(robot.inputs, aliases, skew, "command")
        self._plans = Assembler(robot.inputs, aliases, skew, "plan")
        self._trajectory: TrajectoryPlan | None = None
        if settings.command_interface != "effort":
            self._trajectory = TrajectoryPlan(settings, robot, log, self._plans)
        self._unstamped: deque[tuple[int, Callable[[int], None]]] = deque(maxlen=256)
        self._zero_stamps = 0
        self._names = {*robot.joints, *aliases}
        self.clocks = TwoClocksDetector()
        self._noticed: set[str] = set()
        self.drops: Counter[str] = Counter()
        self.reasons: dict[str, str] = {}

    def assemble(self, sample: JointSample) -> tuple[int, Array] | None:
        """Read a joint state. Once it completes one of the model, return that, for `state`."""
        if not self._names.isdisjoint(sample.names):
            self.clocks.see(sample.stamp)
        fields = [sample.position]
        if len(sample.velocity) and not self._settings.estimate_velocity:
            fields.append(sample.velocity)
        if self._reads_effort:
            fields.append(sample.effort if len(sample.effort) else [np.nan] * len(sample.names))
        try:
            merged = self._states.add(sample.stamp, sample.names, fields)
            if len(sample.effort) not in (0, len(sample.names)):
                counts = f"{len(sample.names)} names but {len(sample.effort)} efforts"
                raise self._states.malformed(counts)
        except SampleError as error:
            self.drop(error)
            return None
        return merged

    def state(self, stamp: int, fields: Array, now: int) -> bool:
        """Take what `assemble` returned. Tell whether it is now the newest state."""
        log = self._log
        previous = log.states.newest
        motion = fields[:-1] if self._reads_effort else fields
        try:
            complete = log.add_state(self._stamp(stamp, now), motion.ravel())
        except SampleError as error:
            self.drop(error)
            return False
        if log.velocity_estimated:
            text = "joint states have no velocity, so it is estimated from positions"
            self._notice("velocity", text)
        if log.spikes and log.spikes.total() > self.drops["velocity_spike"]:
            self.drops["velocity_spike"] = log.spikes.total()
            for index, count in log.spikes.items():
                self._notice(f"velocity_spike_{index}", spike_problem(self._joints[index], count))
        if complete and self._unstamped:
            self.stamp_waiting(now, previous + 1 if len(log.states) > 1 else _LONG_AGO)
        if complete and self._measured:
            self._add_effort(fields[-1])
        elif complete and self._reads_effort:
            log.add_effort(fields[-1])
        return complete

    def command(self, sample: JointSample, now: int) -> None:
        """Take a command. Without names it is in the order of an array. Stamp 0 means now."""
        interface = self._settings.command_interface
        values = getattr(sample, interface)
        try:
            if not len(values) and not sample.names:
                values = sample.effort
            elif not len(values) and sample.width:
                raise self._commands.malformed(f"no {interface}; check command_interface")
            merged = self._commands.add(sample.stamp, sample.names or self._array_order, [values])
            if merged:
                stamp, (command,) = merged
                self._place(stamp, now, lambda start: self._log.add_command(start, command))
        except SampleError as error:
            self.drop(error)

    def plan(self, stamp: int, names: Sequence[str], points: Sequence[PlanPoint], now: int) -> None:
        """Take a plan, whose times count from `stamp`. Stamp 0 means now.

        Torques are each held from their point on. Setpoints follow the points as a trajectory.
        """
        names = names or self._inputs
        try:
            if not (trajectory := self._trajectory):
                self._plan_torques(stamp, names, points, now)
            elif stamp and self._log.states:
                trajectory.replace(stamp, names, points, self._log.states.newest)
            else:  # It needs a state, to tell the time and to start from.
                self._place(0, now, lambda at: trajectory.replace(stamp or at, names, points, at))
        except SampleError as error:
            self.drop(error)

    def update_plan(self) -> None:
        """Before a prediction, give the log the coming part of the trajectory, if there is one."""
        try:
            if self._trajectory:
                self._trajectory.update()
        except SampleError as error:
            self.drop(error)

    def stamp_waiting(self, now: int, earliest: int) -> None:
        """Stamp the commands and plans that had none, by their age against the newest state."""
        while self._unstamped:
            arrival, add = self._unstamped.popleft()
            try:
                age = max(now - arrival, 0)
                add(max(self._log.states.newest - age, earliest))
            except SampleError as error:
                self.drop(error)

    def drop(self, error: SampleError) -> None:
        """Count and report a sample that was not used."""
        self.drops[error.cause] += 1
        if problem := self.clocks.problem:  # It explains whatever else goes wrong.
            error = SampleError("two_clocks", problem)
            self.reasons.clear()
        self.reasons[error.cause] = str(error)
        self._warn(error.cause, str(error))

    def explain(self) -> str:
        """Say what has gone wrong since the last prediction, if anything has."""
        missing = [f"no state has come for {self._states.missing}"] if self._states.missing else []
        return "; ".join([*self.reasons.values(), *missing])

    def _plan_torques(
        self, stamp: int, names: Sequence[str], points: Sequence[PlanPoint], now: int
    ) -> None:
        if len(points) > MAX_PLAN_POINTS:
            raise self._plans.malformed(f"more than {MAX_PLAN_POINTS} points")
        merged = self._plans.add(stamp, names, [effort for _, effort, *_ in points])
        if merged is None:
            raise self._plans.malformed("no torque for some of the joints")
        _, efforts = merged

        def add(start: int) -> None:
            self._log.set_plan([start + time for time, *_ in points], efforts)

        self._place(stamp, now, add)

    def _add_effort(self, effort: Array) -> None:
        try:
            self._log.add_command(self._log.states.newest, effort)
        except SampleError as error:
            problem = f"the effort in a state is missing or unusable: {error}"
            self.drop(SampleError(error.cause, problem))

    def _stamp(self, stamp: int, now: int) -> int:
        """A recording may start at 0. A second 0 in a row shows a publisher that does not stamp."""
        self._zero_stamps = 0 if stamp else self._zero_stamps + 1
        if self._zero_stamps < 2:
            return stamp
        self._notice("zero_stamp", "joint states are stamped 0, so their time of arrival is used")
        return now

    def _place(self, stamp: int, now: int, add: Callable[[int], None]) -> None:
        if stamp and not self._log.states:
            self._unstamped.clear()  # They are older, and no state has needed them.
        if stamp:
            add(stamp)
        else:
            self._unstamped.append((now, add))

    def _notice(self, key: str, text: str) -> None:
        if key not in self._noticed:
            self._noticed.add(key)
            self._warn(key, text)
