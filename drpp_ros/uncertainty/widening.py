"""Two errors that no covariance fitted to the past can follow, and that are added to it.

A timestamp error of `t` seconds moves every position by `t` times its velocity, so its direction
turns as the arm moves. Below, `jitter` is its standard deviation at each step, and `states` are the
predicted ones. And a contact may end, or double, at any moment.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array, outer
from drpp_ros.core.stack import SetStack
from drpp_ros.models.arm import Arm

# A margin at 5% risk reaches a little further than this many standard deviations.
_DEVIATIONS = 4.0
_UNIMODAL_DEVIATIONS = 2.7
_TURNING = 0.35  # The share by which the torque on one joint may change on its own.


def jitter_direction(states: Array) -> Array:
    """Return the error that a timestamp error of one second would cause."""
    velocity = states[..., states.shape[-1] // 2 :]
    return np.concatenate([velocity, np.zeros_like(velocity)], -1)


def jitter_covariance(states: Array, jitter: Array) -> Array:
    """Return the covariance that the timestamp error adds."""
    return outer(jitter_direction(states) * jitter[..., None])


def without_jitter(errors: Array, states: Array, jitter: Array, variances: Array) -> Array:
    """Take the most likely timestamp error out of errors whose other noise has these variances."""
    direction = jitter_direction(states) * jitter[..., None]
    weighted = direction / variances
    evidence = (weighted * errors).sum(-1, keepdims=True)
    information = 1 + (weighted * direction).sum(-1, keepdims=True)
    return errors - evidence / information * direction


class Disturbance(NamedTuple):
    """An external torque, as predictions allow for it. Each field is `[n]`.

    Attributes:
        command: The torque in the commands' units. The forecast adds it to every command.
        acceleration: What it adds to each joint's acceleration now.
        deviation: How far each entry of that may be off.
    """

    command: Array
    acceleration: Array
    deviation: Array

    @classmethod
    def of(cls, arm: Arm, position: Array, torque: Array, uncertainty: Array) -> "Disturbance":
        """Work it out from a torque in N m that is known to within `uncertainty`."""
        inverse_inertia = arm.links.inverse_inertia(position)
        acceleration = inverse_inertia.dot(torque)
        by_joint = inverse_inertia * np.hypot(_TURNING * torque, uncertainty)
        deviation = np.hypot(acceleration / 2, np.linalg.norm(by_joint, axis=1))
        return cls(torque / arm.effort_scale, acceleration, deviation)

    def covariance(self, dt: float, sets: SetStack) -> Array:
        """Return the noise `[K, d, d]` with which the sets' 5% margins cover a change of that size.

        It may have come a step ago, and so be in the filtered velocity already. After the time `t`,
        a unit of acceleration has then added `t^2 / 2 + t dt` to a position, and `t + dt` to a
        velocity.
        """
        steps = len(sets.gamma0)
        deviations = _DEVIATIONS if sets.shares is None else _UNIMODAL_DEVIATIONS
        time = dt * np.arange(1, steps + 1)
        effects = np.column_stack([time**2 / 2 + time * dt, time + dt]) / deviations
        along = (effects[..., None] * self.acceleration).reshape(steps, -1)
        across = (effects[..., None] * self.deviation).reshape(steps, -1)
        return outer(along) + across[:, None] ** 2 * np.eye(along.shape[1])
