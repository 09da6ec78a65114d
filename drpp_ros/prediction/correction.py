"""What recent motion says about the model's error. Calibration and the live path share this code.

Every function takes one stamp or an array of them, and reads nothing later than each.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.arm import Arm
from drpp_ros.prediction.history import CommandLog, History, nanoseconds

FALLBACK_CLIP = 3.0
"""The fallback's clip over the usual one. Across lost samples, a smooth torque seems to jump."""


def unexplained_torque(
    arm: Arm, states: History, commands: CommandLog, stamps: Array, window: float, delay: float
) -> Array:
    """Return the mean torque over the last `window` seconds that the motion does not account for."""
    n, width, now = arm.command_size, nanoseconds(window), stamps[..., None]
    past = states.at(now - np.array([0, width // 2, width]))
    acceleration = (past[..., 0, n:] - past[..., 2, n:]) / window
    applied = commands.means(now - np.array([width, 0]) - nanoseconds(delay), now)[..., 0, :]
    return applied - arm.torque(past[..., 1, :], acceleration)


class Recent(NamedTuple):
    """Features of the recent past, for each of the `n` joints, over the `L` windows between lags.

    Attributes:
        features: `[3 L - 1, n]`. For each window, the mean acceleration. Then, for each, the mean
            velocity by positions less that by velocities. Then the changes in commanded
            acceleration from each window to the next.
        jumps: `[H, n]`, the change in commanded acceleration from the last window to each step.
    """

    features: Array
    jumps: Array


def disagreement(weights: Array, fallback: Array, features: Array) -> Array:
    """Return how far two sets of weights differ on what recent motion says of each joint's next velocity.

    Weights fitted to clean samples can amplify a lost sample or an uneven stamp a hundredfold, and
    that shows here. Torques are left out, so that a change of command never counts as a fault.
    """
    joints, motion = features.shape[-1], 2 * (features.shape[-2] + 1) // 3
    difference = weights[0, joints:, :motion] - fallback[0, joints:, :motion]
    return np.abs((features[..., :motion, :] * difference.T).sum(-2))


class Correction:
    """A linear term for each step and state entry, added to the rollout of the physics.

    Its inputs are the `Recent` features of the entry's own joint, and two more. One is the motion
    that the physics adds if the torque does not change. The other is the motion that the change in
    torque adds, with each jump clipped. One plus that last weight is the share of a small change's
    effect that is kept. Past the clip, a change has its full physical effect.
    """

    def __init__(self, arm: Arm, lags: Array, steps: int, delay: float) -> None:
        self._arm, self._steps = arm, steps
        self._lags = np.round(lags * 1e9).astype(np.int64)
        self._widths = np.diff(lags)[:, None]
        ahead = nanoseconds(arm.dt) * np.arange(steps, 0, -1)
        self._edges = np.concatenate([ahead, -self._lags]) - nanoseconds(delay)
        self._elapsed = arm.dt * np.arange(1, steps + 1)[:, None]
        since = np.arange(steps)[:, None] - np.arange(steps)
        kernels = np.stack([(since + 0.5) * arm.dt**2, np.full(since.shape, arm.dt)], axis=1)
        self._integrator = (kernels * (since >= 0)[:, None]).reshape(2 * steps, steps)

    @staticmethod
    def feature_count(lags: int) -> int:
        """Return the number of weights for each step and state entry."""
        return 3 * (lags - 1) + 1

    def recent(self, states: History, commands: CommandLog, stamps: Array, inverse_inertia: Array) -> Recent:
        """Read the features."""
        n, now, steps = self._arm.command_size, stamps[..., None], self._steps
        past = states.at(now - self._lags)
        later, earlier = past[..., :-1, :], past[..., 1:, :]
        rates = (later - earlier) / self._widths
        slip = rates[..., :n] - (later[..., n:] + earlier[..., n:]) / 2
        pushes = commands.means(now + self._edges, now) @ inverse_inertia  # Latest first.
        changes = pushes[..., steps:-1, :] - pushes[..., steps + 1 :, :]
        jumps = pushes[..., steps - 1 :: -1, :] - pushes[..., steps : steps + 1, :]
        return Recent(np.concatenate([rates[..., n:], slip, changes], -2), jumps)

    def coasting(self, state: Array, physics: Array, jumps: Array) -> Array:
        """Return what the physics adds to constant velocity, had the torque stayed as it was."""
        n = self._arm.command_size
        added = physics - state[..., None, :] - self.motion(jumps)
        added[..., :n] -= self._elapsed * state[..., None, n:]
        return added

    def motion(self, jumps: Array) -> Array:
        """Integrate accelerations `[H, n]` into changes of state `[H, d]`."""
        return (self._integrator @ jumps).reshape(*jumps.shape[:-1], -1)

    def evaluate(self, weights: Array, clip: Array, recent: Recent, state: Array, physics: Array) -> Array:
        """Return the correction `[H, d]` at one stamp, for weights `[H, d, features]`."""
        inputs = np.empty(weights.shape)
        inputs.reshape(self._steps, 2, len(clip), -1)[..., :-2] = recent.features.T
        inputs[..., -2] = self.coasting(state, physics, recent.jumps)
        inputs[..., -1] = self.motion(np.minimum(np.maximum(recent.jumps, -clip), clip))
        return (inputs * weights).sum(-1)
