"""Settings from a ROS 2 parameter file, or from the values that ROS read from one."""

import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

from drpp_ros.errors import InputError, nearest
from drpp_ros.files import read_text, share_directory, user_path
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.predictor import PredictorSettings, check_format
from drpp_ros.settings.simulator import MpcSettings, SimulatorSettings
from drpp_ros.settings.system import S

MAX_FILE_BYTES = 50_000_000
_MAX_NAMESPACE_DEPTH = 8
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
    """Read a node's settings from a parameter file, or from a shipped configuration by name."""
    values = read_parameters(config, kind.node)
    if not values:
        raise InputError(f"{config} has no parameters under `/**` or `{kind.node}`")
    return settings_from(kind, values | overrides, warn)


def read_parameters(config: str | Path, node: str, wildcards: bool = True) -> dict[str, Any]:
    """Return the values in the sections for `node`, in any namespace, and for all nodes."""
    path = config_path(config)
    sections = _sections(_read_yaml(path))
    if not sections:
        raise InputError(f"{path} is not a ROS 2 parameter file: no section has `ros__parameters`")
    wanted = (node, "**", "*") if wildcards else (node,)
    chosen = [(name, body) for name, body in sections if name.rpartition("/")[2] in wanted]
    namespaces = {name.rpartition("/")[0] for name, _ in chosen} - {"", "/*", "/**"}
    own_sections = [name for name, _ in chosen if name.endswith(f"/{node}")]
    if len(namespaces) > 1 or len(own_sections) > 1:
        names = ", ".join(dict(chosen))
        raise InputError(f"{path} has sections for {names}; give each arm a file of its own")
    return {key: value for _, body in chosen for key, value in body.items()}


def _read_yaml(path: Path) -> Any:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        return yaml.load(read_text(path, MAX_FILE_BYTES), loader)
    except (yaml.YAMLError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"cannot read {path} as YAML: {reason}") from error


def _sections(tree: Any, name: str = "", depth: int = 0) -> list[tuple[str, dict[str, Any]]]:
    if not isinstance(tree, dict) or depth > _MAX_NAMESPACE_DEPTH:
        return []
    body = tree.get("ros__parameters")
    if isinstance(body, dict):
        return [(name, {str(key): value for key, value in body.items()})]
    sections = []
    for key, branch in tree.items():
        sections += _sections(branch, f"{name}/{str(key).strip('/')}", depth + 1)
    return sections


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
