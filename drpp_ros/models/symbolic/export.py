"""Smooth models for a solver that needs derivatives: what `to_casadi` returns."""

import math
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import NamedTuple

import casadi
from casadi import SX, Function

from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import Drives
from drpp_ros.models.geared_step import Stepper
from drpp_ros.models.links import Links
from drpp_ros.models.model import switch_time
from drpp_ros.models.rk4 import STABILITY_LIMIT, rk4_step
from drpp_ros.models.servos import Servos, ServoStepper
from drpp_ros.models.symbolic.expressions import SymbolicDrives, SymbolicServos, function_of
from drpp_ros.models.symbolic.newton_euler import (
    inverse_dynamics,
    mass_matrix,
    solve_positive,
    weight,
)

_ROUNDING = 0.01  # In rad/s or N m: the width over which the corner of `|x|` is rounded.
_LEAST_BUILD_UP = 1e-3  # rad/s
_LEAST_BAND = 1e-9
_FRICTION_DECAY = 2.0  # How many times in a substep smoothed friction could stop a slow joint.


class CasadiModel(NamedTuple):
    """A model as it was when it was exported. States and commands are those of the `Predictor`.

    Attributes:
        derivative: From `state, command` to `[qd, qdd]`.
        step: From `state, previous_command, command` to the state after `dt`. The previous command
            acts until `switch`.
        residual: From `state, acceleration, command` to what is zero on a true motion. It takes no
            inverse of a mass matrix, so it is the cheapest for a solver.
        delay_steps: The whole steps of the command delay. `step` leaves them to the caller.
        switch: The rest of the delay, in seconds.
    """

    derivative: Function
    step: Function
    residual: Function
    delay_steps: int
    switch: float


def export_smooth_arm(links: Links, drives: Drives, dt: float, delay: float) -> CasadiModel:
    """Export a `SmoothArm` exactly. It takes one RK4 step under the mean command."""
    symbolic = _constant(drives)

    def output(position: SX, velocity: SX, command: SX) -> SX:
        friction = symbolic.friction * symbolic.direction(velocity)
        return command - symbolic.bias(position) - symbolic.damping * velocity - friction

    def step(derivative: Function, state: SX, previous: SX, command: SX) -> SX:
        mean = command + switch_time(delay, dt) / dt * (previous - command)
        return rk4_step(derivative, state, mean, dt)

    return _torque_model(links, drives.rotor_inertia, output, step, dt, delay)


def export_geared_arm(stepper: Stepper, dt: float, delay: float) -> CasadiModel:
    """Export a `GearedArm`, with its dry friction `level sign(qd)` smoothed.

        level tanh(qd / build_up),    build_up = level h / (2 inertia)

    That is as sharp as RK4 can follow with substeps of length `h`. So a joint does not stick: it
    creeps, at less than `build_up`.
    """
    links = stepper.links
    drives = _constant(stepper.drives)
    dry = _constant(stepper.dry)
    response = links.largest_inverse_inertia * stepper.length

    def output(position: SX, velocity: SX, command: SX) -> SX:
        motor = drives.effort_scale * command
        level = dry.friction_limit(_rounded_size(motor), _rounded_size(velocity))
        build_up = level * SX(response / _FRICTION_DECAY) + _LEAST_BUILD_UP
        friction = level * casadi.tanh(velocity / build_up)
        friction += (drives.friction - dry.friction) * drives.direction(velocity)
        torque = drives.gain(position) * motor - drives.bias(position)
        if stock := stepper.stock:
            torque += weight(links.tree, SX(stock.bodies), SX(stock.gravity), position)
        return torque - drives.damping * velocity - friction

    damping_decay = (stepper.drives.damping * response).max()
    longest = stepper.length / max(damping_decay / (STABILITY_LIMIT - _FRICTION_DECAY), 1)
    switch = switch_time(delay, dt)

    def step(derivative: Function, state: SX, previous: SX, command: SX) -> SX:
        for acting, duration in ((previous, switch), (command, dt - switch)):
            pieces = math.ceil(duration / longest - 1e-9)
            for _ in range(pieces):
                state = rk4_step(derivative, state, acting, duration / pieces)
        return state

    return _torque_model(links, stepper.drives.rotor_inertia, output, step, dt, delay)


