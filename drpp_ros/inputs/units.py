"""Tells states whose unit is not the radian."""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.description import Description

DEGREES = "far outside the URDF's limits, so check that the unit is rad and not degrees"
DEGREES_REMEDY = "in a CSV file, put the unit in the header, as in `elbow/position [deg]`"
_FASTEST = 10.0  # rad/s. Stands in for a velocity limit that the URDF lacks.


class Excess(NamedTuple):
    """Which joints are far beyond their limits, as they are when recorded in degrees."""

    position: Array
    speed: Array

    @classmethod
    def of(cls, states: Array, description: Description) -> "Excess":
        """Judge states `[N, 2 n]`."""
        position, velocity = np.hsplit(states, 2)
        overshoot = np.maximum(position - description.upper, description.lower - position).max(0)
        usual_top_speed = np.percentile(np.abs(velocity), 90, axis=0)
        limit = np.where(np.isfinite(description.max_velocity), description.max_velocity, _FASTEST)
        return cls(overshoot > np.pi, usual_top_speed > 3 * limit)

    @property
    def either(self) -> Array:
        """The joints that are suspect. A joint that winds on, or a wrong limit, looks the same."""
        return self.position | self.speed
