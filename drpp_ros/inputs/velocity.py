"""A velocity for drivers that report positions alone."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import History


class VelocityEstimator:
    """Takes the slope, at its end, of a parabola through three positions over the last step.

    Args:
        count: The number of positions.
        dt: The step in nanoseconds.
        span: How far back positions are kept.
    """

    def __init__(self, count: int, dt: int, span: int | None) -> None:
        self._positions = History(count, span)
        self._dt = dt

    def __call__(self, stamp: int, position: Array, states: History) -> Array | None:
        """Take a position, and return the velocity there once enough are known."""
        last = max(self._positions.newest, states.newest)
        spacing = max(self._dt // 2, stamp - last)
        start = stamp - 2 * spacing
        self._positions.append(stamp, position)
        # The states are better once there are enough, since some may have come with a velocity.
        past = states if states and start >= states.oldest else self._positions
        if start < past.oldest:
            return None
        recent, earlier = past.at(np.array([stamp - spacing, start]))[:, : len(position)]
        return (3 * position - 4 * recent + earlier) * (0.5e9 / spacing)
