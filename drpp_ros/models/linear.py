"""A discrete-time linear model."""

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite
from drpp_ros.errors import InputError
from drpp_ros.models.model import Linearization, rollout


class LinearModel:
    """`x+ = a x + b u`. `step` also takes stacks of states and commands."""

    def __init__(self, a: ArrayLike, b: ArrayLike, dt: float = 1.0) -> None:
        self.a = finite("a", a)
        self.b = finite("b", b)
        self.dt = dt
        if self.b.ndim != 2 or self.a.shape != (len(self.b), len(self.b)):
            raise InputError(
                f"a must be d by d and b must be d by m, not {self.a.shape} and {self.b.shape}"
            )
        self.state_size, self.command_size = self.b.shape

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state."""
        return state @ self.a.T + command @ self.b.T

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Return the rollout with `a` and `b` for every step."""
        repeats = (len(commands), 1, 1)
        states = rollout(self, state, commands)
        return Linearization(states, np.tile(self.a, repeats), np.tile(self.b, repeats))
