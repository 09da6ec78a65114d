"""A running estimate of the noise covariance and of the shape of the drift, for each step."""

import math

import numpy as np

from drpp_ros.core.arrays import Array, diagonal, outer, transpose

_LASTING_STEPS = 10  # An error is drift, not noise, to the extent that it lasts about this long.
_MIN_DRIFT = 0.02
_FLOOR = 1e-6
_OUTLIER = 10.0
_MOST_PENDING = 64

# White noise of unit size gives a local mean of this variance, and so these sizes in the estimate.
_WHITE_MEAN = 1 / (2 * _LASTING_STEPS - 1)
WHITE_AS_NOISE = math.sqrt(1 + _WHITE_MEAN)
WHITE_AS_DRIFT = math.sqrt(_WHITE_MEAN + _MIN_DRIFT * (1 + _WHITE_MEAN))


class RunningMoments:
    """Splits each error into drift, its local mean, and noise, the rest. Averages both squares.

    Only the noise's variances follow each error at once. The whole matrices take the errors in
    batches, when they are next read, which gives the same result for far less work.

    Args:
        noise: `[K, d, d]`, the first estimate of the noise covariance.
        drift: `[K, d, d]`, the first estimate of the second moment of the drift.
        memory: The time constant of the averages, in steps.
        share: The weight of the averages. The first estimate keeps the rest, and with it the rare
            events that a short memory forgets.

    Attributes:
        variances: `[K, d]`, the diagonal of the noise's average.
    """

    def __init__(self, noise: Array, drift: Array, memory: float, share: float = 1.0) -> None:
        self._moments = np.stack([noise, drift], axis=1)
        self._floor = _FLOOR * self._moments
        self._memory = memory
        self._kept = (1 - share) * self._moments
        # A little more on the diagonal bounds the conditioning.
        self._weights = share * (1 + 1e-4 * np.eye(noise.shape[-1]))
        self.variances = diagonal(noise).copy()
        self._variance_floor = _FLOOR * self.variances
        self._local_mean = np.zeros(noise.shape[:2])
        self._mean_of_entries = np.full((noise.shape[-1], 1), 1 / noise.shape[-1])
        self._pending: list[tuple[Array, Array, Array]] = []

    def update(self, errors: Array, elapsed: Array) -> None:
        """Learn from one error for each step.

        Args:
            errors: `[K, d]`.
            elapsed: `[K, 1]`, the time since each step's last error, in steps and at most 1. It is
                0 for a step that has none now.
        """
        noise = errors - self._local_mean
        # One glitch may widen the set, but only by a bounded factor.
        size = (noise * noise / self.variances).dot(self._mean_of_entries)
        if np.count_nonzero(size > _OUTLIER**2):
            noise *= _OUTLIER / np.sqrt(np.maximum(size, _OUTLIER**2))
        self._local_mean = moved_mean(self._local_mean, noise, elapsed)
        rate = np.minimum(elapsed / self._memory, 0.5)
        change = noise * noise + self._variance_floor - self.variances
        self.variances = self.variances + rate * change
        self._pending.append((rate, noise, self._local_mean))
        if len(self._pending) >= _MOST_PENDING:
            self._take_pending()

    def estimate(self) -> Array:
        """Return `[K, 2, d, d]`: the noise covariances, and the second moments of the drift."""
        if self._pending:
            self._take_pending()
        moments = self._moments * self._weights + self._kept
        moments[:, 1] += _MIN_DRIFT * moments[:, 0]
        return moments

    def _take_pending(self) -> None:
        rates, noises, drifts = map(np.array, zip(*self._pending, strict=True))
        self._pending = []
        # How much of the average is left after each error and all that came later.
        left = np.cumprod(1 - rates[::-1], axis=0)[::-1]
        weights = rates * left / (1 - rates)
        parts = (np.array([noises, drifts]) * np.sqrt(weights)).transpose(2, 0, 1, 3)
        old = left[0, :, :, None, None] * (self._moments - self._floor)
        self._moments = old + self._floor + transpose(parts) @ parts


def with_variances(moments: Array, others: Array) -> Array:
    """Return matrices with the correlations of `moments` and the diagonal of `others`."""
    return moments * outer(np.sqrt(diagonal(others) / diagonal(moments)))


def moved_mean(local_mean: Array, noise: Array, elapsed: Array | float) -> Array:
    """Return the local mean after errors that lay `noise` away from it."""
    return local_mean + noise * (elapsed / _LASTING_STEPS)
