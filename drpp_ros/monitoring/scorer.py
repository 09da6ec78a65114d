"""Keeps predictions until the states that they predict have come, and scores them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.forecast import Forecast, Regime
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Outcome, Prediction

MAX_SCORED_SPACING = 1.095
"""In steps. Any time between two samples this far apart can be scored."""

_MAX_WAITING = 2000


def observed(states: History, targets: Array, spacing: Array | float) -> Array:
    """Tell which target times the samples are close enough to for scoring.

    That is anywhere between samples up to `spacing` nanoseconds apart. In a longer gap, it is only
    next to a sample.
    """
    return states.bracket(targets) <= (spacing / 2) ** 2


class _Waiting(NamedTuple):
    """A prediction, how it was made, and what unwrapping had added to its source state."""

    prediction: Prediction
    regime: Regime
    alarmed: bool
    turns: Array


class Scorer:
    """Has one queue of waiting predictions for each step of the horizon."""

    def __init__(self, settings: PredictorSettings) -> None:
        self._dt = nanoseconds(settings.dt)
        widest = MAX_SCORED_SPACING * self._dt
        # Interpolating across an unusual gap can err more than a calibrated prediction does.
        usual = min(nanoseconds(settings.fallback_gap) or widest, widest)
        self._spacings: dict[Regime, float] = {"usual": usual, "fallback": widest}
        self._queues: list[deque[_Waiting]] = [deque() for _ in range(settings.horizon)]
        self._restarts = 0

    def add(self, log: RobotLog, forecast: Forecast, prediction: Prediction, alarmed: bool) -> None:
        """Queue a prediction from the newest state, unless so many wait that memory suffers."""
        self._forget_after_restart(log)
        if len(self._queues[-1]) < _MAX_WAITING:
            entry = _Waiting(prediction, forecast.regime, alarmed, log.turns)
            for queue in self._queues:
                queue.append(entry)

    def settle(self, log: RobotLog) -> list[list[Outcome]]:
        """Score every step whose target time has come, in rounds of distinct steps."""
        self._forget_after_restart(log)
        rounds = []
        while ripe := self._take_ripe(log.states.newest):
            truths = self._truths(log.states, ripe)
            rounds.append(
                [
                    self._outcome(step, entry, truth)
                    for (step, entry), truth in zip(ripe, truths, strict=True)
                    if truth is not None
                ]
            )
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
        spacings = np.array([self._spacings[entry.regime] for _, entry in ripe])
        usable = observed(states, stamps, spacings) & (stamps >= states.oldest)
        truths = states.at(stamps)
        return [truth if known else None for truth, known in zip(truths, usable, strict=True)]

    def _outcome(self, step: int, entry: _Waiting, truth: Array) -> Outcome:
        error = truth - entry.turns - entry.prediction.mean[step - 1]
        score = entry.prediction.score(step, error)
        return Outcome(score, entry.regime, entry.alarmed, len(self._queues[step - 1]))

    def _forget_after_restart(self, log: RobotLog) -> None:
        if log.restarts != self._restarts:
            self._restarts = log.restarts
            for queue in self._queues:
                queue.clear()
