"""How well a node is doing, in the terms of `/diagnostics`, and what speaks against its model."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.description import Description
from drpp_ros.models.model import Model
from drpp_ros.models.servo_arm import AnyArm
from drpp_ros.models.tree import moving_joint_names
from drpp_ros.settings.predictor import PredictorSettings

Level = Literal["ok", "warn", "error"]
Finding = tuple[Level, str]

_SEVERITY: list[Level] = ["ok", "warn", "error"]


class Health(NamedTuple):
    """A level, one line that explains it, and the figures behind it."""

    level: Level
    message: str
    values: dict[str, object]

    def extended(self, findings: Sequence[Finding], values: Mapping[str, object]) -> "Health":
        """Return it with more findings before its message, at the worst level of all."""
        everything = [*findings, (self.level, self.message)]
        worst = max((level for level, _ in everything), key=_SEVERITY.index)
        message = "; ".join(text for _, text in everything if text)
        return Health(worst, message, {**self.values, **values})


def model_warnings(settings: PredictorSettings, model: Model) -> list[str]:
    """List them, each with its remedy."""
    texts = []
    calibrated_steps = len(settings.later_gamma0) + 1
    if not (settings.format_version or set_is_given(settings)):
        until = "the calibration is done" if settings.self_calibrate else "you run `drpp calibrate`"
        texts.append(f"uncalibrated: predictions are poor until {until}")
    if settings.calibrated_dt not in (0, settings.dt):
        step = f"{settings.calibrated_dt:g} s"
        texts.append(f"the calibration is for a `dt` of {step}; calibrate again")
    if settings.format_version and settings.horizon > calibrated_steps:
        remedy = f"calibrate with --horizon {settings.horizon}"
        texts.append(f"steps past {calibrated_steps} are extrapolated; {remedy}")
    if settings.feedback_gain and settings.later_gamma0 and not settings.planned_covariance:
        texts.append("feedback_gain has no effect on a calibration this old; calibrate again")
    if isinstance(model, AnyArm):
        if not settings.joints and model.description.locked:
            texts.append(f"coupled by <mimic>, so locked: {', '.join(model.description.locked)}")
        if isinstance(model, Arm) and (stiff := ", ".join(model.stiff_joints())):
            texts.append(f"the damping of {stiff} makes RK4 unstable; shorten `dt` or calibrate")
        if settings.urdf_checksum not in ("", model.description.checksum):
            texts.append("the URDF or `joints` has changed since the calibration; calibrate again")
    return texts


def description_warnings(model: Model, published: str) -> list[str]:
    """Warn if the robot publishes a URDF with other dynamics than the model was built from."""
    if not isinstance(model, AnyArm):
        return []
    if moving_joint_names(published).isdisjoint(model.description.joints):
        return [
            "robot_description holds the URDF of a robot with other joints; "
            "if that is the arm, name its joints in `joints`, or calibrate again"
        ]
    try:
        same = (
            Description(published, model.description.joints).checksum == model.description.checksum
        )
    except InputError:
        same = False
    if same:
        return []
    return [
        "the URDF on robot_description has changed from the one in use; restart, or calibrate again"
    ]


def set_is_given(settings: PredictorSettings) -> bool:
    """Tell whether the user gave a covariance in place of the default."""
    default = PredictorSettings.joint_covariance
    return bool(settings.covariance) or settings.joint_covariance != default
