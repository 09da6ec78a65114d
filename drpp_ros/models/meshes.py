"""The shapes that a URDF draws its links with."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import trimesh

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.elements import numbers, rotation_of, to_version_1_0
from drpp_ros.models.tree import parse
from drpp_ros.models.urdf import resolve

_GREY = "0.8 0.8 0.8 1"


class LinkMeshes(NamedTuple):
    """The meshes of each link, in its own frame, and why any are missing."""

    by_link: dict[str, list[trimesh.Trimesh]]
    problems: list[str]

    @classmethod
    def of(cls, urdf: str, location: str = "") -> "LinkMeshes":
        """Load every `<visual>`, unless none is a mesh: boxes alone say no more than sticks.

        Args:
            urdf: The text.
            location: Its file, if it has one. Relative paths and packages are sought from there.
        """
        robot = parse(urdf)
        found = cls({}, [])
        if robot.find("link/visual/geometry/mesh") is None:
            return found
        to_version_1_0(robot)
        near = resolve(location).resolve() if location else None
        for link in robot.findall("link"):
            name = link.get("name", "")
            try:
                visuals = link.findall("visual")
                if meshes := [mesh for each in visuals for mesh in _placed(each, robot, near)]:
                    found.by_link[name] = meshes
            except InputError as error:
                found.problems.append(f"{name}: {error}")
        return found


def _placed(visual: Element, robot: Element, near: Path | None) -> Iterator[trimesh.Trimesh]:
    origin = visual.find("origin")
    pose = np.eye(4)
    pose[:3, :3] = rotation_of(origin)
    pose[:3, 3] = numbers(origin, "xyz", "0 0 0")
    for shape in visual.findall("geometry/*"):
        for mesh in _meshes(shape, near):
            if not mesh.visual.defined:
                mesh.visual.vertex_colors = _colour(visual, robot)
            yield mesh.apply_transform(pose)


def _colour(visual: Element, robot: Element) -> Array:
    """A material is given in place, or by the name of one that is given elsewhere."""
    names = [each.get("name") for each in visual.findall("material")]
    alike = [each for each in robot.iter("material") if each.get("name") in names]
    colours = [colour for each in (visual, *alike) for colour in each.iter("color")]
    return numbers(next(iter(colours), None), "rgba", _GREY)


def _meshes(shape: Element, near: Path | None) -> list[trimesh.Trimesh]:
    if shape.tag == "box":
        return [trimesh.creation.box(numbers(shape, "size", "0 0 0"))]
    (radius,) = numbers(shape, "radius", "0")
    if shape.tag == "sphere":
        return [trimesh.creation.icosphere(radius=radius)]
    if shape.tag != "mesh":  # A cylinder, or a capsule without its caps.
        return [trimesh.creation.cylinder(radius, *numbers(shape, "length", "0"))]
    scale = numbers(shape, "scale", "1 1 1")
    path = _file(shape.get("filename", ""), near)
    try:
        scene = trimesh.load(path, force="scene")
        if scene.units:  # COLLADA states its unit, and ROS obeys it.
            scale *= trimesh.units.unit_conversion(scene.units, "meters")
        meshes = [each for each in scene.dump() if isinstance(each, trimesh.Trimesh)]
    except Exception as error:  # Each format's reader has errors of its own.
        raise InputError(f"{path} cannot be read ({error})") from error
    if not meshes:
        raise InputError(f"{path} holds no mesh")
    return [mesh.apply_scale(scale) for mesh in meshes]


def _file(address: str, near: Path | None) -> Path:
    """Find a mesh where its address says, or else in a folder above the URDF.

    So a description that was only downloaded is drawn too.
    """
    folders = list(near.parents) if near else []
    if address.startswith("package://"):
        package, _, rest = address.removeprefix("package://").partition("/")
        places = [each / below / rest for each in folders for below in (package, "")]
        with suppress(InputError):
            places.insert(0, resolve(address))
    else:
        places = [each / resolve(address) for each in folders[:1] or [Path()]]
    for place in places:
        with suppress(OSError):  # A name can be too long, or a folder closed.
            if place.is_file():
                return place
    raise InputError(f"{address} was not found")
