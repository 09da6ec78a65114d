"""A step of the servos and its Jacobians, for the compiler. The equations are `servos.py`'s."""

import casadi
from casadi import SX, Function

from drpp_ros.models.kernel import Structure
from drpp_ros.models.servos import Servos
from drpp_ros.models.symbolic.expressions import SymbolicServos, by_name, function_of


def servo_functions(structure: Structure) -> list[Function]:
    """Return `advance` and `jacobians`, with the arguments of a `SymbolicStepper`'s."""
    shapes = dict(structure.shapes)
    (n,) = shapes["endless"]
    takes_positions = structure.command_interface == "position"

    def step(constants: SX, commands: SX, start: SX) -> tuple[SymbolicServos, tuple]:
        named = by_name(constants, shapes)
        servos = Servos(*(named[name] for name in Servos._fields))
        durations = casadi.vertsplit(named["durations"])
        stepper = SymbolicServos(servos, takes_positions, durations, named["endless"])
        setpoints = casadi.vertsplit(commands, n)[-len(durations) :]
        goals = [stepper.goals(each) for each in setpoints]
        return stepper, stepper.advance(start[:n], start[n:], goals)

    def advance(constants: SX, commands: SX, _early: SX, start: SX) -> SX:
        _, (position, velocity, _) = step(constants, commands, start)
        return casadi.vertcat(position, velocity)

    def jacobians(constants: SX, commands: SX, _early: SX, start: SX, _end: SX) -> SX:
        stepper, (_, _, wanted) = step(constants, commands, start)
        change = SX.sym("change", 3 * n)
        position, velocity, setpoint = casadi.vertsplit(change, n)
        effect = casadi.vertcat(*stepper.effect(position, velocity, setpoint, wanted))
        return casadi.densify(casadi.jacobian(effect, change).T)

    sizes = {"constants": structure.size, "commands": 2 * n, "early": 1, "start": 2 * n}
    return [
        function_of("advance", advance, **sizes),
        function_of("jacobians", jacobians, **sizes, end=2 * n),
    ]
