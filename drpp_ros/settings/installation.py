"""Settings that fit the nodes to a robot as it is installed."""

from dataclasses import dataclass

from drpp_ros.settings.declaration import NON_NEGATIVE, Names, Numbers, Range, setting


@dataclass(frozen=True, kw_only=True)
class InstallationSettings:
    """How the robot's description is completed, and how its controller treats a command."""

    xacro_args: str = setting("", "Arguments for a xacro file in `urdf`, as `name:=value ...`.")
    locked_joints: Names = setting((), "Joints outside `joints` that do not stand at zero.")
    locked_positions: Numbers = setting((), "Where each of `locked_joints` stands.", "rad")
    hold_commands: bool = setting(
        False, "A command stays in force until the next one, however long that takes."
    )


@dataclass(frozen=True, kw_only=True)
class CalibrationOrigin:
    """Where the motion of a calibration came from."""

    calibrated_state_topic: str = setting(
        "", "The calibration's topic of states. It is used unless `joint_states` is remapped."
    )
    calibrated_command_topic: str = setting("", "The same for `joint_commands`.")
    calibrated_period: float = setting(
        0.0, "Usual time between its states. Slower states are reported.", "s", NON_NEGATIVE
    )


@dataclass(frozen=True, kw_only=True)
class SelfCalibrationSettings:
    """Whether the predictor calibrates on the running robot."""

    self_calibrate: bool = setting(False, "Calibrate on the running robot, and save the result.")
    calibration_duration: float = setting(30.0, "Motion to gather for that.", "s", Range(2, 600))
