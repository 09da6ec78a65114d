"""The paper's random linear systems, as written. They sometimes leave its own ambiguity set."""

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array
from drpp_ros.simulation.noise import shaped_noise


class PaperRandomSystem:
    """Adds `0.3 alpha1` to `A[0, 1]` and `0.3 alpha2` to `B[0, 1]`, and shifts the noise by `0.5 alpha3`.

    Every alpha is uniform on [-1, 1], drawn once for each run, or at each step if `varying`.

    Attributes:
        drift: The model error of the last step, for the oracle. `shift` is its noise mean.
    """

    drift: Array
    shift: Array

    def __init__(self, ambiguity: AmbiguitySet, rng: np.random.Generator, varying: bool) -> None:
        self._ambiguity, self._rng, self._varying = ambiguity, rng, varying
        self._alphas: Array | None = None

    def deviation(self, state: Array, command: Array, gamma0: Array, covariance: Array) -> Array:
        """Draw `b + w` for a stack of runs."""
        if self._varying or self._alphas is None:
            self._alphas = self._rng.uniform(-1, 1, (len(state), 4))
        self.drift, self.shift = np.zeros_like(state), 0.5 * self._alphas[:, 2:]
        self.drift[:, 0] = 0.3 * (
            self._alphas[:, 0] * state[:, 1] + self._alphas[:, 1] * command[:, 1]
        )
        standard = self._rng.standard_normal(state.shape)
        return self.drift + shaped_noise(
            self._ambiguity, self.shift, self._ambiguity.gamma2, standard
        )
