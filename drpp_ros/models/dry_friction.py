"""Joints that stop, stick and reverse.

Under a constant torque and dry friction, the acceleration is constant until some joint stops. So
the motion is followed from one stop to the next, and friction needs no smoothing.
"""

import numpy as np
from scipy.linalg import lapack

from drpp_ros.core.arrays import Array


def slide(
    velocity: Array, free: Array, inverse_inertia: Array, limit: Array, time: float
) -> tuple[float, Array]:
    """Follow the motion until a joint stops, for at most `time`.

    Args:
        velocity: A joint is at rest where this is exactly zero.
        free: The acceleration without dry friction.
        inverse_inertia: The inverse of the mass matrix.
        limit: The most friction that each joint has.
        time: In seconds.

    Returns:
        The seconds that passed, and the velocity then.
    """
    speeds = velocity.tolist()
    acceleration = free - inverse_inertia.dot(limit * np.sign(velocity))
    if 0.0 in speeds:
        resting = [joint for joint, speed in enumerate(speeds) if not speed]
        acceleration = _with_static_friction(acceleration, inverse_inertia, limit, resting)

    stopped = None
    for joint, (speed, rate) in enumerate(zip(speeds, acceleration.tolist(), strict=True)):
        if speed * (speed + time * rate) < 0:
            time = -speed / rate
            stopped = joint
    end = velocity + time * acceleration
    if stopped is not None:
        end[stopped] = 0.0
    return time, end


def _with_static_friction(
    free: Array, inverse_inertia: Array, limit: Array, resting: list[int]
) -> Array:
    """Return the acceleration once the resting joints' friction acts too.

    Each of them is either held by a friction within its limit, or breaks away against all of it.
    That is a linear complementarity problem. Changing the first joint that is wrong, over and over,
    solves it (Murty's rule), and one or two rounds are usual.
    """
    if len(resting) == 1:  # As at every reversal. It takes no search.
        (joint,) = resting
        needed = free.item(joint) / inverse_inertia.item(joint, joint)
        applied = min(max(needed, -limit.item(joint)), limit.item(joint))
        acceleration = free - applied * inverse_inertia[joint]
        if applied == needed:
            acceleration[joint] = 0.0
        return acceleration

    direction = np.zeros(len(free))
    for _ in range(4 * len(resting) ** 2):
        held = [joint for joint in resting if not direction[joint]]
        friction = limit * direction
        if held:
            block = inverse_inertia.take(held, 0).take(held, 1)
            unheld = free - inverse_inertia.dot(friction)
            friction[held] = lapack.dposv(block, unheld.take(held))[1]
        acceleration = free - inverse_inertia.dot(friction)
        wrong = np.flatnonzero((np.abs(friction) > limit) | (direction * acceleration < 0))
        if not len(wrong):
            break
        direction[wrong[0]] = 0.0 if direction[wrong[0]] else np.sign(friction[wrong[0]])
    acceleration[held] = 0.0
    return acceleration
