"""Lets a predictor with new settings take over from the running one, without a pause."""

import math
from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import Any, Protocol

from drpp_ros.inputs.messages import JointSample, Values
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.scheduler import Listener, Scheduler
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

Plan = tuple[int, Sequence[str], Sequence[tuple[int, Values]]]


class Owner(Listener, Protocol):
    """Hears only the scheduler in charge."""

    def switched(self, scheduler: Scheduler) -> None:
        """Another scheduler is in charge from now on."""


class Handover:
    """Hands messages to the scheduler in charge, and to its successor if it has one.

    A calibrated predictor needs a few steps of states before it can predict. So a successor
    listens in silence, and takes charge with its first prediction. If the scheduler in charge is
    not predicting either, there is nothing to wait for.

    Attributes:
        current: The scheduler in charge, once there is one.
    """

    def __init__(self, owner: Owner) -> None:
        self._owner = owner
        self._successor: Scheduler | None = None
        self._last_commands: list[tuple[JointSample, int]] = []
        self._last_stamp: int | None = None
        self.current: Scheduler | None = None

    @property
    def newest(self) -> Scheduler | None:
        """The scheduler that is in charge, or is about to be."""
        return self._successor or self.current

    def prepare(self, settings: PredictorSettings) -> Scheduler:
        """Build a successor. If its settings are refused, nothing changes."""
        relay = _Relay(self)
        scheduler = Scheduler(settings, Robot.of(settings), relay)
        relay.scheduler = scheduler
        if settings.command_source != "measured":
            for command, arrival in self._last_commands:  # It may be held, and never sent again.
                scheduler.command(command, arrival)
        self._successor = scheduler
        self.flush_overdue()
        return scheduler

    def take(
        self,
        states: Sequence[JointSample],
        commands: Sequence[JointSample],
        plans: Sequence[Plan],
        now: int,
    ) -> None:
        """Take the messages that have queued up."""
        if commands:
            self._last_commands = [(commands[-1], now)]
        for scheduler in self._schedulers():
            for plan in plans:
                scheduler.plan(*plan, now)
            if scheduler.pipeline.settings.command_source != "measured":
                for command in commands:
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
            self._promote(self._successor)

    def configure(self, **changes: Any) -> None:
        """Change settings that may change while running."""
        for scheduler in self._schedulers():
            scheduler.pipeline.configure(**changes)

    def predicted(self, scheduler: Scheduler, prediction: Prediction) -> None:
        """Pass a prediction on, unless it repeats the predecessor's last."""
        repeated = False
        if scheduler is self._successor:
            self._promote(scheduler)
            repeated = prediction.stamp == self._last_stamp
        if not repeated:
            self._last_stamp = prediction.stamp
            self._owner.predicted(prediction)

    def settled(self, scheduler: Scheduler, scores: list[Score]) -> None:
        """Pass scores on. A successor that cannot predict takes charge too, and so says why."""
        cause = scheduler.blocked.cause if scheduler.blocked else ""
        if scheduler is self._successor and cause not in ("warming_up", "no_command"):
            self._promote(scheduler)
        if scheduler is self.current:
            self._owner.settled(scores)

    def warn(self, scheduler: Scheduler, cause: str, text: str) -> None:
        """Pass on a warning from the scheduler in charge."""
        if scheduler is self.current:
            self._owner.warn(cause, text)

    def _schedulers(self) -> Iterator[Scheduler]:
        """Yield the successor, then the scheduler in charge unless that has just been replaced."""
        predecessor = self.current
        if self._successor:
            yield self._successor
        if predecessor and predecessor is self.current:
            yield predecessor

    def _promote(self, scheduler: Scheduler) -> None:
        self.current = scheduler
        self._successor = None
        self._owner.switched(scheduler)


class _Relay:
    """Tells the handover which scheduler is speaking."""

    scheduler: Scheduler

    def __init__(self, handover: Handover) -> None:
        self._handover = handover

    def predicted(self, prediction: Prediction) -> None:
        self._handover.predicted(self.scheduler, prediction)

    def settled(self, scores: list[Score]) -> None:
        self._handover.settled(self.scheduler, scores)

    def warn(self, cause: str, text: str) -> None:
        self._handover.warn(self.scheduler, cause, text)


def _wait_left(scheduler: Scheduler) -> float:
    if not (scheduler.waiting and scheduler.heard_at):
        return math.inf
    return scheduler.heard_at + scheduler.wait.limit / 1e9 - perf_counter()


def _is_predicting(scheduler: Scheduler | None) -> bool:
    if scheduler is None or scheduler.heard_at is None or scheduler.blocked:
        return False
    return perf_counter() - scheduler.heard_at <= scheduler.pipeline.settings.patience
