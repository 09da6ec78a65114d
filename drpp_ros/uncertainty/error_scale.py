"""How large each entry's error will be, given the predicted path and the recent errors.

This is a GARCH model with exogenous terms. For each step and each entry of the state, the error's
variance, over that of the calibration as a whole, is

    scale^2 = w0 + w1 joint + w2 arm + w3 speed + w4 change + w5 change^2 + w6 reversals

`joint` and `arm` are the squared errors of the last few steps. The rest add up along the predicted
path, so a hard move widens the set before it starts. Calibration fits the weights, and none is
negative. It shares the functions for the terms with the running predictor.
"""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.settings.calibration import ScaleWeights

RECENT_RATE = 0.3
"""The weight of each step's error in the running mean of the squares."""

OUTLIER = 100.0
"""In variances. A larger error counts as this much, so that no single sample does lasting harm."""

_UNDER_WAY = 0.05  # rad/s. About here a joint has started, or stopped.
_FAMILIAR_RATE = 0.05
_MOST_NOVEL = 3.0
_FAR_OUT = 3.0  # Deviations.
_RARELY = 0.02
_TAIL_RATE = 0.05
_HEAVIEST_TAIL = 2.0
_LEVEL_RATE = 0.03
_LEVEL_BY_CHANCE = 1.5  # A mean of some thirty squares often gets this high though nothing changed.


def path_terms(states: Array, means: Array) -> Array:
    """Return `[4, ..., K, n]` for the paths `[..., K, d]` that start from `[..., d]`.

    For each joint and up to each step, these are the sum of its speeds, the sum of its changes in
    velocity, that squared, and how often it started, stopped or reversed.
    """
    n = states.shape[-1] // 2
    velocity = np.concatenate([states[..., None, n:], means[..., n:]], -2)
    direction = np.tanh(velocity / _UNDER_WAY)
    later = velocity[..., 1:, :]
    change = later - velocity[..., :-1, :]
    turn = direction[..., 1:, :] - direction[..., :-1, :]
    terms = np.abs([later, change, change, turn]).cumsum(-2)
    terms[2] **= 2
    return terms


def relative_squares(errors: Array, typical: Array) -> Array:
    """Return the errors' squares over the typical ones. Even the widest scale has its outliers."""
    return np.minimum((errors / typical) ** 2, OUTLIER**2)


def recent_terms(squares: Array) -> tuple[Array, Array]:
    """Pool running means `[..., K, d]` into each joint's `[..., n]` and the arm's `[..., 1]`.

    The early steps count most, since their errors are the first to show a change.
    """
    steps, size = squares.shape[-2:]
    weights = 1 / np.arange(1, steps + 1)
    by_entry = weights @ squares / (2 * weights.sum())
    by_joint = by_entry[..., : size // 2] + by_entry[..., size // 2 :]
    return by_joint, by_joint.sum(-1, keepdims=True) / (size // 2)


class ErrorScale:
    """Applies the weights to a running predictor.

    A calibration sees no lasting change, so its weights follow only a part of one. The level sees
    to the rest. It is the running mean of the squared errors over what the weights foretold, half
    an entry's own and half the arm's. It only ever widens, so a quiet spell leaves nothing behind.

    Errors that come in bursts, as when a drive saturates, are too brief for that mean. So the level
    also tracks a quantile: it grows while over 2% of an entry's errors are three deviations out.

    None of this knows of speeds that the arm has not had yet. So a path that is `x` times as fast as is
    familiar widens its joint by `x`, and the whole arm by the largest `x`.

    Args:
        fitted: The calibration's weights.
        top_speeds: `[n]`, of the calibration.
        earlier: A scale whose running means carry over.
    """

    def __init__(
        self, fitted: ScaleWeights, top_speeds: Array, earlier: "ErrorScale | None" = None
    ) -> None:
        steps, size = fitted.typical.shape
        self._typical = fitted.typical
        self._weights = np.moveaxis(fitted.weights, -1, 0).reshape(-1, steps, 2, size // 2).copy()
        self._recent: Array = earlier._recent if earlier else np.ones((steps, size))
        self._excess: Array = earlier._excess if earlier else np.ones((steps, size))
        self._tail: Array = earlier._tail if earlier else np.ones((steps, size))
        self._familiar: Array = earlier._familiar if earlier else top_speeds + _UNDER_WAY
        self._combine()

    def __call__(self, state: Array, mean: Array) -> tuple[Array, Array]:
        """Return for a forecast from `state` what the weights foretell, and the whole scale."""
        mean = mean[: len(self._typical)]
        terms = path_terms(state, mean)
        variance = self._without_path + (self._weights[3:] * terms[:, :, None]).sum(0)
        foretold = np.sqrt(variance).reshape(mean.shape)
        scale = self._level * foretold
        speeds = np.abs(mean[:, len(self._familiar) :])
        if np.count_nonzero(speeds > self._familiar):
            novelty = np.clip(np.maximum.accumulate(speeds) / self._familiar, 1, _MOST_NOVEL)
            scale *= np.tile(novelty * novelty.max(1, keepdims=True), 2)
        return foretold, scale

    def get_used_to(self, state: Array, elapsed: float) -> None:
        """Take a state whose errors are known, `elapsed` steps after the last one."""
        beyond = np.abs(state[len(self._familiar) :]) - self._familiar
        if np.count_nonzero(beyond > 0):
            step = _FAMILIAR_RATE * elapsed * np.clip(beyond, 0, _MOST_NOVEL * self._familiar)
            self._familiar = self._familiar + step

    def learn(self, errors: Array, scales: Array, elapsed: Array, lasting: bool) -> None:
        """Take an error for each step.

        Args:
            errors: `[K, d]`.
            scales: `[K, d]`, what was foretold of them.
            elapsed: `[K, 1]`, the time since each step's last error, in steps. 0: it has none now.
            lasting: Whether they count toward the level. Those of a contact do not.
        """
        squares = relative_squares(errors, self._typical)
        self._recent = self._recent + RECENT_RATE * elapsed * (squares - self._recent)
        if lasting:
            sizes = np.abs(errors) / (self._typical * scales)
            growth = np.exp(_TAIL_RATE * elapsed * ((sizes > _FAR_OUT * self._level) - _RARELY))
            self._tail = np.minimum(np.maximum(self._tail * growth, 1.0), _HEAVIEST_TAIL)
            excess = np.minimum(sizes**2, OUTLIER)
            self._excess = self._excess + _LEVEL_RATE * elapsed * (excess - self._excess)
        self._combine()

    def _combine(self) -> None:
        """Do ahead of time all that does not depend on the path."""
        by_joint, of_arm = recent_terms(self._recent)
        constant, for_joint, for_arm = self._weights[:3]
        self._without_path = constant + for_joint * by_joint + for_arm * of_arm
        excess = self._excess + self._excess.sum() / self._excess.size
        self._level: Array = self._tail * np.sqrt(np.maximum(excess / (2 * _LEVEL_BY_CHANCE), 1.0))
