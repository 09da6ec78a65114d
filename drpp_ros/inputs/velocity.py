"""Velocities for drivers that report none, or report them late."""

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


class LagCompensator:
    """Undoes a driver's filter on the velocity, as `qd = reading + lag d(reading)/dt`.

    That is exact for a first-order filter, and right to first order for any other. The slope is
    taken over at least `lag`, so that a fast stream's noise grows no more than a slow one's.

    Args:
        count: The number of velocities.
        lag: In nanoseconds.
    """

    def __init__(self, count: int, lag: int) -> None:
        self._readings = History(count, lag)
        self._count = count
        self._lag = lag

    def __call__(self, stamp: int, state: Array) -> Array:
        """Take a state, and return it with the velocities as they are now."""
        readings = self._readings
        position, reading = state[: self._count], state[self._count :]
        since = max(min(stamp - self._lag, readings.newest), readings.oldest) if readings else stamp
        readings.append(stamp, reading)
        change = reading - readings.at(np.array(since))
        lead = self._lag / max(stamp - since, self._lag)
        return np.concatenate([position, reading + lead * change])
