"""A URDF, checked and reduced to the joints that are modelled."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, unknown
from drpp_ros.models.elements import numbers, rotation_of, set_numbers, to_version_1_0
from drpp_ros.models.tree import fingers, links_beyond, movable_joints, parse, select_joints


class Description:
    """A fixed-base robot. Every array is in the order of `joints`.

    Joints that are not selected are locked. A continuous joint becomes a revolute one without
    limits, so that positions are plain angles and live in the same space as velocities.

    Args:
        urdf: The text of the URDF.
        joints: The joints to model. By default, all but coupled fingers, in the URDF's order.
        locked: Where other joints stand. By default, at zero.

    Attributes:
        model: The Pinocchio model, which has an order of its own.
        to_tree: Indexes an array of ours into Pinocchio's order. `from_tree` goes back.
        source: The URDF as it was given.
        urdf: The URDF in version 1.0, without geometry, and with the other joints fixed.
        locked: The position of every movable joint that is not modelled.
        finger_links: The links that move with the locked fingers of a gripper.
        angular: Which joints turn, as opposed to slide.
        endless: Which joints turn without limits.
        lower: The position limits, with `upper`. Infinite where there is none.
    """

    def __init__(
        self, urdf: str, joints: Sequence[str] = (), locked: Mapping[str, float] | None = None
    ) -> None:
        self.source = urdf
        robot = parse(urdf)
        movable = movable_joints(robot)
        self.joints = select_joints(robot, joints)
        kinds = np.array([movable[name].get("type") for name in self.joints])
        self.angular = kinds != "prismatic"

        self.locked = locked_positions(robot, self.joints, locked or {})
        self.finger_links = links_beyond(robot, self.locked.keys() & fingers(robot))
        _reduce(robot, self.locked)
        self.urdf = ElementTree.tostring(robot, encoding="unicode")
        self.model = model = _build(self.urdf)
        if not all(np.isfinite(inertia.matrix()).all() for inertia in model.inertias):
            raise InputError("the URDF has a mass or an inertia that is not finite")

        order = np.array([model.joints[model.getJointId(name)].idx_v for name in self.joints])
        self.from_tree = _index(order)
        self.to_tree = _index(np.argsort(order))

        lower = model.lowerPositionLimit[order]
        upper = model.upperPositionLimit[order]
        limited = (kinds != "continuous") & (lower < upper)
        self.lower = np.where(limited, lower, -np.inf)
        self.upper = np.where(limited, upper, np.inf)
        self.endless = self.angular & ~limited
        self.max_velocity = _unlimited_if_zero(model.velocityLimit[order])
        self.max_effort = _unlimited_if_zero(model.effortLimit[order])
        self.damping = model.damping[order]
        self.friction = model.friction[order]

    @cached_property
    def checksum(self) -> str:
        """A digest of the masses, and the joints' placements, axes and order, and nothing else."""
        if any(self.locked.values()):  # It is the same robot wherever its locked joints stand.
            return Description(self.source, self.joints).checksum
        model = self.model
        home = np.zeros(len(self.joints))
        axes = pinocchio.computeJointJacobians(model, model.createData(), home)
        parts = [each.matrix() for each in model.inertias]
        parts += [each.homogeneous for each in model.jointPlacements]
        parts.append(axes.reshape(6, -1)[:, self.from_tree])
        off_the_ties = np.concatenate(parts, axis=None) + 1e-7 / 3
        rounded = np.round(off_the_ties, 6) + 0.0  # Adding zero turns -0 into 0.
        digest = hashlib.sha256(rounded.tobytes()).hexdigest()
        return f"sha256-{digest[:16]}"


def dynamics_only(urdf: str) -> str:
    """Return a URDF 1.0 with only the inertias and the joints, each link or joint on one line.

    It gives the same model, and refers to no other file.
    """
    robot = parse(urdf)
    _drop_geometry(robot)
    to_version_1_0(robot)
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
                (multiplier,) = numbers(tag, "multiplier", "1")
                (offset,) = numbers(tag, "offset", "0")
                positions[name] = multiplier * given[leader] + offset
    return positions


def _reduce(robot: Element, locked: Mapping[str, float]) -> None:
    """Drop the geometry, and fix the locked joints.

    This is done in the URDF, not by `pinocchio.buildReducedModel`, because MuJoCo loads it too.
    """
    _drop_geometry(robot)
    to_version_1_0(robot)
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
    move_origin(joint, position)
    joint.set("type", "fixed")
    joint[:] = [child for child in joint if child.tag != "mimic"]


def move_origin(joint: Element, position: float) -> None:
    """Put a joint's zero at `position`: its origin becomes `origin * exp(position * axis)`."""
    if not position:
        return
    axis = numbers(joint.find("axis"), "xyz", "1 0 0")
    displacement = position * axis / (np.linalg.norm(axis) or 1)
    origin = joint.find("origin")
    if origin is None:
        origin = ElementTree.SubElement(joint, "origin")
    translation = numbers(origin, "xyz", "0 0 0")
    rotation = rotation_of(origin)
    if joint.get("type") == "prismatic":
        translation += rotation @ displacement
    else:
        rotation = rotation @ pinocchio.exp3(displacement)
    set_numbers(origin, "xyz", translation)
    set_numbers(origin, "rpy", pinocchio.rpy.matrixToRpy(rotation))


def _index(order: Array) -> Array | slice:
    """Return a permutation as an index. A slice spares the copy where nothing moves."""
    unchanged = (order == np.arange(len(order))).all()
    return slice(None) if unchanged else order


def _unlimited_if_zero(limits: Array) -> Array:
    return np.where(limits > 0, limits, np.inf)


def _build(urdf: str) -> pinocchio.Model:
    """Build the model. The C++ parser gives its reasons only on standard error, so listen there."""
    failure = ""
    with tempfile.TemporaryFile() as log:
        stderr = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            model = pinocchio.buildModelFromXML(urdf)
        except (ValueError, RuntimeError) as error:
            failure = str(error)
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
        log.seek(0)
        printed = log.read().decode(errors="replace")
    reasons = re.findall(r"Error:\s*(.*)", printed)
    if reasons or failure:
        raise InputError(f"the URDF does not parse: {'; '.join(reasons) or failure}")
    return model
