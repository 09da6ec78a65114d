"""Calibration from end to end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drpp_ros.calibration.alarm_fit import fit_alarm, knocks
from drpp_ros.calibration.checks import (
    MIN_ROWS,
    Note,
    Reporter,
    check_length,
    check_motion,
    ignore,
    refuse,
    top_speeds,
)
from drpp_ros.calibration.correction_fit import choose_lags
from drpp_ros.calibration.identification.findings import Findings
from drpp_ros.calibration.identification.fit import Knowledge
from drpp_ros.calibration.identification.job import identify
from drpp_ros.calibration.joints import describe_inputs
from drpp_ros.calibration.prediction_fit import fit_predictions
from drpp_ros.calibration.segments import Rows, gather
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.robot import describe, urdf_text
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import PredictorSettings

_MAX_NUMBERS = 200_000  # In one matrix of each step. The file holds twelve.


@dataclass(frozen=True)
class Calibration:
    """The result.

    Attributes:
        values: The predictor's parameters.
        baselines: For each baseline, the parameters that give it the same treatment.
        velocity_rms: The held-out error at each step, for the model and for each baseline.
        duration: The seconds of motion that were used.
        findings: How well the arm was identified.
    """

    values: dict[str, Any]
    baselines: dict[str, dict[str, Any]]
    velocity_rms: dict[str, Array]
    duration: float
    findings: Findings

    @cached_property
    def settings(self) -> PredictorSettings:
        """The values, checked."""
        return PredictorSettings(**self.values)


def calibrate(
    recordings: Sequence[Recording],
    settings: PredictorSettings,
    gravity: str,
    note: Note,
    progress: Note = ignore,
    refuse: Note = refuse,
) -> Calibration:
    """Fit everything.

    Args:
        recordings: Each one a segment of time, already cut to its window.
        settings: `urdf`, `dt`, `horizon` and `max_skew`. Also `joints`, `joint_aliases` and
            `effort_scale`, if the user chose them.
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
    known = Knowledge(gravity, _given_scale(settings.effort_scale, description.joints))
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
    identified = identify(segments, description, known, reporter)
    values |= identified.values | {"substeps": 1}
    values["correction_lags"] = lags
    values["alarm_window"] = max(PredictorSettings.alarm_window, dt)
    settings = PredictorSettings(**values)
    arm = GearedArm(description, settings)

    wild = knocks(segments, arm, settings)
    if wild.size:
        segments = _without_knocks(segments, wild, settings, note)

    progress("Fitting the predictions and their sets")
    fit = fit_predictions(segments, arm, settings, spacing)
    values |= fit.values
    progress("Fitting the alarm")
    values |= fit_alarm(segments, arm, PredictorSettings(**values))
    result = Calibration(values, fit.baselines, fit.velocity_rms, duration, identified.findings)
    _judge(result, note)
    return result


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


def _without_knocks(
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


def _judge(result: Calibration, note: Note) -> None:
    settings = result.settings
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
