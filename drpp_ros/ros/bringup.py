"""Which nodes to start and how, for the launch file and `drpp demo`. This module imports no ROS."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

from drpp_ros.calibration.joints import candidate_joints
from drpp_ros.errors import InputError
from drpp_ros.models.robot import Robot, urdf_text
from drpp_ros.models.tree import parse, root_link
from drpp_ros.models.urdf import resolve
from drpp_ros.processes import end_with_parent
from drpp_ros.settings.parameter_file import (
    config_path,
    open_for_ros,
    settings_from,
    shipped_configs,
    values_of_node,
    wrong_namespace,
)
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.settings.simulator import MpcSettings, SimulatorSettings
from drpp_ros.settings.system import SystemSettings

_DEFAULT_CONFIG = {
    PredictorSettings: "uncalibrated",
    SimulatorSettings: "default",
    MpcSettings: "mpc",
}
_FOR_A_REAL_ARM = ("uncalibrated", "auto")
_STAND_IN_FOR_A_REAL_ARM = "mujoco"
_ROS_NAME = re.compile(r"/?|(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*/?", re.ASCII)
# ROS lets later sections win, but merges those of the same name where the first one stands. This
# name matches every node, as `/**` does, and no user's file has it.
_LAST_SECTION = "/**/**"


class Wiring(NamedTuple):
    """Where the nodes run, and what they listen to. An empty value is one that was not given."""

    namespace: str = ""
    state_topic: str = ""
    command_topic: str = ""

    @property
    def remappings(self) -> list[tuple[str, str]]:
        """The topics to rename, on every node."""
        topics = {"joint_states": self.state_topic, "joint_commands": self.command_topic}
        return [(usual, topic) for usual, topic in topics.items() if topic not in ("", "none")]

    @property
    def overrides(self) -> dict[str, Any]:
        """The parameters that follow. A topic that is given wins over the calibration's."""
        values: dict[str, Any] = {}
        if self.state_topic:
            values["calibrated_state_topic"] = ""
        if self.command_topic:
            values["calibrated_command_topic"] = ""
        if self.command_topic == "none":
            values["command_source"] = "measured"
        return values

    def check(self) -> None:
        """Refuse a name that ROS would."""
        for argument, name in self._asdict().items():
            if not _ROS_NAME.fullmatch(name):
                raise InputError(
                    f"{argument} {name!r} is not a ROS name; each part between slashes holds "
                    "letters, digits and underscores, and does not start with a digit"
                )

    def full_name(self, node: str) -> str:
        """Return a node's name with its namespace."""
        return "/" + f"{self.namespace.strip('/')}/{node}".strip("/")


@dataclass(frozen=True)
class Bringup:
    """The nodes to start, with their checked parameters.

    Attributes:
        configs: The parameter file of each executable to start.
        overrides: The values that take the place of the files'.
        urdf: The text of the URDF. Empty if the nodes will wait for one.
        self_calibrates: Whether the predictor calibrates on the running robot.
    """

    configs: dict[str, Path]
    overrides: dict[str, Any]
    urdf: str
    self_calibrates: bool
    frame_prefix: str = ""

    @property
    def nodes(self) -> list[str]:
        """The executables to start."""
        return list(self.configs)

    @property
    def config(self) -> Path:
        """The predictor's parameter file."""
        return self.configs[PredictorSettings.node]

    @property
    def base_frame(self) -> str:
        """The frame of the URDF's root link. Empty if the URDF is not known yet."""
        return self.frame_prefix + root_link(parse(self.urdf)) if self.urdf else ""

    @classmethod
    def of(
        cls,
        config: str,
        simulator: bool | None,
        mpc: bool,
        wiring: Wiring = Wiring(),  # noqa: B008
        **choices: Any,
    ) -> "Bringup":
        """Check a configuration and choices for its settings. Empty ones keep their defaults.

        Where `simulator` is `None`, it starts only with a configuration that is shipped for it. Any
        other is likely meant for a real arm, whose topics a simulator must not publish on.
        """
        wiring.check()
        kinds = _kinds(config, simulator, mpc)
        path = config_path(config or _DEFAULT_CONFIG[kinds[-1]]).resolve()
        paths = dict.fromkeys(kinds, path)
        overrides = {name: value for name, value in choices.items() if value not in ("", None, [])}
        overrides |= wiring.overrides
        if "urdf" in overrides:
            overrides["urdf"] = str(resolve(overrides["urdf"]).resolve())
        if MpcSettings in kinds:
            overrides |= {"control": "topic", "command_source": "joint_state"}
        if SimulatorSettings in kinds and overrides.get("use_sim_time"):
            overrides["publish_clock"] = True
        if SimulatorSettings in kinds and config == "auto":
            stand_in = config_path(_STAND_IN_FOR_A_REAL_ARM)
            paths[SimulatorSettings] = stand_in
            overrides.setdefault("urdf", _checked(SimulatorSettings, stand_in, wiring, {}).urdf)

        checked = [_checked(kind, paths[kind], wiring, overrides) for kind in kinds]
        settings = checked[0]
        # A launch argument is text, and each parameter must reach ROS in its own type.
        overrides = {name: getattr(settings, name, value) for name, value in overrides.items()}
        urdf = urdf_text(settings)
        self_calibrates = isinstance(settings, PredictorSettings) and settings.self_calibrate
        if urdf and self_calibrates:  # A calibration can supply the inertia that a URDF lacks.
            candidate_joints(urdf, settings.joints)
        elif urdf:
            Robot.of(settings)
        configs = {kind.node: paths[kind] for kind in kinds}
        return cls(configs, overrides, urdf, self_calibrates, settings.frame_prefix)


