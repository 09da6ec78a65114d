"""Nodes as child processes that never outlive their parent. This module imports no ROS."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from drpp_ros.processes import end_with_parent

# ROS lets later sections win, but merges those of the same name where the first one stands. This
# name matches every node, as `/**` does, and no user's file has it.
_LAST_SECTION = "/**/**"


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


class Child:
    """One node, started at once, with its output kept in a temporary file.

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
