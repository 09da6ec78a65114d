"""How much of the recorded torque a model's inverse dynamics explain.

This is the test of the physics. A small prediction error is not, because past motion alone predicts
a smooth recording well.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.models.arm import Arm

POOR = 0.7  # An explained share under this draws a warning.
_CONSTANT = 1e-6  # A torque that varies by less than this share of its size.


class ExplainedTorque(NamedTuple):
    """The two sides of the equation of motion, in the recording's unit of effort.

    Attributes:
        recorded: `[N, n]`, the effort that acted.
        residual: `[N, n]`, that less what the model needs for the motion.
        judged: `[N, n]`, the rows that count. Friction at rest can balance any small torque, so
            they are those in which a joint neither stops nor reverses.
    """

    recorded: Array
    residual: Array
    judged: Array

    @classmethod
    def of(cls, arm: Arm, motion: SmoothedMotion, command_delay: float) -> "ExplainedTorque":
        """Set a model beside a recording."""
        states = np.hstack([motion.position, motion.velocity])
        needed = motion.smooth(arm.torque(states, motion.acceleration))
        recorded = motion.smooth(motion.commands(command_delay - motion.velocity_lag))
        return cls(recorded, recorded - needed, motion.sliding & (motion.directions > 0))

    @property
    def unexplained(self) -> Array:
        """The RMS of each joint's residual. NaN for a joint that stood still."""
        return np.sqrt(masked_mean(self.residual**2, self.judged))

    @property
    def share(self) -> Array:
        """The explained share of each effort's variance, from 0 to 1.

        It is NaN for a joint that stood still, or whose effort never changed.
        """
        spread = masked_spread(self.recorded, self.judged)
        varies = spread > _CONSTANT * np.abs(self.recorded).max(0)
        return np.maximum(1 - (self.unexplained / np.where(varies, spread, np.nan)) ** 2, 0)


def masked_mean(rows: Array, mask: Array) -> Array:
    """Average each column over its own rows. NaN for a column that has none."""
    counts = mask.sum(0)
    return np.sum(rows * mask, axis=0) / np.where(counts, counts, np.nan)


def masked_spread(rows: Array, mask: Array) -> Array:
    """Return each column's standard deviation over its own rows."""
    return np.sqrt(masked_mean((rows - masked_mean(rows, mask)) ** 2, mask))
