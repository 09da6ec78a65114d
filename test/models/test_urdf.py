import re

import pytest

from benchmarks.samples import chain_urdf
from drpp_ros import DrppError, PredictorSettings
from drpp_ros.models.description import Description
from drpp_ros.models.robot import Robot
from drpp_ros.models.tree import independent_joints
from drpp_ros.models.urdf import read_urdf
from drpp_ros.prediction.diagnostics import model_warnings

URDF = chain_urdf(3)
MIMIC = URDF.replace('<child link="link3"/>', '<child link="link3"/><mimic joint="joint2"/>')
MIMIC_IN_THE_MIDDLE = URDF.replace(
    '<child link="link2"/>', '<child link="link2"/><mimic joint="joint1"/>'
)
MASSLESS = re.sub(r'(<link name="link3">).*?</inertial>', r"\1", URDF)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"robot_description": "<robot"}, "not well-formed"),
        ({"robot_description": "<sdf/>"}, "<sdf>"),
        ({"robot_description": URDF.replace('<link name="link0"/>', "")}, "link0"),
        ({"robot_description": URDF.replace('value="1"', 'value="1,5"')}, "1,5"),
        ({"robot_description": URDF.replace("revolute", "floating", 1)}, "'joint1' is floating"),
        ({"robot_description": URDF.replace("revolute", "fixed")}, "no joint that moves"),
        (
            {"robot_description": MIMIC, "joints": ["joint1", "joint2"]},
            r"'joint3' mimics 'joint2'.*\['joint1'\]",
        ),
        ({"robot_description": MIMIC_IN_THE_MIDDLE}, "'joint2' mimics 'joint1'"),
        ({"robot_description": URDF, "locked_joints": ["joint1"]}, "locked_positions"),
        ({"robot_description": URDF, "locked_joints": ["lift"], "locked_positions": [1]}, "lift"),
        ({"robot_description": MASSLESS}, "'joint3'.*rotor_inertia"),
        ({"robot_description": chain_urdf(33)}, "limit of 32"),
        ({"robot_description": chain_urdf(1001)}, "limit of 1000"),
        ({"robot_description": URDF + " " * 5_000_000}, "limit of 5 MB"),
        ({"robot_description": URDF, "joints": ["elbow"]}, "joint1, joint2, joint3"),
        ({"robot_description": URDF, "joints": ["joint1", "joint1"]}, "twice"),
        ({"robot_description": URDF, "tool_frame": "hand"}, "link0, link1"),
        ({"robot_description": URDF, "damping": [1.0]}, "damping"),
        ({"urdf": "missing.urdf"}, "missing.urdf"),
        ({"urdf": "~no_such_user/arm.urdf"}, "no_such_user"),
        ({"urdf": "package://no_such_package/arm.urdf"}, "no_such_package"),
        ({"model": "linear"}, "linear_a"),
        ({}, "set `urdf`"),
    ],
)
def test_a_robot_that_cannot_be_modelled_is_refused_by_cause(settings, cause):
    with pytest.raises(DrppError, match=cause):
        Robot.of(PredictorSettings(**settings))


def test_the_remedies_work():
    uncoupled = PredictorSettings(robot_description=MIMIC, joints=independent_joints(MIMIC))
    assert Robot.of(uncoupled).joints == ("joint1",)
    with_a_rotor = PredictorSettings(robot_description=MASSLESS, rotor_inertia=[0, 0, 0.1])
    assert len(Robot.of(with_a_rotor).joints) == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_usual_encoding_is_read(tmp_path, encoding):
    (tmp_path / "arm.urdf").write_text("\n" + URDF.replace("joint2", "épaule"), encoding)
    assert Description(read_urdf(str(tmp_path / "arm.urdf"))).joints[1] == "épaule"


def test_xacro_is_expanded_or_its_error_named(tmp_path):
    path = tmp_path / "arm.urdf.xacro"
    head = '<robot name="chain" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    text = URDF.replace('<robot name="chain">', head + '<xacro:property name="m" value="2"/>')
    text = text.replace('<mass value="1"/>', '<mass value="${m * 3}"/>')
    path.write_text(text)
    assert Description(read_urdf(f"file://{path}")).model.inertias[1].mass == 6
    path.write_text(text.replace("m * 3", "weight"))
    with pytest.raises(DrppError, match="weight"):
        read_urdf(str(path))


def test_xacro_takes_arguments_and_finds_the_packages_of_its_checkout(tmp_path):
    head = '<robot name="chain" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    includes = '<xacro:include filename="$(find my_arm)/a.xacro"/>'
    includes += '<xacro:include filename="$(find my_hand)/a.xacro"/>'
    for folder, name in (("clone", "my_arm"), ("my_hand", "my_hand")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "package.xml").write_text(f"<package><name>{name}</name></package>")
        (tmp_path / folder / "a.xacro").write_text(f"{head}</robot>")
    path = tmp_path / "clone/arm.xacro"
    text = URDF.replace('<robot name="chain">', head + includes)
    path.write_text(text.replace('"joint1"', '"$(arg first)"'))

    def joints(arguments):
        return Robot.of(PredictorSettings(urdf=str(path), xacro_args=arguments)).joints

    assert joints("unused:=1 first:='left one'")[0] == "left one"
    for arguments, cause in (
        ("", "first.*--xacro-args"),
        ("first=a", "name:=value"),
        ("'", "read"),
    ):
        with pytest.raises(DrppError, match=cause):
            joints(arguments)
    (tmp_path / "my_hand/package.xml").unlink()
    with pytest.raises(DrppError, match=r"xacro: the package 'my_hand' was not found.*holds it$"):
        joints("first:=a")


def test_another_packages_file_is_found(tmp_path, monkeypatch):
    pytest.importorskip("ament_index_python")
    for name, text in (
        ("ament_index/resource_index/packages/my_arm", ""),
        ("my_arm/arm.urdf", URDF),
    ):
        (tmp_path / "share" / name).parent.mkdir(parents=True)
        (tmp_path / "share" / name).write_text(text)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert read_urdf("package://my_arm/arm.urdf") == URDF


def test_stiff_damping_and_a_changed_urdf_are_reported():
    settings = PredictorSettings(
        robot_description=URDF, format_version=1, urdf_checksum=Description(URDF).checksum
    )

    def warnings(**changes):
        changed = settings.replace(**changes)
        return " ".join(model_warnings(changed, Robot.of(changed).model))

    assert warnings(robot_description=URDF + "<!-- painted -->") == ""
    assert "changed" in warnings(robot_description=URDF.replace('value="1"', 'value="1.1"'))
    another_axis = re.sub('<axis xyz="[^"]*"', '<axis xyz="0 -1 0"', URDF, count=1)
    assert "changed" in warnings(robot_description=another_axis)
    assert "changed" in warnings(joints=["joint2", "joint1", "joint3"])
    assert "`dt` of 0.04" in warnings(calibrated_dt=0.04)
    assert "damping of joint3" in warnings(damping=[0, 0, 100])
