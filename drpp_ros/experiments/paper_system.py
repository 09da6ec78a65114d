"""The paper's random linear systems, as written. They sometimes leave its own ambiguity set."""

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array, outer
from drpp_ros.simulation.noise import shaped_noise


class PaperRandomSystem:
    """A random error in the linear model, and in the mean of its noise.

    It adds `0.3 alpha1` to `A[0, 1]` and `0.3 alpha2` to `B[0, 1]`, and shifts the noise by
    `0.5 alpha3`. Every alpha is uniform on [-1, 1], drawn once for each run, or at each step if
    `varying`.

    Attributes:
        drift: The model error of the last step, for the oracle. `shift` is its noise mean.
    """

    drift: Array
    shift: Array

    def __init__(self, ambiguity: AmbiguitySet, rng: np.random.Generator, varying: bool) -> None:
        self._ambiguity = ambiguity
        self._rng = rng
        self._varying = varying
        self._alphas: Array | None = None

    def deviation(self, state: Array, command: Array, gamma0: Array, covariance: Array) -> Array:
        """Draw `b + w` for a stack of runs."""
        if self._varying or self._alphas is None:
            self._alphas = self._rng.uniform(-1, 1, (len(state), 4))
        alphas = self._alphas
        self.shift = 0.5 * alphas[:, 2:]
        self.drift = np.zeros_like(state)
        self.drift[:, 0] = 0.3 * (alphas[:, 0] * state[:, 1] + alphas[:, 1] * command[:, 1])
        standard = self._rng.standard_normal(state.shape)
        noise = shaped_noise(self._ambiguity, self.shift, self._ambiguity.gamma2, standard)
        return self.drift + noise

    def left_the_set(self, gamma0: Array) -> Array:
        """Tell for each run whether its last step lay outside the ambiguity set."""
        precision = np.linalg.inv(self._ambiguity.covariance)
        shift_size = (self.shift @ precision * self.shift).sum(1)
        drift_size = (self.drift**2).sum(1)
        return (shift_size > self._ambiguity.gamma1) | (drift_size > gamma0)

    def oracle(self, nominal_mean: Array) -> tuple[Array, Array]:
        """Return the true mean and covariance of the last step."""
        second_moment = self._ambiguity.gamma2 * self._ambiguity.covariance
        return nominal_mean + self.drift + self.shift, second_moment - outer(self.shift)
