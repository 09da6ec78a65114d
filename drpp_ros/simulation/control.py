"""The reference motion, and what the simulator's controllers are built from."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_discrete_are

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model, linearize
from drpp_ros.models.paper_arm import PaperArm
from drpp_ros.settings.simulator import ReferenceSettings

_AMPLITUDE = 0.5  # rad or m, unless the joint's range is too small for that.
_FARTHEST_LIMIT = 1e3  # Stands in for the limit of a joint that has none.
_BEND = 1.2  # In amplitudes: how far from the middle of its range a joint is centred.
_GOLDEN_RATIO = 0.618  # Spreads the frequencies so that no two joints keep in step.


class Reference:
    """A sine for each joint, faded in over the first two seconds so that it starts at rest."""

    def __init__(self, settings: ReferenceSettings, model: Model) -> None:
        count = model.state_size // 2
        centre, amplitude = _default_swing(model)
        frequency = 0.1 + 0.15 * (np.arange(count) * _GOLDEN_RATIO % 1)

        def given(name: str, default: Array) -> Array:
            return settings.array(name, count) if getattr(settings, name) else default

        self.centre = given("reference_centre", centre)
        self._amplitude = given("reference_amplitude", amplitude)
        self._rate = 2 * np.pi * given("reference_frequency", frequency)

    def __call__(self, time: float | Array) -> tuple[Array, Array, Array]:
        """Return the position, the velocity and the acceleration at a time, or at several."""
        t = np.asarray(time)[..., None]
        decay = np.exp(-t * t)
        fade = 1 - decay
        fade_rate = 2 * t * decay
        fade_acceleration = (2 - 4 * t * t) * decay
        swing = self._amplitude * np.sin(self._rate * t)
        swing_rate = self._amplitude * self._rate * np.cos(self._rate * t)

        position = self.centre + fade * swing
        velocity = fade_rate * swing + fade * swing_rate
        acceleration = (fade_acceleration - fade * self._rate**2) * swing
        acceleration += 2 * fade_rate * swing_rate
        return position, velocity, acceleration


def _default_swing(model: Model) -> tuple[Array, Array]:
    """Return a centre and an amplitude within the joint limits, with the arm bent, not upright."""
    count = model.state_size // 2
    description = getattr(model, "description", None)
    if description is None:
        return np.zeros(count), np.full(count, _AMPLITUDE)
    lower = np.maximum(description.lower, -_FARTHEST_LIMIT)
    upper = np.minimum(description.upper, _FARTHEST_LIMIT)
    amplitude = np.minimum(_AMPLITUDE, (upper - lower) / 4)
    is_bent = np.arange(count) > 0
    return (lower + upper) / 2 + amplitude * _BEND * is_bent, amplitude


def command_for(model: Model, state: Array, acceleration: Array) -> Array:
    """Return the command that gives this acceleration, or comes closest to it over one step."""
    if isinstance(model, (Arm, PaperArm)):
        return model.torque(state, acceleration)
    count = len(acceleration)
    unforced, _, by_command = linearize(model, state, np.zeros((1, model.command_size)))
    velocity = state[count:] + model.dt * acceleration
    position = state[:count] + model.dt * (state[count:] + velocity) / 2
    target = np.concatenate([position, velocity])
    return np.linalg.lstsq(by_command[0], target - unforced[0], rcond=None)[0]


def bandwidth(settings: ReferenceSettings) -> float:
    """Return the natural frequency to control with, lowered if the step or the delay needs it."""
    return min(settings.bandwidth, 0.5 / (settings.dt + 2 * settings.command_delay))


def lqr(model: Model, goal: Array) -> Callable[[Array], Array]:
    """Regulate to a state at rest, with the model linearised there. The policy takes stacks too.

    The weights are `Q = I` and `R = B'B`, which prices a command by its effect, not by its unit.
    For the paper's linear system, that is its `R = I`.
    """
    trim = command_for(model, goal, np.zeros(len(goal) // 2))
    _, (a,), (b,) = linearize(model, goal, trim[None])
    try:
        cost = solve_discrete_are(a, b, np.eye(len(a)), b.T @ b)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(f"no LQR stabilises this model: {error}") from error
    gain = np.linalg.solve(b.T @ b + b.T @ cost @ b, b.T @ cost @ a)
    return lambda state: trim - (state - goal) @ gain.T
