"""What NumPy code needs in order to run on CasADi's expressions: its functions, and a loop."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

import casadi
from casadi import MX, SX, Function

from drpp_ros.models.drives import Drives
from drpp_ros.models.servos import ServoStepper

ELEMENTWISE = SimpleNamespace(
    abs=casadi.fabs,
    exp=casadi.exp,
    floor=casadi.floor,
    fmax=casadi.fmax,
    fmin=casadi.fmin,
    maximum=casadi.fmax,
    minimum=casadi.fmin,
    sign=casadi.sign,
    sin=casadi.sin,
    cos=casadi.cos,
    sqrt=casadi.sqrt,
    tanh=casadi.tanh,
)


class SymbolicDrives(Drives):
    """`Drives` on expressions. A field may be one too, so no term is skipped for being zero."""

    xp = ELEMENTWISE
    has_ripple = _has_breakaway = _has_root_damping = _has_pose_torque = True
    has_constant_limit = False

    def __post_init__(self) -> None:
        """Leave the checks to the drives that the numbers come from."""


class SymbolicServos(ServoStepper):
    """A `ServoStepper` on expressions, which likewise skips no term."""

    xp = ELEMENTWISE

    def _counts(self, term: SX) -> bool:
        return True


def by_name(flat: SX, shapes: dict[str, tuple[int, ...]]) -> dict[str, SX]:
    """Split a vector into the arrays that were flattened into it, row by row."""
    parts = casadi.vertsplit(flat, [0, *accumulate(map(math.prod, shapes.values()))])
    return {
        name: part.reshape(shape[::-1]).T if len(shape) == 2 else part
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


def function_of(name: str, formula: Callable[..., Any], **sizes: int) -> Function:
    """Turn a formula into a function of vectors with these names and sizes."""
    inputs = [SX.sym(argument, size) for argument, size in sizes.items()]
    return Function(name, inputs, [casadi.cse(formula(*inputs))], list(sizes), [name])


def traced(formula: Callable[..., Sequence[SX]]) -> Callable[..., list[MX]]:
    """Make a formula on `SX` take `MX`. It becomes one C function, however often it is called."""
    functions: list[Function] = []

    def call(*arguments: MX) -> list[MX]:
        if not functions:
            inputs = [SX.sym("input", *each.shape) for each in arguments]
            outputs = [casadi.densify(each) for each in formula(*inputs)]
            functions.append(Function("formula", inputs, casadi.cse(outputs)))
        return functions[0].call(arguments)

    return call


def repeat(
    body: Callable[..., Sequence[MX]], carried: Sequence[MX], fixed: Sequence[MX], most: int
) -> list[MX]:
    """Run `carried = body(*carried, *fixed)` while `carried[0] > 0`, and return `carried`.

    CasADi has a branch but no such loop. So the body runs twice with a branch between, then that
    pair does, and so on. The limit on the rounds is `most`, rounded up to a power of two.
    """
    own = [MX.sym("carried", *each.shape) for each in carried]
    given = [MX.sym("fixed", *each.shape) for each in fixed]
    inputs = own + given
    skip = Function("skip", inputs, own)

    def if_unfinished(rounds: Function, state: Sequence[MX], rest: Sequence[MX]) -> list[MX]:
        return Function.if_else("branch", rounds, skip).call([state[0] > 0, *state, *rest])

    rounds = Function("body", inputs, body(*inputs))
    for _ in range((most - 1).bit_length()):
        rounds = Function("twice", inputs, if_unfinished(rounds, rounds.call(inputs), given))
    return if_unfinished(rounds, carried, fixed)
