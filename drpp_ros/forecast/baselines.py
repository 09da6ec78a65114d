"""The simple forecasts that a calibrated model has to beat."""

from collections.abc import Callable
from functools import partial

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.models.model import rollout
from drpp_ros.models.robot import JOINT_EFFECTS, Robot
from drpp_ros.settings.predictor import PredictorSettings

Baseline = Callable[[History, Array, Array], Array]
"""Maps the states, some stamps `[N]` and the commands held from them `[N, m]` to means `[N, H, d]`."""

_RUNAWAY = 1e3


def baselines(settings: PredictorSettings) -> dict[str, Baseline]:
    """Return constant velocity, constant acceleration and, unless it is singular, the plain model."""
    chosen: dict[str, Baseline] = {
        "constant_velocity": partial(_kinematic, settings.dt, settings.horizon, False),
        "constant_acceleration": partial(_kinematic, settings.dt, settings.horizon, True),
    }
    try:
        model = Robot.of(settings.replace(**dict.fromkeys(JOINT_EFFECTS, ()))).model
    except InputError:
        return chosen

    def plain(states: History, stamps: Array, commands: Array) -> Array:
        now, held = states.at(stamps), commands[:, None].repeat(settings.horizon, 1)
        with np.errstate(all="ignore"):
            change = (
                np.array([rollout(model, *pair) for pair in zip(now, held, strict=True)])
                - now[:, None]
            )
        # The plain model can overflow. Capping it flatters it, and keeps it in the comparison.
        return now[:, None] + np.clip(np.nan_to_num(change, nan=_RUNAWAY), -_RUNAWAY, _RUNAWAY)

    return chosen | {"plain_urdf": plain}


def extrapolate(now: Array, before: Array, steps: int, dt: float) -> Array:
    """Return `[..., steps, d]`: the states that follow if the velocity keeps changing as it did over the last step."""
    count, ahead = now.shape[-1] // 2, np.arange(1, steps + 1)[:, None]
    position, velocity = now[..., None, :count], now[..., None, count:]
    gained = ahead * (velocity - before[..., None, count:])
    return np.concatenate([position + ahead * dt * (velocity + gained / 2), velocity + gained], -1)


def _kinematic(
    dt: float, horizon: int, accelerate: bool, states: History, stamps: Array, _: Array
) -> Array:
    now = states.at(stamps)
    before = states.at(np.maximum(stamps - nanoseconds(dt), states.oldest)) if accelerate else now
    return extrapolate(now, before, horizon, dt)
