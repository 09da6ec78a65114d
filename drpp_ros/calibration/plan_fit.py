"""Fits what a prediction under a plan needs, with the recorded commands as the plans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.correction_fit import OVERFLOW
from drpp_ros.calibration.regression import (
    MEDIAN_TO_DEVIATION,
    cross_validate,
    robust_weights,
)
from drpp_ros.calibration.segments import Rows
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.state_filter import StateFilter, filtered, weighted_errors
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.description import Description
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.settings.calibration import FILTER_STEPS, FilterWeights
from drpp_ros.settings.predictor import PredictorSettings

_SUBSTEPS = (1, 2, 4)
_SUBSTEP_ROWS = 100
_PRICE_OF_SPEED = 1.15
_FILTER_ROWS = 1000
_RUNAWAY = 1e3
_NEWEST_VELOCITY = 1  # Among a joint's one-step errors.
_LEAST_DISTRUST = 0.5


class PlanFit(NamedTuple):
    """The state filter, the noise of each velocity, and the errors `[N, H, d]` that are left."""

    weights: FilterWeights
    velocity_noise: Array
    errors: Array


def choose_substeps(
    segments: Sequence[Segment], description: Description, settings: PredictorSettings
) -> int:
    """Return the fewest substeps whose error is within 15% of the best."""
    rows = Rows.of(segments, settings.dt, settings.horizon, 0.0, _SUBSTEP_ROWS)
    sizes = []
    for substeps in _SUBSTEPS:
        arm = GearedArm(description, settings.replace(substeps=substeps))
        errors = _rollout_errors(arm, rows.states, _recorded(rows, arm, settings), rows.truth)
        sizes.append(np.nanmean(np.abs(errors[..., arm.command_size :])))
    return _SUBSTEPS[int(np.argmax(np.array(sizes) <= _PRICE_OF_SPEED * min(sizes)))]


def fit_plans(rows: Rows, arm: GearedArm, settings: PredictorSettings) -> PlanFit:
    """Fit the filter to the errors of unfiltered rollouts, and roll out again with it."""
    states = rows.states
    commands = _recorded(rows, arm, settings)
    past = rows.each(lambda segment, stamps: _one_step_errors(segment, stamps, arm, settings))
    some = slice(None, None, 1 + len(past) // _FILTER_ROWS)
    errors = _rollout_errors(arm, states[some], commands[some], rows.truth[some])
    complete = np.isfinite(errors).all((1, 2))
    weights = np.zeros((arm.command_size, 2 * FILTER_STEPS))
    if complete.sum() > 2 * weights.shape[-1]:
        weights = _filter_weights(past[some][complete], errors[complete], arm.dt)
    errors = _rollout_errors(arm, filtered(states, weights, past), commands, rows.truth)
    if not np.isfinite(errors).all(-1).any(0).all():
        raise InputError(OVERFLOW)
    return PlanFit(FilterWeights(weights, 0 * weights), _velocity_noise(weights, past), errors)


def _recorded(rows: Rows, arm: GearedArm, settings: PredictorSettings) -> Array:
    """Return the commands that followed each row."""
    timing = CommandTiming(arm.dt, settings.command_delay, arm.switch)
    return rows.each(lambda each, stamps: timing.recorded(each.commands, stamps, settings.horizon))


def _rollout_errors(arm: GearedArm, starts: Array, commands: Array, truth: Array) -> Array:
    with np.errstate(all="ignore"):
        paths = [arm.rollout(*pair) for pair in zip(starts, commands, strict=True)]
    return np.clip(truth - np.nan_to_num(paths, nan=_RUNAWAY), -_RUNAWAY, _RUNAWAY)


def _one_step_errors(
    segment: Segment, stamps: Array, arm: GearedArm, settings: PredictorSettings
) -> Array:
    """Return what the filter would have read at each stamp, `[N, FILTER_STEPS, d]`."""
    timing = CommandTiming(arm.dt, settings.command_delay, arm.switch)
    update = StateFilter(np.zeros((arm.command_size, 2 * FILTER_STEPS)), settings).update
    before = timing.recorded(segment.commands, stamps - timing.dt, 1)[:, 0]
    pairs = zip(stamps.tolist(), before, strict=True)
    return np.array([update(segment.states, stamp, arm, command) for stamp, command in pairs])


def _filter_weights(past: Array, errors: Array, dt: float) -> Array:
    """For each joint, regress the error of its first velocity on the one-step errors before it.

    That error is not seen. It is found from the rollout's, which is taken to be the effect of an
    error in the first velocity and of a steady one in the acceleration.
    """
    count, horizon, size = errors.shape
    joints = size // 2
    time = dt * np.arange(1, horizon + 1)
    effects = np.array([[time, np.ones(horizon)], [time**2 / 2, time]]).T.reshape(-1, 2)

    weights = []
    for joint in range(joints):
        own_errors = errors[..., joint::joints].reshape(count, -1)
        scale = np.abs(own_errors).mean(0) + 1e-12
        velocity_error, _ = np.linalg.pinv(effects / scale[:, None]) @ (own_errors / scale).T
        weights.append(_ridge(past[..., joint::joints].reshape(count, -1), velocity_error))
    return np.array(weights)


def _velocity_noise(weights: Array, past: Array) -> Array:
    """Return the standard deviation of each velocity reading, from what the filter takes out.

    A least-squares filter that distrusts the newest reading by the share `w` takes out `w` of the
    variance of its noise. A small `w` is poorly known, so it is rounded up, toward less noise.
    """
    removed = np.median(np.abs(weighted_errors(weights, past)), axis=0)
    distrust = np.clip(-weights[:, _NEWEST_VELOCITY], _LEAST_DISTRUST, 1)
    return MEDIAN_TO_DEVIATION * removed / np.sqrt(distrust)


def _ridge(features: Array, target: Array) -> Array:
    row_weights = robust_weights(features, target)
    (paths,), (held_out,) = cross_validate(features, target[:, None], row_weights)
    return paths[:, (row_weights @ held_out**2).argmin()]
