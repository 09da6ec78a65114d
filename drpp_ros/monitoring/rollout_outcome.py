"""How well a model predicts under the recorded commands, beside constant velocity.

This is what an MPC gets. `drpp calibrate` and `drpp evaluate` both judge by it.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array

_BEATEN = 1.05  # Times constant velocity's error.
_NEGLIGIBLE = 0.01  # Times constant velocity's mean error over the joints.


class RolloutOutcome(NamedTuple):
    """The RMS `[n]` of a quantity's errors at a `step`, and of constant velocity's.

    The quantity is the velocity under torques, and the position under setpoints.
    """

    step: int
    error: Array
    constant_velocity: Array
    quantity: str = "velocity"

    @classmethod
    def of_positions(
        cls, starts: Array, truths: Array, errors: Array, dt: float
    ) -> "RolloutOutcome":
        """Sum up the errors `[N, H, d]` of rollouts from the states `[N, d]`."""
        step = errors.shape[1]
        position, velocity = np.hsplit(starts, 2)
        coasting = np.hsplit(truths[:, -1], 2)[0] - position - step * dt * velocity
        own = np.hsplit(errors[:, -1], 2)[0]
        error, other = np.sqrt(np.nanmean(np.square([own, coasting]), axis=1))
        return cls(step, error, other, "position")

    @property
    def is_beaten(self) -> Array:
        """The joints that constant velocity predicts clearly better."""
        negligible = _NEGLIGIBLE * self.constant_velocity.mean() + 1e-9
        return self.error > _BEATEN * self.constant_velocity + negligible
