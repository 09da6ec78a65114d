"""Fits what goes on top of a model: the correction of its mean, and the sets around that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.ambiguity_fit import fit_sets, fixed_gaussian, without_gaps
from drpp_ros.calibration.correction_fit import fit_correction
from drpp_ros.calibration.plan_fit import fit_plans, position_resolution
from drpp_ros.calibration.regression import ridge, second_moment
from drpp_ros.calibration.segments import Rows
from drpp_ros.core.arrays import Array
from drpp_ros.forecast.baselines import baselines
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.servo_correction import ServoFeatures
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.servo_arm import ServoArm
from drpp_ros.settings.calibration import ServoWeights
from drpp_ros.settings.fitted import SERVO_FEATURES, SERVO_STEPS
from drpp_ros.settings.predictor import PredictorSettings

_CLIP = 1.5  # Times the size that a feature seldom passed.


class PredictionFit(NamedTuple):
    """The parameters, and how well they predict on held-out time.

    Attributes:
        baselines: For each baseline, the parameters that give it the same treatment.
        velocity_rms: Without a plan, the error at each step, for the model and each baseline.
        planned_errors: `[N, H, d]`, under the recorded commands, at the `rows`.
    """

    values: dict[str, Any]
    baselines: dict[str, dict[str, Any]]
    velocity_rms: dict[str, Array]
    planned_errors: Array
    rows: Rows


class _MeanFit(NamedTuple):
    """The parameters of the mean, and its errors `[N, H, d]` in each regime."""

    values: dict[str, Any]
    usual: Array
    planned: Array
    fallback: Array | None = None


def fit_predictions(
    segments: Sequence[Segment],
    model: GearedArm | ServoArm,
    settings: PredictorSettings,
    spacing: float,
) -> PredictionFit:
    """Fit the mean and its sets, and give each baseline sets in the same way.

    `spacing` is the time between the states that are predicted from, in steps.
    """
    if isinstance(model, ServoArm):
        rows = Rows.of(segments, settings.dt, settings.horizon, SERVO_STEPS * settings.dt)
        mean = _mean_under_setpoints(rows, model, settings)
    else:
        rows = Rows.of(segments, settings.dt, settings.horizon, settings.memory)
        mean = _mean_under_torques(segments, rows, model, settings)

    usual = fit_sets(mean.usual, rows, spacing, settings)
    planned = fit_sets(mean.planned, rows, spacing, settings, planned=True)
    values = mean.values | {"position_resolution": position_resolution(segments)}
    values["calibrated_velocity_change"] = _largest_changes(rows)
    values |= usual.parameters() | planned.planned_parameters(usual)
    if mean.fallback is not None:
        values["fallback_covariance"] = second_moment(without_gaps(mean.fallback))

    of_baselines = {}
    velocity_rms = {"calibrated": _velocity_rms(mean.usual)}
    for name, rival in baselines(settings).items():
        errors = rows.truth - rows.forecast(rival)
        sets = fit_sets(errors, rows, spacing, settings)
        of_baselines[name] = sets.parameters() | fixed_gaussian(errors)
        velocity_rms[name] = _velocity_rms(errors)
    return PredictionFit(values, of_baselines, velocity_rms, mean.planned, rows)


def _mean_under_torques(
    segments: Sequence[Segment], rows: Rows, arm: GearedArm, settings: PredictorSettings
) -> _MeanFit:
    rivals = baselines(settings)
    kinematic = [rivals["constant_velocity"], rivals["constant_acceleration"]]
    correction = fit_correction(segments, rows, arm, settings, kinematic)
    plans = fit_plans(rows, arm, settings)
    values = correction.weights.parameters() | plans.weights.parameters()
    values["velocity_noise"] = plans.velocity_noise
    return _MeanFit(values, correction.errors, plans.errors, correction.fallback_errors)


def _mean_under_setpoints(rows: Rows, arm: ServoArm, settings: PredictorSettings) -> _MeanFit:
    timing = CommandTiming(arm.dt, settings.command_delay, arm.switch)
    read = ServoFeatures(arm, timing).with_trend
    features = rows.each(lambda segment, stamps: read(segment.states, segment.commands, stamps))
    clip = _CLIP * np.percentile(np.abs(features), 99.8, axis=0)
    features = np.clip(features, -clip, clip)

    def errors_under(commands_of: Any) -> Array:
        steps = settings.horizon
        commands = rows.each(lambda segment, stamps: commands_of(segment.commands, stamps, steps))
        return rows.truth - arm.rollout(rows.states, commands.swapaxes(0, 1)).swapaxes(0, 1)

    lasting = _lasting_weights(arm, settings.horizon)
    usual, usual_errors = _regress(features, errors_under(timing.held), lasting)
    recent = features[:, :SERVO_FEATURES]
    planned, planned_errors = _regress(recent, errors_under(timing.recorded), lasting)
    return _MeanFit(ServoWeights(usual, planned, clip).parameters(), usual_errors, planned_errors)


def _lasting_weights(arm: ServoArm, horizon: int) -> Array:
    """Return `[H, d, 2 SERVO_STEPS]`, the weights that hold if the mean one-step error `e` lasts.

    The error at step `k` is then `(I + A + ... + A^(k - 1)) e`.
    """
    n = arm.command_size
    rest = np.zeros(2 * n)
    by_state = arm.linearize(rest, arm.setpoint(rest, rest[:n])[None]).by_state[0]
    sums = np.cumsum([np.linalg.matrix_power(by_state, step) for step in range(horizon)], axis=0)
    of_own_joint = sums.reshape(horizon, 2 * n, 2, n).sum(-1)
    return np.tile(of_own_joint, SERVO_STEPS) / SERVO_STEPS


def _regress(features: Array, errors: Array, lasting: Array) -> tuple[Array, Array]:
    """Regress each step's entries on their own joint's features. Return what held out is left.

    The fit is regularised toward the `lasting` weights, and a steady error in position always gets
    them. A lively recording has hardly any, and yet that is all there is while a joint sticks.
    """
    _, horizon, size = errors.shape
    joints = size // 2
    count = lasting.shape[-1]
    without_mean = np.eye(features.shape[1])
    without_mean[:count:2, :count:2] -= 1 / SERVO_STEPS
    weights = np.zeros((horizon, size, features.shape[1]))
    weights[..., :count] = lasting
    left = errors.copy()
    for step, entry in np.ndindex(horizon, size):
        known = np.isfinite(errors[:, step, entry])
        own = features[known, :, entry % joints]
        target = errors[known, step, entry] - own @ weights[step, entry]
        fitted, left[known, step, entry] = ridge(own @ without_mean, target)
        weights[step, entry] += without_mean @ fitted
    return weights.reshape(horizon, 2, joints, -1), left


def _largest_changes(rows: Rows) -> Array:
    _, changes = np.split(np.abs(rows.truth - rows.states[:, None]), 2, axis=-1)
    return np.nanmax(changes, axis=(0, 1))


def _velocity_rms(errors: Array) -> Array:
    _, velocity = np.split(errors, 2, axis=-1)
    return np.sqrt(np.nanmean(velocity**2, axis=(0, 2)))
