"""From messages as robots send them to observations."""

from collections import Counter, deque
from collections.abc import Callable, Sequence

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import Assembler, JointSample, Values, parse_aliases
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.robot import Robot
from drpp_ros.settings.predictor import PredictorSettings

MAX_PLAN_POINTS = 1000


class MessageReader:
    """Matches names, supplies missing stamps, and counts what it drops. No method raises on a bad message.

    `now` is the time of arrival in nanoseconds, on the clock that stamps use where they are missing.

    Args:
        settings: The predictor's.
        robot: Gives the names.
        seen: Where accepted samples go.
        warn: Called with the cause and the text of each drop or notice.

    Attributes:
        drops: How many samples were dropped, by cause.
        reasons: The last text for each cause, since the last prediction.
    """

    def __init__(
        self,
        settings: PredictorSettings,
        robot: Robot,
        seen: RobotLog,
        warn: Callable[[str, str], object],
    ) -> None:
        aliases, skew = (
            parse_aliases(settings.joint_aliases, robot.joints),
            nanoseconds(settings.max_skew),
        )
        self._settings, self._inputs, self._seen, self._warn = (
            settings,
            list(robot.inputs),
            seen,
            warn,
        )
        self.states = Assembler(robot.joints, aliases, skew, "state")
        self._commands = Assembler(robot.inputs, aliases, skew, "command")
        self._plans = Assembler(robot.inputs, aliases, skew, "plan")
        self._unstamped: deque[tuple[int, Callable[[int], None]]] = deque(maxlen=256)
        self._measured, self._zero_stamps = settings.command_source == "measured", 0
        if self._measured and robot.inputs != robot.joints:
            raise InputError(
                "command_source measured needs a model with one command for each joint"
            )
        self._noticed: set[str] = set()
        self.drops: Counter[str] = Counter()
        self.reasons: dict[str, str] = {}

    def assemble(self, sample: JointSample) -> tuple[int, Array] | None:
        """Read a joint state. Once it completes one of the model, return that, for `state`."""
        fields = [sample.position]
        if len(sample.velocity) and not self._settings.estimate_velocity:
            fields.append(sample.velocity)
        if self._measured:
            fields.append(sample.effort if len(sample.effort) else [np.nan] * len(sample.names))
        try:
            merged = self.states.add(sample.stamp, sample.names, fields)
            if len(sample.effort) not in (0, len(sample.names)):
                raise self.states.malformed(
                    f"{len(sample.names)} names but {len(sample.effort)} efforts"
                )
        except SampleError as error:
            self.drop(error)
            return None
        return merged

    def state(self, stamp: int, fields: Array, now: int) -> bool:
        """Take what `assemble` returned. Tell whether it is now the newest state."""
        seen, previous = self._seen, self._seen.states.newest
        try:
            complete = seen.add_state(
                self._stamp(stamp, now), (fields[:-1] if self._measured else fields).ravel()
            )
        except SampleError as error:
            self.drop(error)
            return False
        if seen.velocity_estimated:
            self._notice(
                "velocity", "joint states have no velocity, so it is estimated from positions"
            )
        if complete and self._unstamped:
            self.stamp_waiting(now, previous + 1 if len(seen.states) > 1 else -(2**62))
        if complete and self._measured:
            try:
                seen.add_command(seen.states.newest, fields[-1])
            except SampleError as error:
                self.drop(
                    SampleError(
                        error.cause, f"the effort in a state is missing or unusable: {error}"
                    )
                )
        return complete

    def command(self, sample: JointSample, now: int) -> None:
        """Take a command. Without names it is in the model's order. Stamp 0 means now."""
        try:
            if merged := self._commands.add(
                sample.stamp, sample.names or self._inputs, [sample.effort]
            ):
                self._place(
                    merged[0], now, lambda stamp: self._seen.add_command(stamp, merged[1][0])
                )
        except SampleError as error:
            self.drop(error)

    def plan(
        self, stamp: int, names: Sequence[str], points: Sequence[tuple[int, Values]], now: int
    ) -> None:
        """Take a plan: each point is a time after `stamp` and the commands from then on."""
        try:
            if len(points) > MAX_PLAN_POINTS:
                raise self._plans.malformed(f"more than {MAX_PLAN_POINTS} points")
            merged = self._plans.add(stamp, names or self._inputs, [effort for _, effort in points])
            if merged is None:
                raise self._plans.malformed("no torque for some of the joints")
            self._place(
                stamp,
                now,
                lambda start: self._seen.set_plan([start + t for t, _ in points], merged[1]),
            )
        except SampleError as error:
            self.drop(error)

    def stamp_waiting(self, now: int, earliest: int) -> None:
        """Stamp the commands and plans that had none, by their age against the newest state."""
        while self._unstamped:
            arrival, add = self._unstamped.popleft()
            try:
                add(max(self._seen.states.newest - max(now - arrival, 0), earliest))
            except SampleError as error:
                self.drop(error)

    def drop(self, error: SampleError) -> None:
        """Count and report a sample that was not used."""
        self.drops[error.cause] += 1
        self.reasons[error.cause] = str(error)
        self._warn(error.cause, str(error))

    def explain(self) -> str:
        """Say what has gone wrong since the last prediction, if anything has."""
        missing = [f"no state has come for {self.states.missing}"] if self.states.missing else []
        return "; ".join([*self.reasons.values(), *missing])

    def _stamp(self, stamp: int, now: int) -> int:
        """A recording may start at 0. A second 0 in a row shows that the publisher does not stamp."""
        self._zero_stamps = 0 if stamp else self._zero_stamps + 1
        if self._zero_stamps < 2:
            return stamp
        self._notice("zero_stamp", "joint states are stamped 0, so their time of arrival is used")
        return now

    def _place(self, stamp: int, now: int, add: Callable[[int], None]) -> None:
        if stamp:
            add(stamp)
        else:
            self._unstamped.append((now, add))

    def _notice(self, key: str, text: str) -> None:
        if key not in self._noticed:
            self._noticed.add(key)
            self._warn(key, text)
