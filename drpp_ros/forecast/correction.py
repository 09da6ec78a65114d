"""What recent motion says about the model's error. Calibration and the live path share this code.

The features take one stamp or an array of them, and read nothing later than each.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, History, averages, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm
from drpp_ros.settings.calibration import CorrectionWeights, Regime
from drpp_ros.settings.predictor import PredictorSettings

FALLBACK_CLIP = 3.0
"""The fallback's clip over the usual one. Across lost samples, a smooth torque seems to jump."""


class RecentMotion(NamedTuple):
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


def motion_gap(weights: Array, fallback: Array) -> Array:
    """Return `[2 L, n]`: how two fits differ in weighing past motion for the next velocity.

    Torques are left out, so that a change of command never counts as a fault.
    """
    joints = weights.shape[1] // 2
    windows = weights.shape[2] // 3
    return (weights - fallback)[0, joints:, : 2 * windows].T


def disagreement(weight_gap: Array, features: Array) -> Array:
    """Return how far two fits disagree on each joint's next velocity, given their `motion_gap`.

    Weights fitted to clean samples can amplify a lost sample or an uneven stamp a hundredfold, and
    that shows here.
    """
    return np.abs((features[..., : len(weight_gap), :] * weight_gap).sum(-2))


class Correction:
    """A linear term for each step and state entry, added to the rollout of the physics.

    Its inputs are the `RecentMotion` features of the entry's own joint, and two more. One is the
    motion that the physics adds if the torque does not change. The other is the motion that the
    change in torque adds, with each jump clipped. One plus that last weight is the share of a small
    change's effect that is kept. Past the clip, a change has its full physical effect.
    """

    def __init__(self, joints: int, lags: Array, steps: int, dt: float, delay: float) -> None:
        self._joints = joints
        self._steps = steps
        self._lags = np.round(lags * 1e9).astype(np.int64)
        ahead = nanoseconds(dt) * np.arange(steps, 0, -1)
        self._edges = np.concatenate([ahead, -self._lags]) - nanoseconds(delay)
        self._from_states = _motion_features(lags)
        self._from_impulses = _torque_features(self._edges, steps)
        self._elapsed = dt * np.arange(1, steps + 1)[:, None]
        self._integrator = _integrator(steps, dt)

    def recent(
        self, states: History, commands: CommandLog, stamps: Array, inverse_inertia: Array
    ) -> RecentMotion:
        """Read the features."""
        now = stamps[..., None]
        past = states.at(now - self._lags).reshape(*stamps.shape, -1, self._joints)
        torques = self._from_impulses @ commands.integral(now + self._edges, now)
        changes = torques[..., : -self._steps, :] @ inverse_inertia
        jumps = torques[..., -self._steps :, :]
        features = np.concatenate([self._from_states @ past, changes], -2)
        return RecentMotion(features, jumps, inverse_inertia)

    def pushed(self, recent: RecentMotion, clip: Array | None = None) -> Array:
        """Return the motion `[H, d]` that the jumps in torque add, each within any clip."""
        jumps = recent.jumps if clip is None else np.minimum(np.maximum(recent.jumps, -clip), clip)
        return (self._integrator @ jumps @ recent.inverse_inertia).reshape(*jumps.shape[:-1], -1)

    def coasting(self, state: Array, physics: Array, pushed: Array) -> Array:
        """Return what the physics adds to constant velocity, had the torque stayed as it was."""
        n = self._joints
        added = physics - state[..., None, :] - pushed
        added[..., :n] -= self._elapsed * state[..., None, n:]
        return added

    def evaluate(
        self, weights: Array, clip: Array | None, recent: RecentMotion, state: Array, physics: Array
    ) -> Array:
        """Return the correction `[H, d]` at one stamp, for weights `[H, d, features]`."""
        pushed = self.pushed(recent)
        inputs = np.empty(weights.shape)
        inputs.reshape(self._steps, 2, self._joints, -1)[..., :-2] = recent.features.T
        inputs[..., -2] = self.coasting(state, physics, pushed)
        inputs[..., -1] = pushed if clip is None else self.pushed(recent, clip)
        return (inputs * weights).sum(-1)


