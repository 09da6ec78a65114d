"""What the real system adds to the nominal step. Each system plays one run, or a stack."""

from typing import Protocol

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array
from drpp_ros.core.worst_case import worst_case
from drpp_ros.simulation.noise import in_ball, shaped_noise, standard_noise


class System(Protocol):
    """A stochastic system, as its deviation from the nominal model."""

    def deviation(self, state: Array, command: Array, gamma0: Array, covariance: Array) -> Array:
        """Draw `b + w` for one step, given the predictor's covariance for that step."""


class RandomSystem:
    """A system drawn from inside the ambiguity set: once, or anew at each step if `varying`.

    The drift and the shift of the mean are uniform in their ellipsoids. The second moment is a
    multiple of `S`, uniform between the smallest that `gamma3` and the shift allow, and `gamma2`.
    """

    def __init__(
        self, ambiguity: AmbiguitySet, rng: np.random.Generator, noise: str, varying: bool
    ) -> None:
        self._ambiguity = ambiguity
        self._rng = rng
        self._noise = noise
        self._varying = varying
        self._drawn: tuple[Array, Array, Array] | None = None

    def deviation(self, state: Array, command: Array, gamma0: Array, covariance: Array) -> Array:
        """Draw `b + w`. The covariance is ignored."""
        if self._varying or self._drawn is None:
            self._drawn = self._draw(state.shape)
        drift, shift, gamma = self._drawn
        standard = standard_noise(self._noise, self._rng, state.shape)
        noise = shaped_noise(self._ambiguity, shift, gamma, standard)
        return np.sqrt(gamma0)[..., None] * drift + noise

    def _draw(self, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        ambiguity = self._ambiguity
        rng = self._rng
        drift = in_ball(rng, shape) @ np.linalg.inv(ambiguity.drift_metric).T
        white = np.sqrt(ambiguity.shift_bound) * in_ball(rng, shape)
        smallest = np.maximum(ambiguity.gamma3, (white * white).sum(-1, keepdims=True))
        gamma = smallest + (ambiguity.gamma2 - smallest) * rng.random(smallest.shape)
        shift = white @ np.linalg.cholesky(ambiguity.covariance).T
        return drift, shift, gamma


class Adversary:
    """Plays the system under which the prediction scores worst, or the paper's one-axis version."""

    def __init__(
        self, ambiguity: AmbiguitySet, rng: np.random.Generator, noise: str, one_axis: bool
    ) -> None:
        self._ambiguity = ambiguity
        self._rng = rng
        self._noise = noise
        self._one_axis = one_axis

    def deviation(self, state: Array, command: Array, gamma0: Array, covariance: Array) -> Array:
        """Draw `b + w`."""
        shift, drift = worst_case(self._ambiguity, gamma0, covariance, self._one_axis)
        standard = standard_noise(self._noise, self._rng, state.shape)
        return drift + shaped_noise(self._ambiguity, shift, self._ambiguity.gamma2, standard)
