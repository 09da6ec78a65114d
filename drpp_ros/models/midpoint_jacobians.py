"""The Jacobians of a geared arm, from the balance of torques at the middle of each substep.

A substep of length `h` goes from `(q0, v0)` to `(q1, v1)`. Small changes to it obey

    M (dv1 - dv0) / h + D dv + K (dq0 + h dv / 2) = G du
    dq1 = dq0 + h dv
    dv  = (1 - w) dv0 + w dv1

`K` and `D` are the slopes, by position and by velocity, of the torque that the links need less the
torque that the drives pass on. `G` is the slope of the latter by the command, and `w` is the
`end_weight` of the drives' damping. The drives' slopes are numerical, so a new term in
`Drives.output` needs no derivative. docs/mpc.md says where the result is inexact.
"""

import numpy as np

from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.models.geared_step import Stepper, end_weight

NUDGE = 1e-6  # In rad, rad/s or N m.
HELD = 1e12  # The decay of a joint that friction holds.


def midpoint_jacobians(stepper: Stepper, path: Array, motor: Array, switches: Array) -> Array:
    """Return `[N, 2 n, 3 n]`: the derivative of each substep's end by its start and its command.

    Args:
        stepper: The one that made the path.
        path: `[N + 1, 2, n]`, the start and each substep's end.
        motor: `[N, n]`, the mean motor torque of each.
        switches: `[N]`, the share of each that passes before its command changes. 0: it does not.
    """
    h = stepper.length
    n = motor.shape[1]
    identity = np.eye(n)
    position, velocity = ((path[:-1] + path[1:]) / 2).swapaxes(0, 1)
    acceleration = (path[1:, 1] - path[:-1, 1]) / h
    stiffness, damping, inertia = stepper.links.torque_partials(position, velocity, acceleration)
    if stepper.stock:
        stiffness -= stepper.stock.torque_partials(position, 0 * velocity, 0 * velocity)[0]

    output = stepper.drives.output
    passed_on = output(position, velocity, motor)
    by_position = (output(position + NUDGE, velocity, motor) - passed_on) / NUDGE
    by_motor = (output(position, velocity, motor + NUDGE) - passed_on) / NUDGE
    stopping_torque = diagonal(inertia) / h
    decay = _friction_decay(stepper, position, path[:, 1], motor, stopping_torque, switches)
    stiffness -= by_position[:, None] * identity
    damping += (decay * stopping_torque)[:, None] * identity + h / 2 * stiffness
    gain = (by_motor * stepper.drives.effort_scale)[:, None] * identity

    w = end_weight(decay)
    of_end = inertia / h + damping * w[:, None]
    of_start = of_end - damping
    dv1 = np.linalg.solve(of_end, np.concatenate([-stiffness, of_start, gain], axis=2))
    dq0, dv0, _ = np.eye(3 * n).reshape(3, n, -1)
    dv = dv0 + w[..., None] * (dv1 - dv0)
    return np.concatenate([dq0 + h * dv, dv1], axis=1)


def _friction_decay(
    stepper: Stepper,
    position: Array,
    velocities: Array,
    motor: Array,
    stopping_torque: Array,
    switches: Array,
) -> Array:
    """Return the drives' part of `D`, in units of `M / h`.

    It is the secant of their torque from `v0` to `v1`, so a reversal counts as more damping.
    Friction that falls with speed counts as none, since that holds only for tiny changes.
    """
    v0, v1 = velocities[:-1], velocities[1:]
    nudge = np.copysign(NUDGE, v1 - v0)  # It parts the ends, and moves a start off zero.
    before, after = stepper.drives.output(position, np.array([v0 + nudge, v1 + 2 * nudge]), motor)
    decay = np.maximum((before - after) / (v1 - v0 + nudge), 0) / stopping_torque

    # A joint that starts from rest was held until the command changed, and one that ends at rest
    # stays there. A torque has the effect `1 / (1 + decay / 2)` of that on a free joint.
    sticks = stepper.dry.friction_limit(motor, v1) > 0
    held_until_switch = 2 * switches / (1 - switches)
    decay += sticks * (v0 == 0) * held_until_switch[:, None]
    return np.where(sticks & (v1 == 0), HELD, decay)
