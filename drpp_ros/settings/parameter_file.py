"""Settings from a ROS 2 parameter file, or from the values that ROS read from one."""

import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from drpp_ros.errors import InputError, nearest
from drpp_ros.files import share_directory, user_path
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.predictor import BASELINE_SECTION, PredictorSettings, check_format
from drpp_ros.settings.ros_yaml import ParameterFile, applies
from drpp_ros.settings.simulator import MpcSettings, SimulatorSettings
from drpp_ros.settings.system import S

_NEAR_MISS = 0.8  # The similarity from which a name counts as a misspelling of another.
_KNOWN = {
    name
    for kind in (PredictorSettings, SimulatorSettings, MpcSettings)
    for name in declarations(kind)
}
_BELONGS_TO_ROS = re.compile(r"use_sim_time$|start_type_description_service$|qos_overrides\b")

Warn = Callable[[str], object]


def shipped_configs() -> dict[str, Path]:
    """Return the files in `config/`, by name."""
    return {path.stem: path for path in sorted((share_directory() / "config").glob("*.yaml"))}


def config_path(config: str | Path) -> Path:
    """Return the file of a shipped configuration, given its name, or else the path as given."""
    shipped = shipped_configs()
    path = shipped.get(str(config), user_path(config))
    if not path.exists():
        raise InputError(f"{config} is neither a file nor one of {', '.join(shipped)}")
    return path


def load_settings(
    kind: type[S], config: str | Path, warn: Warn = warnings.warn, **overrides: Any
) -> S:
    """Read a node's settings without ROS, from a file or from a shipped configuration by name.

    If the file names a namespace, the node is taken to run there. What ROS would refuse in the
    file is only a warning here.
    """
    return settings_in(kind, ParameterFile(config_path(config)), warn, **overrides)


def settings_in(kind: type[S], file: ParameterFile, warn: Warn, **overrides: Any) -> S:
    """Do the same with a file that has been read."""
    values = values_of_node(file, _implied_name(file, kind.node))
    for refusal in file.refusals[:1]:
        warn(f"no node will start with this file: {refusal}")
    for warning in file.warnings:
        warn(warning)
    return settings_from(kind, values | overrides, warn)


def open_for_ros(path: Path) -> ParameterFile:
    """Read a file that a node is about to get, and raise if ROS would refuse it."""
    file = ParameterFile(path)
    if file.refusals:
        raise InputError(file.refusals[0])
    return file


def values_of_node(file: ParameterFile, node: str) -> dict[str, Any]:
    """Return the values for the node with this full name, which must have some."""
    if not file.sections:
        problem = "no section has `ros__parameters`"
        raise InputError(f"{file.path} is not a ROS 2 parameter file: {problem}")
    values = file.values_for(node)
    if not values:
        name = node.rpartition("/")[2]
        problem = f"{file.path} has no parameters under `/**` or `{name}`"
        raise InputError(wrong_namespace(file, node) or problem)
    return values


def wrong_namespace(file: ParameterFile, node: str) -> str:
    """Explain it if the file has sections for this node only in other namespaces."""
    name = node.rpartition("/")[2]
    everywhere = ("**", f"**/{name}", "**/*", "**/**")
    sections = [each for each in _sections_for(file, name) if each.strip("/") not in everywhere]
    if not sections or any(applies(section, node) for section in sections):
        return ""
    return (
        f"{file.path} has the section {', '.join(sections)}, which ROS does not apply to the "
        f"node {node}; start the node in that namespace, or name the section `/**/{name}`"
    )


def baselines_in(file: ParameterFile) -> dict[str, dict[str, Any]]:
    """Return what a calibration holds for each baseline."""
    section = file.sections.get(BASELINE_SECTION, {})
    baselines: dict[str, dict[str, Any]] = {}
    for dotted, value in section.items():
        baseline, _, name = dotted.partition(".")
        baselines.setdefault(baseline, {})[name] = value
    return baselines


def _sections_for(file: ParameterFile, name: str) -> list[str]:
    """List the sections that apply to a node of this name in some namespace."""
    return [each for each in file.sections if each.rpartition("/")[2] in (name, "*", "**")]


def _implied_name(file: ParameterFile, name: str) -> str:
    """Return the node's full name in the one namespace that the file's sections are for."""
    sections = _sections_for(file, name)
    examples = [_example_of(section, name) for section in sections]
    for node in examples:
        if all(applies(section, node) for section in sections):
            return node
    if sections:
        names = ", ".join("/" + section.lstrip("/") for section in sections)
        raise InputError(f"{file.path} has sections for {names}; give each arm a file of its own")
    return f"/{name}"


def _example_of(section: str, name: str) -> str:
    """Return a full name that the section applies to."""
    *namespace, _ = section.strip("/").split("/")
    parts = [part.replace("*", "any") for part in namespace if part != "**"]
    return "/" + "/".join([*parts, name])


def settings_from(kind: type[S], values: Mapping[str, Any], warn: Warn) -> S:
    """Build settings from named values. A misspelt name is an error, and a foreign one is not."""
    version = declarations(PredictorSettings)["format_version"]
    check_format(version.convert(values.get(version.name, 0)))
    for name in values.keys() - _KNOWN:
        if nearest(name.lower(), _KNOWN, _NEAR_MISS):
            raise InputError(not_a_parameter(name, kind))
        if not belongs_to_ros(name):
            warn(f"ignoring {not_a_parameter(name, kind)}")
    declared = declarations(kind)
    return kind(**{name: value for name, value in values.items() if name in declared})


def belongs_to_ros(name: str) -> bool:
    """Tell whether rclpy declares this parameter on every node."""
    return bool(_BELONGS_TO_ROS.match(name))


def not_a_parameter(name: str, kind: type[S]) -> str:
    """Say that a name is unknown, with the nearest valid one."""
    of_this_node = nearest(name.lower(), declarations(kind), _NEAR_MISS)
    guess = of_this_node or nearest(name.lower(), _KNOWN - {name})
    hint = f"; did you mean {guess!r}?" if guess else ""
    return f"unknown parameter {name!r}{hint}"
