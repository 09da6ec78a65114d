"""Fits what a prediction under a plan needs, with the recorded commands as the plans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.correction_fit import OVERFLOW
from drpp_ros.calibration.regression import MEDIAN_TO_DEVIATION, ridge
from drpp_ros.calibration.rollout_fit import rollout_errors
from drpp_ros.calibration.segments import Rows
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.state_filter import StateFilter, filtered, weighted_errors
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.settings.calibration import FILTER_STEPS, FilterWeights
from drpp_ros.settings.predictor import PredictorSettings

_FILTER_ROWS = 1000
_NEWEST_VELOCITY = 1  # Among a joint's one-step errors.
_LEAST_DISTRUST = 0.5


class PlanFit(NamedTuple):
    """The state filter, the noise of each velocity, and the errors `[N, H, d]` that are left."""

    weights: FilterWeights
    velocity_noise: Array
    errors: Array


def fit_plans(rows: Rows, arm: GearedArm, settings: PredictorSettings) -> PlanFit:
    """Fit the filter to the errors of unfiltered rollouts, and roll out again with it."""
    past = rows.each(lambda segment, stamps: _one_step_errors(segment, stamps, arm, settings))
    some = slice(None, None, 1 + len(past) // _FILTER_ROWS)
    errors = rollout_errors(rows, arm, settings.command_delay, rows.states, some)
    complete = np.isfinite(errors).all((1, 2))
    weights = np.zeros((arm.command_size, 2 * FILTER_STEPS))
    if complete.sum() > 2 * weights.shape[-1]:
        weights = _filter_weights(past[some][complete], errors[complete], arm.dt)
    errors = rollout_errors(rows, arm, settings.command_delay, filtered(rows.states, weights, past))
    if not np.isfinite(errors).all(-1).any(0).all():
        raise InputError(OVERFLOW)
    return PlanFit(FilterWeights(weights, 0 * weights), _velocity_noise(weights, past), errors)


def position_resolution(segments: Sequence[Segment]) -> Array:
    """Return each encoder's step: the least distance between two of its readings.

    That is next to nothing where readings come in no steps. A joint that never moved gets the
    others' usual step.
    """
    states = np.concatenate([each.states.at(each.states.stamps) for each in segments])
    positions, _ = np.hsplit(states, 2)
    steps = np.array([np.diff(np.unique(each)).min(initial=np.inf) for each in positions.T])
    known = np.isfinite(steps)
    usual = np.median(steps[known]) if known.any() else 0.0
    return np.where(known, steps, usual)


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
        weights.append(ridge(past[..., joint::joints].reshape(count, -1), velocity_error)[0])
    return np.array(weights)


def _velocity_noise(weights: Array, past: Array) -> Array:
    """Return the standard deviation of each velocity reading, from what the filter takes out.

    A least-squares filter that distrusts the newest reading by the share `w` takes out `w` of the
    variance of its noise. A small `w` is poorly known, so it is rounded up, toward less noise.
    """
    removed = np.median(np.abs(weighted_errors(weights, past)), axis=0)
    distrust = np.clip(-weights[:, _NEWEST_VELOCITY], _LEAST_DISTRUST, 1)
    return MEDIAN_TO_DEVIATION * removed / np.sqrt(distrust)
