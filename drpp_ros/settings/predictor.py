"""Settings of the predictor: what a user chooses, beside what a calibration fitted."""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Literal, get_args

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.variances import Method
from drpp_ros.errors import InputError
from drpp_ros.settings.declaration import NON_NEGATIVE, PROBABILITY, Names, Numbers, Range, setting
from drpp_ros.settings.fitted import SERVO_STEPS, FittedPredictorParameters
from drpp_ros.settings.system import SystemSettings

CALIBRATION_FORMAT = 4
BASELINE_SECTION = "drpp_evaluate"
GEAR_PARAMETERS = ("joint_stiffness", "joint_backlash")
MAX_SCORED_SPACING = 1.095
"""In steps. Any time between two samples this far apart can be scored."""

CommandSource = Literal["joint_state", "array", "controller_state", "measured"]
MarginKind = Literal["robust", "calibrated"]
MARGIN_KINDS: tuple[MarginKind, ...] = get_args(MarginKind)


@dataclass(frozen=True, kw_only=True)
class PredictorSettings(SystemSettings, FittedPredictorParameters):
    """The parameters of `drpp_predictor`, and the settings of `Predictor`."""

    node: ClassVar[str] = "drpp_predictor"

    method: Method = setting("exact", "How the ambiguity set becomes a Gaussian.", live=True)
    region: Literal["gaussian", "guaranteed", "adaptive"] = setting(
        "gaussian", "Which radius.", live=True
    )
    confidence: float = setting(
        0.9, "Share of states that a region should hold.", "", PROBABILITY, live=True
    )
    margin_kind: MarginKind = setting("robust", "Which margins `~/margins` carries.", live=True)
    feedback_gain: Numbers = setting(
        (), "`K` in `u = plan + K (x - mean)`, row by row. Empty: none.", live=True
    )
    joint_stiffness: Numbers = setting(
        (),
        "Stiffness between encoder and link, for all joints or for each. Empty: rigid.",
        "N m/rad",
        Range(1e-3),
    )
    joint_backlash: Numbers = setting(
        (),
        "Total play between encoder and link, for all joints or for each. Empty: none.",
        "rad",
        Range(0, 1),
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
    refresh_change: float = setting(
        0.0,
        "Change in a running variance, as a share, at which the sets are solved again. With a "
        "scale, the share of `adaptation_time` after which they are. 0: any.",
        "",
        Range(0, 10),
    )

    false_alarm_rate: float = setting(
        0.01,
        "Bound on the share of normal samples that raise the alarm.",
        "",
        PROBABILITY,
        live=True,
    )
    alarm_window: float = setting(
        0.05, "Time over which the external torque is smoothed.", "s", Range(1e-4, 1000)
    )
    contact_floor: float = setting(
        0.0, "External torque that never raises the alarm.", "N m", NON_NEGATIVE, live=True
    )
    contact_leftover: float = setting(
        0.0, "Most torque that a contact may leave in the sensors.", "N m", NON_NEGATIVE, live=True
    )
    reaction_share: float = setting(
        0.0, "Share of a step in torque that the arm's own reaction may feign.", "", Range(0, 10)
    )
    friction_drift: float = setting(
        0.0,
        "How far friction may drift, as a share. 0: the drives are not learnt.",
        "",
        Range(0, 1),
    )
    learn_payload: bool = setting(True, "Put a mass that is found at the tool into the model.")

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

    self_calibrate: bool = setting(False, "Calibrate on the running robot, and save the result.")
    calibration_duration: float = setting(30.0, "Motion to gather for that.", "s", Range(2, 600))

    def __post_init__(self) -> None:
        for name in GEAR_PARAMETERS:
            if isinstance(getattr(self, name), Real):
                object.__setattr__(self, name, [getattr(self, name)])
        super().__post_init__()
        check_format(self.format_version)

    @property
    def memory(self) -> float:
        """How many seconds of past states a forecast reads."""
        of_servos = SERVO_STEPS * self.dt if self.servo_weights else 0.0
        return max(self.observer_window, *self.correction_lags, of_servos)

    @property
    def usual_spacing(self) -> float:
        """The longest time between samples, in ns, across which a state may be interpolated."""
        widest = MAX_SCORED_SPACING * round(self.dt * 1e9)
        return min(round(self.fallback_gap * 1e9) or widest, widest)

    @property
    def has_alarm(self) -> bool:
        """Whether the calibration has what an alarm needs, in either format."""
        return bool(self.torque_error or self.alarm_covariance)

    def gain(self, commands: int, states: int) -> Array | None:
        """Return the feedback gain as a matrix, if there is one."""
        return self.array("feedback_gain", commands, states) if self.feedback_gain else None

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
