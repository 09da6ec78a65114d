"""Calibration from end to end."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.alarm_fit import fit_alarm, outliers
from drpp_ros.calibration.checks import (
    MIN_ROWS,
    Note,
    Reporter,
    check_efforts,
    check_length,
    check_motion,
    choose_tool,
    ignore,
    naming,
    refuse,
    top_speeds,
)
from drpp_ros.calibration.correction_fit import choose_lags
from drpp_ros.calibration.identification.arm_fit import GivenConventions, smoothed
from drpp_ros.calibration.identification.findings import Findings, fit_warnings
from drpp_ros.calibration.identification.inquiry import identify
from drpp_ros.calibration.joints import describe_inputs
from drpp_ros.calibration.plan_fit import fit_plans
from drpp_ros.calibration.prediction_fit import fit_predictions
from drpp_ros.calibration.rollout_fit import RolloutSearch
from drpp_ros.calibration.segments import Rows, gather, seconds_of
from drpp_ros.calibration.servo_fit import ServoSearch
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.segment import Segment, Span, outside
from drpp_ros.models.description import Description
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.robot import describe, urdf_text
from drpp_ros.models.servo_arm import ServoArm
from drpp_ros.monitoring.explained_torque import POOR
from drpp_ros.monitoring.rollout_outcome import RolloutOutcome
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.gears import gear_parameters

_MAX_NUMBERS = 200_000  # In one matrix of each step. The file holds twelve.
_REFRESH_CHANGE = 0.5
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
        findings: How well the torque was explained, if there is a usable one.
        rollouts: How well it predicts under the recorded commands, if there are any.
    """

    values: dict[str, Any]
    baselines: dict[str, dict[str, Any]]
    velocity_rms: dict[str, Array]
    duration: float
    findings: Findings | None
    rollouts: RolloutOutcome | None

    @cached_property
    def settings(self) -> PredictorSettings:
        """The values, checked."""
        return PredictorSettings(**self.values)


class _Gathered(NamedTuple):
    """What is to be fitted. `memory` is the seconds of past that a prediction needs."""

    recordings: Sequence[Recording]
    segments: list[Segment]
    description: Description
    known: GivenConventions
    dt: float
    horizon: int
    memory: float

    @property
    def rows(self) -> Rows:
        """The states that can be predicted from."""
        return Rows.of(self.segments, self.dt, self.horizon, self.memory)

    @property
    def duration(self) -> float:
        """The seconds of motion."""
        return seconds_of(self.segments)

    @property
    def spacing(self) -> float:
        """The time between predicted states, in steps."""
        return min(1.0, self.duration / sum(len(each.anchors) for each in self.segments) / self.dt)

    def without(self, spans: Sequence[Span]) -> "_Gathered":
        """Return it with these times cut out."""
        return self._replace(segments=outside(self.segments, spans))


class _ArmStage(NamedTuple):
    """The model's parameters, the motion as the later stages must see it, and the model's tests."""

    values: dict[str, Any]
    segments: list[Segment]
    left_out: list[Span]
    findings: Findings
    rollouts: RolloutOutcome | None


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
    commanded = values["command_source"] != "measured" and values["command_interface"] == "effort"
    scale = _given_scale(settings.effort_scale, description.joints)
    known = GivenConventions(gravity, scale, commanded)
    given = PredictorSettings(**values)
    values["estimate_velocity"] = check_motion(recordings, given, description, reporter)
    segments = _gather(recordings, PredictorSettings(**values), note)

    lags = choose_lags(segments, dt)
    rows = Rows.of(segments, dt, settings.horizon, lags[-1])
    check_length(segments, rows, dt, lags[-1], note)

    values["urdf_checksum"] = description.checksum
    values["alarm_window"] = max(PredictorSettings.alarm_window, dt)
    values["refresh_change"] = _REFRESH_CHANGE
    has_velocity = any(len(event.sample.velocity) for each in recordings for event in each.states)
    if values["command_interface"] != "effort":
        values["estimate_velocity"] |= not has_velocity  # The correction is fitted to ours.
    if has_velocity and not values["estimate_velocity"] and (lag := _velocity_lag(segments, dt)):
        values["velocity_lag"] = lag
        segments = [each.without_lag(lag) for each in segments]

    motion = _Gathered(recordings, segments, description, known, dt, settings.horizon, lags[-1])
    if values["command_interface"] == "effort":
        result = _under_torques(motion, values | {"correction_lags": lags}, reporter)
    else:
        result = _under_setpoints(motion, values, reporter)
    _judge(result, note)
    return result


def _under_torques(
    motion: _Gathered, values: dict[str, Any], reporter: Reporter
) -> CalibrationResult:
    settings = PredictorSettings(**values)
    arm = _identify_arm(motion.segments, settings, motion.description, motion.known, reporter)
    motion = motion.without(arm.left_out)
    settings = settings.replace(**arm.values)
    model = GearedArm(motion.description, settings)
    reporter.progress("Fitting the predictions and their sets")
    fit = fit_predictions(arm.segments, model, settings, motion.spacing)
    reporter.progress("Fitting the alarm")
    alarm = fit_alarm(arm.segments, model, settings, fit.values["velocity_noise"])
    values = values | arm.values | fit.values | alarm
    values["calibrated_speed"] = top_speeds(motion.rows)
    return CalibrationResult(
        values, fit.baselines, fit.velocity_rms, motion.duration, arm.findings, arm.rollouts
    )


