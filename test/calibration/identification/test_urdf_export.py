"""`--out-urdf`: the file loads elsewhere, holds the identified arm, and keeps the rest."""

import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose
from swinging_arm import JOINTS, arm_urdf, calibrate, swing, with_quaternions

from drpp_ros.calibration.identification.urdf_export import identified_urdf
from drpp_ros.models.robot import Robot

EXTRAS = """<!-- The hand: ä & more -->
<link name="hand"><inertial><origin xyz="0 0 0.02" rpy="0.3 0 0.5"/><mass value="0.4"/>
  <inertia ixx="0.002" iyy="0.003" izz="0.004" ixy="0" ixz="0" iyz="0"/></inertial>
  <visual><geometry><box size="0.1 0.1 0.1"/></geometry></visual></link>
<joint name="wrist" type="fixed"><origin xyz="0 0 0.35" rpy="0 0.4 0"/>
  <parent link="elbow_link"/><child link="hand"/></joint>
<gazebo reference="hand"><x:plugin xmlns:x="urn:x" name="a &amp; b"/></gazebo>
</robot>"""
TURNED = arm_urdf().replace('xyz="0 0.01 0.17"', 'xyz="0 0.01 0.17" rpy="0.2 0.1 0"')
URDF = TURNED.replace("</robot>", EXTRAS)
POSE = np.array([0.4, -0.7, 1.1])


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    recording = swing(5, tool=0.5, urdf=URDF)
    settings = calibrate(folder, recording, "--out-urdf", folder / "new.urdf", urdf=URDF)
    return settings, (folder / "new.urdf").read_text("utf-8")


def link_inertia(settings):
    return Robot.of(settings).model.inertia(POSE) - np.diag(settings.rotor_inertia)


def assert_same_links(urdf, settings):
    model = pinocchio.buildModelFromXML(urdf)
    matrix = pinocchio.crba(model, model.createData(), POSE)
    assert_allclose(np.triu(matrix), np.triu(link_inertia(settings)), atol=1e-7)
    return model


def test_pinocchio_finds_the_identified_arm(exported):
    settings, urdf = exported
    model = assert_same_links(urdf, settings)
    assert_allclose(model.damping, settings.damping)
    assert_allclose(model.friction, settings.friction)


def test_so_does_mujoco(exported):
    mujoco = pytest.importorskip("mujoco")
    settings, urdf = exported
    apart = '<mujoco><compiler fusestatic="false"/></mujoco></robot>'  # 3.3.7 fuses links wrongly.
    model = mujoco.MjModel.from_xml_string(urdf.replace("</robot>", apart))
    data = mujoco.MjData(model)
    data.qpos = POSE
    mujoco.mj_forward(model, data)
    inverse = np.zeros((3, 3))
    mujoco.mj_solveM(model, data, inverse, np.eye(3))
    assert_allclose(np.linalg.inv(inverse), link_inertia(settings), atol=1e-5)
    assert_allclose(model.dof_frictionloss, settings.friction)


def test_quaternions_of_urdf_1_1_are_heeded(exported):
    settings, _ = exported
    urdf = identified_urdf(with_quaternions(URDF), settings)
    assert_same_links(urdf, settings)
    assert urdf.count("quat_xyzw") == 1  # The joint to the hand.


def test_the_rest_of_the_file_is_kept(exported):
    _, urdf = exported
    for text in ("The hand: ä & more", '<box size="0.1 0.1 0.1"/>', "<x:plugin", "a &amp; b"):
        assert text in urdf


def test_attached_links_get_lighter_where_the_whole_body_is_lighter_than_they(exported):
    settings, _ = exported
    masses = np.array(settings.link_mass) * [1, 1, 0.1]
    inertias = settings.array("link_inertia", 3, 6) * [[1], [1], [0.1]]
    light = settings.replace(link_mass=masses, link_inertia=inertias.ravel())
    urdf = identified_urdf(URDF, light)
    assert_same_links(urdf, light)
    assert '<mass value="0.4"/>' not in urdf
    assert '<mass value="-' not in urdf


def test_it_overwrites_neither_the_users_urdf_nor_the_calibration(tmp_path, capsys):
    for name, message in (("arm.urdf", "one of the inputs"), ("arm.yaml", "the same file")):
        assert calibrate(tmp_path, swing(1), "--out-urdf", tmp_path / name) is None
        assert message in capsys.readouterr().err
    assert (tmp_path / "arm.urdf").read_text() == arm_urdf(JOINTS)
