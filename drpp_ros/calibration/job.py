"""Calibration from end to end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.alarm_fit import fit_alarm, outliers
from drpp_ros.calibration.ambiguity_fit import fit_sets, fixed_gaussian, without_gaps
from drpp_ros.calibration.checks import (
    MIN_ROWS,
    Note,
    Reporter,
    check_length,
    check_motion,
    choose_tool,
    ignore,
    naming,
    refuse,
    top_speeds,
)
from drpp_ros.calibration.correction_fit import choose_lags, fit_correction
from drpp_ros.calibration.identification.arm_fit import GivenConventions, identify, smoothed
from drpp_ros.calibration.identification.findings import Findings, fit_warnings
from drpp_ros.calibration.joints import describe_inputs
from drpp_ros.calibration.plan_fit import fit_plans, position_resolution
from drpp_ros.calibration.regression import second_moment
from drpp_ros.calibration.rollout_fit import RolloutOutcome, RolloutSearch
from drpp_ros.calibration.segments import Rows, gather
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.baselines import baselines
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.description import Description
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.robot import describe, urdf_text
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.gears import gear_parameters

_MAX_NUMBERS = 200_000  # In one matrix of each step. The file holds twelve.
_REFRESH_CHANGE = 0.4
# A shorter lag of the velocities is not worth the noise of undoing it.
_LEAST_LAG = 0.002  # s
_LEAST_LAG_SHARE = 1 / 6  # Of a step.


@dataclass(frozen=True)
class CalibrationResult:
    """What a calibration found, and how good it is.

    Attributes:
        values: The predictor's parameters.
        baselines: For each baseline, the parameters that give it the same treatment.
        velocity_rms: The held-out error at each step, for the model and for each baseline.
        duration: The seconds of motion that were used.
        findings: How well the arm was identified.
        rollouts: How well it predicts under the recorded commands, if there are any.
    """

    values: dict[str, Any]
    baselines: dict[str, dict[str, Any]]
    velocity_rms: dict[str, Array]
    duration: float
    findings: Findings
    rollouts: RolloutOutcome | None

    @cached_property
    def settings(self) -> PredictorSettings:
        """The values, checked."""
        return PredictorSettings(**self.values)


class _ArmStage(NamedTuple):
    """The model's parameters, the motion as the later stages must see it, and the model's tests."""

    values: dict[str, Any]
    segments: list[Segment]
    findings: Findings
    rollouts: RolloutOutcome | None


class _PredictionStage(NamedTuple):
    """These become the fields of `CalibrationResult` that have their names."""

    values: dict[str, Any]
    baselines: dict[str, dict[str, Any]]
    velocity_rms: dict[str, Array]


def calibrate(
    recordings: Sequence[Recording],
    settings: PredictorSettings,
    gravity: str,
    note: Note,
    progress: Note = ignore,
    refuse: Note = refuse,
) -> CalibrationResult:
    """Fit everything.

    Args:
        recordings: Each one a segment of time, already cut to its window.
        settings: `urdf`, `dt`, `horizon` and `max_skew`. Also `joints`, `joint_aliases`,
            `tool_frame`, `effort_scale`, `joint_stiffness` and `joint_backlash`, if chosen.
        gravity: `included`, `compensated` or `auto`.
        note: Receives each warning.
        progress: Receives the name of each stage as it begins.
        refuse: Receives the reason why the result would mislead. By default it raises a
            `RefusalError`. If it returns, the calibration goes on.
    """
    reporter = Reporter(note, progress, refuse)
    progress("Checking the samples")
    dt = settings.dt
    urdf = urdf_text(settings)
    values = describe_inputs(recordings, settings, urdf, note)
    description = describe(PredictorSettings(**values))
    _check_file_size(settings.horizon, len(description.joints))
    values |= gear_parameters(settings, description)
    values |= choose_tool(description, settings.tool_frame, note)
    commanded = values["command_source"] != "measured"
    scale = _given_scale(settings.effort_scale, description.joints)
    known = GivenConventions(gravity, scale, commanded)
    # Unit rotors let the samples be read even where the URDF's inertia is singular.
    unit_rotors = (1.0,) * len(description.joints)
    segments = gather(recordings, PredictorSettings(**values, rotor_inertia=unit_rotors), note)

    lags = choose_lags(segments, dt)
    rows = Rows.of(segments, dt, settings.horizon, lags[-1])
    duration = check_length(segments, rows, dt, lags[-1], note)
    spacing = min(1.0, duration / sum(len(each.anchors) for each in segments) / dt)

    check_motion(recordings, PredictorSettings(**values), description, reporter)
    values["calibrated_speed"] = top_speeds(rows)
    values["urdf_checksum"] = description.checksum
    values["correction_lags"] = lags
    values["alarm_window"] = max(PredictorSettings.alarm_window, dt)
    values["refresh_change"] = _REFRESH_CHANGE

    arm = _identify_arm(segments, PredictorSettings(**values), description, known, reporter)
    values |= arm.values
    settings = PredictorSettings(**values)
    model = GearedArm(description, settings)
    progress("Fitting the predictions and their sets")
    predictions = _fit_predictions(arm.segments, model, settings, spacing)
    values |= predictions.values
    progress("Fitting the alarm")
    values |= fit_alarm(arm.segments, model, settings, values["velocity_noise"])

    result = CalibrationResult(
        values,
        predictions.baselines,
        predictions.velocity_rms,
        duration,
        arm.findings,
        arm.rollouts,
    )
    _judge(result, note)
    return result


def _identify_arm(
    segments: list[Segment],
    settings: PredictorSettings,
    description: Description,
    known: GivenConventions,
    reporter: Reporter,
) -> _ArmStage:
    """Undo the velocities' lag, fit the torque equation, and refine that fit by its rollouts."""
    values: dict[str, Any] = {}
    motion = smoothed(segments)
    is_late = motion.reading_lag > max(_LEAST_LAG, _LEAST_LAG_SHARE * settings.dt)
    if is_late and not settings.estimate_velocity:
        values["velocity_lag"] = round(motion.reading_lag, 5)
        segments = [each.without_lag(values["velocity_lag"]) for each in segments]
        motion = smoothed(segments)

    fit = identify(motion, description, known, reporter)
    fitted = settings.replace(**fit.parameters())
    wild = outliers(segments, GearedArm(description, fitted), fitted)
    if wild.size:
        segments = _without_outliers(segments, wild, settings, reporter.note)

    reporter.progress("Refining the arm by its rollouts")
    search = RolloutSearch(fit, segments, settings)
    if known.commanded:
        search.refine()
    search.choose_substeps()
    findings = Findings.of(search.fit)
    for text in fit_warnings(search.fit, findings):
        reporter.note(text)
    rollouts = search.outcome() if known.commanded else None
    return _ArmStage(values | search.parameters(), segments, findings, rollouts)


