"""What recent motion says about the model's error. Calibration and the live path share this code.

The observer and the features take one stamp or an array of them, and read nothing later than each.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, History, averages, nanoseconds
from drpp_ros.models.arm import Arm

FALLBACK_CLIP = 3.0
"""The fallback's clip over the usual one. Across lost samples, a smooth torque seems to jump."""


class Observer:
    """Gives the mean torque over the last `window` seconds that the motion does not account for."""

    def __init__(self, arm: Arm, window: float, delay: float) -> None:
        self._arm, self._window, self._width = arm, window, nanoseconds(window)
        self._ages = np.array([0, self._width // 2, self._width])
        self._edges = np.array([0, self._width]) + nanoseconds(delay)

    def __call__(self, states: History, commands: CommandLog, stamps: Array) -> Array:
        """Return `[n]` for each stamp."""
        n, now = self._arm.command_size, stamps[..., None]
        past, impulse = states.at(now - self._ages), commands.integral(now - self._edges, now)
        acceleration = (past[..., 0, n:] - past[..., 2, n:]) / self._window
        return (impulse[..., 0, :] - impulse[..., 1, :]) / self._width - self._arm.torque(
            past[..., 1, :], acceleration
        )


class Recent(NamedTuple):
    """Features of the recent past, for each of the `n` joints, over the `L` windows between lags.

    Attributes:
        features: `[3 L - 1, n]`. For each window, the mean acceleration. Then, for each, the mean
            velocity by positions less that by velocities. Then the changes in commanded
            acceleration from each window to the next.
        jumps: `[H, n]`, the change in torque from the last window to each step.
        inverse_inertia: `[n, n]`, which turns those into accelerations.
    """

    features: Array
    jumps: Array
    inverse_inertia: Array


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
        ahead = nanoseconds(arm.dt) * np.arange(steps, 0, -1)
        self._edges = np.concatenate([ahead, -self._lags]) - nanoseconds(delay)
        self._from_states, self._from_impulses = (
            _motion_features(lags),
            _torque_features(self._edges, steps),
        )
        self._elapsed = arm.dt * np.arange(1, steps + 1)[:, None]
        since = np.arange(steps)[:, None] - np.arange(steps)
        kernels = np.stack([(since + 0.5) * arm.dt**2, np.full(since.shape, arm.dt)], axis=1)
        self._integrator = (kernels * (since >= 0)[:, None]).reshape(2 * steps, steps)

    @staticmethod
    def feature_count(lags: int) -> int:
        """Return the number of weights for each step and state entry."""
        return 3 * (lags - 1) + 1

    def recent(
        self, states: History, commands: CommandLog, stamps: Array, inverse_inertia: Array
    ) -> Recent:
        """Read the features."""
        now = stamps[..., None]
        past = states.at(now - self._lags).reshape(*stamps.shape, -1, self._arm.command_size)
        torques = self._from_impulses @ commands.integral(now + self._edges, now)
        changes, jumps = (
            torques[..., : -self._steps, :] @ inverse_inertia,
            torques[..., -self._steps :, :],
        )
        return Recent(
            np.concatenate([self._from_states @ past, changes], -2), jumps, inverse_inertia
        )

    def coasting(self, state: Array, physics: Array, recent: Recent) -> Array:
        """Return what the physics adds to constant velocity, had the torque stayed as it was."""
        n = self._arm.command_size
        added = physics - state[..., None, :] - self._motion(recent.jumps, recent)
        added[..., :n] -= self._elapsed * state[..., None, n:]
        return added

    def pushed(self, recent: Recent, clip: Array) -> Array:
        """Return the motion `[H, d]` that the jumps in torque add, each within the clip."""
        return self._motion(np.minimum(np.maximum(recent.jumps, -clip), clip), recent)

    def evaluate(
        self, weights: Array, clip: Array, recent: Recent, state: Array, physics: Array
    ) -> Array:
        """Return the correction `[H, d]` at one stamp, for weights `[H, d, features]`."""
        inputs = np.empty(weights.shape)
        inputs.reshape(self._steps, 2, len(clip), -1)[..., :-2] = recent.features.T
        inputs[..., -2] = self.coasting(state, physics, recent)
        inputs[..., -1] = self.pushed(recent, clip)
        return (inputs * weights).sum(-1)

    def _motion(self, jumps: Array, recent: Recent) -> Array:
        return (self._integrator @ jumps @ recent.inverse_inertia).reshape(*jumps.shape[:-1], -1)


def _motion_features(lags: Array) -> Array:
    """Return the matrix from a joint's position and velocity at each lag to its accelerations and mismatches."""
    position, velocity = np.eye(2 * len(lags))[0::2], np.eye(2 * len(lags))[1::2]
    widths = np.diff(lags)[:, None]
    mismatch = (position[:-1] - position[1:]) / widths - (velocity[:-1] + velocity[1:]) / 2
    return np.vstack([(velocity[:-1] - velocity[1:]) / widths, mismatch])


def _torque_features(edges: Array, steps: int) -> Array:
    """Return the matrix from the command's integral at each edge, latest first, to its changes and jumps."""
    means = averages(np.eye(len(edges)), edges)
    coming, past = means[:steps][::-1], means[steps:]
    return np.vstack([past[:-1] - past[1:], coming - past[0]])
