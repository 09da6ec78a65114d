"""One step of DRPP: from an ambiguity set to a Gaussian and what it guarantees."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.ambiguity import AmbiguitySet, Spectrum, positive_definite
from drpp_ros.core.arrays import Array, apply, diagonal, finite, non_negative
from drpp_ros.core.variances import predictive_variances
from drpp_ros.core.worst_case import one_axis_penalty, penalty
from drpp_ros.errors import InputError

LOG_2PI = math.log(2 * math.pi)


@dataclass(frozen=True)
class Solution:
    """A predictive Gaussian, centred on the nominal prediction, or a batch of them.

    Each property is computed when it is first read, and has the batch's axes in front.

    Attributes:
        variances: The covariance's eigenvalues, ascending, in the coordinates of the drift metric.
    """

    variances: Array
    _spectrum: Spectrum
    _gamma0: Array
    _gamma1: Array | float
    _gamma2: Array | float

    @cached_property
    def covariance(self) -> Array:
        """The predictive covariance."""
        return self._spectrum.matrix(self.variances)

    @cached_property
    def worst_case_score(self) -> Array:
        """The lowest expected log score under any system in the set. This is the guarantee."""
        return self._peak - self.worst_case_distance / 2

    @cached_property
    def paper_score(self) -> Array:
        """The paper's worst-case score, which allows drift along one axis. It can be too high."""
        extra = one_axis_penalty(self._spectrum.values, self.variances, self._gamma0, self._gamma1)
        return self._peak - (self._noise_distance + extra) / 2

    @cached_property
    def upper_bound(self) -> Array:
        """The worst-case score that no predictor can exceed: that of `noise` without drift."""
        noise = self._gamma2 * self._spectrum.values
        return -(LOG_2PI + 1 + np.log(noise)).sum(-1) / 2 - self._spectrum.log_volume

    @cached_property
    def worst_case_distance(self) -> Array:
        """The largest expected squared Mahalanobis distance under any system in the set."""
        extra = penalty(self._spectrum.values, self.variances, self._gamma0, self._gamma1)
        return self._noise_distance + extra

    @cached_property
    def _peak(self) -> Array:
        return -(LOG_2PI + np.log(self.variances)).sum(-1) / 2 - self._spectrum.log_volume

    @cached_property
    def _noise_distance(self) -> Array:
        return (self._gamma2 * self._spectrum.values / self.variances).sum(-1)


def solve(ambiguity: AmbiguitySet, gamma0: ArrayLike = 0.0, method: str = "exact") -> Solution:
    """Turn an ambiguity set into a predictive Gaussian.

    Args:
        ambiguity: The systems to guard against.
        gamma0: The squared radius of the drift. An array solves a batch.
        method: `nominal` trusts the model, `noise` guards against the noise alone, `eig` is the
            paper's Eig-DRPP, and `exact` is the Gaussian with the best worst-case score.

    Raises:
        InputError: If an argument is invalid, or the method predicts no variance at all.
    """
    radii = non_negative("gamma0", gamma0)[..., None]
    if ambiguity.gamma2 == 0 and _rests_on_noise_alone(method, radii):
        raise InputError(
            f"with gamma2 = 0 here, {method} would predict a variance of zero; raise gamma2"
        )
    spectrum = ambiguity.spectrum
    gamma1 = ambiguity.shift_bound
    gamma2 = ambiguity.gamma2
    variances = predictive_variances(method, spectrum.values, radii, gamma1, gamma2)
    return Solution(variances, spectrum, radii, gamma1, gamma2)


def _rests_on_noise_alone(method: str, gamma0: Array) -> bool:
    if method == "nominal":
        return False
    return method == "noise" or not gamma0.all()


def log_score(error: ArrayLike, covariance: ArrayLike) -> Array:
    """Return the log of the predictive density at an error. Leading axes broadcast."""
    errors = finite("error", error)
    matrices = finite("covariance", covariance)
    if not _shapes_fit(errors, matrices):
        raise InputError(
            f"errors of shape {errors.shape} do not fit covariances of shape {matrices.shape}"
        )
    for matrix in matrices.reshape(-1, *matrices.shape[-2:]):
        positive_definite("covariance", matrix)
    return score_and_distance(errors, matrices)[0]


def _shapes_fit(errors: Array, matrices: Array) -> bool:
    try:
        np.broadcast_shapes(errors.shape[:-1], matrices.shape[:-2])
    except ValueError:
        return False
    return errors.ndim > 0 and matrices.shape[-2:] == 2 * errors.shape[-1:]


def score_and_distance(error: Array, covariance: Array) -> tuple[Array, Array]:
    """Return the log score of an error and its Mahalanobis distance, not squared."""
    whitener, peak = density(np.linalg.cholesky(covariance))
    squared = (apply(whitener, error) ** 2).sum(-1)
    return peak - squared / 2, np.sqrt(squared)


def density(factor: Array) -> tuple[Array, Array]:
    """From a Cholesky factor, return the matrix that whitens errors, and the peak log density."""
    size = factor.shape[-1]
    peak = -size * LOG_2PI / 2 - np.log(diagonal(factor)).sum(-1)
    return np.linalg.inv(factor), peak
