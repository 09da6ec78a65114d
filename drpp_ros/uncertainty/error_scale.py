"""How large each entry's error will be, given the predicted path and the recent errors.

This is a GARCH model with exogenous terms. For each step and each entry of the state, the error's
variance, over that of the calibration as a whole, is

    scale^2 = w0 + w1 joint + w2 arm
              + w3 speed + w4 reversals + w5 change + w6 change^2 + w7 jerk^2

`joint` and `arm` are the squared errors of the last few steps. The rest add up along the predicted
path, so a hard move widens the set before it starts. Calibration fits the weights, and none is
negative. It shares the functions for the terms with the running predictor.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.settings.calibration import ScaleWeights

RECENT_RATE = 0.3
"""The weight of each step's error in the running mean of the squares."""

OUTLIER = 100.0
"""In variances. A larger error counts as this much, so that no single sample does lasting harm."""

_HUGE = 1000.0  # Times the typical error.
_UNDER_WAY = 0.05  # rad/s. About here a joint has started, or stopped.
_LEVEL_RATE = 0.015
_BY_CHANCE = 1.3  # A mean of so many squares is often off by this factor though nothing changed.


class PredictedPath(NamedTuple):
    """A forecast from a state, with the factors `[H, d]` of `QuantileTracker` and `Novelty`."""

    start: Array
    mean: Array
    stretch: Array
    novelty: Array | None = None


def path_terms(states: Array, means: Array) -> Array:
    """Return `[5, ..., K, n]` for the paths `[..., K, d]` that start from `[..., d]`.

    For each joint and up to each step, these are the sum of its speeds, how often it started,
    stopped or reversed, the sum of its changes in velocity, that squared, and the squared sum of
    its changes in acceleration.
    """
    n = states.shape[-1] // 2
    velocity = np.concatenate([states[..., None, n:], means[..., n:]], -2)
    direction = np.tanh(velocity / _UNDER_WAY)
    terms = np.zeros((5, *means.shape[:-1], n))
    terms[0] = velocity[..., 1:, :]
    terms[1] = direction[..., 1:, :] - direction[..., :-1, :]
    terms[2:4] = change = terms[0] - velocity[..., :-1, :]
    terms[4, ..., 1:, :] = change[..., 1:, :] - change[..., :-1, :]
    terms = np.add.accumulate(np.abs(terms), -2)
    terms[3:] **= 2
    return terms


def relative_squares(errors: Array, typical: Array) -> Array:
    """Return the errors' squares over the typical ones. Even the widest scale has its outliers."""
    return np.minimum((errors / typical) ** 2, _HUGE**2)


def pooling(steps: int, joints: int) -> tuple[Array, Array]:
    """Return `[K]` and `[d, 2, n]`, which pool running means `[K, d]` into `joint` and `arm`.

    The early steps count most, since their errors are the first to show a change.
    """
    by_step = 1 / np.arange(1, steps + 1)
    of_joint = np.tile(np.eye(joints) / 2, (2, 1))
    of_arm = np.full_like(of_joint, 1 / (2 * joints))
    return by_step / by_step.sum(), np.stack([of_joint, of_arm], axis=1)


class Outlook(NamedTuple):
    """The scale at one moment, as a function of the path.

    Attributes:
        without_path: `[K, d]`, the constant and the terms of the recent errors.
        of_path: `[5, K, 2, n]`, the weights of the others.
        level: `[K, d]`.
    """

    without_path: Array
    of_path: Array
    level: Array

    def __call__(self, path: PredictedPath) -> tuple[Array, Array]:
        """Return `[K, d]` twice: the square that the weights foretell, and the whole scale."""
        mean = path.mean[: len(self.level)]
        terms = path_terms(path.start, mean)
        of_path = np.add.reduce(self.of_path * terms[:, :, None]).reshape(mean.shape)
        variance = self.without_path + of_path
        at_level = np.maximum(self.level * variance, np.minimum(variance, 1.0))
        scale = np.sqrt(at_level)
        if path.novelty is not None:  # Errors that are huge already have shown what it warns of.
            scale = np.maximum(scale, np.minimum(scale * path.novelty[: len(mean)], _HUGE))
        return variance, scale * path.stretch[: len(mean)]


class ErrorScale:
    """Applies the weights to a running predictor.

    A calibration sees no lasting change, so its weights follow one too little or too much. The
    level sees to that. It is each entry's running mean of the squared errors over what the weights
    foretold, as far as chance cannot explain that. It takes no scale below 1, so a quiet spell
    leaves nothing behind.

    Args:
        fitted: The calibration's weights.
        earlier: A scale whose running means carry over.

    Attributes:
        outlook: For the next prediction. It is replaced, so a prediction can keep its own.
    """

    def __init__(self, fitted: ScaleWeights, earlier: "ErrorScale | None" = None) -> None:
        steps, size = fitted.typical.shape
        weights = np.moveaxis(fitted.weights, -1, 0).reshape(-1, steps, 2, size // 2)
        self._by_step, by_entry = pooling(steps, size // 2)
        self._typical = fitted.typical
        self._constant = weights[0].reshape(steps, size)
        self._of_recent = np.einsum("tkpn,etn->kpne", weights[1:3], by_entry).reshape(-1, size)
        self._of_path = weights[3:].copy()
        self._recent: Array = earlier._recent if earlier else np.ones((steps, size))
        self._excess: Array = earlier._excess if earlier else np.ones((steps, size))
        self._level: Array = earlier._level if earlier else self._excess
        self._look_ahead()

    def learn_recent(self, errors: Array, elapsed: Array) -> None:
        """Take each step's newest error.

        Args:
            errors: `[K, d]`.
            elapsed: `[K, 1]`, the time since each step's last error, in steps. 0: it has none now.
        """
        squares = relative_squares(errors, self._typical)
        self._recent = self._recent + RECENT_RATE * elapsed * (squares - self._recent)
        self._look_ahead()

    def learn_level(self, errors: Array, foretold: Array, weights: Array) -> None:
        """Take one prediction's errors, the squares that it foretold, and what each counts for."""
        excess = np.minimum(relative_squares(errors, self._typical) / foretold, OUTLIER)
        self._excess = self._excess + _LEVEL_RATE * weights * (excess - self._excess)
        lowest, highest = self._excess / _BY_CHANCE, self._excess * _BY_CHANCE
        self._level = np.minimum(np.maximum(lowest, 1.0), highest)

    def _look_ahead(self) -> None:
        of_recent = self._of_recent.dot(self._by_step.dot(self._recent))
        without_path = self._constant + of_recent.reshape(self._constant.shape)
        self.outlook = Outlook(without_path, self._of_path, self._level)
