"""Our reader of parameter files against ROS's own."""

import math
import random

import pytest
import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from benchmarks.probe import isolate
from drpp_ros import DrppError
from drpp_ros.ros.robot_node import given_parameters
from drpp_ros.settings.parameter_file import shipped_configs
from drpp_ros.settings.ros_yaml import ParameterFile

SCALARS = [
    *("1", "-1", "+1", "010", "08", "0x1F", "1_000", "9223372036854775808"),
    *("1.0", "1.", ".5", "5e-06", "1E3", "0e0", "1e999", "1e-320", ".inf", "-.INF", "inf"),
    *("y", "n", "On", "TRUE", "tRUE", "null", "~", "joint", "2001-01-01", "'1'", '""', "!!str 1"),
]
SECTIONS = [
    *("/**", "**", "/*", "/*/*", "arm", "/arm", "left/arm", "/left/arm", "/right/arm"),
    *("/**/arm", "/*/arm", "/left/*", "/left/**", "/cell/left/arm", "/cell/*/arm", "other"),
]


@pytest.fixture(scope="module")
def context():
    isolate()
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    keeps_dds_up = Node("keeper", context=context)
    yield context
    keeps_dds_up.destroy_node()
    context.shutdown()


def read_by_ros(context, path, namespace):
    try:
        node = Node(
            "arm",
            namespace=namespace,
            context=context,
            cli_args=["--ros-args", "--params-file", str(path)],
            start_parameter_services=False,
            enable_rosout=False,
        )
    except RuntimeError:
        return "refused"
    values = given_parameters(node)
    node.destroy_node()
    return values


def read_by_us(path, namespace):
    try:
        file = ParameterFile(path)
    except DrppError:
        return "refused"
    return "refused" if file.refusals else file.values_for(f"{namespace}/arm")


@pytest.fixture
def agree(context, tmp_path):
    def compare(content, namespace=""):
        path = tmp_path / "p.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        ours = read_by_us(path, namespace)
        theirs = read_by_ros(context, path, namespace)
        assert ours == theirs, content
        if ours != "refused":
            assert repr(sorted(ours.items())) == repr(sorted(theirs.items()))  # 1 is not 1.0.
        return ours

    return compare


def section(name, *lines):
    return f"'{name}':\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


def test_scalars_get_the_same_types(agree):
    values = agree(section("/**", *(f"p{index}: {each}" for index, each in enumerate(SCALARS))))
    assert len(values) == len(SCALARS)
    assert math.inf in values.values()


def test_random_lists_and_repeated_names(agree):
    rng = random.Random(0)
    verdicts = []
    for _ in range(30):
        first, second = rng.sample(SCALARS, 2)
        verdicts.append(agree(section("/**", f"a: [{first}, {second}]")) == "refused")
        agree(section("/**", f"a: {first}", f"a: {second}", f"b: [{first}]", f"b: [{second}]"))
    assert 5 < sum(verdicts) < 25


@pytest.mark.parametrize("namespace", ["", "/left", "/cell/left"])
def test_the_same_sections_apply_in_the_same_order(agree, namespace):
    rng = random.Random(namespace)
    for _ in range(6):
        chosen = enumerate(rng.choices(SECTIONS, k=12))
        sections = [section(name, f"last: {index}", f"p{index}: 1") for index, name in chosen]
        assert agree("".join(sections), namespace) != "refused"


@pytest.mark.parametrize(
    "content",
    [
        section("/**", "a: &x [1.0]", "b: *x"),
        section("/**", "a: [[1.0, 2.0], [3.0, 4.0]]"),
        section("/**", "a:", "b: 1"),
        section("/**", "a: ["),
        section("/left-arm/arm", "a: 1"),
        section("/left//arm", "a: 1"),
        section("arm*", "a: 1"),
        "version: 2\n" + section("/**", "a: 1"),
        "ros__parameters:\n  a: 1\n",
        "arm:\n  ros__parameters:\n",
        "- 1\n",
        section("/**", "a: \xe9").encode("cp1252"),
        section("/**", "a: 1").encode("utf-32"),
    ],
)
def test_both_refuse(agree, content):
    assert agree(content) == "refused"


@pytest.mark.parametrize(
    "content",
    [
        section("/**", "a: &unused 1", "b: []", "c:", "- 1", "- 2", "d: |", "  two", "  lines"),
        section("/**", "a:", "  b: {c: 1, d: 2}", "  e: 3", "f: 4"),
        section("/**", "a: 1") + "---\n" + section("/left/arm", "b: 2"),
        "left:\n  arm:\n    ros__parameters: {a: 1}\n  other:\n    ros__parameters: {b: 1}\n",
        section("/**", "a: \xe9").encode("utf-16"),
        section("/**", "a: \xe9").replace("\n", "\r\n").encode("utf-8-sig"),
    ],
)
def test_both_accept(agree, content):
    assert any(name.startswith("a") for name in agree(content, "/left"))


def test_both_read_the_files_that_we_write(agree, calibration, root):
    for path in [*shipped_configs().values(), calibration, root / "test/formats/version_1.yaml"]:
        assert "dt" in agree(path.read_text())
