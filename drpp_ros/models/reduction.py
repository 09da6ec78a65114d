"""What is left of a URDF without its geometry, and with some of its joints locked."""

import math
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, unknown
from drpp_ros.models.tree import movable_joints, parse


def dynamics_only(urdf: str) -> str:
    """Return a URDF with only the inertias and the joints, each link or joint on one line.

    It gives the same model, and refers to no other file.
    """
    robot = parse(urdf)
    _drop_geometry(robot)
    robot.attrib = {"name": robot.get("name", "")}
    for element in robot.iter():
        element.text = None
        element.tail = None
    robot.text = "\n"
    for part in robot:
        part.tail = "\n"
    return ElementTree.tostring(robot, encoding="us-ascii").decode() + "\n"


def locked_positions(
    robot: Element, joints: Sequence[str], given: Mapping[str, float]
) -> dict[str, float]:
    """Return where each movable joint that is not among `joints` stands.

    A joint that is not given stands at zero, unless it mimics one that is.
    """
    movable = movable_joints(robot)
    for name in given:
        if name not in movable:
            raise unknown("joint in `locked_joints`", name, movable)
    positions = {name: given.get(name, 0.0) for name in movable if name not in joints}
    for name in positions.keys() - given.keys():
        for tag in movable[name].findall("mimic"):
            if (leader := tag.get("joint", "")) in given:
                (multiplier,) = _numbers(tag, "multiplier", "1")
                (offset,) = _numbers(tag, "offset", "0")
                positions[name] = multiplier * given[leader] + offset
    return positions


def reduce(robot: Element, locked: Mapping[str, float]) -> None:
    """Rewrite the tree so that Pinocchio sees no geometry, and the locked joints as fixed."""
    _drop_geometry(robot)
    for name, joint in movable_joints(robot).items():
        if name in locked:
            _lock(joint, locked[name])
        elif joint.get("type") == "continuous":
            joint.set("type", "revolute")
            if joint.find("limit") is None:
                ElementTree.SubElement(joint, "limit", effort="0", velocity="0")


def _drop_geometry(robot: Element) -> None:
    for link in robot.findall("link"):
        link[:] = link.findall("inertial")
    robot[:] = robot.findall("link") + robot.findall("joint")


def _lock(joint: Element, position: float) -> None:
    """Fix a joint, with its motion to `position` folded into its origin."""
    motion = _motion(joint, position) if position else None
    joint.set("type", "fixed")
    joint[:] = [child for child in joint if child.tag != "mimic"]
    if motion is None:
        return
    origin = joint.find("origin")
    if origin is None:
        origin = ElementTree.SubElement(joint, "origin")
    rotation = pinocchio.rpy.rpyToMatrix(_numbers(origin, "rpy", "0 0 0"))
    placement = pinocchio.SE3(rotation, _numbers(origin, "xyz", "0 0 0")) * motion
    origin.set("xyz", _text(placement.translation))
    origin.set("rpy", _text(pinocchio.rpy.matrixToRpy(placement.rotation)))


def _motion(joint: Element, position: float) -> pinocchio.SE3:
    axis = _numbers(joint.find("axis"), "xyz", "1 0 0")
    displacement = position * axis / (np.linalg.norm(axis) or 1)
    if joint.get("type") == "prismatic":
        return pinocchio.SE3(np.eye(3), displacement)
    return pinocchio.SE3(pinocchio.exp3(displacement), np.zeros(3))


def _numbers(element: Element | None, attribute: str, default: str) -> Array:
    """Read an attribute that holds as many numbers as its default."""
    text = default if element is None else element.get(attribute, default)
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != len(default.split()) or not all(map(math.isfinite, values)):
        raise InputError(f"the URDF does not parse: {attribute}={text!r} is not like {default!r}")
    return np.array(values)


def _text(vector: Array) -> str:
    return " ".join(map(repr, vector.tolist()))
