"""Stamps that go backwards, come from two clocks, or are new while the values are not."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError

_JUMP_STEPS = 5
_LEAP = 10**9  # ns
_RETURNS_TO_BE_SURE = 3
_FORGET_AFTER = 10 * 10**9  # ns
_MOVING = 0.1  # rad/s
_FEWEST_CHANGES = 3
_MOST_COPIES = 1.4  # Messages for each new value, on average.


class RewindDetector:
    """Tells a clock that jumped back, which two messages in a row confirm, from one late message.

    Args:
        dt: The step in nanoseconds.
        what: `state` or `command`, for the causes of errors.

    Attributes:
        jump: The least that counts as a jump, in nanoseconds.
    """

    def __init__(self, dt: int, what: str) -> None:
        self.jump = _JUMP_STEPS * dt
        self._what = what
        self._suspect: int | None = None

    def jumped_back(self, stamp: int, newest: int) -> bool:
        """Return whether time jumped back. Raise for a message that is merely late."""
        earlier_suspect = self._suspect
        far_back = stamp < newest - self.jump
        self._suspect = stamp if far_back else None
        if stamp >= newest:
            return False
        if far_back and earlier_suspect is not None and stamp > earlier_suspect:
            self._suspect = None
            return True
        age = f"{(newest - stamp) / 1e9:.3g} s"
        raise SampleError(f"late_{self._what}", f"a {self._what} is {age} older than the last")


class TwoClocksDetector:
    """Notices stamps that leap to and fro between two times, each of which goes on by itself."""

    def __init__(self) -> None:
        self._last = 0
        self._left_at = 0
        self._arrived_at = 0
        self._returns = 0

    def see(self, stamp: int) -> None:
        """Take the next stamp. One of zero says nothing."""
        if not stamp:
            return
        leap = abs(stamp - self._last)
        if leap > _LEAP:
            came_back = 0 < stamp - self._left_at < leap / 10
            self._returns = self._returns + 1 if came_back else 0
            self._left_at = self._last
            self._arrived_at = stamp
        elif stamp - self._arrived_at > _FORGET_AFTER:
            self._returns = 0
        self._last = stamp

    @property
    def problem(self) -> str:
        """The explanation, while it lasts."""
        if self._returns < _RETURNS_TO_BE_SURE:
            return ""
        apart = abs(self._arrived_at - self._left_at) / 1e9
        return (
            f"two publishers stamp the joint states by different clocks, {apart:.3g} s apart; "
            "give every node the same use_sim_time, or stop the second publisher"
        )


def stale_values(stamps: Array, positions: Array) -> str:
    """Return a warning if the positions `[N, n]` repeat while the arm moves, or else nothing.

    Some drivers publish copies of a state, under new stamps, until the next one comes.
    """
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
