"""The reference motion, and controllers that use the nominal model."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_discrete_are

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model, linearize
from drpp_ros.models.paper_arm import PaperArm
from drpp_ros.settings.simulator import ReferenceSettings

Policy = Callable[[float, Array], Array]
"""Maps the time since the start of the episode, and the state, to a command."""


class Reference:
    """A sine for each joint, faded in over the first two seconds so that it starts at rest."""

    def __init__(self, settings: ReferenceSettings, model: Model) -> None:
        count = model.state_size // 2
        middle, amplitude = np.zeros(count), np.full(count, 0.5)
        if isinstance(model, Arm):
            lower, upper = (
                np.maximum(model.description.lower, -1e3),
                np.minimum(model.description.upper, 1e3),
            )
            amplitude = np.minimum(amplitude, (upper - lower) / 4)
            middle = (lower + upper) / 2 + amplitude * 1.2 * (
                np.arange(count) > 0
            )  # Bent, not upright.
        frequency = 0.1 + 0.15 * (np.arange(count) * 0.618 % 1)

        def given(name: str, default: Array) -> Array:
            return settings.array(name, count) if getattr(settings, name) else default

        self.centre = given("reference_centre", middle)
        self._amplitude = given("reference_amplitude", amplitude)
        self._rate = 2 * np.pi * given("reference_frequency", frequency)

    def __call__(self, time: float | Array) -> tuple[Array, Array, Array]:
        """Return the position, the velocity and the acceleration at a time, or at several."""
        t = np.asarray(time)[..., None]
        decay = np.exp(-t * t)
        fade, fade_rate, fade_acceleration = 1 - decay, 2 * t * decay, (2 - 4 * t * t) * decay
        swing = self._amplitude * np.sin(self._rate * t)
        swing_rate = self._amplitude * self._rate * np.cos(self._rate * t)
        return (
            self.centre + fade * swing,
            fade_rate * swing + fade * swing_rate,
            (fade_acceleration - fade * self._rate**2) * swing + 2 * fade_rate * swing_rate,
        )


def command_for(model: Model, state: Array, acceleration: Array) -> Array:
    """Return the command that gives this acceleration, or comes closest to it over one step."""
    if isinstance(model, (Arm, PaperArm)):
        return model.torque(state, acceleration)
    count = len(acceleration)
    unforced, _, by_command = linearize(model, state, np.zeros((1, model.command_size)))
    velocity = state[count:] + model.dt * acceleration
    target = np.concatenate([state[:count] + model.dt * (state[count:] + velocity) / 2, velocity])
    return np.linalg.lstsq(by_command[0], target - unforced[0], rcond=None)[0]


def bandwidth(settings: ReferenceSettings) -> float:
    """Return the natural frequency to control with, lowered where the step or the delay demands it."""
    return min(settings.bandwidth, 0.5 / (settings.dt + 2 * settings.command_delay))


def tracking(
    model: Model, reference: Reference, omega: float, dither: Callable[[], Array]
) -> Policy:
    """Follow the reference by computed torque, critically damped at `omega` rad/s."""

    def policy(time: float, state: Array) -> Array:
        position, velocity, acceleration = reference(time)
        count = len(position)
        pull = omega**2 * (position - state[:count]) + 2 * omega * (velocity - state[count:])
        return command_for(model, state, acceleration + pull + dither())

    return policy


def brake(model: Model, state: Array, omega: float) -> Array:
    """Return the command that slows every joint at the rate `2 omega`."""
    return command_for(model, state, -2 * omega * state[len(state) // 2 :])


def lqr(model: Model, goal: Array) -> Policy:
    """Regulate to a state at rest, with the model linearised there. The policy takes stacks too.

    The weights are `Q = I` and `R = B'B`, which prices a command by its effect and not by its unit.
    For the paper's linear system, that is its `R = I`.
    """
    trim = command_for(model, goal, np.zeros(len(goal) // 2))
    _, (a,), (b,) = linearize(model, goal, trim[None])
    try:
        cost = solve_discrete_are(a, b, np.eye(len(a)), b.T @ b)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(f"no LQR stabilises this model: {error}") from error
    gain = np.linalg.solve(b.T @ b + b.T @ cost @ b, b.T @ cost @ a)
    return lambda _, state: trim - (state - goal) @ gain.T
