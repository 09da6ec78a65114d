"""Decides when to predict. The node and the commands all hand their messages to a `Scheduler`."""

from collections import deque
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Protocol

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.message_reader import MessageReader
from drpp_ros.inputs.messages import Event, JointSample, PlanPoint
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

_MIN_CATCH_UP = 0.01  # s
_FRUITLESS_WAITS = 10
_PLANS_TO_EXPECT_ONE = 2


class Listener(Protocol):
    """Receives what a scheduler produces."""

    def predicted(self, prediction: Prediction) -> None:
        """A prediction is ready."""

    def settled(self, scores: list[Score]) -> None:
        """The state has been scored, and the alarm updated."""

    def warn(self, cause: str, text: str) -> None:
        """A sample was dropped, or something else is worth a line in the log."""


class Scheduler:
    """Runs the pipeline as messages come. No method raises on a bad message.

    Attributes:
        listener: Who hears of the results. It may be replaced at any time.
        waiting: Whether a state is held back for its command. If that has not come after
            `wait.limit`, the owner calls `flush`.
        heard_at: The `perf_counter` when the last usable state came.
        blocked: Why that state gave no prediction, if it did not.
        last_predicted: The stamp of the last prediction.
        compute_times: The seconds that the last predictions took.
    """

    def __init__(
        self, settings: PredictorSettings, robot: Robot, listener: Listener, keep_all: bool = False
    ) -> None:
        self.robot = robot
        self.pipeline = Pipeline(settings, robot.model, keep_all)
        self._log = self.pipeline.log
        self.listener = listener
        self.reader = MessageReader(settings, robot, self._log, self._warn)
        self.wait = CommandWait(settings, self._log)
        self.waiting = False
        self.heard_at: float | None = None
        self.blocked: SampleError | None = None
        self.compute_times: deque[float] = deque(maxlen=200)
        self.last_predicted = 0

    def states(self, samples: Sequence[JointSample], now: int) -> None:
        """Take the states that have queued up, oldest first.

        The newest usable one always gets its prediction. The others are remembered, but are not
        predicted from if they come within half a step of the last prediction, or once catching up
        has taken a whole step.
        """
        states = [state for sample in samples if (state := self.reader.assemble(sample))]
        if not states:
            return
        *backlog, (stamp, fields) = states
        skipped = False
        if backlog and stamp:
            skipped = self._catch_up(backlog, now)
        elif backlog:  # Without stamps, they cannot be told apart in time.
            self.reader.drops["superseded"] += len(backlog)

        due = self._accept(stamp, fields, now)
        if skipped and not due and self._log.states:  # The one before it is the newest after all.
            self.reader.drops["superseded"] -= 1
            due = True
        if due:
            self.waiting = self.wait.begin()
            if not self.waiting:
                self._predict()

    def command(self, sample: JointSample, now: int) -> None:
        """Take a command. See `MessageReader.command`."""
        self.reader.command(sample, now)
        self.wait.command_came(sample.stamp, now)
        if self.waiting and self.wait.is_open(now):
            self.reader.stamp_waiting(now, self._log.states.newest)
        if self.waiting and self.wait.is_answered():
            self.flush()

    def plan(self, stamp: int, names: Sequence[str], points: Sequence[PlanPoint], now: int) -> None:
        """Take a plan. See `MessageReader.plan`."""
        self.reader.plan(stamp, names, points, now)
        self.wait.plan_came(stamp, now)
        if self.waiting and self.wait.is_answered():
            self.flush()

    def flush(self) -> None:
        """Stop waiting, and predict with the command that is in force."""
        if self.waiting:
            self.waiting = False
            self.wait.end()
            self._predict()

    def replay(self, events: Iterable[Event]) -> None:
        """Take recorded messages in their order of arrival, and wait as the node would."""
        for arrival, is_command, sample in events:
            if not self.wait.is_open(arrival):
                self.flush()
            if is_command:
                self.command(sample, arrival)
            else:
                self.states([sample], arrival)
        self.flush()

    def _warn(self, cause: str, text: str) -> None:
        self.listener.warn(cause, text)

    def _catch_up(self, backlog: Sequence[tuple[int, Array]], now: int) -> bool:
        """Return whether the last state that was due got no prediction."""
        settings = self.pipeline.settings
        deadline = perf_counter() + max(settings.dt, _MIN_CATCH_UP)
        spacing = 0 if settings.min_period else nanoseconds(settings.dt / 2)
        skipped = False
        for stamp, fields in backlog:
            if not self._accept(stamp, fields, now):
                continue
            too_soon = abs(self._log.states.newest - self.last_predicted) < spacing
            skipped = too_soon or perf_counter() > deadline
            if skipped:
                self.reader.drops["superseded"] += 1
            else:
                self._predict()
        return skipped

    def _accept(self, stamp: int, fields: Array, now: int) -> bool:
        """Log a state, and return whether it is due for a prediction."""
        self.flush()
        if not self.reader.state(stamp, fields, now):
            return False
        self.heard_at = perf_counter()
        self.wait.state_came(now)
        return self.pipeline.is_due()

    def _predict(self) -> None:
        started = perf_counter()
        self.reader.update_plan()
        try:
            prediction = self.pipeline.predict()
        except SampleError as error:
            self.blocked = error.with_traceback(None)
            self.reader.drop(error)
        else:
            elapsed = perf_counter() - started
            self.listener.predicted(prediction)
            self.compute_times.append(elapsed)
            self.reader.reasons.clear()
            self.blocked = None
            self.last_predicted = prediction.stamp
        self.listener.settled(self.pipeline.settle())


