"""Everything that is fitted on top of the arm: the correction, the sets and the baselines'."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.ambiguity_fit import fit_ambiguity, fit_planned_ambiguity, fixed_gaussian
from drpp_ros.calibration.correction_fit import fit_correction
from drpp_ros.calibration.plan_fit import choose_substeps, fit_plans
from drpp_ros.calibration.segments import Rows, Segment
from drpp_ros.core.arrays import Array
from drpp_ros.forecast.baselines import baselines
from drpp_ros.models.arm import Arm
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.settings.predictor import PredictorSettings

_REFRESH_CHANGE = 0.4


class PredictionFit(NamedTuple):
    """See `Calibration`."""

    values: dict[str, Any]
    baselines: dict[str, dict[str, Any]]
    velocity_rms: dict[str, Array]


def fit_predictions(
    segments: Sequence[Segment], arm: Arm, settings: PredictorSettings, spacing: float
) -> PredictionFit:
    """Fit the mean and its sets, and give each baseline sets in the same way.

    Args:
        segments: The motion.
        arm: The identified model.
        settings: Those of the calibration so far.
        spacing: The time between the states that are predicted from, in steps.
    """
    settings = settings.replace(substeps=choose_substeps(segments, arm.description, settings))
    arm = GearedArm(arm.description, settings)
    rows = Rows.of(segments, settings.dt, settings.horizon, settings.correction_lags[-1])
    rivals = baselines(settings)
    kinematic = [rivals["constant_velocity"], rivals["constant_acceleration"]]
    correction = fit_correction(segments, rows, arm, settings, kinematic)
    usual_sets = fit_ambiguity(correction.errors, rows.truth, spacing, settings)
    values: dict[str, Any] = {"substeps": settings.substeps, "refresh_change": _REFRESH_CHANGE}
    values |= correction.settings | usual_sets.as_usual()

    plans = fit_plans(rows, arm, settings.replace(**correction.settings))
    planned_sets = fit_planned_ambiguity(plans.errors, rows.truth, spacing, settings)
    values |= plans.settings | planned_sets.as_planned(usual_sets)

    velocity_rms = {"calibrated": _velocity_rms(correction.errors)}
    treated = {}
    for name, rival in rivals.items():
        errors = rows.truth - rows.forecast(rival)
        treated[name] = fit_ambiguity(errors, rows.truth, spacing, settings).as_usual()
        treated[name] |= fixed_gaussian(errors)
        velocity_rms[name] = _velocity_rms(errors)
    return PredictionFit(values, treated, velocity_rms)


def _velocity_rms(errors: Array) -> Array:
    _, velocity = np.split(errors, 2, axis=-1)
    return np.sqrt(np.nanmean(velocity**2, axis=(0, 2)))