def _kinds(config: str, simulator: bool | None, mpc: bool) -> list[type[SystemSettings]]:
    """Return the settings class of each node to start, the predictor's first."""
    if simulator is None:
        is_shipped_for_it = config in shipped_configs() and config not in _FOR_A_REAL_ARM
        simulator = mpc or not config or is_shipped_for_it
    if mpc and not simulator:
        raise InputError("drpp_mpc is an example for the simulator, and is not started without it")
    if mpc and config == "auto":
        raise InputError("drpp_mpc needs a calibration from the start, so it cannot run with auto")
    kinds: list[type[SystemSettings]] = [PredictorSettings]
    if simulator:
        kinds.append(SimulatorSettings)
    if mpc or (simulator and config == "mpc"):
        kinds.append(MpcSettings)
    return kinds


def _checked(
    kind: type[SystemSettings], path: Path, wiring: Wiring, overrides: dict[str, Any]
) -> SystemSettings:
    """Return the settings that ROS will give a node. The node itself logs the warnings."""
    file = open_for_ros(path)
    node = wiring.full_name(kind.node)
    if not wiring.namespace and (problem := wrong_namespace(file, node)):
        raise InputError(problem)
    return settings_from(kind, values_of_node(file, node) | overrides, lambda _: None)


def stay_on_loopback() -> None:
    """Keep the nodes that this process and its children make from now on off the network."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":  # It does not know the variables above.
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    # Zenoh ignores all of these, and its router serves the network. The default DDS takes over.
    if "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):
        del os.environ["RMW_IMPLEMENTATION"]


def overrides_file(overrides: Mapping[str, Any]) -> IO[str]:
    """Write a parameter file that wins over every file before it. Closing it deletes it."""
    file = tempfile.NamedTemporaryFile("w", encoding="utf-8", prefix="drpp_", suffix=".yaml")  # noqa: SIM115
    document = {_LAST_SECTION: {"ros__parameters": dict(overrides)}}
    json.dump(document, file, ensure_ascii=False, indent=2)
    file.flush()
    return file


class NodeProcess:
    """One node as a child process, which never outlives its parent. It starts at once.

    Args:
        name: `drpp_predictor`, `drpp_simulator` or `drpp_mpc`.
        config: A parameter file.
        overrides: Parameters that take the place of the file's.
        ros_args: More arguments for ROS, such as remappings.
    """

    def __init__(
        self, name: str, config: Path | None, overrides: Mapping[str, Any], *ros_args: str
    ) -> None:
        self.name = name
        command = [sys.executable, "-m", "drpp_ros.cli.nodes", name, "--ros-args", *ros_args]
        self._overrides = overrides_file(overrides)
        if config:
            command += ["--params-file", str(config)]
        command += ["--params-file", self._overrides.name]
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            command, stdout=self._log, stderr=self._log, preexec_fn=end_with_parent
        )

    def output(self) -> str:
        """Return what the node has printed."""
        return os.pread(self._log.fileno(), 1_000_000, 0).decode(errors="replace")

    def stop(self) -> None:
        """End the node, by force if it takes five seconds."""
        self.process.terminate()
        try:
            self.process.wait(5)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._log.close()
        self._overrides.close()
