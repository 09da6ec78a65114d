"""The system that attains a margin, for the closed-loop benchmark and the tests."""

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array
from drpp_ros.simulation.systems import shaped_noise


class Pusher:
    """Pushes along `direction`, which may be changed between steps, as hard as the set allows.

    The drift and the shift of the mean go as far along it as they can. Along it the noise is
    two-point, with the chance `risk` of the far point, which attains the one-step margin. Across
    it the noise is Gaussian.
    """

    def __init__(
        self, ambiguity: AmbiguitySet, rng: np.random.Generator, direction: Array, risk: float
    ) -> None:
        self._ambiguity = ambiguity
        self._rng = rng
        self._risk = risk
        self.direction = direction

    def deviation(self, state: Array, command: Array, gamma0: Array, covariance: Array) -> Array:
        """Draw `b + w`. The covariance is ignored."""
        ambiguity = self._ambiguity
        risk = self._risk
        drift_factor = np.linalg.inv(ambiguity.drift_metric)
        drift = drift_factor @ _unit(self.direction @ drift_factor)

        noise_factor = np.linalg.cholesky(ambiguity.covariance)
        axis = _unit(self.direction @ noise_factor)
        shift = np.sqrt(min(ambiguity.gamma1, risk * ambiguity.gamma2)) * noise_factor @ axis
        standard = self._rng.standard_normal(state.shape)
        is_far = self._rng.random(state.shape[:-1]) < risk
        along = (is_far - risk) / np.sqrt(risk * (1 - risk))
        standard += (along - standard @ axis)[..., None] * axis
        noise = shaped_noise(ambiguity, shift, ambiguity.gamma2, standard)
        return np.sqrt(gamma0)[..., None] * drift + noise


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