def _fit_predictions(
    segments: list[Segment], arm: GearedArm, settings: PredictorSettings, spacing: float
) -> _PredictionStage:
    """Fit the mean and its sets, and give each baseline sets in the same way.

    `spacing` is the time between the states that are predicted from, in steps.
    """
    rows = Rows.of(segments, settings.dt, settings.horizon, settings.memory)
    rivals = baselines(settings)
    kinematic = [rivals["constant_velocity"], rivals["constant_acceleration"]]
    correction = fit_correction(segments, rows, arm, settings, kinematic)
    values = correction.weights.parameters()
    plans = fit_plans(rows, arm, settings.replace(**values))
    values |= plans.weights.parameters()
    values["velocity_noise"] = plans.velocity_noise
    values["position_resolution"] = position_resolution(segments)

    usual = fit_sets(correction.errors, rows.truth, spacing, settings)
    planned = fit_sets(plans.errors, rows.truth, spacing, settings, planned=True)
    values |= usual.parameters() | planned.planned_parameters(usual)
    if correction.fallback_errors is not None:
        values["fallback_covariance"] = second_moment(without_gaps(correction.fallback_errors))

    of_baselines = {}
    velocity_rms = {"calibrated": _velocity_rms(correction.errors)}
    for name, rival in rivals.items():
        errors = rows.truth - rows.forecast(rival)
        sets = fit_sets(errors, rows.truth, spacing, settings)
        of_baselines[name] = sets.parameters() | fixed_gaussian(errors)
        velocity_rms[name] = _velocity_rms(errors)
    return _PredictionStage(values, of_baselines, velocity_rms)


def _velocity_rms(errors: Array) -> Array:
    _, velocity = np.split(errors, 2, axis=-1)
    return np.sqrt(np.nanmean(velocity**2, axis=(0, 2)))


def _check_file_size(horizon: int, joints: int) -> None:
    if horizon * (2 * joints) ** 2 > _MAX_NUMBERS:
        limit = f"horizon x (2 x joints)^2 must be at most {_MAX_NUMBERS:,}"
        raise InputError(f"the file would be too large: {limit}")


def _given_scale(scale: Sequence[float], joints: Sequence[str]) -> Array | None:
    """Return a scale for each joint, if the user gave one for each or one for all."""
    if not scale:
        return None
    if len(scale) not in (1, len(joints)) or not all(scale):
        raise InputError(
            f"the effort scale needs one number for all joints, or one for each of "
            f"{', '.join(joints)}, and none may be zero"
        )
    return np.ones(len(joints)) * scale


def _without_outliers(
    segments: list[Segment], wild: Array, settings: PredictorSettings, note: Note
) -> list[Segment]:
    """Leave out the time around these stamps, unless that is half of the recording."""
    memory = settings.correction_lags[-1]
    reach = max(memory, settings.horizon * settings.dt)
    calm = [each.without(wild, reach) for each in segments]
    before, after = (
        Rows.of(each, settings.dt, settings.horizon, memory).complete for each in (segments, calm)
    )
    knock = f"a knock or a wild torque, the first at the time {wild[0] / 1e9:.2f}"
    if after > max(before / 2, 2 * MIN_ROWS):
        note(f"{knock}, is left out")
        return calm
    note(f"{knock}, spoils the fit, so record again")
    return segments


def _judge(result: CalibrationResult, note: Note) -> None:
    settings = result.settings
    if result.rollouts and result.rollouts.is_beaten.any():
        text = (
            "under the recorded commands, constant velocity predicts better than the model, so "
            "do not give it to an MPC; check the commands, and record a livelier motion"
        )
        note(naming(text, settings.joints, result.rollouts.is_beaten))
    weak = settings.torque_effect_kept()[0] < 0.5
    if weak.any():
        note(
            "the torque is noisy, so a small change keeps under half of its effect; "
            f"plans act in full: {', '.join(np.array(settings.joints)[weak])}"
        )
    first_step = {name: rms[0] for name, rms in result.velocity_rms.items()}
    best = min(first_step, key=first_step.__getitem__)
    if first_step[best] < 0.95 * first_step["calibrated"]:
        winner = best.replace("_", " ")
        note(f"{winner} beats the fit on held-out data; check the URDF and the torques")
