"""The `adaptive` region: online conformal prediction on the logarithm of the radius."""

import math
from collections.abc import Sequence

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.uncertainty.prediction import Outcome

_MAX_LOG_SCALE = math.log(1e6)
_IN_FLIGHT_AT_FULL_RATE = 12


class ConformalRadius:
    """A factor on each step's Gaussian radius. It grows on a miss and shrinks on a hit.

    The two moves balance at the confidence, so that is the long-run coverage on any data, as long
    as the factor stays between 1e-6 and 1e6. There is one set of factors while the alarm is down
    and one while it is up, so that a contact leaves no trace.
    """

    def __init__(self, horizon: int, first: Sequence[float]) -> None:
        start = [*np.log(first).tolist(), *[0.0] * horizon][:horizon]
        self._log_scale = {False: start, True: start.copy()}

    def scale(self, alarmed: bool) -> Array:
        """Return the factor for each step."""
        return np.exp(self._log_scale[alarmed])

    def update(self, outcome: Outcome, inside: bool, rate: float) -> None:
        """Move after a hit or a miss.

        The predictions in flight still carry the old radius. Where they are many, the full rate
        would overshoot and oscillate.
        """
        score = outcome.score
        if outcome.in_flight > _IN_FLIGHT_AT_FULL_RATE:
            rate *= _IN_FLIGHT_AT_FULL_RATE / outcome.in_flight
        log_scale = self._log_scale[outcome.alarmed]
        moved = log_scale[score.step - 1] + rate * (score.prediction.confidence - inside)
        log_scale[score.step - 1] = min(max(moved, -_MAX_LOG_SCALE), _MAX_LOG_SCALE)
