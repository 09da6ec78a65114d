"""The error that comes from a sample being older or newer than its stamp says.

A slip of `t` seconds moves every position by `t` times its velocity. So this noise lies along one
direction, which turns as the arm moves and which a covariance fitted to the past cannot follow.
`jitter` is the standard deviation of the slip at each step, and `states` are the predicted ones.
"""

import numpy as np

from drpp_ros.core.arrays import Array, outer


def slip_direction(states: Array) -> Array:
    """Return the error that a slip of one second would cause."""
    velocity = states[..., states.shape[-1] // 2 :]
    return np.concatenate([velocity, np.zeros_like(velocity)], -1)


def jitter_covariance(states: Array, jitter: Array) -> Array:
    """Return the covariance that the slip adds."""
    return outer(slip_direction(states) * jitter[..., None])


def without_slip(errors: Array, states: Array, jitter: Array, variances: Array) -> Array:
    """Take the most likely slip out of errors whose other noise has these variances."""
    direction = slip_direction(states) * jitter[..., None]
    weighted = direction / variances
    evidence = (weighted * errors).sum(-1, keepdims=True)
    information = 1 + (weighted * direction).sum(-1, keepdims=True)
    return errors - evidence / information * direction
