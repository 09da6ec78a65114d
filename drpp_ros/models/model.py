"""What a model must offer, and how any model is rolled out and linearised."""

from typing import NamedTuple, Protocol

import numpy as np

from drpp_ros.core.arrays import Array

_RELATIVE_NUDGE = 1e-6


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


def rollout(model: Model, state: Array, commands: Array) -> Array:
    """Return the state after each of the commands."""
    states = np.empty((len(commands), len(state)))
    for index, command in enumerate(commands):
        state = model.step(state, command)
        states[index] = state
    return states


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
