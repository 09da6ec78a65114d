"""What the real system adds to the nominal step. Each system plays one run, or a stack."""

import math
from typing import Protocol, get_args

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array
from drpp_ros.core.worst_case import worst_case
from drpp_ros.errors import unknown
from drpp_ros.settings.simulator import Noise

_DEGREES_OF_FREEDOM = 5
_RARE = 0.1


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
        drift = _in_ball(rng, shape) @ np.linalg.inv(ambiguity.drift_metric).T
        white = np.sqrt(ambiguity.shift_bound) * _in_ball(rng, shape)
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


def standard_noise(kind: str, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw vectors with mean zero and identity covariance.

    `heavy_tailed` is Student's t with 5 degrees of freedom. In `two_point`, each coordinate is 3
    with probability 0.1, and -1/3 otherwise.
    """
    if kind == "gaussian":
        return rng.standard_normal(shape)
    if kind == "heavy_tailed":
        chi_square = rng.chisquare(_DEGREES_OF_FREEDOM, (*shape[:-1], 1))
        scale = np.sqrt((_DEGREES_OF_FREEDOM - 2) / chi_square)
        return rng.standard_normal(shape) * scale
    if kind == "two_point":
        is_rare = rng.random(shape) < _RARE
        return (is_rare - _RARE) / math.sqrt(_RARE * (1 - _RARE))
    raise unknown("noise", kind, get_args(Noise))


def shaped_noise(
    ambiguity: AmbiguitySet, shift: Array, gamma: Array | float, standard: Array
) -> Array:
    """Give standard noise the mean `mean + shift` and the second moment `gamma S` about `mean`."""
    factor = np.linalg.cholesky(ambiguity.covariance)
    # Whitened, the covariance is gamma I - s s'. Its square root is wide, but narrow along s.
    s = shift @ np.linalg.inv(factor).T
    wide = np.sqrt(gamma)
    narrow = np.sqrt(np.maximum(gamma - (s * s).sum(-1, keepdims=True), 0))
    white = wide * standard - s * (s * standard).sum(-1, keepdims=True) / (wide + narrow)
    return ambiguity.mean + shift + white @ factor.T


def _in_ball(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw vectors uniformly from the unit ball."""
    vectors = rng.standard_normal(shape)
    radii = rng.random((*shape[:-1], 1)) ** (1 / shape[-1])
    return vectors * radii / np.linalg.norm(vectors, axis=-1, keepdims=True)
