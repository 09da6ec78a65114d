"""Settings of the predictor."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array
from drpp_ros.core.variances import Method
from drpp_ros.errors import InputError
from drpp_ros.settings.contacts import ContactSettings
from drpp_ros.settings.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Names,
    Numbers,
    Range,
    setting,
)
from drpp_ros.settings.installation import CalibrationOrigin, SelfCalibrationSettings
from drpp_ros.settings.planned import PlannedSettings
from drpp_ros.settings.system import SystemSettings
from drpp_ros.settings.upkeep import UpkeepSettings

CALIBRATION_FORMAT = 2
BASELINE_SECTION = "drpp_evaluate"
MAX_SCORED_SPACING = 1.095
"""In steps. Any time between two samples this far apart can be scored."""

CommandSource = Literal["joint_state", "array", "controller_state", "measured"]


@dataclass(frozen=True)
class CalibratedSettings(
    SystemSettings, PlannedSettings, ContactSettings, UpkeepSettings, CalibrationOrigin
):
    """What `drpp calibrate` fits beyond the model and the first step's ambiguity set."""

    format_version: int = setting(
        0, "Format of the calibration. 0: not calibrated.", "", NON_NEGATIVE
    )
    urdf_checksum: str = setting("", "Checksum of the calibrated dynamics. A mismatch is reported.")
    calibrated_dt: float = setting(
        0.0, "The `dt` of the calibration. A mismatch is reported.", "s", NON_NEGATIVE
    )
    observer_window: float = setting(
        0.0, "Window of the disturbance observer. 0: off.", "s", Range(0, 1000)
    )
    correction_lags: Numbers = setting(
        (), "Ages of the samples that the correction reads.", "s", Range(0, 1000)
    )
    correction_weights: Numbers = setting((), "Weights by step, state entry and feature.")
    correction_clip: Numbers = setting(
        (),
        "For each joint, the jump in torque past which physics alone counts.",
        "N m",
        NON_NEGATIVE,
    )
    fallback_weights: Numbers = setting(
        (), "`correction_weights` that bear lost samples and uneven stamps."
    )
    fallback_limit: Numbers = setting(
        (),
        "For each joint, the disagreement of the two at which the fallback is used.",
        "rad/s",
        NON_NEGATIVE,
    )
    fallback_gap: float = setting(
        0.0, "Time between states past which the fallback is used. 0: none.", "s", Range(0, 3600)
    )
    fallback_covariance: Numbers = setting(
        (), "For each step, what the fallback adds to the set's covariance."
    )
    calibrated_speed: Numbers = setting(
        (), "Each joint's top speed in calibration.", "rad/s", NON_NEGATIVE
    )
    later_mean: Numbers = setting((), "`mean` for steps 2 and up, one after the other.")
    later_covariance: Numbers = setting((), "`covariance` for steps 2 and up.")
    later_drift_metric: Numbers = setting((), "`drift_metric` for steps 2 and up.")
    later_gamma0: Numbers = setting((), "`gamma0` for steps 2 and up.", "", NON_NEGATIVE, live=True)
    later_gamma1: Numbers = setting((), "`gamma1` for steps 2 and up.", "", NON_NEGATIVE, live=True)
    later_gamma2: Numbers = setting((), "`gamma2` for steps 2 and up.", "", POSITIVE, live=True)
    stamp_jitter: Numbers = setting(
        (), "Each step's noise from stamps that are off. Empty: none.", "s", NON_NEGATIVE
    )
    radius_scale: Numbers = setting(
        (), "Each step's first adaptive radius, over the Gaussian one.", "", POSITIVE
    )
    alarm_window: float = setting(
        0.05, "Time over which the external torque is smoothed.", "s", Range(1e-4, 1000)
    )
    alarm_covariance: Numbers = setting(
        (), "Second moment of the unexplained torque, for the alarm of format 1.", "N^2 m^2"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_format(self.format_version)

    def step_sets(self, size: int) -> list[AmbiguitySet]:
        """Return the set of step 1 and those of the later calibrated steps, up to the horizon."""
        count = len(self.later_gamma0)
        later = zip(
            self.array("later_covariance", count, size, size),
            self.array("later_gamma1", count),
            self.array("later_gamma2", count),
            self.array("later_mean", count, size),
            [0.0] * count,
            self.array("later_drift_metric", count, size, size),
            strict=True,
        )
        sets = [self.ambiguity(size)]
        sets += [AmbiguitySet(*values) for values in later]
        return sets[: self.horizon]

    @property
    def usual_spacing(self) -> float:
        """The nanoseconds between samples up to which interpolating errs less than a prediction."""
        widest = MAX_SCORED_SPACING * round(self.dt * 1e9)
        return min(round(self.fallback_gap * 1e9) or widest, widest)

    @property
    def has_alarm(self) -> bool:
        """Whether the calibration has what an alarm needs, in either format."""
        return bool(self.torque_error or self.alarm_covariance)

    def too_fast(self, velocity: Array) -> list[str]:
        """Name the joints that move far faster than they did in calibration."""
        tops = zip(self.joints, np.abs(velocity), self.calibrated_speed, strict=False)
        return [joint for joint, speed, top in tops if speed > 2 * top + 0.1]

    def torque_effect_kept(self) -> Array:
        """Return `[steps, joints]`: how much of a small torque change reaches the velocity."""
        joints = len(self.correction_clip)
        steps = len(self.later_gamma0) + 1
        weights = np.reshape(self.correction_weights, (steps, 2, joints, -1))
        velocity_weights = weights[:, 1]
        return 1 + velocity_weights[..., -1]


def check_format(version: int) -> None:
    """Refuse a calibration from a later release, whose numbers may mean something else."""
    if version > CALIBRATION_FORMAT:
        raise InputError(
            f"the calibration has format_version {version}, and this release reads up to "
            f"{CALIBRATION_FORMAT}; upgrade drpp_ros"
        )


@dataclass(frozen=True)
class PredictorSettings(CalibratedSettings, SelfCalibrationSettings):
    """The parameters of `drpp_predictor`, and the settings of `Predictor`."""

    node: ClassVar[str] = "drpp_predictor"

    method: Method = setting("exact", "How the ambiguity set becomes a Gaussian.", live=True)
    region: Literal["gaussian", "guaranteed", "adaptive"] = setting(
        "gaussian", "Which radius.", live=True
    )
    confidence: float = setting(
        0.9, "Share of states that a region should hold.", "", PROBABILITY, live=True
    )
    feedback_gain: Numbers = setting(
        (), "`K` in `u = plan + K (x - mean)`, row by row. Empty: none.", live=True
    )
    adaptation_time: float = setting(
        0.0, "Memory of the running ambiguity set. 0: off.", "s", NON_NEGATIVE
    )
    adaptation_share: float = setting(
        1.0, "Weight of the running set against the given one.", "", Range(0, 1)
    )
    radius_rate: float = setting(
        0.1, "Step of the adaptive radius's logarithm.", "", Range(0, 1), live=True
    )
    false_alarm_rate: float = setting(
        0.01,
        "Bound on the share of normal samples that raise the alarm.",
        "",
        PROBABILITY,
        live=True,
    )

    command_source: CommandSource = setting("joint_state", "Where commanded torques come from.")
    command_wait: float = setting(
        0.5, "Longest wait for a command or plan that trails its state.", "dt", Range(0, 10)
    )
    joint_aliases: Names = setting((), "Other names for joints, each as `incoming=urdf`.")
    max_skew: float = setting(
        0.0075, "Largest spread of stamps among merged messages.", "s", Range(0, 3600)
    )
    estimate_velocity: bool = setting(
        False, "Estimate velocity from positions even if messages have one."
    )
    min_period: float = setting(
        0.0, "Predict from one state in each such period. 0: from all.", "s", Range(0, 3600)
    )
    marker_rate: float = setting(
        20.0, "How often markers are drawn.", "Hz", Range(0.01, 1000), live=True
    )
    marker_magnification: float = setting(
        1.0, "Factor on drawn errors. 0: whatever makes them visible.", "", Range(0, 1e9), live=True
    )
