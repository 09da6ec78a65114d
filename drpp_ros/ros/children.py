"""Nodes as child processes that never outlive their parent. This module imports no ROS."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_LIBC = ctypes.CDLL(None)
_PR_SET_PDEATHSIG = 1


def stay_on_loopback() -> None:
    """Keep the nodes that this process and its children make from now on off the network."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":  # It does not know the variables above.
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def parameter_arguments(node: str, config: Path | None, overrides: Mapping[str, Any]) -> list[str]:
    """Return the ROS arguments that give a node a parameter file, and values that override it.

    ROS files each value under a section, and the later section wins. So a value for all nodes
    loses to the node's own section, or the other way round, depending on the file. Each is
    therefore given for both.
    """
    arguments = ["--params-file", str(config)] if config else []
    for prefix in ("", f"{node}:"):
        for name, value in overrides.items():
            arguments += ["-p", f"{prefix}{name}:={json.dumps(value, ensure_ascii=False)}"]
    return arguments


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
        command += parameter_arguments(name, config, overrides)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            command, stdout=self._log, stderr=self._log, preexec_fn=_end_with_parent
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


def _end_with_parent() -> None:
    if sys.platform == "linux":
        _LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
