"""A geared arm's substep and its Jacobians, for the compiler.

These are `geared_step.py`, `dry_friction.py` and `midpoint_jacobians.py`, which explain them,
without their shortcuts. The two must agree to rounding, and a test checks that.
"""

from dataclasses import fields
from types import SimpleNamespace

import casadi
from casadi import MX, SX, Function, diag, fabs, fmax, fmin, horzcat, if_else, sign, vertcat

from drpp_ros.models.geared_step import STEADY_FRICTION, most_slides
from drpp_ros.models.kernel import Structure
from drpp_ros.models.midpoint_jacobians import HELD, NUDGE
from drpp_ros.models.rk4 import rk4_step
from drpp_ros.models.symbolic.expressions import (
    SymbolicDrives,
    by_name,
    function_of,
    repeat,
    traced,
)
from drpp_ros.models.symbolic.newton_euler import (
    inverse_dynamics,
    mass_matrix,
    solve_positive,
    weight,
)


class SymbolicStepper:
    """Builds the two functions of a substep. Their arguments are these, in this order.

    | Argument | Holds |
    |---|---|
    | `constants` | `Stepper.constants`, each flattened |
    | `commands` | `[2 n]`, the commands before and after the switch |
    | `early` | The seconds before the switch |
    | `start` | `[q, qd]` |
    | `end` | What `advance` gave. Only `jacobians` takes it |
    """

    def __init__(self, structure: Structure) -> None:
        self._tree = structure.tree
        self._shapes = dict(structure.shapes)
        self._joints = n = len(self._tree)
        self._sizes = {"constants": structure.size, "commands": 2 * n, "early": 1, "start": 2 * n}
        self._slide_once = traced(self._slide_until_a_stop)
        self._limit = traced(lambda c, *point: [self._unpack(c).dry.friction_limit(*point)])
        self._static_friction = traced(_murty_round)

    def functions(self) -> list[Function]:
        """Return `advance`, and `jacobians`, which gives `[2 n, 3 n]` row by row."""
        inputs = [MX.sym(name, size) for name, size in self._sizes.items()]
        advance = Function("advance", inputs, [self._advance(*inputs)])
        end = 2 * self._joints
        return [advance, function_of("jacobians", self._jacobians, **self._sizes, end=end)]

    def _unpack(self, constants: SX) -> SimpleNamespace:
        """Return the constants by name, with `drives` and `dry` as a `Stepper` has them."""
        named = by_name(constants, self._shapes)
        drives = SymbolicDrives(*(named[field.name] for field in fields(SymbolicDrives)))
        dry = drives.replace(friction=named["dry_friction"])
        return SimpleNamespace(**named, drives=drives, dry=dry)

    def _advance(self, constants: MX, commands: MX, early: MX, start: MX) -> MX:
        n = self._joints
        motors, steady, surplus, inverse_inertia, h = traced(self._torques)(
            constants, commands, early, start
        )
        derivative = traced(self._derivative)
        end = rk4_step(lambda x, torque: derivative(constants, x, torque)[0], start, steady, h)
        free = inverse_inertia @ surplus + (end[n:] - start[n:]) / h

        velocity, travel = start[n:], MX.zeros(n)
        for index, time in enumerate((early, h - early)):
            fixed = constants, motors[:, index], free[:, index], inverse_inertia
            carried = time, velocity, travel
            _, velocity, travel = repeat(self._slide, carried, fixed, most_slides(n))
        return traced(self._with_friction)(constants, start, end, velocity, travel)[0]

    def _torques(self, constants: SX, commands: SX, early: SX, start: SX) -> list[SX]:
        """Return the motor torques, RK4's steady torque, each phase's surplus, `M^-1` and `h`."""
        c = self._unpack(constants)
        position, velocity = casadi.vertsplit(start, self._joints)
        motors = diag(c.effort_scale) @ commands.reshape((self._joints, 2))
        middle = position + c.length / 2 * velocity
        passive = -c.damping * velocity - c.drives.bias(middle) + self._made_up_weight(c, middle)
        geared = diag(c.drives.gain(middle)) @ motors
        limit = c.dry.friction_limit(if_else(early > 0, motors[:, 0], motors[:, 1]), velocity)
        friction = fmin(fmax(c.stopping_torque * velocity, -limit), limit)
        steady = _mean(geared, early / c.length) + passive - friction
        inertia = mass_matrix(self._tree, c.bodies, c.damped_rotors, middle)
        inverse_inertia = solve_positive(inertia, SX.eye(self._joints))
        return [motors, steady, geared + (passive - steady), inverse_inertia, c.length]

    def _derivative(self, constants: SX, state: SX, torque: SX) -> list[SX]:
        c = self._unpack(constants)
        position, velocity = casadi.vertsplit(state, self._joints)
        rest = SX.zeros(self._joints)
        torque -= inverse_dynamics(self._tree, c.bodies, c.gravity, position, velocity, rest)
        torque -= (c.friction - c.dry_friction) * c.drives.direction(velocity)
        inertia = mass_matrix(self._tree, c.bodies, c.damped_rotors, position)
        return [vertcat(velocity, solve_positive(inertia, torque))]

    def _slide(
        self,
        time: MX,
        velocity: MX,
        travel: MX,
        constants: MX,
        motor: MX,
        free: MX,
        inverse_inertia: MX,
    ) -> list[MX]:
        """Follow the motion to the next stop. Return the time left, the velocity and the travel."""
        (limit,) = self._limit(constants, motor, velocity)
        acceleration = free - inverse_inertia @ (limit * sign(velocity))
        resting = velocity == 0
        search = casadi.sum1(resting), MX.zeros(self._joints), acceleration
        fixed = acceleration, inverse_inertia, limit, resting
        _, _, acceleration = repeat(self._static_friction, search, fixed, 4 * self._joints**2)
        return self._slide_once(time, velocity, travel, constants, motor, limit, acceleration)

    def _slide_until_a_stop(
        self,
        time: SX,
        velocity: SX,
        travel: SX,
        constants: SX,
        motor: SX,
        limit: SX,
        acceleration: SX,
    ) -> list[SX]:
        c = self._unpack(constants)
        stops = velocity * (velocity + time * acceleration) < 0
        stop_times = if_else(stops, -velocity / acceleration, time)
        duration = casadi.mmin(stop_times)
        end = if_else(stops * (stop_times == duration), 0, velocity + duration * acceleration)

        change = fabs(c.dry.friction_limit(motor, end) - limit)
        is_cut = (duration > c.piece) * casadi.mmax(change > STEADY_FRICTION * limit)
        end = if_else(is_cut, velocity + (end - velocity) * (c.piece / duration), end)
        duration = if_else(is_cut, c.piece, duration)
        return [time - duration, end, travel + duration / 2 * (velocity + end)]

    def _with_friction(
        self, constants: SX, start: SX, rk4_end: SX, end: SX, travel: SX
    ) -> list[SX]:
        """Return the state at the end, given the velocity there and the distance that it took."""
        c = self._unpack(constants)
        n = self._joints
        beyond_rk4 = travel - c.length / 2 * (start[n:] + rk4_end[n:])
        beyond_damping = travel - c.length / 2 * (start[n:] + end)
        damped = end - c.damping_rate * beyond_damping * (end != 0)
        return [vertcat(rk4_end[:n] + beyond_rk4, damped)]

    def _jacobians(self, constants: SX, commands: SX, early: SX, start: SX, end: SX) -> SX:
        c = self._unpack(constants)
        n = self._joints
        h = c.length
        v0, v1 = start[n:], end[n:]
        share = early / h
        motor = c.effort_scale * _mean(commands.reshape((n, 2)), share)
        position, velocity = casadi.vertsplit((start + end) / 2, n)

        q, qd, qdd, tau = point = [SX.sym(name, n) for name in ("q", "qd", "qdd", "tau")]
        needed = inverse_dynamics(self._tree, c.bodies, c.gravity, q, qd, qdd)
        output = c.drives.output(q, velocity, tau)
        slopes = [
            casadi.jacobian(needed - self._made_up_weight(c, q) - output, q),
            casadi.jacobian(needed, qd),
            casadi.jacobian(output, tau) @ diag(c.effort_scale),
        ]
        middle = [position, velocity, (v1 - v0) / h, motor]
        stiffness, damping, gain = casadi.substitute(slopes, point, middle)
        inertia = mass_matrix(self._tree, c.bodies, c.rotor_inertia, position)
        stopping_torque = diag(inertia) / h

        nudge = if_else(v1 >= v0, NUDGE, -NUDGE)
        before, after = (c.drives.output(position, v, motor) for v in (v0 + nudge, v1 + 2 * nudge))
        decay = fmax((before - after) / (v1 - v0 + nudge), 0) / stopping_torque
        sticks = c.dry.friction_limit(motor, v1) > 0
        decay += sticks * (v0 == 0) * if_else(share < 1, 2 * share / (1 - share), 0)
        decay = if_else(sticks * (v1 == 0), HELD, decay)
        damping += diag(decay * stopping_torque) + h / 2 * stiffness

        least = fmax(decay, 1e-4)
        w = diag(-1 / casadi.expm1(-least) - 1 / least)
        of_end = inertia / h + damping @ w
        dv1 = casadi.solve(of_end, horzcat(-stiffness, of_end - damping, gain))
        dq0, dv0, _ = casadi.vertsplit(SX.eye(3 * n), n)
        dv = dv0 + w @ (dv1 - dv0)
        return casadi.densify(vertcat(dq0 + h * dv, dv1).T)

    def _made_up_weight(self, c: SimpleNamespace, position: SX) -> SX:
        if "stock_bodies" not in self._shapes:
            return SX.zeros(self._joints)
        return weight(self._tree, c.stock_bodies, c.gravity, position)


def _murty_round(
    _unsolved: SX,
    direction: SX,
    _acceleration: SX,
    free: SX,
    inverse_inertia: SX,
    limit: SX,
    resting: SX,
) -> list[SX]:
    """Hold the resting joints that have no direction, and then change the first that is wrong."""
    held = resting * (direction == 0)
    friction = limit * direction
    block = diag(held) @ inverse_inertia @ diag(held) + diag(1 - held)
    friction += solve_positive(block, held * (free - inverse_inertia @ friction))
    acceleration = free - inverse_inertia @ friction
    wrong = casadi.logic_or(fabs(friction) > limit, direction * acceleration < 0)
    is_first = wrong * (casadi.cumsum(wrong) == 1)
    direction = if_else(is_first, held * sign(friction), direction)
    return [casadi.sum1(wrong), direction, if_else(held, 0, acceleration)]


def _mean(by_phase: SX, first_share: SX) -> SX:
    return by_phase @ vertcat(first_share, 1 - first_share)