def _under_setpoints(
    motion: _Gathered, values: dict[str, Any], reporter: Reporter
) -> CalibrationResult:
    given = PredictorSettings(**values)
    contacts: dict[str, Any] = {}
    findings = None
    try:
        arm = _fit_contacts(motion.recordings, given, motion.description, motion.known, reporter)
    except InputError as error:
        reason = re.split(r";|\n|\. [A-Z]", str(error))[0]
        reporter.note(f"contacts and payloads are not watched, for want of an effort: {reason}")
    else:
        contacts, findings = arm.values, arm.findings
        motion = motion.without(arm.left_out)

    reporter.progress("Fitting the servos")
    search = ServoSearch(motion.segments, motion.description, given)
    search.check(reporter)
    servos = search.parameters()
    settings = given.replace(**servos)
    reporter.progress("Fitting the predictions and their sets")
    model = ServoArm(motion.description, settings)
    fit = fit_predictions(motion.segments, model, settings, motion.spacing)
    rows = fit.rows
    rollouts = RolloutOutcome.of_positions(rows.states, rows.truth, fit.planned_errors, settings.dt)
    values = values | servos | fit.values | contacts
    values["calibrated_speed"] = top_speeds(motion.rows)
    return CalibrationResult(
        values, fit.baselines, fit.velocity_rms, motion.duration, findings, rollouts
    )


def _identify_arm(
    segments: list[Segment],
    settings: PredictorSettings,
    description: Description,
    known: GivenConventions,
    reporter: Reporter,
) -> _ArmStage:
    """Fit the torque equation, and refine that fit by its rollouts."""
    fit, segments, left_out = identify(segments, description, known, reporter)
    if left_out:
        rows = Rows.of(segments, settings.dt, settings.horizon, settings.memory)
        check_length(segments, rows, settings.dt, settings.memory, ignore)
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
    return _ArmStage(search.parameters(), segments, left_out, findings, rollouts)


def _fit_contacts(
    recordings: Sequence[Recording],
    settings: PredictorSettings,
    description: Description,
    known: GivenConventions,
    reporter: Reporter,
) -> _ArmStage:
    """Fit a second model to the effort that is measured beside setpoints. It serves the alarm.

    Raises:
        InputError: If the effort is of no use.
    """
    settings = settings.for_efforts().replace(command_source="measured")
    measured = [each.without_commands() for each in recordings]
    notes: list[str] = []
    strict = Reporter(notes.append, reporter.progress)
    check_efforts(measured, settings, description)
    segments = _gather(measured, settings, ignore)
    identified = _identify_arm(segments, settings, description, known, strict)
    if not np.nanmedian(np.append(identified.findings.explained, 0.0)) >= POOR:
        raise InputError(f"the mechanics explain under {POOR:.0%} of it")
    for text in notes:
        reporter.note(text)

    settings = settings.replace(**identified.values)
    arm = GearedArm(description, settings)
    rows = Rows.of(identified.segments, settings.dt, settings.horizon, 0.0)
    values = identified.values | {"velocity_noise": fit_plans(rows, arm, settings).velocity_noise}
    reporter.progress("Fitting the alarm")
    values |= fit_alarm(identified.segments, arm, settings, values["velocity_noise"])
    values["effort_delay"] = values.pop("command_delay")
    return identified._replace(values=values)


def _gather(
    recordings: Sequence[Recording], settings: PredictorSettings, note: Note
) -> list[Segment]:
    """Unit rotors let the samples be read even where the URDF's inertia is singular."""
    return gather(recordings, settings.replace(rotor_inertia=(1.0,) * len(settings.joints)), note)


def _velocity_lag(segments: Sequence[Segment], dt: float) -> float:
    """Return the lag of the velocity readings, if it is worth undoing."""
    lag = smoothed(segments).reading_lag
    return round(lag, 5) if lag > max(_LEAST_LAG, _LEAST_LAG_SHARE * dt) else 0.0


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
        note(f"{knock}, is left out; let nothing touch the arm while recording")
        return calm
    note(f"{knock}, spoils the fit; record again")
    return segments


def _judge(result: CalibrationResult, note: Note) -> None:
    settings = result.settings
    if result.rollouts and result.rollouts.is_beaten.any():
        text = (
            "under the recorded commands, constant velocity predicts better than the model, so "
            "do not give it to an MPC; check the commands, and record a livelier motion"
        )
        note(naming(text, settings.joints, result.rollouts.is_beaten))
    if settings.correction_lags and (weak := settings.torque_effect_kept()[0] < 0.5).any():
        note(
            "the torque is noisy, so a small change keeps under half of its effect; "
            "this matters only without a plan, so record the commands or give one: "
            f"{', '.join(np.array(settings.joints)[weak])}"
        )
    first_step = {name: rms[0] for name, rms in result.velocity_rms.items()}
    best = min(first_step, key=first_step.__getitem__)
    if first_step[best] < 0.95 * first_step["calibrated"]:
        winner = best.replace("_", " ")
        note(f"{winner} beats the fit on held-out data; check the URDF and the commands")
