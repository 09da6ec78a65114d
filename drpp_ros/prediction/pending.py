"""Predictions that wait for the states that they predict."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.prediction.history import History
from drpp_ros.prediction.results import Prediction, Score

MAX_SCORED_SPACING = 1.095
"""In steps. Any time between two samples this far apart can be scored."""

_MAX_WAITING = 2000


def observed(states: History, targets: Array, dt: int) -> Array:
    """Tell which target times the samples are close enough to for scoring.

    In a gap longer than `MAX_SCORED_SPACING`, that is only next to a sample.
    """
    return states.bracket(targets) <= (MAX_SCORED_SPACING * dt / 2) ** 2


class Waiting(NamedTuple):
    """A prediction, what unwrapping had added to its source state, and whether the alarm was up."""

    prediction: Prediction
    turns: Array
    alarmed: bool


class Pending:
    """One queue for each step of the horizon. `dt` is in nanoseconds."""

    def __init__(self, horizon: int, dt: int) -> None:
        self._dt = dt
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

    def due(self, states: History) -> Iterator[list[tuple[Score, bool]]]:
        """Yield scores, each with its entry's `alarmed`, in rounds of distinct steps."""
        reach = states.newest + self._dt // 10_000  # Stamps that differ only by rounding are the same.
        while ripe := [
            (step, queue.popleft())
            for step, queue in enumerate(self._queues, 1)
            if queue and queue[0].prediction.stamp + step * self._dt <= reach
        ]:
            truths = self._truths(states, [entry.prediction.stamp + step * self._dt for step, entry in ripe])
            yield [
                (prediction.score(step, truth - turns - prediction.mean[step - 1]), alarmed)
                for (step, (prediction, turns, alarmed)), truth in zip(ripe, truths, strict=True)
                if truth is not None
            ]

    def _truths(self, states: History, targets: list[int]) -> list[Array | None]:
        if min(targets) >= states.newest:
            return [states.last] * len(targets)
        stamps = np.array(targets)
        usable = observed(states, stamps, self._dt) & (stamps >= states.oldest)
        return [truth if known else None for truth, known in zip(states.at(stamps), usable, strict=True)]
