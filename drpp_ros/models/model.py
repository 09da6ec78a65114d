"""What a model must offer, the linear one, and how any is rolled out and linearised."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite
from drpp_ros.errors import InputError

_RELATIVE_NUDGE = 1e-6
_SHORTEST_PHASE = 1e-3  # Steps.


class Model(Protocol):
    """Discrete-time nominal dynamics. Any object with these four members will do.

    A model that knows its derivatives may add `linearize(state, commands) -> Linearization`.
    Otherwise central differences are used.
    """

    @property
    def dt(self) -> float:
        """The length of a step in seconds."""

    @property
    def state_size(self) -> int:
        """The length of the state."""

    @property
    def command_size(self) -> int:
        """The length of the command."""

    def step(self, state: Array, command: Array) -> Array:
        """Return the state after `dt`, with the command held."""


class Linearization(NamedTuple):
    """A rollout and the Jacobians of each of its `H` steps.

    Attributes:
        states: `[H, d]`, the state after each step.
        by_state: `[H, d, d]`, the derivative `A` of each step by the state before it.
        by_command: `[H, d, m]`, the derivative `B` of each step by its command.
    """

    states: Array
    by_state: Array
    by_command: Array

    def transitions(self, gain: Array | None) -> Array:
        """Return each step's `A + B K`: how an error carries over under the feedback gain `K`."""
        return self.by_state if gain is None else self.by_state + self.by_command @ gain


class LazyRollout(NamedTuple):
    """The `states` of a rollout, and a function that gives its Jacobians if they are wanted."""

    states: Array
    linearize: Callable[[], Linearization]


class LinearModel:
    """`x+ = a x + b u`. `step` also takes stacks of states and commands."""

    def __init__(self, a: ArrayLike, b: ArrayLike, dt: float = 1.0) -> None:
        self.a = finite("a", a)
        self.b = finite("b", b)
        self.dt = dt
        if self.b.ndim != 2 or self.a.shape != (len(self.b), len(self.b)):
            raise InputError(
                f"a must be d by d and b must be d by m, not {self.a.shape} and {self.b.shape}"
            )
        self.state_size, self.command_size = self.b.shape

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state."""
        return state @ self.a.T + command @ self.b.T

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Return the rollout with `a` and `b` for every step."""
        repeats = (len(commands), 1, 1)
        states = rollout(self, state, commands)
        return Linearization(states, np.tile(self.a, repeats), np.tile(self.b, repeats))


def switch_time(delay: float, dt: float) -> float:
    """Return when in a step a delayed command takes over. 0 if that is at the step's start."""
    steps = delay / dt % 1
    return steps * dt if _SHORTEST_PHASE < steps < 1 - _SHORTEST_PHASE else 0.0


def rollout(model: Model, state: Array, commands: Array) -> Array:
    """Return the state after each of the commands."""
    states = np.empty((len(commands), len(state)))
    for index, command in enumerate(commands):
        state = model.step(state, command)
        states[index] = state
    return states


def lazy_rollout(model: Model, state: Array, commands: Array) -> LazyRollout:
    """Roll a model out. Unless it has a method of this name, the Jacobians take another rollout."""
    if hasattr(model, "lazy_rollout"):
        return model.lazy_rollout(state, commands)
    return LazyRollout(rollout(model, state, commands), partial(linearize, model, state, commands))


def linearize(model: Model, state: Array, commands: Array) -> Linearization:
    """Roll a model out and differentiate each step."""
    if hasattr(model, "linearize"):
        return model.linearize(state, commands)
    size = len(state)
    states = rollout(model, state, commands)
    starts = np.vstack([state, states[:-1]])
    points = np.hstack([starts, commands])
    jacobians = np.array([_central_differences(model, point, size) for point in points])
    return Linearization(states, jacobians[..., :size], jacobians[..., size:])


def _central_differences(model: Model, point: Array, size: int) -> Array:
    """Differentiate one step at `point`, which is a state of this size followed by a command."""
    jacobian = np.empty((size, len(point)))
    nudges = np.diag(_RELATIVE_NUDGE * np.maximum(1, np.abs(point)))
    for column, nudge in enumerate(nudges):
        ahead = point + nudge
        behind = point - nudge
        change = model.step(ahead[:size], ahead[size:]) - model.step(behind[:size], behind[size:])
        jacobian[:, column] = change / (2 * nudge[column])
    return jacobian