class CommandWait:
    """Decides whether a state should wait for the command, or the plan, that answers it.

    A controller computes its command from a state, so the command often arrives just after it.
    While commands do that, each state waits for its own. After ten waits in vain, waiting stops
    until a command trails its state again. A plan is awaited too, if one answered each of the last
    two states.

    Attributes:
        limit: The longest wait, in nanoseconds.
    """

    def __init__(self, settings: PredictorSettings, log: RobotLog) -> None:
        self.limit = nanoseconds(settings.command_wait * settings.dt)
        if settings.command_source == "measured":
            self.limit = 0
        self._log = log
        self._waits_left = _FRUITLESS_WAITS
        self._state_arrival: int | None = None
        self._plan_stamp: int | None = None
        self._plan_trailed = False
        self._plans_in_a_row = 0

    def state_came(self, now: int) -> None:
        """Note that the log has a new state."""
        self._state_arrival = now
        self._plans_in_a_row = self._plans_in_a_row + 1 if self._plan_trailed else 0
        self._plan_trailed = False

    def command_came(self, stamp: int, now: int) -> None:
        """Note a command."""
        if self.is_open(now) and stamp <= self._log.states.newest:
            self._waits_left = _FRUITLESS_WAITS

    def plan_came(self, stamp: int, now: int) -> None:
        """Note a plan."""
        self._plan_stamp = stamp
        if self.is_open(now) and stamp == self._log.states.newest:
            self._plan_trailed = True
            self._waits_left = _FRUITLESS_WAITS

    def begin(self) -> bool:
        """Return whether the newest state should wait."""
        commands = self._log.commands
        if commands and commands.newest == self._log.states.newest:
            self._waits_left = _FRUITLESS_WAITS
        return bool(self.limit and self._waits_left and not self.is_answered())

    def end(self) -> None:
        """Count a wait. A message that trails its state sets the count back."""
        self._waits_left -= 1

    def is_open(self, now: int) -> bool:
        """Tell whether a message that arrives now is in time for the newest state."""
        return self._state_arrival is not None and now - self._state_arrival <= self.limit

    def is_answered(self) -> bool:
        """Tell whether all that is expected for the newest state has come."""
        stamp = self._log.states.newest
        if self._plan_stamp == stamp:  # It governs the first step too.
            return True
        commands = self._log.commands
        commanded = bool(commands) and commands.newest >= stamp
        return commanded and self._plans_in_a_row < _PLANS_TO_EXPECT_ONE
