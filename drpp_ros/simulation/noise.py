"""Random draws with given first and second moments."""

import math
from typing import get_args

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array
from drpp_ros.errors import unknown
from drpp_ros.settings.simulator import Noise

_DEGREES_OF_FREEDOM = 5
_RARE = 0.1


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


def in_ball(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw vectors uniformly from the unit ball."""
    vectors = rng.standard_normal(shape)
    radii = rng.random((*shape[:-1], 1)) ** (1 / shape[-1])
    return vectors * radii / np.linalg.norm(vectors, axis=-1, keepdims=True)
