"""What every kind of forecast gives."""

from typing import Literal, NamedTuple, Protocol

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.robot_log import RobotLog

Regime = Literal["usual", "fallback"]
"""How a mean came about. Errors differ in size between regimes, so each has sets of its own."""


class Forecast(NamedTuple):
    """The states that are expected over the horizon.

    Attributes:
        mean: `[H, d]`.
        commands: `[H, m]`, the mean command that acts during each step.
        transitions: `[H, d, d]`, each step's `A + B K`, if some step has no set of its own.
        regime: Chooses the ambiguity sets.
    """

    mean: Array
    commands: Array
    transitions: Array | None = None
    regime: Regime = "usual"


class ForecastMethod(Protocol):
    """One way of getting a mean."""

    def __call__(self, log: RobotLog, commands: Array) -> Forecast:
        """Forecast from the newest state, with these commands `[H, m]` acting."""
