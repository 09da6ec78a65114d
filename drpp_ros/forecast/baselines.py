"""The simple forecasts that a calibrated model has to beat."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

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
        chosen["plain_urdf"] = partial(_plain_model, settings.horizon, Robot.of(unfitted).model)
    return chosen


def extrapolate(now: Array, before: Array, steps: int, dt: float) -> Array:
    """Return the states `[..., steps, d]` if the velocity keeps changing as in the last step."""
    count = now.shape[-1] // 2
    ahead = np.arange(1, steps + 1)[:, None]
    position = now[..., None, :count]
    velocity = now[..., None, count:]
    gained = ahead * (velocity - before[..., None, count:])
    return np.concatenate([position + ahead * dt * (velocity + gained / 2), velocity + gained], -1)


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
    return now[:, None] + np.clip(np.nan_to_num(change, nan=_RUNAWAY), -_RUNAWAY, _RUNAWAY)
