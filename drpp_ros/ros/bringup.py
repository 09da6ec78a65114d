"""Which nodes to start, with which parameters. The launch file and `drpp demo` both ask here."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drpp_ros.errors import InputError
from drpp_ros.models.robot import Robot, urdf_text
from drpp_ros.models.urdf import resolve
from drpp_ros.settings.parameter_file import config_path, load_settings, shipped_configs
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.settings.simulator import MpcSettings, SimulatorSettings
from drpp_ros.settings.system import SystemSettings

_DEFAULT_CONFIG = {
    PredictorSettings: "uncalibrated",
    SimulatorSettings: "default",
    MpcSettings: "mpc",
}


@dataclass(frozen=True)
class Bringup:
    """Checked choices. This module imports no ROS.

    Attributes:
        config: The parameter file for every node.
        overrides: The values that take the place of the file's.
        nodes: The executables to start.
        urdf: The text of the URDF, and `base_frame` its root. Empty if the nodes will wait for one.
    """

    config: Path
    overrides: dict[str, Any]
    nodes: list[str]
    urdf: str
    base_frame: str

    @classmethod
    def of(cls, config: str, simulator: bool | None, mpc: bool, **choices: Any) -> "Bringup":
        """Check a configuration and choices for its settings. Empty ones keep their defaults.

        Where `simulator` is `None`, it starts only with a shipped configuration. A user's own file
        is likely meant for a real arm, whose topics a simulator must not publish on.
        """
        if simulator is None:
            simulator = mpc or _is_for_the_simulator(config)
        mpc = mpc or (simulator and config == "mpc")
        if mpc and not simulator:
            raise InputError(
                "drpp_mpc is an example for the simulator, and is not started without it"
            )
        kinds: list[type[SystemSettings]] = [PredictorSettings]
        if simulator:
            kinds.append(SimulatorSettings)
        if mpc:
            kinds.append(MpcSettings)
        path = config_path(config or _DEFAULT_CONFIG[kinds[-1]]).resolve()

        overrides = {name: value for name, value in choices.items() if value not in ("", None, [])}
        if "urdf" in overrides:
            overrides["urdf"] = str(resolve(overrides["urdf"]).resolve())
        if mpc:
            overrides |= {"control": "topic", "command_source": "joint_state"}
        checked = [load_settings(kind, path, lambda _: None, **overrides) for kind in kinds]
        settings = checked[0]
        # A launch argument is text, and ROS would keep the file's number in place of that.
        overrides = {name: getattr(settings, name, value) for name, value in overrides.items()}
        urdf = urdf_text(settings)
        kinematics = Robot.of(settings).kinematics if urdf else None
        base_frame = kinematics.base_frame if kinematics else ""
        return cls(path, overrides, [kind.node for kind in kinds], urdf, base_frame)


def _is_for_the_simulator(config: str) -> bool:
    return not config or (config in shipped_configs() and config != "uncalibrated")
