"""Calibration from end to end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drpp_ros.calibration.alarm_fit import fit_alarm
from drpp_ros.calibration.ambiguity_fit import fit_ambiguity, fixed_gaussian
from drpp_ros.calibration.checks import MIN_ROWS, check_length, check_motion
from drpp_ros.calibration.correction_fit import choose_lags, fit_correction
from drpp_ros.calibration.inputs import Note, describe_inputs
from drpp_ros.calibration.mechanics import fit_mechanics
from drpp_ros.calibration.stretches import Rows, gather
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.baselines import baselines
from drpp_ros.models.arm import Arm
from drpp_ros.models.description import Description
from drpp_ros.models.robot import JOINT_EFFECTS
from drpp_ros.models.urdf import read_urdf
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
    """

    values: dict[str, Any]
    baselines: dict[str, dict[str, Any]]
    velocity_rms: dict[str, Array]
    duration: float

    @cached_property
    def settings(self) -> PredictorSettings:
        """The values, checked."""
        return PredictorSettings(**self.values)


def calibrate(
    recordings: Sequence[Recording], settings: PredictorSettings, gravity: str, note: Note
) -> Calibration:
    """Fit everything.

    Args:
        recordings: Each one a stretch of time, already cut to its window.
        settings: `urdf`, `dt`, `horizon` and `max_skew`, and `joints` and `joint_aliases` if the user chose them.
        gravity: `included`, `compensated` or `auto`.
        note: Receives each warning.
    """
    dt, horizon, urdf = settings.dt, settings.horizon, read_urdf(settings.urdf)
    values = describe_inputs(recordings, settings, urdf, note)
    description = Description(urdf, values["joints"])
    if horizon * (2 * len(description.joints)) ** 2 > _MAX_NUMBERS:
        raise InputError(
            f"the file would be too large: horizon x (2 x joints)^2 must be at most {_MAX_NUMBERS:,}"
        )
    # Unit rotors let the intake run even where the URDF's inertia is singular.
    stretches = gather(
        recordings, PredictorSettings(**values, rotor_inertia=(1.0,) * len(values["joints"])), note
    )

    lags = choose_lags(stretches, dt)
    rows = Rows.of(stretches, dt, horizon, lags[-1])
    duration = check_length(stretches, rows, dt, lags[-1], note)
    spacing = min(1.0, duration / sum(len(each.anchors) for each in stretches) / dt)

    values["calibrated_speed"] = check_motion(rows, description, note)
    values |= {
        "urdf_checksum": description.checksum,
        **fit_mechanics(stretches, description, dt, gravity, note),
    }
    values["correction_lags"] = lags
    settings = PredictorSettings(**values)
    effects = {name: values[name] for name in ("gravity_compensated", *JOINT_EFFECTS)}
    arm, rivals = Arm(description, dt, **effects), baselines(settings)

    window = max(PredictorSettings.alarm_window, dt)
    alarm = fit_alarm(Rows.of(stretches, dt, 1, window), arm, window, settings.command_delay)
    values |= {"alarm_window": window, "alarm_covariance": alarm.covariance}
    if alarm.wild.size:
        tame = [each.without(alarm.wild, max(lags[-1], horizon * dt)) for each in stretches]
        fewer, fate = Rows.of(tame, dt, horizon, lags[-1]), "spoils the fit, so record again"
        if fewer.complete > max(rows.complete / 2, 2 * MIN_ROWS):
            stretches, rows, fate = tame, fewer, "is left out"
        note(f"a knock or a wild torque, the first at the time {alarm.wild[0] / 1e9:.2f}, {fate}")

    fit = fit_correction(
        stretches,
        rows,
        arm,
        settings,
        [rivals["constant_velocity"], rivals["constant_acceleration"]],
    )
    errors = {"calibrated": fit.errors} | {
        name: rows.truth - rows.forecast(rival) for name, rival in rivals.items()
    }
    sets = {
        name: fit_ambiguity(each, rows.truth, spacing, settings) for name, each in errors.items()
    }
    treated = {name: sets[name] | fixed_gaussian(errors[name]) for name in rivals}
    rms = {
        name: np.sqrt(np.nanmean(each[..., arm.command_size :] ** 2, axis=(0, 2)))
        for name, each in errors.items()
    }
    result = Calibration(values | fit.settings | sets["calibrated"], treated, rms, duration)
    _judge(result, note)
    return result


def _judge(result: Calibration, note: Note) -> None:
    settings, rms = result.settings, result.velocity_rms
    if (weak := settings.torque_effect_kept()[0] < 0.5).any():
        names = ", ".join(np.array(settings.joints)[weak])
        note(
            f"the torque is noisy, so a small change keeps under half of its effect; plans act in full: {names}"
        )
    best = min(rms, key=lambda name: rms[name][0])
    if rms[best][0] < 0.95 * rms["calibrated"][0]:
        note(
            f"{best.replace('_', ' ')} beats the fit on held-out data; check the URDF and the torques"
        )
