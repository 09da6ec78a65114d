"""A running estimate of the noise covariance and of the shape of the drift, for each step."""

import numpy as np

from drpp_ros.core.arrays import Array, diagonal, outer

_LASTING_STEPS = 10  # An error is drift, not noise, to the extent that it lasts about this long.
_MIN_DRIFT = 0.02
_FLOOR = 1e-6
_OUTLIER = 10.0


class RunningMoments:
    """Splits each error into drift, its local mean, and noise, the rest. Averages both squares.

    Args:
        noise: `[K, d, d]`, the first estimate of the noise covariance.
        drift: `[K, d, d]`, the first estimate of the second moment of the drift.
        memory: The time constant of the averages, in steps.
        share: The weight of the averages. The first estimate keeps the rest, and with it the rare
            events that a short memory forgets.
    """

    def __init__(self, noise: Array, drift: Array, memory: float, share: float = 1.0) -> None:
        self._moments = np.stack([noise, drift], axis=1)
        self._floor = _FLOOR * self._moments
        self._memory = memory
        self._kept = (1 - share) * self._moments
        # A little more on the diagonal bounds the conditioning.
        self._weights = share * (1 + 1e-4 * np.eye(noise.shape[-1]))
        self._local_mean = np.zeros(noise.shape[:2])

    def update(self, steps: Array, errors: Array, elapsed: Array) -> None:
        """Learn from one error for each of some distinct steps.

        Args:
            steps: `[k]`, which steps, from 0.
            errors: `[k, d]`.
            elapsed: `[k]`, the time since each step's last error, in steps and at most 1.
        """
        moments = self._moments[steps]
        local_mean = self._local_mean[steps]
        noise = errors - local_mean
        # One glitch may widen the set, but only by a bounded factor.
        size = (noise * noise / diagonal(moments[:, 0])).mean(-1, keepdims=True)
        noise = noise * (_OUTLIER / np.sqrt(np.maximum(size, _OUTLIER**2)))
        parts = split_errors(noise, local_mean, elapsed)
        self._local_mean[steps] = parts[:, 1]
        rate = np.minimum(elapsed / self._memory, 0.5)[:, None, None, None]
        self._moments[steps] = moments + rate * (outer(parts) + self._floor[steps] - moments)

    def estimate(self) -> Array:
        """Return `[K, 2, d, d]`: the noise covariances, and the second moments of the drift."""
        moments = self._moments * self._weights + self._kept
        moments[:, 1] += _MIN_DRIFT * moments[:, 0]
        return moments


def split_errors(noise: Array, local_mean: Array, elapsed: Array) -> Array:
    """Return `[k, 2, d]`: each error's distance from the local mean, and the new local mean."""
    return np.stack([noise, local_mean + noise * (elapsed / _LASTING_STEPS)[:, None]], axis=1)
