"""The URDF's meshes are found, and stand where Pinocchio's own geometry model puts them."""

import numpy as np
import pinocchio
import pytest
import trimesh
from numpy.testing import assert_allclose
from swinging_arm import arm_urdf, with_quaternions

from drpp_ros.models.description import Description
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.meshes import LinkMeshes
from drpp_ros.models.urdf import resolve

WEDGE = trimesh.convex.convex_hull([[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]])
BOX = '<box size="0.1 0.2 0.3"/>'


def dressed(**shapes):
    urdf = arm_urdf()
    for link, shape in shapes.items():
        visual = f'<origin xyz="0.1 0 0.2" rpy="0.3 -0.5 1"/><geometry>{shape}</geometry>'
        start = f'<link name="{link}_link">'
        urdf = urdf.replace(start, f'{start}<visual>{visual}<material name="red"/></visual>')
    red = '<material name="red"><color rgba="1 0 0 1"/></material>'
    return urdf.replace("</robot>", f"{red}</robot>")


def mesh(address):
    return f'<mesh filename="{address}" scale="0.1 0.2 0.1"/>'


@pytest.fixture
def location(tmp_path):
    """Where the URDF of a package lies that was downloaded, and not installed."""
    for folder in ("meshes", "urdf"):
        (tmp_path / "my_arm" / folder).mkdir(parents=True)
    WEDGE.export(tmp_path / "my_arm/meshes/wedge.stl")
    return str(tmp_path / "my_arm/urdf/arm.urdf")


@pytest.mark.parametrize(
    "address",
    ["package://my_arm/meshes/wedge.stl", "../meshes/wedge.stl", "file://{}/meshes/wedge.stl"],
)
@pytest.mark.parametrize("spelling", [str, with_quaternions])
def test_a_mesh_stands_where_pinocchio_puts_it(location, tmp_path, address, spelling):
    plain = dressed(elbow=mesh(tmp_path / "my_arm/meshes/wedge.stl"))
    model = pinocchio.buildModelFromXML(plain)
    shapes = pinocchio.buildGeomFromUrdfString(model, plain, pinocchio.VISUAL)
    placed = shapes.createData()
    position = np.array([0.4, -0.7, 1.1])
    pinocchio.updateGeometryPlacements(model, model.createData(), shapes, placed, position)
    expected = [placed.oMg[0].act(each * [0.1, 0.2, 0.1]) for each in WEDGE.vertices]

    urdf = spelling(dressed(elbow=mesh(address.format(tmp_path / "my_arm"))))
    (wedge,) = LinkMeshes.of(urdf, location).by_link["elbow_link"]
    pose = Kinematics(Description(urdf)).link_poses(position)["elbow_link"]
    found = [pose.act(each) for each in np.array(wedge.vertices)]
    assert_allclose(np.sort(found, axis=0), np.sort(expected, axis=0), atol=1e-6)
    assert wedge.visual.main_color.tolist() == [255, 0, 0, 255]


def test_a_collada_files_unit_counts(location, tmp_path):
    pytest.importorskip("collada")
    text = WEDGE.export(file_type="dae").decode()
    in_cm = text.replace("<up_axis>", '<unit name="centimeter" meter="0.01"/><up_axis>')
    (tmp_path / "my_arm/meshes/wedge.dae").write_text(in_cm)
    (wedge,) = LinkMeshes.of(dressed(elbow=mesh("../meshes/wedge.dae")), location).by_link[
        "elbow_link"
    ]
    assert wedge.area == pytest.approx(WEDGE.copy().apply_scale([1e-3, 2e-3, 1e-3]).area)


@pytest.mark.parametrize("name", ["absent.stl", "junk.stl", "junk.dae", "junk.xyz", "", "x" * 300])
def test_a_bad_mesh_is_named_and_the_rest_is_kept(location, tmp_path, name):
    if "junk" in name:
        (tmp_path / "my_arm/urdf" / name).write_bytes(b"\xff no mesh")
    found = LinkMeshes.of(dressed(elbow=mesh(name), waist=BOX), location)
    (problem,) = found.problems
    assert problem.startswith("elbow_link: ")
    assert name in problem
    assert found.by_link["waist_link"][0].volume == pytest.approx(0.006)


def test_boxes_alone_leave_the_sticks():
    assert LinkMeshes.of(dressed(elbow=BOX)) == ({}, [])


def test_a_description_from_pip_is_found(tmp_path, monkeypatch):
    share = tmp_path / "cmeel.prefix/share/some-robots"
    share.mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path)
    assert resolve("package://some-robots/a.urdf") == share / "a.urdf"