class Corrected(NamedTuple):
    """The correction at one state, and what was seen on the way to it.

    Attributes:
        added: `[K, d]`, what to add to the rollout of the physics.
        regime: Which weights gave it.
        acceleration: `[n]`, the mean over the last step.
        jumped: Whether a jump in torque passed the clip.
    """

    added: Array
    regime: Regime
    acceleration: Array
    jumped: bool


class Corrector:
    """Applies the usual weights to a running predictor or, if samples are rough, the fallback's."""

    def __init__(self, fitted: CorrectionWeights, settings: PredictorSettings) -> None:
        steps = len(fitted.weights)
        self._joints = len(fitted.clip)
        self._correction = Correction(
            self._joints, fitted.lags, steps, settings.dt, settings.command_delay
        )
        self._memory = nanoseconds(settings.memory)
        self._last_step = np.diff(np.minimum(fitted.lags / settings.dt, 1))  # Each window's share.
        self._fallback = fitted.fallback
        self._weights: dict[Regime, tuple[Array, Array]] = {"usual": (fitted.weights, fitted.clip)}
        if fitted.fallback:
            self._weights["fallback"] = fitted.fallback.weights, FALLBACK_CLIP * fitted.clip
            self._weight_gap = motion_gap(fitted.weights, fitted.fallback.weights)

    def __call__(self, log: RobotLog, arm: Arm, physics: Array) -> Corrected:
        """Correct the rollout `physics` from the newest state."""
        inverse_inertia = arm.inverse_inertia(log.state[: self._joints])
        now = np.array(log.states.newest)
        recent = self._correction.recent(log.states, log.commands, now, inverse_inertia)
        regime: Regime = "fallback" if self._is_rough(log.states, recent.features) else "usual"
        weights, clip = self._weights[regime]
        jumped = bool(np.count_nonzero(np.abs(recent.jumps) > clip))
        needed_clip = clip if jumped else None
        added = self._correction.evaluate(weights, needed_clip, recent, log.state, physics)
        acceleration = self._last_step.dot(recent.features[: len(self._last_step)])
        return Corrected(added, regime, acceleration, jumped)

    def _is_rough(self, states: History, features: Array) -> bool:
        if not self._fallback:
            return False
        intervals = states.intervals(self._memory) or [0]
        longest = max(intervals)
        if 0 < nanoseconds(self._fallback.gap) < longest:
            return True
        if 0 < nanoseconds(self._fallback.unevenness) < longest - min(intervals):
            return True
        disagrees = disagreement(self._weight_gap, features) > self._fallback.limit
        return bool(np.count_nonzero(disagrees))


def _integrator(steps: int, dt: float) -> Array:
    """Return the matrix from each step's acceleration to each step's position and velocity."""
    since = np.arange(steps)[:, None] - np.arange(steps)
    to_position = (since + 0.5) * dt**2
    to_velocity = np.full(since.shape, dt)
    causal = np.stack([to_position, to_velocity], axis=1) * (since >= 0)[:, None]
    return causal.reshape(2 * steps, steps)


def _motion_features(lags: Array) -> Array:
    """Return the matrix from a joint's state at each lag to its accelerations and mismatches."""
    entries = np.eye(2 * len(lags))
    position = entries[0::2]
    velocity = entries[1::2]
    widths = np.diff(lags)[:, None]
    acceleration = (velocity[:-1] - velocity[1:]) / widths
    mismatch = (position[:-1] - position[1:]) / widths - (velocity[:-1] + velocity[1:]) / 2
    return np.vstack([acceleration, mismatch])


def _torque_features(edges: Array, steps: int) -> Array:
    """Return the matrix from the command's integral at each falling edge to changes and jumps."""
    means = averages(np.eye(len(edges)), edges)
    coming = means[:steps][::-1]
    past = means[steps:]
    return np.vstack([past[:-1] - past[1:], coming - past[0]])
