"""Rigid-body dynamics as CasADi expressions. Pinocchio's wheels have no CasADi bindings.

A motion is `[linear, angular]`, and a force is `[force, moment]`, each in its link's frame.
"""

from collections.abc import Sequence

import casadi
import numpy as np
from casadi import SX, cross, vertcat

from drpp_ros.models.links import TreeJoint

_INERTIA_ENTRIES = [[4, 5, 7], [5, 6, 8], [7, 8, 9]]  # In Pinocchio's ten parameters of a body.


def inverse_dynamics(
    tree: Sequence[TreeJoint], bodies: SX, gravity: SX, position: SX, velocity: SX, acceleration: SX
) -> SX:
    """Return `M(q) qdd + C(q, qd) qd + g(q)` without the rotors, by recursive Newton-Euler.

    `tree` and `bodies` are those of `Links`.
    """
    motions = {-1: (SX.zeros(6), vertcat(-gravity, 0, 0, 0))}
    poses = {}
    forces = {}
    for joint in tree:
        index = joint.place
        axis = SX(joint.axis)
        poses[index] = pose = _pose(joint, position[index])
        speed, rate = (_motion_in_child(*pose, each) for each in motions[joint.parent])
        speed += axis * velocity[index]
        rate += axis * acceleration[index] + _cross_motion(speed, axis * velocity[index])
        motions[index] = speed, rate
        body = bodies[index, :]
        forces[index] = _momentum(body, rate) + _cross_force(speed, _momentum(body, speed))

    torque = SX.zeros(len(tree))
    for joint in reversed(tree):
        force = forces[joint.place]
        torque[joint.place] = casadi.dot(SX(joint.axis), force)
        if joint.parent in forces:
            forces[joint.parent] += _force_in_parent(*poses[joint.place], force)
    return torque


def weight(tree: Sequence[TreeJoint], bodies: SX, gravity: SX, position: SX) -> SX:
    """Return `g(q)`."""
    rest = SX.zeros(len(tree))
    return inverse_dynamics(tree, bodies, gravity, position, rest, rest)


def mass_matrix(tree: Sequence[TreeJoint], bodies: SX, rotors: SX, position: SX) -> SX:
    """Return `M(q)` with the rotors. Column `j` is the torque for a unit acceleration of `j`."""
    rest = SX.zeros(len(tree))
    columns = [
        inverse_dynamics(tree, bodies, SX.zeros(3), position, rest, SX(unit))
        for unit in np.eye(len(tree))
    ]
    upper = casadi.triu(casadi.horzcat(*columns))
    return casadi.triu2symm(upper) + casadi.diag(rotors)


def solve_positive(matrix: SX, right: SX) -> SX:
    """Solve with a symmetric positive definite matrix."""
    return casadi.ldl_solve(casadi.densify(right), *casadi.ldl(matrix, False))


def _pose(joint: TreeJoint, position: SX) -> tuple[SX, SX]:
    """Return the rotation and the translation of a link's frame in its parent's."""
    slide, turn = np.split(np.array(joint.axis), 2)
    rotation = SX(np.array(joint.rotation))
    translation = SX(joint.translation) + rotation @ (SX(slide) * position)
    if turn.any():  # Rodrigues' formula.
        along = np.outer(turn, turn)
        across = SX(np.eye(3) - along) * casadi.cos(position)
        rotation = rotation @ (SX(along) + across + casadi.skew(SX(turn)) * casadi.sin(position))
    return rotation, translation


def _motion_in_child(rotation: SX, translation: SX, motion: SX) -> SX:
    linear = motion[:3] + cross(motion[3:], translation)
    return vertcat(rotation.T @ linear, rotation.T @ motion[3:])


def _force_in_parent(rotation: SX, translation: SX, force: SX) -> SX:
    linear = rotation @ force[:3]
    return vertcat(linear, rotation @ force[3:] + cross(translation, linear))


def _cross_motion(speed: SX, motion: SX) -> SX:
    linear = cross(speed[3:], motion[:3]) + cross(speed[:3], motion[3:])
    return vertcat(linear, cross(speed[3:], motion[3:]))


def _cross_force(speed: SX, force: SX) -> SX:
    moment = cross(speed[3:], force[3:]) + cross(speed[:3], force[:3])
    return vertcat(cross(speed[3:], force[:3]), moment)


def _momentum(body: SX, motion: SX) -> SX:
    mass = body[0]
    first_moment = body[1:4].T
    inertia = vertcat(*(body[row] for row in _INERTIA_ENTRIES))
    linear = mass * motion[:3] + cross(motion[3:], first_moment)
    return vertcat(linear, inertia @ motion[3:] + cross(first_moment, motion[:3]))
