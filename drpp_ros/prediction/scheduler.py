"""Decides when to predict. The node and `drpp evaluate` both hand their messages to a `Scheduler`."""

from collections import deque
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Protocol

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.message_reader import MessageReader
from drpp_ros.inputs.messages import Event, JointSample, Values
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

_FRUITLESS_WAITS = 10
_MIN_CATCH_UP = 0.01


class Listener(Protocol):
    """Receives what a feed produces."""

    def predicted(self, prediction: Prediction) -> None:
        """A prediction is ready."""

    def settled(self, scores: list[Score]) -> None:
        """The state has been scored, and the alarm updated."""

    def warn(self, cause: str, text: str) -> None:
        """A sample was dropped, or something else is worth a line in the log."""


class Scheduler:
    """Runs messages through the pipeline. No method raises on a bad message.

    A controller computes its command from a state, so the command often arrives just after it. While
    commands do that, a state is held back, and `waiting` is true. The owner then calls `flush` after
    `command_wait`, unless the command has come first. After ten waits in vain, waiting stops until a
    command trails its state again. A plan is awaited too, if one answered each of the last two states.

    Attributes:
        wait: `command_wait` in nanoseconds.
        heard_at: The `perf_counter` when the last usable state came.
        blocked: Why that state gave no prediction, if it did not.
        compute_times: The seconds that the last predictions took.
    """

    def __init__(
        self, settings: PredictorSettings, robot: Robot, listener: Listener, keep_all: bool = False
    ) -> None:
        self.robot, self._listener = robot, listener
        self.pipeline = Pipeline(settings, robot.model, keep_all)
        self._seen = self.pipeline.seen
        self.intake = MessageReader(settings, robot, self._seen, listener.warn)
        self.wait = (
            0
            if settings.command_source == "measured"
            else nanoseconds(settings.command_wait * settings.dt)
        )
        self._waits_left = _FRUITLESS_WAITS
        self._last_predicted = 0
        self._plan_stamp: int | None = None
        self._plan_trailed, self._plans_in_a_row = False, 0
        self.waiting = False
        self._arrival: int | None = None
        self.heard_at: float | None = None
        self.blocked: SampleError | None = None
        self.compute_times: deque[float] = deque(maxlen=200)

    def states(self, samples: Sequence[JointSample], now: int) -> None:
        """Take the states that have queued up, oldest first. The newest usable one always gets its prediction.

        The others are remembered, but are not predicted from if they come within half a step of
        the last prediction, or once catching up has taken a whole step.
        """
        states = [state for sample in samples if (state := self.intake.assemble(sample))]
        skipped = False
        if (
            len(states) > 1 and not states[-1][0]
        ):  # Without stamps, they cannot be told apart in time.
            self.intake.drops["superseded"] += len(states) - 1
        elif len(states) > 1:
            skipped = self._catch_up(states[:-1], now)
        due = bool(states) and self._accept(*states[-1], now)
        if (
            skipped and not due and self._seen.states
        ):  # The last was unusable, so the one before it is the newest.
            self.intake.drops["superseded"] -= 1
            due = True
        if due:
            commands, stamp = self._seen.commands, self._seen.states.newest
            if commands and commands.newest == stamp:
                self._waits_left = _FRUITLESS_WAITS
            self.waiting = bool(self.wait and self._waits_left and not self._is_answered())
            if not self.waiting:
                self._predict()

    def command(self, sample: JointSample, now: int) -> None:
        """Take a command. See `MessageReader.command`."""
        self.intake.command(sample, now)
        if self._trails_a_state(now):
            if sample.stamp <= self._seen.states.newest:
                self._waits_left = _FRUITLESS_WAITS
            if self.waiting:
                self.intake.stamp_waiting(now, self._seen.states.newest)
        if self.waiting and self._is_answered():
            self.flush()

    def plan(
        self, stamp: int, names: Sequence[str], points: Sequence[tuple[int, Values]], now: int
    ) -> None:
        """Take a plan. See `MessageReader.plan`."""
        self.intake.plan(stamp, names, points, now)
        self._plan_stamp = stamp
        if self._trails_a_state(now) and stamp == self._seen.states.newest:
            self._plan_trailed, self._waits_left = True, _FRUITLESS_WAITS
        if self.waiting and self._is_answered():
            self.flush()

    def flush(self) -> None:
        """Stop waiting, and predict with the command that is in force."""
        if self.waiting:
            self.waiting = False
            self._waits_left -= 1
            self._predict()

    def replay(self, events: Iterable[Event]) -> None:
        """Take recorded messages in their order of arrival, waiting for commands as the node would."""
        for arrival, is_command, sample in events:
            if not self._trails_a_state(arrival):
                self.flush()
            if is_command:
                self.command(sample, arrival)
            else:
                self.states([sample], arrival)
        self.flush()

    def _catch_up(self, states: Sequence[tuple[int, Array]], now: int) -> bool:
        """Return whether the last state that was due got no prediction."""
        settings, skipped = self.pipeline.settings, False
        deadline = perf_counter() + max(settings.dt, _MIN_CATCH_UP)
        spacing = 0 if settings.min_period else nanoseconds(settings.dt / 2)
        for state in states:
            if not self._accept(*state, now):
                continue
            skipped = (
                abs(self._seen.states.newest - self._last_predicted) < spacing
                or perf_counter() > deadline
            )
            if skipped:
                self.intake.drops["superseded"] += 1
            else:
                self._predict()
        return skipped

    def _accept(self, stamp: int, fields: Array, now: int) -> bool:
        self.flush()
        if not self.intake.state(stamp, fields, now):
            return False
        self._arrival, self.heard_at = now, perf_counter()
        self._plans_in_a_row, self._plan_trailed = (
            self._plans_in_a_row + 1 if self._plan_trailed else 0,
            False,
        )
        return self.pipeline.is_due()

    def _trails_a_state(self, now: int) -> bool:
        return self._arrival is not None and now - self._arrival <= self.wait

    def _is_answered(self) -> bool:
        commands, stamp = self._seen.commands, self._seen.states.newest
        if self._plan_stamp == stamp:  # It governs the first step too.
            return True
        return bool(commands) and commands.newest >= stamp and self._plans_in_a_row < 2

    def _predict(self) -> None:
        started = perf_counter()
        try:
            prediction = self.pipeline.predict()
        except SampleError as error:
            self.blocked = error.with_traceback(None)
            self.intake.drop(error)
        else:
            elapsed = perf_counter() - started
            self._listener.predicted(prediction)
            self.compute_times.append(elapsed)
            self.intake.reasons.clear()
            self.blocked, self._last_predicted = None, prediction.stamp
        self._listener.settled(self.pipeline.settle())
