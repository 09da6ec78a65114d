"""Stamps that go backwards."""

from drpp_ros.errors import SampleError

_JUMP_STEPS = 5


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
