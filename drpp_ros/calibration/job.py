"""Calibration from end to end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drpp_ros.calibration.ambiguity_fit import fit_ambiguity, fixed_gaussian, second_moment
from drpp_ros.calibration.correction_fit import choose_lags, fit_correction
from drpp_ros.calibration.mechanics import fit_mechanics
from drpp_ros.calibration.regression import blocks
from drpp_ros.calibration.stretches import Rows, gather, sample_period
from drpp_ros.core.arrays import Array, spread
from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.description import Description, independent_joints
from drpp_ros.models.robot import JOINT_EFFECTS
from drpp_ros.models.urdf import read_urdf, resolve
from drpp_ros.prediction.baselines import baselines
from drpp_ros.prediction.correction import unexplained_torque
from drpp_ros.prediction.messages import parse_aliases
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import CALIBRATION_FORMAT, PredictorSettings

_MIN_ROWS = 15
_SHORT = 8.0  # s
_MAX_NUMBERS = 200_000  # In one matrix of each step. The file holds eleven.

Note = Callable[[str], None]


@dataclass(frozen=True)
class Calibration:
    """The result.

    Attributes:
        values: The predictor's parameters.
        baselines: For each baseline, the parameters that give it the same treatment.
        velocity_rms: The held-out error at each step, for the model and for each baseline.
        duration: The seconds of motion that were used.
    """

    values: dict[str, Any]
    baselines: dict[str, dict[str, Any]]
    velocity_rms: dict[str, Array]
    duration: float


def calibrate(recordings: Sequence[Recording], settings: PredictorSettings, gravity: str, note: Note) -> Calibration:
    """Fit everything.

    Args:
        recordings: Each one a stretch of time, already cut to its window.
        settings: `urdf`, `dt` and `horizon`, and `joints` and `joint_aliases` if the user chose them.
        gravity: `included`, `compensated` or `auto`.
        note: Receives each warning.
    """
    dt, horizon, urdf = settings.dt, settings.horizon, read_urdf(settings.urdf)
    values = _inputs(recordings, settings, urdf, note)
    description = Description(urdf, values["joints"])
    if horizon * (2 * len(description.joints)) ** 2 > _MAX_NUMBERS:
        raise InputError(f"the file would be too large: horizon x (2 x joints)^2 must be at most {_MAX_NUMBERS:,}")
    # Unit rotors let the intake run even where the URDF's inertia is singular.
    stretches = gather(recordings, PredictorSettings(**values, rotor_inertia=(1.0,) * len(values["joints"])), note)

    period, lags = sample_period(stretches), choose_lags(stretches, dt)
    if np.isfinite(period) and period > 1.05 * dt:
        raise InputError(f"states are {period:.4g} s apart, so --dt must be at least that, not {dt:g}")
    alarm_window = max(PredictorSettings.alarm_window, dt)
    rows = Rows.of(stretches, dt, horizon, lags[-1])
    duration = sum(each.anchors[-1] - each.anchors[0] for each in stretches) / 1e9
    if np.isfinite(rows.truth[..., 0]).sum(0).min() < _MIN_ROWS:
        needed = (horizon + _MIN_ROWS) * dt + lags[-1]
        raise InputError(f"the recording is too short for steps of {dt:g} s: that takes {needed:.2f} s without a gap")
    if duration < _SHORT:
        note(f"only {duration:.1f} s of motion: too short to trust beyond it; half a minute is better")

    values["calibrated_speed"] = _check_motion(rows, description, note)
    values |= {"urdf_checksum": description.checksum, **fit_mechanics(stretches, description, dt, gravity, note)}
    values["correction_lags"] = lags
    settings = PredictorSettings(**values)
    effects = {name: values[name] for name in ("gravity_compensated", *JOINT_EFFECTS)}
    arm, rivals = Arm(description, dt, **effects), baselines(settings)
    fit = fit_correction(stretches, rows, arm, settings, [rivals["constant_velocity"], rivals["constant_acceleration"]])

    if (weak := fit.settings["correction_weights"][0, arm.command_size :, -1] < -0.5).any():
        names = ", ".join(np.array(description.joints)[weak])
        note(f"the torque is noisy, so a small change keeps under half of its effect; plans act in full: {names}")
    spacing = min(1.0, duration / sum(len(each.anchors) for each in stretches) / dt)
    values |= fit.settings | {"alarm_window": alarm_window}
    values["alarm_covariance"] = _alarm_moment(Rows.of(stretches, dt, 1, alarm_window), arm, alarm_window, settings)
    values |= fit_ambiguity(fit.errors, rows.truth, spacing, settings)
    errors = {name: rows.truth - rows.forecast(rival) for name, rival in rivals.items()}
    treated = {
        name: fit_ambiguity(each, rows.truth, spacing, settings) | fixed_gaussian(each) for name, each in errors.items()
    }
    rms = {
        name: np.sqrt(np.nanmean(each[..., arm.command_size :] ** 2, axis=(0, 2)))
        for name, each in {"calibrated": fit.errors, **errors}.items()
    }
    return Calibration(values, treated, rms, duration)


def _inputs(recordings: Sequence[Recording], settings: PredictorSettings, urdf: str, note: Note) -> dict[str, Any]:
    """Decide which joints to model, what they are called in messages, and where commands come from."""
    available = list(settings.joints) or independent_joints(urdf)
    aliases = list(dict.fromkeys(a for each in recordings for a in each.aliases(available, settings.joint_aliases)))
    if guessed := aliases[len(settings.joint_aliases) :]:
        note(f"matched joints by name: {', '.join(guessed)}")
    renamed, joints = parse_aliases(aliases, available), available
    for recording in recordings:
        names = {renamed.get(name, name) for name in recording.joints()}
        joints = [joint for joint in joints if joint in names]
        if not joints or (settings.joints and joints != available):
            raise InputError(
                f"expected the joints {available}, but {recording.name} has {recording.joints()}; "
                "match them with --alias INCOMING=URDF"
            )
    if locked := [joint for joint in available if joint not in joints]:
        note(f"not in the recording, so locked at zero: {', '.join(locked)}")

    sources = {each.command_source for each in recordings}
    if len(sources) > 1:
        raise InputError(f"the recordings hold different kinds of command: {', '.join(sorted(sources))}")
    if sources == {"measured"}:
        note("no commands were recorded, so the effort in the joint states is the torque; it must be in N m")
    location = settings.urdf if settings.urdf.startswith("package://") else str(resolve(settings.urdf).resolve())
    return {
        "format_version": CALIBRATION_FORMAT,
        "urdf": location,
        "joints": joints,
        "joint_aliases": aliases,
        "command_source": sources.pop(),
        "dt": settings.dt,
        "horizon": settings.horizon,
        "min_period": settings.dt / 2,
        "method": settings.method,
        "region": "adaptive",
        "confidence": settings.confidence,
        "marker_magnification": 0.0,
    }


def _check_motion(rows: Rows, description: Description, note: Note) -> Array:
    """Catch the usual mistakes in a recording, and return each joint's top speed."""
    position, velocity = np.hsplit(rows.each(lambda each, stamps: each.states.at(stamps)), 2)
    if not rows.each(lambda each, stamps: each.commands.held(stamps)).any():
        raise InputError("every recorded torque is zero, so the driver does not report it; record the commands")
    outside = np.maximum(position - description.upper, description.lower - position).max(0) > np.pi
    if (wrong := outside | (np.percentile(np.abs(velocity), 90, axis=0) > 3 * description.max_velocity)).any():
        names = ", ".join(np.array(description.joints)[wrong])
        note(f"far outside the URDF's limits, so check that the unit is rad and not degrees: {names}")
    return np.abs(velocity).max(0)


def _alarm_moment(rows: Rows, arm: Arm, window: float, settings: PredictorSettings) -> Array:
    """Return the second moment of the unexplained torque, widened until it holds on held-out blocks."""
    torque = rows.each(
        lambda each, stamps: unexplained_torque(arm, each.states, each.commands, stamps, window, settings.command_delay)
    )
    floor = 1e-6 * np.eye(arm.command_size)
    held_out = [
        spread(np.linalg.inv(second_moment(np.delete(torque, block, 0)) + floor), torque[block]) ** 2
        for block in blocks(len(torque))
    ]
    # The median block, so that one knock during the recording is not counted twice.
    widening = np.median([each.mean() for each in held_out]) / arm.command_size
    return (second_moment(torque) + floor) * max(widening, 1.0)
