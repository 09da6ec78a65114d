"""What a contact adds to the sets. It may end or double at any moment."""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array

# A margin at 5% risk is over four deviations, so it then covers all of the contact's effect.
_DEVIATION = 0.25
_TURNING = 0.35  # The share by which the torque on one joint may change on its own.


class Disturbance(NamedTuple):
    """An external torque's effect on each joint.

    Attributes:
        acceleration: `[n]`, what it adds now.
        spread: `[n]`, how far each entry of that may be off.
    """

    acceleration: Array
    spread: Array

    @classmethod
    def of(cls, inverse_inertia: Array, torque: Array, uncertainty: Array) -> "Disturbance":
        """Work it out from a torque that is known to within `uncertainty`."""
        acceleration = inverse_inertia.dot(torque)
        doubt = np.linalg.norm(inverse_inertia * np.hypot(_TURNING * torque, uncertainty), axis=1)
        return cls(acceleration, np.hypot(acceleration / 2, doubt))

    def covariance(self, dt: float, steps: int) -> Array:
        """Return `[steps, d, d]`, for an unforeseen change of that size.

        It may have come a step ago, and so be in the filtered velocity already.
        """
        time = dt * np.arange(1, steps + 1)
        effects = _DEVIATION * np.column_stack([time**2 / 2 + time * dt, time + dt])[..., None]
        along = (effects * self.acceleration).reshape(steps, -1)
        across = (effects * self.spread).reshape(steps, -1)
        return along[:, :, None] * along[:, None] + across[:, None] ** 2 * np.eye(along.shape[1])
