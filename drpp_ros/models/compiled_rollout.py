"""Rolls an arm out by the C functions of a `Kernel`."""

import ctypes
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.kernel import Kernel, Structure, kernel_for
from drpp_ros.models.links import TreeJoint


class CompiledRollouts(dict[tuple[int, ...], "CompiledRollout | None"]):
    """An arm's compiled rollout for each shape of commands, or `None` while it has no kernel.

    Args:
        command_interface: What a command is.
        joints: How many the arm has.
        tree: The geometry, if the step depends on it.
        constants: Those of the arm's stepper.
        early: For one and for two commands in a step, the seconds of each substep before the
            command changes.
    """

    def __init__(
        self,
        command_interface: str,
        joints: int,
        tree: tuple[TreeJoint, ...],
        constants: dict[str, Array],
        early: Sequence[Array],
    ) -> None:
        shapes = tuple((name, each.shape) for name, each in constants.items())
        self.structure = Structure(command_interface, tree, shapes)
        self._constants = np.concatenate(list(constants.values()), axis=None, dtype=float)
        self._early = early
        self._joints = joints

    @cached_property
    def kernel(self) -> Kernel:
        """The compiled substep, or why there is none."""
        return kernel_for(self.structure)

    def __missing__(self, shape: tuple[int, ...]) -> "CompiledRollout | None":
        if not (library := self.kernel.library):
            return None
        early = self._early[shape[1:-1] == (2,)]
        self[shape] = CompiledRollout(library, self._constants, early, shape[0], self._joints)
        return self[shape]


class CompiledRollout:
    """Holds the arrays for rollouts of one length.

    Args:
        library: That of the kernel.
        constants: Those of the arm's stepper, flattened.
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
        self._ends = np.zeros((count, 2 * joints))
        self._jacobians = np.zeros((count, 2 * joints, 3 * joints))
        self._library = library
        self._kept = constants, early
        self._columns = [
            np.full(count, constants.ctypes.data),
            _row_addresses(self._commands).repeat(len(early)),
            np.tile(_row_addresses(early), steps),
            _row_addresses(self._path[:-1]),
            _row_addresses(self._path[1:]),
        ]
        self._advance = _Calls(library, "advance", self._columns[:-1], self._columns[-1])

    @cached_property
    def _differentiate(self) -> "_Calls":
        return _Calls(self._library, "jacobians", self._columns, _row_addresses(self._jacobians))

    @cached_property
    def _advance_each(self) -> "_Calls":
        return _Calls(self._library, "advance", self._columns[:-1], _row_addresses(self._ends))

    def ends(self, states: Array, commands: Array) -> Array:
        """Return the end of one substep from each of the states, under its own command."""
        self._path[:-1] = states
        self._commands[:] = commands if commands.ndim == 3 else commands[:, None]
        self._advance_each()
        return self._ends.copy()

    def path(self, state: Array, commands: Array) -> Array:
        """Return the start and each substep's end, under commands `[H, n]` or `[H, 2, n]`."""
        self._path[0] = state
        self._commands[:] = commands if commands.ndim == 3 else commands[:, None]
        self._advance()
        return self._path.copy()

    def jacobians(self, path: Array, commands: Array) -> Array:
        """Return `[2 n, 3 n]` for each substep of a `path`."""
        self._path[:] = path
        self._commands[:] = commands if commands.ndim == 3 else commands[:, None]
        self._differentiate()
        return self._jacobians.copy()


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
