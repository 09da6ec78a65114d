"""Joints that stop, stick and reverse.

Under a constant torque and dry friction, the acceleration is constant until some joint stops. So
the motion is followed from one stop to the next, and friction needs no smoothing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from drpp_ros.core.arrays import Array


class Segment(NamedTuple):
    """A stretch of constant acceleration.

    Attributes:
        velocity: At its start.
        directions: The way that each joint slides, or 0.
        held: The joints that friction holds at rest.
        friction: The torque that each joint loses.
        stopped: The joint whose stop ends the segment, or `None` if the time is up.
    """

    duration: float
    velocity: Array
    acceleration: Array
    directions: Array
    held: list[int]
    friction: Array
    stopped: int | None
    end_velocity: Array


def slide(velocity: Array, free: Array, mobility: Array, level: Array, time: float) -> Segment:
    """Follow the motion until a joint stops, for at most `time`.

    Args:
        velocity: A joint is at rest where this is exactly zero.
        free: The acceleration without dry friction.
        mobility: The inverse of the mass matrix.
        level: The most friction that each joint has.
        time: In seconds.
    """
    speeds = velocity.tolist()
    directions = np.sign(velocity)
    friction = level * directions
    acceleration = free - mobility.dot(friction)
    held: list[int] = []
    if 0.0 in speeds:
        resting = [joint for joint, speed in enumerate(speeds) if not speed]
        hold = _hold_one if len(resting) == 1 else _hold
        held = hold(resting, directions, friction, acceleration, mobility, level)
        for joint in held:
            acceleration[joint] = 0.0

    stopped = None
    for joint, (speed, rate) in enumerate(zip(speeds, acceleration.tolist(), strict=True)):
        if speed * (speed + time * rate) < 0:
            time = -speed / rate
            stopped = joint
    end = velocity + time * acceleration
    if stopped is not None:
        end[stopped] = 0.0
    return Segment(time, velocity, acceleration, directions, held, friction, stopped, end)


def holding_torque(mobility: Array, held: list[int], acceleration: Array) -> Array:
    """Return the torques on the held joints that cancel their acceleration, or its columns."""
    block = mobility.take(held, 0).take(held, 1)
    return lapack.dposv(block, acceleration.take(held, 0))[1]


def _hold(
    resting: list[int],
    directions: Array,
    friction: Array,
    acceleration: Array,
    mobility: Array,
    level: Array,
) -> list[int]:
    """Return the resting joints that friction can hold. The three arrays are brought up to date.

    This is a linear complementarity problem. Changing the first joint that is wrong, over and
    over, solves it (Murty's rule), and one or two rounds are usual.
    """
    levels = level.tolist()
    free = acceleration + mobility.dot(friction)
    held = resting
    for _ in range(4 * len(resting) ** 2):
        friction[:] = level * directions
        if held:
            friction[held] = holding_torque(mobility, held, free - mobility.dot(friction))
        acceleration[:] = free - mobility.dot(friction)
        for joint in resting:
            if joint in held:
                if abs(friction[joint]) > levels[joint]:
                    directions[joint] = 1.0 if friction[joint] > 0 else -1.0
                    break
            elif directions[joint] * acceleration[joint] < 0:
                directions[joint] = 0.0
                break
        else:
            break
        held = [joint for joint in resting if not directions[joint]]
    return held


def _hold_one(
    resting: list[int],
    directions: Array,
    friction: Array,
    acceleration: Array,
    mobility: Array,
    level: Array,
) -> list[int]:
    """Do as `_hold` for a single joint, as at every reversal. That takes no search."""
    (joint,) = resting
    effect = mobility[joint]
    needed = acceleration.item(joint) / effect.item(joint)
    most = level.item(joint)
    friction[joint] = torque = min(max(needed, -most), most)
    acceleration -= torque * effect
    if torque == needed:
        return resting
    directions[joint] = math.copysign(1, needed)
    return []
