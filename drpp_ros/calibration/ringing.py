"""Finds whether the gears ring after a step in torque.

Even a smooth motion has small steps, from the noise that the controller feeds back. What follows
them is read from the positions, since their noise is not the one that was fed back. The torque that
their second differences leave unexplained is regressed on the last few steps. On a stiff arm that
response is nil, and behind elastic gears it is about twice the step.
"""

from collections.abc import Sequence

import numpy as np

from drpp_ros.calibration.regression import robust_weights
from drpp_ros.calibration.segments import Rows
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.motion import MOVING
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.arm import Arm

_STEPS = 3
_MOST_ROWS = 3000
_FEWEST_ROWS = 50
_SHARE_FOR_EACH_RESPONSE = 0.14
_STIFF_SHARE = 0.1  # For a rate limit and late commands, which only large steps show.
_LARGEST_SHARE = 0.25


def reaction_share(segments: Sequence[Segment], arm: Arm, delay: float) -> float:
    """Return the parameter of that name, from the joint that rings most."""
    n = arm.command_size
    rows = Rows.of(segments, arm.dt, 1, (_STEPS + 1) * arm.dt, _MOST_ROWS)
    if len(rows.truth) < _FEWEST_ROWS:
        return _STIFF_SHARE
    states = rows.states
    before = rows.each(lambda segment, stamps: segment.states.at(stamps - nanoseconds(arm.dt)))
    acceleration = (rows.truth[:, 0] - 2 * states + before)[:, :n] / arm.dt**2
    commands = rows.each(lambda segment, stamps: _acting(segment, stamps, arm.dt, delay))
    unexplained = arm.torque(states, acceleration) - commands[:, 0]
    steps = -np.diff(commands, axis=1)
    slides = np.abs(states[:, n:]) > 2 * arm.dt * np.abs(acceleration) + MOVING
    responses = [
        _sure_response(steps[usable, :, joint], unexplained[usable, joint])
        for joint, usable in enumerate(slides.T)
        if usable.sum() >= _FEWEST_ROWS
    ]
    share = _SHARE_FOR_EACH_RESPONSE * max(responses, default=0.0)
    return float(np.clip(share, _STIFF_SHARE, _LARGEST_SHARE))


def _acting(segment: Segment, stamps: Array, dt: float, delay: float) -> Array:
    """Return `[N, _STEPS + 1, n]`: the command that second differences see, newest first.

    They weigh it by a triangle two steps wide. Two boxes come close to that.
    """
    boxes = dt * np.array([[-0.25, 0.25], [-0.75, 0.75]])
    ages = delay + dt * np.arange(_STEPS + 1)[:, None, None]
    edges = stamps[:, None, None, None] + np.round(1e9 * (boxes - ages)).astype(np.int64)
    return np.array([0.25, 0.75]) @ segment.commands.means(edges, edges)[..., 0, :]


def _sure_response(steps: Array, unexplained: Array) -> float:
    """Return the size of the regression's weights, less twice its standard error."""
    weights = robust_weights(steps, unexplained)
    weighted = steps.T * weights
    inverse = np.linalg.inv(weighted @ steps + 1e-12 * np.eye(_STEPS))
    response = inverse @ weighted @ unexplained
    variance = np.mean(weights * (unexplained - steps @ response) ** 2)
    return float(np.linalg.norm(response) - 2 * np.sqrt(variance * np.trace(inverse)))
