"""Rolls a geared arm out by the C functions of a `Kernel`."""

import ctypes
from collections.abc import Sequence

import numpy as np

from drpp_ros.core.arrays import Array


class CompiledRollout:
    """Holds the arrays for rollouts of one length. Each result is overwritten by the next.

    Args:
        library: That of the kernel.
        constants: Those of the arm's `Stepper`, flattened.
        early: For each substep of a step, the seconds before the command changes.
        steps: The length.
        joints: How many the arm has.
    """

    def __init__(
        self, library: ctypes.CDLL, constants: Array, early: Array, steps: int, joints: int
    ) -> None:
        count = steps * len(early)
        self._commands = np.zeros((steps, 2, joints))
        self._path = np.zeros((count + 1, 2 * joints))
        self._jacobians = np.zeros((count, 2 * joints, 3 * joints))
        self._kept = constants, early
        columns = [
            np.full(count, constants.ctypes.data),
            _row_addresses(self._commands).repeat(len(early)),
            np.tile(_row_addresses(early), steps),
            _row_addresses(self._path[:-1]),
            _row_addresses(self._path[1:]),
        ]
        self._advance = _Calls(library, "advance", columns[:-1], columns[-1])
        self._differentiate = _Calls(library, "jacobians", columns, _row_addresses(self._jacobians))

    def path(self, state: Array, commands: Array) -> Array:
        """Return the start and each substep's end, under commands `[H, n]` or `[H, 2, n]`."""
        self._path[0] = state
        self._commands[:] = commands if commands.ndim == 3 else commands[:, None]
        self._advance()
        return self._path

    def jacobians(self) -> Array:
        """Return the `midpoint_jacobians` of the last path."""
        self._differentiate()
        return self._jacobians


class _Calls:
    """Calls a function that CasADi generated, once for each row of some addresses.

    Such a function takes a list of its inputs' addresses, a list of its outputs', two work arrays
    and a memory slot. It uses the ends of both lists for work too.
    """

    def __init__(
        self, library: ctypes.CDLL, name: str, inputs: Sequence[Array], output: Array
    ) -> None:
        sizes = [ctypes.c_longlong() for _ in range(4)]
        library[f"{name}_work"](*map(ctypes.byref, sizes))
        input_count, output_count, integer_count, float_count = (each.value for each in sizes)
        self._inputs = np.zeros((len(output), input_count), np.uintp)
        self._outputs = np.zeros((len(output), output_count), np.uintp)
        self._inputs[:, : len(inputs)] = np.transpose(inputs)
        self._outputs[:, 0] = output
        self._work = np.zeros(integer_count, np.int64), np.zeros(float_count)

        self._function = library[name]
        work = [ctypes.c_void_p(each.ctypes.data) for each in self._work]
        lists = (_row_addresses(each).tolist() for each in (self._inputs, self._outputs))
        rows = zip(*lists, strict=True)
        self._arguments = [(*map(ctypes.c_void_p, row), *work, 0) for row in rows]

    def __call__(self) -> None:
        for arguments in self._arguments:
            self._function(*arguments)


def _row_addresses(array: Array) -> Array:
    return array.ctypes.data + array.strides[0] * np.arange(len(array), dtype=np.uintp)
