"""Keeps predictions until the states that they predict have come, and scores them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.forecaster import Forecast
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.settings.calibration import Regime
from drpp_ros.settings.predictor import MAX_SCORED_SPACING, PredictorSettings
from drpp_ros.uncertainty.prediction import Outcome, Prediction

_MAX_WAITING = 2000
_IN_FLIGHT = 12  # Predictions that may await one step, before each counts for less.
_OVERFLOW = 1e100


class _Waiting(NamedTuple):
    """A prediction, how it was made, and what unwrapping had added to its source state."""

    prediction: Prediction
    forecast: Forecast
    alarmed: bool
    turns: Array | None


class Scorer:
    """Has one queue of waiting predictions for each step of the horizon."""

    def __init__(self, settings: PredictorSettings) -> None:
        self._dt = nanoseconds(settings.dt)
        self._spacings: dict[Regime, float] = {
            "usual": settings.usual_spacing,
            "planned": settings.usual_spacing,
            "fallback": MAX_SCORED_SPACING * self._dt,
        }
        self._queues: list[deque[_Waiting]] = [deque() for _ in range(settings.horizon)]
        self._restarts = 0

    def add(self, log: RobotLog, forecast: Forecast, prediction: Prediction, alarmed: bool) -> None:
        """Queue a prediction from the newest state, unless so many wait that memory suffers."""
        self._forget_after_restart(log)
        if len(self._queues[-1]) < _MAX_WAITING:
            entry = _Waiting(prediction, forecast, alarmed, log.turns if log.has_turned else None)
            for queue in self._queues:
                queue.append(entry)

    def settle(self, log: RobotLog) -> list[list[Outcome]]:
        """Score every step whose target time has come, in rounds of distinct steps."""
        self._forget_after_restart(log)
        rounds = []
        while ripe := self._take_ripe(log.states.newest):
            truths = self._truths(log.states, ripe)
            outcomes = [
                self._outcome(log, step, entry, truth)
                for (step, entry), truth in zip(ripe, truths, strict=True)
                if truth is not None
            ]
            # Under a wild command the model overflows. That error would spoil all that is learnt.
            rounds.append([each for each in outcomes if each.score.distance < _OVERFLOW])
        return rounds

    def _take_ripe(self, now: int) -> list[tuple[int, _Waiting]]:
        reach = now + self._dt // 10_000  # Stamps that differ only by rounding are the same.
        return [
            (step, queue.popleft())
            for step, queue in enumerate(self._queues, 1)
            if queue and queue[0].prediction.stamp + step * self._dt <= reach
        ]

    def _truths(self, states: History, ripe: list[tuple[int, _Waiting]]) -> list[Array | None]:
        targets = [entry.prediction.stamp + step * self._dt for step, entry in ripe]
        if min(targets) >= states.newest:
            return [states.last] * len(targets)
        stamps = np.array(targets)
        spacings = np.array([self._spacings[entry.forecast.regime] for _, entry in ripe])
        usable = states.observes(stamps, spacings)
        truths = states.at(stamps)
        return [truth if known else None for truth, known in zip(truths, usable, strict=True)]

    def _outcome(self, log: RobotLog, step: int, entry: _Waiting, truth: Array) -> Outcome:
        hindsight = entry.forecast.hindsight
        mean = hindsight.mean(step, log) if hindsight else entry.prediction.mean[step - 1]
        if entry.turns is not None:
            truth = truth - entry.turns
        score = entry.prediction.score(step, truth - mean)
        # Those in flight still carry the old quantile. With many, the full rate would overshoot.
        weight = _IN_FLIGHT / max(len(self._queues[step - 1]), _IN_FLIGHT)
        return Outcome(score, entry.forecast.regime, entry.alarmed, weight)

    def _forget_after_restart(self, log: RobotLog) -> None:
        if log.restarts != self._restarts:
            self._restarts = log.restarts
            for queue in self._queues:
                queue.clear()