def export_servo_arm(stepper: ServoStepper, dt: float, delay: float) -> CasadiModel:
    """Export a `ServoArm`. The residual is a velocity, and only `step` has the trail."""
    n = len(stepper.endless)
    servos = Servos(*map(SX, stepper.servos))
    endless = SX(stepper.endless.astype(float))
    smooth = _SmoothServos(servos, stepper.takes_positions, stepper.durations, endless)

    def residual(state: SX, acceleration: SX, command: SX) -> SX:
        wanted = smooth.wanted(smooth.goals(command), state[:n], 1 / servos.lag)
        return servos.rise_time * acceleration + state[n:] - wanted

    def acceleration(state: SX, command: SX) -> SX:
        return -residual(state, SX.zeros(n), command) / servos.rise_time

    def step(_derivative: Function, state: SX, previous: SX, command: SX) -> SX:
        goals = [smooth.goals(each) for each in (previous, command)][-len(stepper.durations) :]
        position, velocity, _ = smooth.advance(state[:n], state[n:], goals)
        return casadi.vertcat(position, velocity)

    return _model(n, acceleration, step, residual, dt, delay)


class _SmoothServos(SymbolicServos):
    """The speed limit's corners are rounded, and the dead band `b` takes `b tanh(e / 2 b)` off `e`.

    So a joint in its dead band creeps, and a solver sees that its setpoint has an effect.
    """

    def _beyond_band(self, error: SX) -> SX:
        band = self.servos.dead_band
        return error - band * casadi.tanh(error / casadi.fmax(2 * band, _LEAST_BAND))

    def _limited(self, speed: SX) -> SX:
        limit = self.servos.speed_limit
        limited = (_rounded_size(speed + limit) - _rounded_size(speed - limit)) / 2
        return casadi.if_else(limit < math.inf, limited, speed)


def _torque_model(
    links: Links,
    rotors: Array,
    output: Callable[..., SX],
    step: Callable[..., SX],
    dt: float,
    delay: float,
) -> CasadiModel:
    """Join the links to the `output` of their drives. The residual is a torque in N m."""
    n = len(rotors)
    tree, bodies, gravity = links.tree, SX(links.bodies), SX(links.gravity)

    def residual(state: SX, acceleration: SX, command: SX) -> SX:
        needed = inverse_dynamics(tree, bodies, gravity, state[:n], state[n:], acceleration)
        return needed + SX(rotors) * acceleration - output(state[:n], state[n:], command)

    def acceleration(state: SX, command: SX) -> SX:
        inertia = mass_matrix(tree, bodies, SX(rotors), state[:n])
        return solve_positive(inertia, -residual(state, SX.zeros(n), command))

    return _model(n, acceleration, step, residual, dt, delay)


def _model(
    joints: int,
    acceleration: Callable[..., SX],
    step: Callable[..., SX],
    residual: Callable[..., SX],
    dt: float,
    delay: float,
) -> CasadiModel:
    """Turn formulas into functions. `step` also gets the derivative, as its first argument."""
    n = joints

    def rates(state: SX, command: SX) -> SX:
        return casadi.vertcat(state[n:], acceleration(state, command))

    derivative = function_of("derivative", rates, state=2 * n, command=n)
    switch = switch_time(delay, dt)
    return CasadiModel(
        derivative,
        function_of("step", partial(step, derivative), state=2 * n, previous_command=n, command=n),
        function_of("residual", residual, state=2 * n, acceleration=n, command=n),
        round((delay - switch) / dt),
        switch,
    )


def _constant(drives: Drives) -> SymbolicDrives:
    return SymbolicDrives(*(SX(getattr(drives, field.name)) for field in fields(drives)))


def _rounded_size(values: SX) -> SX:
    return casadi.sqrt(values**2 + _ROUNDING**2)
