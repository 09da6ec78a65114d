"""What every kind of forecast gives."""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.hindsight import Hindsight
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import Linearization

Regime = Literal["usual", "fallback", "planned"]
"""How a mean came about. Errors differ in size between regimes, so each has sets of its own."""


class Forecast(NamedTuple):
    """The states that are expected over the horizon.

    Attributes:
        mean: `[H, d]`.
        commands: `[H, m]`, the mean command that acts during each step.
        linearize: Returns the model's Jacobians along the way. Most forecasts are never asked.
        transitions: `[H, d, d]`, each step's `A + B K`, if some step has no set of its own.
        regime: Chooses the ambiguity sets.
        hindsight: Under a plan, gives the mean for the commands that were really applied.
    """

    mean: Array
    commands: Array
    linearize: Callable[[], Linearization]
    transitions: Array | None = None
    regime: Regime = "usual"
    hindsight: Hindsight | None = None


class ForecastMethod(Protocol):
    """One way of getting a mean."""

    def __call__(self, log: RobotLog) -> Forecast:
        """Forecast from the newest state."""
