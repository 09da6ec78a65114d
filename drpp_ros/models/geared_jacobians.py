"""The derivative of `Stepper.trace`, line by line.

A name that starts with `d_` is a matrix `[n, 3 n]`: the derivative of that value by the position,
the velocity and the command at the start of the substep.
"""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.dry_friction import holding_torque
from drpp_ros.models.geared_step import Pose, Stepper, Substep
from drpp_ros.models.rk4 import rk4_jacobians, stage_jacobians

_NUDGE = 1e-7  # rad


def substep_jacobian(stepper: Stepper, substep: Substep) -> Array:
    """Return `[2 n, 3 n]`: the derivative of the end by the start and the command."""
    drives = stepper.drives
    length = stepper.length
    steady = substep.steady
    pose = steady.pose
    velocity = steady.start[1]
    d_start = np.eye(3 * len(velocity)).reshape(3, len(velocity), -1)
    d_position, d_velocity, d_command = d_start
    d_middle = d_position + length / 2 * d_velocity
    mobility_slopes, driven_slopes = _pose_slopes(stepper, substep)

    d_motor = drives.effort_scale[:, None] * d_command
    d_steady = _gain(pose)[:, None] * d_motor - drives.damping[:, None] * d_velocity
    d_driven = driven_slopes @ d_middle + d_steady
    d_levels = (drives.load_friction * np.sign(substep.motor))[..., None] * d_motor

    d_level = d_levels[substep.phases[0].command]
    d_level = d_level + drives.breakaway_slope(velocity)[:, None] * d_velocity
    d_held = -np.where(
        (steady.guess == stepper.stopping_torque * velocity)[:, None],
        stepper.stopping_torque[:, None] * d_velocity,
        np.sign(velocity)[:, None] * d_level,
    )
    for command, duration in substep.phases:
        d_held += duration / length * d_driven[command]
    by_state, by_torque = _rk4_slopes(stepper, substep)
    d_end = (by_state @ np.vstack([d_position, d_velocity]) + by_torque @ d_held).reshape(
        2, *d_held.shape
    )
    d_steady_gain = d_end[1] - d_velocity
    d_unforced = d_steady_gain / length - pose.mobility @ d_held

    d_travel = np.zeros_like(d_velocity)
    d_time = np.zeros(d_velocity.shape[1])  # Of the time that is left in the phase.
    for command, segment in substep.segments:
        d_velocity = _while_held(pose.mobility, segment.held, d_velocity)
        d_level = d_levels[command] + drives.breakaway_slope(segment.velocity)[:, None] * d_velocity
        net = substep.driven[command] - steady.held - segment.friction
        d_net = d_driven[command] - segment.directions[:, None] * d_level
        d_free = d_unforced + pose.mobility @ d_net + (mobility_slopes @ net).T @ d_middle
        d_acceleration = _while_held(pose.mobility, segment.held, d_free)

        d_gained = segment.duration * d_acceleration
        d_duration = d_time
        if (joint := segment.stopped) is not None:
            d_duration = -(d_velocity[joint] + d_gained[joint]) / segment.acceleration[joint]
        d_time = d_time - d_duration
        d_travel += segment.duration * (d_velocity + d_gained / 2)
        d_travel += segment.end_velocity[:, None] * d_duration
        d_velocity = d_velocity + d_gained + segment.acceleration[:, None] * d_duration

    d_bend = d_travel - length / 2 * (d_start[1] + d_velocity)
    d_end[0] += d_travel - length * (d_start[1] + d_steady_gain / 2)
    d_end[1] = d_velocity - (stepper.damping_rate * substep.end[1].astype(bool))[:, None] * d_bend
    return d_end.reshape(-1, d_end.shape[-1])


def _gain(pose: Pose) -> Array:
    return np.ones(len(pose.torque)) if pose.gain is None else pose.gain


def _while_held(mobility: Array, held: list[int], change: Array) -> Array:
    """Return what is left of a change in motion once friction has cancelled it at some joints."""
    if not held:
        return change
    return change - mobility[:, held] @ holding_torque(mobility, held, change)


def _pose_slopes(stepper: Stepper, substep: Substep) -> tuple[Array, Array]:
    """Differentiate the mobility and the driven torques by the position, numerically.

    Returns:
        `[n, n, n]`, with the position's entry first, and `[commands, n, n]`, with it last.
    """
    start, _, pose, *_ = substep.steady
    middle = start[0] + stepper.length / 2 * start[1]
    nudged = [stepper.pose(position) for position in middle + _NUDGE * np.eye(len(middle))]
    mobility = np.array([each.mobility for each in nudged]) - pose.mobility
    gain = np.array([_gain(each) for each in nudged]) - _gain(pose)
    torque = np.array([each.torque for each in nudged]) - pose.torque
    return mobility / _NUDGE, (gain.T * substep.motor[..., None] + torque.T) / _NUDGE


def _rk4_slopes(stepper: Stepper, substep: Substep) -> tuple[Array, Array]:
    """Return the derivatives of the RK4 step by its state and by its torque."""
    partials = []
    velocities = []

    def acceleration(position: Array, velocity: Array, torque: Array) -> Array:
        net = stepper.after_friction(torque, velocity)
        result, partial = stepper.links.acceleration_partials(position, velocity, net)
        partials.append(partial)
        velocities.append(velocity.copy())
        return result

    stepper.rk4(acceleration, substep.steady.start, substep.steady.held)
    sharpness = stepper.drives.sharpness
    slopes = stepper.smooth_friction * sharpness * (1 - np.tanh(velocities * sharpness) ** 2)
    by_state, by_torque = rk4_jacobians(stage_jacobians(np.array(partials), slopes), stepper.length)
    return by_state[0], by_torque[0]
