"""Lets a predictor with new settings take over from the running one, without a pause."""

import math
from collections.abc import Callable, Iterator, Sequence
from time import perf_counter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from drpp_ros.inputs.messages import JointSample, PlanPoint
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.scheduler import Listener, Scheduler
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score


class MessageBatch(NamedTuple):
    """The messages that have queued up, oldest first.

    Plans are as `Scheduler.plan` takes them. Commands are by their topic, if that has any.
    """

    states: list[JointSample]
    plans: list[tuple[int, Sequence[str], Sequence[PlanPoint]]]
    commands: dict[str, list[JointSample]]


class Handover:
    """Hands messages to the scheduler in charge, and to its successor if it has one.

    A calibrated predictor needs a few steps of states before it can predict. So a successor
    listens in silence, and takes charge with its first prediction. If the scheduler in charge is
    not predicting either, there is nothing to wait for.

    Args:
        owner: Listens to the scheduler in charge. The handover itself listens to the successor.
        switched: Called with each scheduler that takes charge.

    Attributes:
        current: The scheduler in charge, once there is one.
    """

    def __init__(self, owner: Listener, switched: Callable[[Scheduler], None]) -> None:
        self._owner = owner
        self._switched = switched
        self._successor: Scheduler | None = None
        self._last_commands: dict[str, tuple[JointSample, int]] = {}
        self._command_topics: WeakKeyDictionary[Scheduler, str] = WeakKeyDictionary()
        self.current: Scheduler | None = None

    @property
    def newest(self) -> Scheduler | None:
        """The scheduler that is in charge, or is about to be."""
        return self._successor or self.current

    def prepare(self, settings: PredictorSettings, command_topic: str) -> Scheduler:
        """Build a successor for the commands on a topic. If it is refused, nothing changes."""
        scheduler = Scheduler(settings, Robot.of(settings), self)
        self._command_topics[scheduler] = command_topic
        if command_topic in self._last_commands:  # It may be held, and never sent again.
            scheduler.command(*self._last_commands[command_topic])
        self._successor = scheduler
        self.flush_overdue()
        return scheduler

    def take(self, batch: MessageBatch, now: int) -> None:
        """Take the messages that have queued up."""
        states, plans, commands = batch
        for topic, samples in commands.items():
            self._last_commands[topic] = samples[-1], now
        for scheduler in self._schedulers():
            for plan in plans:
                scheduler.plan(*plan, now)
            for command in commands.get(self._command_topics[scheduler], ()):
                scheduler.command(command, now)
            if states:
                scheduler.states(states, now)

    def wait_left(self) -> float:
        """Return the seconds that a state may still wait for its command."""
        return min(map(_wait_left, self._schedulers()), default=math.inf)

    def flush_overdue(self) -> None:
        """Predict from a state that has waited long enough, and replace an idle scheduler."""
        for scheduler in self._schedulers():
            if _wait_left(scheduler) <= 0:
                scheduler.flush()
        if self._successor and not _is_predicting(self.current):
            self._promote()

    def configure(self, **changes: Any) -> None:
        """Change settings that may change while running."""
        for scheduler in self._schedulers():
            scheduler.pipeline.configure(**changes)

    def predicted(self, prediction: Prediction) -> None:
        """Put the successor in charge. Pass its prediction on, unless the state has had one."""
        is_repeated = self.current and self.current.last_predicted == prediction.stamp
        self._promote()
        if not is_repeated:
            self._owner.predicted(prediction)

    def settled(self, scores: list[Score]) -> None:
        """Put a successor that cannot predict in charge too, so that it says why."""
        blocked = self._successor and self._successor.blocked
        if blocked and blocked.cause not in ("warming_up", "no_command"):
            self._promote()
            self._owner.settled(scores)

    def warn(self, cause: str, text: str) -> None:
        """Drop the successor's warnings. The scheduler in charge gets the same messages."""

    def _schedulers(self) -> Iterator[Scheduler]:
        """Yield the successor, then the scheduler in charge unless that has just been replaced."""
        predecessor = self.current
        if self._successor:
            yield self._successor
        if predecessor and predecessor is self.current:
            yield predecessor

    def _promote(self) -> None:
        assert self._successor
        self.current, self._successor = self._successor, None
        self.current.listener = self._owner
        self._switched(self.current)


def _wait_left(scheduler: Scheduler) -> float:
    if not (scheduler.waiting and scheduler.heard_at):
        return math.inf
    return scheduler.heard_at + scheduler.wait.limit / 1e9 - perf_counter()


def _is_predicting(scheduler: Scheduler | None) -> bool:
    if scheduler is None or scheduler.heard_at is None or scheduler.blocked:
        return False
    return perf_counter() - scheduler.heard_at <= scheduler.pipeline.settings.patience
