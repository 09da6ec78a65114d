"""Notices a driver that publishes copies of a state, under new stamps, until the next one comes."""

import numpy as np

from drpp_ros.core.arrays import Array

_MOVING = 0.1  # rad/s
_FEWEST_CHANGES = 3
_MOST_COPIES = 1.4  # Messages for each new value, on average.


def stale_values(stamps: Array, positions: Array) -> str:
    """Return a warning if the positions `[N, n]` repeat while the arm moves, or else nothing."""
    changes = 1 + np.flatnonzero(np.diff(positions, axis=0).any(axis=1))
    waits = np.diff(stamps[changes]) / 1e9
    jumps = np.abs(np.diff(positions[changes], axis=0)).max(axis=1, initial=0)
    moving = jumps > _MOVING * waits
    if moving.sum() < _FEWEST_CHANGES or np.diff(changes)[moving].mean() <= _MOST_COPIES:
        return ""
    true_period = waits[moving].mean()
    stamped_period = np.median(np.diff(stamps)) / 1e9
    return (
        f"the states repeat while the arm moves: they are stamped every {stamped_period:.3g} s, "
        f"but change only every {true_period:.3g} s; publish each once, and make `dt` that long"
    )
