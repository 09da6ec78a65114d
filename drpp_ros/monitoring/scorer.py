"""Predictions that wait for the states that they predict."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import History
from drpp_ros.uncertainty.prediction import Prediction, Score

MAX_SCORED_SPACING = 1.095
"""In steps. Any time between two samples this far apart can be scored."""

_MAX_WAITING = 2000


def observed(states: History, targets: Array, spacing: Array | float) -> Array:
    """Tell which target times the samples are close enough to for scoring.

    That is anywhere between samples up to `spacing` nanoseconds apart, and only next to a sample in a longer gap.
    """
    return states.bracket(targets) <= (spacing / 2) ** 2


class Waiting(NamedTuple):
    """A prediction, what unwrapping had added to its source state, and how it was made."""

    prediction: Prediction
    turns: Array
    alarmed: bool
    fell_back: bool


class Scorer:
    """One queue for each step of the horizon.

    Args:
        horizon: The number of steps.
        dt: The step in nanoseconds.
        usual_gap: `fallback_gap` in nanoseconds, or 0. Interpolating across a longer one can err
            more than a calibrated prediction does, so only a prediction by the fallback is scored there.
    """

    def __init__(self, horizon: int, dt: int, usual_gap: int) -> None:
        self._dt, widest = dt, MAX_SCORED_SPACING * dt
        self._spacings = min(usual_gap or widest, widest), widest
        self._queues: list[deque[Waiting]] = [deque() for _ in range(horizon)]

    def add(self, entry: Waiting) -> None:
        """Queue a prediction, unless so many wait that memory would suffer."""
        if len(self._queues[-1]) < _MAX_WAITING:
            for queue in self._queues:
                queue.append(entry)

    def count(self, step: int) -> int:
        """Return how many predictions wait for a step, from 1."""
        return len(self._queues[step - 1])

    def clear(self) -> None:
        """Forget every prediction."""
        for queue in self._queues:
            queue.clear()

    def due(self, states: History) -> Iterator[list[tuple[Score, Waiting]]]:
        """Yield scores, each with its entry, in rounds of distinct steps."""
        reach = (
            states.newest + self._dt // 10_000
        )  # Stamps that differ only by rounding are the same.
        while ripe := [
            (step, queue.popleft())
            for step, queue in enumerate(self._queues, 1)
            if queue and queue[0].prediction.stamp + step * self._dt <= reach
        ]:
            truths = self._truths(states, ripe)
            yield [
                (
                    entry.prediction.score(
                        step, truth - entry.turns - entry.prediction.mean[step - 1]
                    ),
                    entry,
                )
                for (step, entry), truth in zip(ripe, truths, strict=True)
                if truth is not None
            ]

    def _truths(self, states: History, ripe: list[tuple[int, Waiting]]) -> list[Array | None]:
        targets = [entry.prediction.stamp + step * self._dt for step, entry in ripe]
        if min(targets) >= states.newest:
            return [states.last] * len(targets)
        stamps, spacings = (
            np.array(targets),
            np.array([self._spacings[entry.fell_back] for _, entry in ripe]),
        )
        usable = observed(states, stamps, spacings) & (stamps >= states.oldest)
        return [
            truth if known else None for truth, known in zip(states.at(stamps), usable, strict=True)
        ]
