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
        self._log_scale = np.zeros((2, horizon))
        self._log_scale[:, : len(first)] = np.log(first[:horizon])

    def scale(self, alarmed: bool) -> Array:
        """Return the factor for each step."""
        return np.exp(self._log_scale[int(alarmed)])

    def update(self, outcome: Outcome, rate: float) -> None:
        """Move after a hit or a miss.

        The predictions in flight still carry the old radius. Where they are many, the full rate
        would overshoot and oscillate.
        """
        score = outcome.score
        rate *= min(1, _IN_FLIGHT_AT_FULL_RATE / max(outcome.in_flight, 1))
        where = int(outcome.alarmed), score.step - 1
        moved = self._log_scale[where] + rate * (score.prediction.confidence - score.inside)
        self._log_scale[where] = min(max(moved, -_MAX_LOG_SCALE), _MAX_LOG_SCALE)
