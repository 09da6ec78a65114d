"""How calibration tells its caller of warnings, of progress, and of what it cannot fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError


class RefusalError(InputError):
    """A calibration could be made, but it would mislead."""


def refuse(reason: str) -> None:
    """Stop the calibration."""
    raise RefusalError(reason)


def ignore(text: str) -> None:
    """Let a message pass."""


class Reporter(NamedTuple):
    """Where messages go.

    Attributes:
        note: Receives each warning.
        progress: Receives the name of each stage as it begins.
        refuse: Receives the reason why the result would mislead. If it returns, the work goes on.
    """

    note: Callable[[str], None]
    progress: Callable[[str], None] = ignore
    refuse: Callable[[str], None] = refuse


def naming(text: str, joints: Sequence[str], which: Array) -> str:
    """Return the text, followed by the joints that it concerns."""
    return f"{text}: {', '.join(np.array(joints)[which])}"
