"""From settings to a model, with the names and the geometry that go with it."""

import math
from dataclasses import dataclass

from drpp_ros.errors import InputError
from drpp_ros.models.arm import Arm
from drpp_ros.models.description import Description
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.model import LinearModel, Model
from drpp_ros.models.paper_arm import PaperArm
from drpp_ros.models.servo_arm import ServoArm
from drpp_ros.models.smooth_arm import SmoothArm
from drpp_ros.models.urdf import read_urdf
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.fitted import FittedArmParameters, FittedServoParameters
from drpp_ros.settings.system import S, SystemSettings

_JOINT_EFFECTS = ("damping", "friction", "friction_velocity", "rotor_inertia", "torque_offset")


@dataclass(frozen=True)
class Robot:
    """A model as it appears on topics.

    Attributes:
        joints: The names of the positions and of the velocities.
        inputs: The names of the commands. For an arm, they are the joints.
        kinematics: The geometry, if there is a URDF.
        description: That URDF.
    """

    model: Model
    joints: tuple[str, ...]
    inputs: tuple[str, ...]
    kinematics: Kinematics | None
    description: Description | None = None

    @classmethod
    def of(cls, settings: SystemSettings) -> "Robot":
        """Build the robot that the settings describe."""
        description = None
        if settings.urdf or settings.robot_description:
            description = describe(settings)
        model = _model(settings, description)

        count = model.state_size // 2
        named = description.joints if description else settings.joints
        joints = named or _numbered("joint", count)
        if 2 * len(set(joints)) != model.state_size:
            raise InputError(
                f"the {settings.model} model has {model.state_size} states, "
                f"which is not a position and a velocity for each of {list(joints)}"
            )
        inputs = joints if model.command_size == count else _numbered("input", model.command_size)
        kinematics = Kinematics(description, settings.tool_frame) if description else None
        return cls(model, joints, inputs, kinematics, description)


def urdf_text(settings: SystemSettings) -> str:
    """Return the URDF that the settings name or hold."""
    if settings.urdf:
        return read_urdf(settings.urdf, settings.xacro_args)
    return settings.robot_description


def describe(settings: SystemSettings) -> Description:
    """Return that URDF with the chosen joints, and with the others where they stand."""
    positions = settings.array("locked_positions", len(settings.locked_joints)).tolist()
    locked = dict(zip(settings.locked_joints, positions, strict=True))
    return Description(urdf_text(settings), settings.joints, locked)


def _model(settings: SystemSettings, description: Description | None) -> Model:
    if settings.model == "paper_arm":
        return PaperArm(settings.dt)
    if settings.model == "linear":
        return _linear_model(settings)
    if description is None:
        raise InputError("no robot: set `urdf` or `robot_description`")
    if settings.takes_setpoints:
        return ServoArm(description, settings)
    return arm_model(settings, description)


def arm_model(settings: SystemSettings, description: Description) -> Arm:
    """Build the model of a URDF that takes torques."""
    if settings.substeps:
        return GearedArm(description, settings)
    for name in declarations(FittedArmParameters):
        if getattr(settings, name):
            raise InputError(f"{name} needs `substeps` of at least 1")
    return SmoothArm(description, settings)


def without_identification(settings: S) -> S:
    """Return the settings with the model that the URDF alone gives."""
    fitted = declarations(FittedArmParameters) | declarations(FittedServoParameters)
    defaults = {name: each.default for name, each in fitted.items()}
    return settings.replace(**defaults, **dict.fromkeys(_JOINT_EFFECTS, ()))


def _linear_model(settings: SystemSettings) -> LinearModel:
    if not settings.linear_a or not settings.linear_b:
        raise InputError("the linear model needs `linear_a` and `linear_b`")
    states = math.isqrt(len(settings.linear_a))
    inputs = math.ceil(len(settings.linear_b) / states)
    b = settings.array("linear_b", states, inputs)
    a = settings.array("linear_a", states, states)
    return LinearModel(a, b, settings.dt)


def _numbered(stem: str, count: int) -> tuple[str, ...]:
    return tuple(f"{stem}_{index + 1}" for index in range(count))
