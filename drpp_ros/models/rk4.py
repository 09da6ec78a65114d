"""The classical Runge-Kutta step and its exact derivative."""

from collections.abc import Callable

import numpy as np

from drpp_ros.core.arrays import Array

STABILITY_LIMIT = 2.78
"""RK4 amplifies, instead of damps, a mode that decays faster than this many times per step."""


def rk4_step(
    derivative: Callable[[Array, Array], Array], state: Array, command: Array, dt: float
) -> Array:
    """Integrate `dx/dt = derivative(x, command)` over `dt`, with the command held."""
    k1 = derivative(state, command)
    k2 = derivative(state + dt / 2 * k1, command)
    k3 = derivative(state + dt / 2 * k2, command)
    k4 = derivative(state + dt * k3, command)
    return state + dt / 6 * (k1 + k4) + dt / 3 * (k2 + k3)


def rk4_jacobians(stages: Array, dt: float) -> tuple[Array, Array]:
    """Chain the derivatives at the four stages into those of the whole step.

    Args:
        stages: `[H, 4, d, d + m]`, the Jacobian of `dx/dt` by state and command at each stage.
        dt: The step in seconds.

    Returns:
        The derivatives of each step by the state and by the command.
    """
    size = stages.shape[2]
    k1 = stages[:, 0]
    k2 = stages[:, 1] + dt / 2 * stages[:, 1, :, :size] @ k1
    k3 = stages[:, 2] + dt / 2 * stages[:, 2, :, :size] @ k2
    k4 = stages[:, 3] + dt * stages[:, 3, :, :size] @ k3
    total = dt / 6 * (k1 + k4) + dt / 3 * (k2 + k3)
    return np.eye(size) + total[..., :size], total[..., size:]


class SecondOrderRk4:
    """`rk4_step` for a state `[q, qd]`, arranged so that each stage takes one matrix product."""

    def __init__(self, size: int, dt: float) -> None:
        # Each stage's position and velocity are sums of q, qd and the accelerations before it.
        terms = np.eye(6)
        start = terms[:2]
        self._stages = [start]
        rates = []
        for stage, lead in enumerate((dt / 2, dt / 2, dt, 0.0)):
            rates.append(np.array([self._stages[stage][1], terms[2 + stage]]))
            self._stages.append(start + lead * rates[stage])
        self._end = start + dt / 6 * (rates[0] + 2 * rates[1] + 2 * rates[2] + rates[3])
        self._terms = np.zeros((6, size))
        self._stage = np.zeros((2, size))
        self._position, self._velocity = self._stage

    def __call__(
        self, acceleration: Callable[[Array, Array, Array], Array], state: Array, torque: Array
    ) -> Array:
        """Step a state `[2, n]` under `acceleration(q, qd, torque)`, whose arrays are reused."""
        terms = self._terms
        terms[:2] = self._stage[:] = state
        terms[2:] = acceleration(self._position, self._velocity, torque)
        for row in (3, 4, 5):
            self._stages[row - 2].dot(terms, self._stage)
            terms[row] = acceleration(self._position, self._velocity, torque)
        return self._end.dot(terms)
