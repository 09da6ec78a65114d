"""The six-joint surrogate arm of Xu and He's experiment, exactly as the paper writes it."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.rk4 import rk4_step

_JOINTS = 6
_MASS = 0.8  # kg
_CENTRE_OF_MASS = 0.25  # m
_COUPLING = 1e-3
_GRAVITY = 9.81  # m/s^2


class PaperArm:
    """`M qdd + C(qd) qd + g(q) = u`, stepped by RK4. `step` also takes stacks.

        M_ij = sum over k >= max(i, j) of m lc^2
        C_ij = kc (|qd_i| + |qd_j|)
        g_i  = m g sum over k <= i of lc cos(q_1 + ... + q_k)

    This `g` is not the gradient of a potential. It adds energy, so the unforced arm diverges.
    """

    state_size = 2 * _JOINTS
    command_size = _JOINTS

    def __init__(self, dt: float = 0.1) -> None:
        self.dt = dt
        index = np.arange(_JOINTS)
        self._inertia = _MASS * _CENTRE_OF_MASS**2 * (_JOINTS - np.maximum.outer(index, index))
        self._mobility = np.linalg.inv(self._inertia)

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state."""
        return rk4_step(self._derivative, state, command, self.dt)

    def torque(self, state: Array, acceleration: Array) -> Array:
        """Return the torque that gives this acceleration."""
        return acceleration @ self._inertia + self._bias(state)

    def _derivative(self, state: Array, command: Array) -> Array:
        acceleration = (command - self._bias(state)) @ self._mobility
        return np.concatenate([state[..., _JOINTS:], acceleration], -1)

    @staticmethod
    def _bias(state: Array) -> Array:
        position = state[..., :_JOINTS]
        velocity = state[..., _JOINTS:]
        speed = np.abs(velocity)
        by_own_speed = speed * velocity.sum(-1, keepdims=True)
        by_other_speeds = (speed * velocity).sum(-1, keepdims=True)
        link_angles = position.cumsum(-1)
        gravity = _MASS * _GRAVITY * _CENTRE_OF_MASS * np.cos(link_angles).cumsum(-1)
        return _COUPLING * (by_own_speed + by_other_speeds) + gravity
