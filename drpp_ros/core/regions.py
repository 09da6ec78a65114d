"""Confidence regions and constraint margins for one step."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array, finite, non_negative, probability
from drpp_ros.core.solution import Solution
from drpp_ros.errors import InputError


@lru_cache(maxsize=256)
def gaussian_radius(dimension: int, confidence: float) -> float:
    """Return the Mahalanobis radius that holds `confidence` of a Gaussian. It promises no more."""
    if dimension < 1:
        raise InputError(f"dimension must be at least 1, not {dimension}")
    return math.sqrt(chdtri(dimension, 1 - probability("confidence", confidence)))


def guaranteed_radius(solution: Solution, confidence: float) -> Array:
    """Return a radius that holds at least `confidence` under every system in the set (Markov)."""
    return np.sqrt(solution.worst_case_distance / (1 - probability("confidence", confidence)))


def noise_factor(gamma1: Array | float, gamma2: Array | float, risk: float) -> Array:
    """Return the largest `1 - risk` quantile of noise in the set, in nominal deviations."""
    # A larger shift of the mean would cost too much variance.
    shift = np.minimum(gamma1, probability("risk", risk) * gamma2)
    return np.sqrt(shift) + np.sqrt((1 - risk) / risk * (gamma2 - shift))


def unimodal_factor(risk: float) -> float:
    """Return the largest `1 - risk` quantile of an error whose density falls away from zero.

    It is in root mean squares, and is Gauss's inequality. A mix of zero and a uniform attains it.
    """
    if probability("risk", risk) < 1 / 3:
        return 2 / (3 * math.sqrt(risk))
    return math.sqrt(3) * (1 - risk)


def margin(
    ambiguity: AmbiguitySet, gamma0: ArrayLike, direction: ArrayLike, risk: float = 0.05
) -> Array:
    """Return how far to tighten the constraint `direction @ x <= limit` for the next step.

    If the predicted mean satisfies `direction @ mean + margin <= limit`, the constraint is violated
    with probability at most `risk` under every system in the set. No smaller margin achieves that.

    Args:
        ambiguity: The systems to guard against.
        gamma0: The squared radius of the drift, or a batch of them.
        direction: One constraint normal, or a stack of them that broadcasts against `gamma0`.
        risk: The probability of violation allowed for each constraint.
    """
    normals = directions(direction, ambiguity.dimension)
    squares = (normals @ ambiguity.spectrum.to_state) ** 2
    drift = np.sqrt(non_negative("gamma0", gamma0) * squares.sum(-1))
    deviation = np.sqrt(squares @ ambiguity.spectrum.values)
    return drift + noise_factor(ambiguity.gamma1, ambiguity.gamma2, risk) * deviation


def directions(value: ArrayLike, dimension: int, steps: int | None = None) -> Array:
    """Check one constraint normal, a stack of them, or a stack for each of `steps` steps."""
    normals = finite("direction", value)
    if normals.shape[-1:] != (dimension,):
        raise InputError(f"direction must have {dimension} entries, not the shape {normals.shape}")
    if steps and normals.shape[:-2] not in ((), (steps,)):
        raise InputError(
            f"direction must hold one stack of normals for each of {steps} steps, "
            f"not {normals.shape}"
        )
    return normals
