"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest

import drpp_ros

PACKAGE = Path(drpp_ros.__file__).parent
LAYERS = [
    {"errors"},
    {"files", "processes", "plotting", "wording", "core"},
    {"settings"},
    {"models"},
    {"inputs"},
    {"forecast"},
    {"uncertainty"},
    {"monitoring"},
    {"legacy"},
    {"prediction"},
    {"simulation", "recordings"},
    {"experiments", "calibration", "evaluation", "mpc"},
    {"self_calibration"},
    {"ros"},
    {"cli", "__init__"},
]
ROSDEP_KEYS = {
    name: f"python3-{name}" for name in ("jinja2", "matplotlib", "numpy", "rich", "scipy", "yaml")
}


def imports():
    """Yield the part of the package, and a module that it imports."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, (ast.Import, ast.ImportFrom)):
                for name in (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [each.name for each in node.names]
                ):
                    yield part, name.split(".")


def test_imports_point_only_down():
    height = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    for part, (top, *rest) in imports():
        if top == "drpp_ros" and rest[0] != part:
            assert height[rest[0]] < height[part], f"{part} imports {rest[0]}"
        if top == "rclpy" or top.endswith(("_msgs", "_srvs", "_interfaces")):
            assert part == "ros"
        if part == "core":
            assert top in {"drpp_ros", "numpy", "scipy"} | sys.stdlib_module_names


def test_no_two_classes_share_a_name():
    nodes = (
        node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    )
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_package_xml_names_every_import_that_rosdep_can_install(root):
    declared = {each.text for each in ElementTree.parse(root / "package.xml").iter("exec_depend")}
    outside = {top for _, (top, *_) in imports()} - sys.stdlib_module_names - {"drpp_ros"}
    assert {ROSDEP_KEYS.get(name, name) for name in outside} - declared == {
        "casadi",
        "lz4",
        "mcap",
        "mujoco",
        "rosbags",
        "trimesh",
        "viser",
        "zstandard",
    }


@pytest.mark.parametrize(
    ("statement", "absent"),
    [
        ("from drpp_ros import *", ["rclpy", "std_msgs", "cvxpy", "casadi"]),
        (
            "import drpp_ros.ros.predictor_node",
            ["cvxpy", "rosbags", "matplotlib", "rich", "control_msgs", "scipy.optimize"],
        ),
        ("import drpp_ros.cli.nodes, drpp_ros.cli.main", ["numpy"]),
        ("import drpp_ros.cli.inspect", ["pinocchio"]),
    ],
)
def test_heavy_modules_stay_out(statement, absent):
    if "ros.ros" in statement:
        pytest.importorskip("rclpy")
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"import sys; {statement}; print(*sys.modules)"], text=True
    )
    assert not set(absent) & set(loaded.split())
