"""A URDF, checked and reduced to the joints that are modelled."""

import hashlib
import os
import re
import tempfile
from collections.abc import Sequence
from functools import cached_property
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, unknown
from drpp_ros.models.urdf import MAX_URDF_BYTES

MAX_JOINTS = 32
MAX_LINKS = 1000


class Description:
    """A fixed-base robot. Every array is in the order of `joints`.

    Joints that are not selected are locked at zero. A continuous joint becomes a revolute one
    without limits, so that positions are plain angles and live in the same space as velocities.

    Args:
        urdf: The text of the URDF.
        joints: The joints to model. By default, all that move, in the URDF's order.

    Attributes:
        model: The Pinocchio model, which has an order of its own.
        to_tree: Indexes an array of ours into Pinocchio's order. `from_tree` goes back.
        angular: Which joints turn, as opposed to slide.
        lower: The position limits, with `upper`. Infinite where there is none.
    """

    def __init__(self, urdf: str, joints: Sequence[str] = ()) -> None:
        robot = _parse(urdf)
        movable = _movable(robot)
        self.joints = tuple(joints or movable)
        _check_selection(self.joints, movable)
        kinds = np.array([movable[name].get("type") for name in self.joints])
        self.angular = kinds != "prismatic"
        _simplify(robot, self.joints)
        self.model = _build(ElementTree.tostring(robot, encoding="unicode"))
        if not all(np.isfinite(inertia.matrix()).all() for inertia in self.model.inertias):
            raise InputError("the URDF has a mass or an inertia that is not finite")

        order = np.array([self.model.joints[self.model.getJointId(name)].idx_v for name in self.joints])
        same = (order == np.arange(len(order))).all()
        self.from_tree: Array | slice = slice(None) if same else order
        self.to_tree: Array | slice = slice(None) if same else np.argsort(order)

        lower, upper = self.model.lowerPositionLimit[order], self.model.upperPositionLimit[order]
        limited = (kinds != "continuous") & (lower < upper)
        self.lower, self.upper = np.where(limited, lower, -np.inf), np.where(limited, upper, np.inf)
        self.max_velocity, self.max_effort = (
            np.where(limit[order] > 0, limit[order], np.inf)
            for limit in (self.model.velocityLimit, self.model.effortLimit)
        )
        self.damping, self.friction = self.model.damping[order], self.model.friction[order]

    @cached_property
    def checksum(self) -> str:
        """A digest of the masses, and the joints' placements, axes and order. Comments and meshes do not change it."""
        numbers = [each.matrix() for each in self.model.inertias]
        numbers += [each.homogeneous for each in self.model.jointPlacements]
        jacobian = pinocchio.computeJointJacobians(self.model, self.model.createData(), np.zeros(len(self.joints)))
        numbers.append(jacobian.reshape(6, -1)[:, self.from_tree])
        rounded = np.round(np.concatenate(numbers, axis=None) + 1e-7 / 3, 6) + 0.0  # Off the ties, and no -0.
        return f"sha256-{hashlib.sha256(rounded.tobytes()).hexdigest()[:16]}"


def independent_joints(urdf: str) -> list[str]:
    """List the joints that can be modelled: those that move, and neither mimic nor are mimicked."""
    movable = _movable(_parse(urdf))
    coupled = {name for pair in _mimics(movable).items() for name in pair}
    return [name for name in movable if name not in coupled]


def _parse(urdf: str) -> Element:
    if len(urdf) > MAX_URDF_BYTES:
        raise InputError(f"the URDF is larger than the limit of {MAX_URDF_BYTES // 10**6} MB")
    try:
        robot = ElementTree.fromstring(urdf.lstrip("\ufeff \t\r\n"))
    except ElementTree.ParseError as error:
        raise InputError(f"the URDF is not well-formed XML: {error}") from error
    for element in robot.iter():
        element.tag = element.tag.rpartition("}")[2]
    if robot.tag != "robot":
        raise InputError(f"the URDF's root element is <{robot.tag}>, not <robot>")
    if len(robot.findall("link")) > MAX_LINKS:
        raise InputError(f"the URDF has more than the limit of {MAX_LINKS} links")
    return robot


def _movable(robot: Element) -> dict[str, Element]:
    return {joint.get("name", ""): joint for joint in robot.findall("joint") if joint.get("type") != "fixed"}


def _mimics(movable: dict[str, Element]) -> dict[str, str]:
    return {name: tag.get("joint", "") for name, joint in movable.items() for tag in joint.findall("mimic")}


def _check_selection(joints: tuple[str, ...], movable: dict[str, Element]) -> None:
    if not joints:
        raise InputError("the URDF has no joint that moves")
    if len(joints) > MAX_JOINTS:
        raise InputError(f"{len(joints)} joints exceed the limit of {MAX_JOINTS}; select fewer with `joints`")
    for name in joints:
        if name not in movable:
            raise unknown("joint", name, movable)
        if joints.count(name) > 1:
            raise InputError(f"`joints` names {name!r} twice")
        if (kind := movable[name].get("type")) not in ("revolute", "continuous", "prismatic"):
            raise InputError(f"joint {name!r} is {kind}; only revolute, continuous and prismatic ones work")
    mimics = _mimics(movable)
    for follower, leader in mimics.items():
        if follower in joints or leader in joints:
            rest = [name for name in joints if name not in mimics and name not in mimics.values()]
            raise InputError(
                f"joint {follower!r} mimics {leader!r}, and coupled joints are not modelled; "
                f"lock both by setting `joints` to {rest}"
            )


def _simplify(robot: Element, joints: tuple[str, ...]) -> None:
    """Rewrite the tree so that Pinocchio sees only the selected joints, and no geometry."""
    for link in robot.findall("link"):
        link[:] = link.findall("inertial")
    robot[:] = robot.findall("link") + robot.findall("joint")
    for name, joint in _movable(robot).items():
        if name not in joints:
            joint.set("type", "fixed")
            joint[:] = [child for child in joint if child.tag != "mimic"]
        elif joint.get("type") == "continuous":
            joint.set("type", "revolute")
            if joint.find("limit") is None:
                ElementTree.SubElement(joint, "limit", effort="0", velocity="0")


def _build(urdf: str) -> pinocchio.Model:
    """Build the model. The C++ parser gives its reasons only on standard error, so listen there."""
    with tempfile.TemporaryFile() as log:
        stderr = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            model, failure = pinocchio.buildModelFromXML(urdf), ""
        except (ValueError, RuntimeError) as error:
            model, failure = None, str(error)
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
        log.seek(0)
        reasons = re.findall(r"Error:\s*(.*)", log.read().decode(errors="replace"))
    if reasons or failure:
        raise InputError(f"the URDF does not parse: {'; '.join(reasons) or failure}")
    return model
