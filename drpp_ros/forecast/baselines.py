"""The simple forecasts that a calibrated model has to beat."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.models.model import Model, rollout
from drpp_ros.models.robot import Robot, without_identification
from drpp_ros.settings.predictor import PredictorSettings

Baseline = Callable[[History, Array, Array], Array]
"""Maps the states, stamps `[N]` and the commands held from them `[N, m]` to means `[N, H, d]`."""

_RUNAWAY = 1e3


def baselines(settings: PredictorSettings) -> dict[str, Baseline]:
    """Return constant velocity, constant acceleration and, unless singular, the plain model."""
    chosen: dict[str, Baseline] = {
        "constant_velocity": partial(_constant_velocity, settings.horizon, settings.dt),
        "constant_acceleration": partial(_constant_acceleration, settings.horizon, settings.dt),
    }
    with suppress(InputError):
        unfitted = without_identification(settings)
        name = "plain_lag" if settings.takes_setpoints else "plain_urdf"
        chosen[name] = partial(_plain_model, settings.horizon, Robot.of(unfitted).model)
    return chosen


def extrapolate(now: Array, before: Array, steps: int, dt: float) -> Array:
    """Return the states `[..., steps, d]` if the velocity keeps changing as in the last step."""
    terms = np.concatenate([now, before], -1).reshape(*now.shape[:-1], 4, -1)
    return (_extrapolation(steps, dt) @ terms).reshape(*now.shape[:-1], steps, -1)


@cache
def _extrapolation(steps: int, dt: float) -> Array:
    """Return `[2 steps, 4]`, from the positions and velocities now and before to those ahead."""
    position, velocity, _, velocity_before = np.eye(4)
    ahead = np.arange(1, steps + 1)[:, None]
    gained = ahead * (velocity - velocity_before)
    later = [position + ahead * dt * (velocity + gained / 2), velocity + gained]
    return np.stack(later, axis=1).reshape(-1, 4)


def _constant_velocity(steps: int, dt: float, states: History, stamps: Array, _: Array) -> Array:
    now = states.at(stamps)
    return extrapolate(now, now, steps, dt)


def _constant_acceleration(
    steps: int, dt: float, states: History, stamps: Array, _: Array
) -> Array:
    before = states.at(np.maximum(stamps - nanoseconds(dt), states.oldest))
    return extrapolate(states.at(stamps), before, steps, dt)


def _plain_model(steps: int, model: Model, states: History, stamps: Array, held: Array) -> Array:
    now = states.at(stamps)
    commands = held[:, None].repeat(steps, 1)
    with np.errstate(all="ignore"):
        paths = np.array([rollout(model, *pair) for pair in zip(now, commands, strict=True)])
        change = paths - now[:, None]
    # The plain model can overflow. Capping it flatters it, and keeps it in the comparison.
    return now[:, None] + np.maximum(np.fmin(change, _RUNAWAY), -_RUNAWAY)
