"""Writes the identified links, damping and friction into the user's URDF, and keeps the rest."""

from collections.abc import Iterator, Sequence
from xml.dom import minidom
from xml.dom.minidom import Element

import numpy as np
import pinocchio

from drpp_ros.calibration.identification.link_prior import PSEUDO_INERTIA, joint_ids
from drpp_ros.core.arrays import Array
from drpp_ros.models.elements import INERTIA_NAMES, SYMMETRIC
from drpp_ros.models.robot import describe
from drpp_ros.settings.system import SystemSettings

_SHARES = [*0.7 ** np.arange(60), 1e-12]  # Tried in turn, of the attached links' mass.


def identified_urdf(urdf: str, settings: SystemSettings) -> str:
    """Return the URDF with the identified values in place of its own.

    Identification finds the whole body that a joint carries. The links that are fixed or locked to
    the joint's own link keep their inertia, and that link takes the rest. Where the rest would not
    be a possible body, the attached links are made lighter until it is.
    """
    description = describe(settings)
    document = minidom.parseString(urdf.lstrip("\ufeff \t\r\n"))
    robot = document.documentElement
    assert robot is not None
    links = {link.getAttribute("name"): link for link in _children(robot, "link")}
    joints = {joint.getAttribute("name"): joint for joint in _children(robot, "joint")}
    moved_by = {
        name: links[_child(tag, "child").getAttribute("link")] for name, tag in joints.items()
    }

    moved = zip(description.joints, joint_ids(description), _bodies(settings), strict=True)
    for index, (name, joint_id, body) in enumerate(moved):
        frames = [frame for frame in description.model.frames if frame.parentJoint == joint_id]
        # Pinocchio keeps an attached link's inertia in the frame of its fixed joint.
        attached = sum(frame.placement.act(frame.inertia).toDynamicParameters() for frame in frames)
        share = next(share for share in _SHARES if _is_possible(body - share * attached))
        for frame in frames:
            if frame.inertia.mass and (share < 1 or _is_turned(moved_by[frame.name])):
                _set_inertial(moved_by[frame.name], share * frame.inertia.toDynamicParameters())
        _set_inertial(moved_by[name], body - share * attached)
        dynamics = _child(joints[name], "dynamics")
        dynamics.setAttribute("damping", _text([settings.damping[index]]))
        dynamics.setAttribute("friction", _text([settings.friction[index]]))

    robot.insertBefore(document.createComment(_remark(settings)), robot.firstChild)
    robot.insertBefore(document.createTextNode("\n  "), robot.firstChild)
    parts = [node.toxml() for node in document.childNodes]
    return "\n".join(['<?xml version="1.0"?>', *parts, ""])


def _remark(settings: SystemSettings) -> str:
    return (
        " The inertias, damping and friction were identified by drpp calibrate.\n"
        "       A URDF has no place for the rest, which is in the parameter file. In particular:\n"
        f"       rotor inertia (armature) of each joint: {_text(settings.rotor_inertia)}\n"
        f"       gravity in the root link: {_text(settings.gravity)} "
    )


def _bodies(settings: SystemSettings) -> Iterator[Array]:
    count = len(settings.joints)
    centres = settings.array("link_centre", count, 3)
    inertias = settings.array("link_inertia", count, 6)
    for mass, centre, upper in zip(settings.link_mass, centres, inertias, strict=True):
        yield pinocchio.Inertia(mass, centre, upper[SYMMETRIC]).toDynamicParameters()


def _is_possible(link: Array) -> bool:
    """Tell whether a body is physically consistent: its pseudo-inertia is positive definite."""
    return bool(np.linalg.eigvalsh(np.tensordot(link, PSEUDO_INERTIA, 1))[0] > 0)


def _set_inertial(link: Element, parameters: Array) -> None:
    body = pinocchio.Inertia.FromDynamicParameters(parameters)
    inertial = _child(link, "inertial")
    origin = _child(inertial, "origin")
    origin.setAttribute("xyz", _text(body.lever))
    origin.setAttribute("rpy", "0 0 0")
    if origin.hasAttribute("quat_xyzw"):
        origin.removeAttribute("quat_xyzw")
    _child(inertial, "mass").setAttribute("value", _text([body.mass]))
    for name, value in zip(INERTIA_NAMES, body.inertia[np.triu_indices(3)], strict=True):
        _child(inertial, "inertia").setAttribute(name, _text([value]))


def _is_turned(link: Element) -> bool:
    """Tell whether a link's tensor is given in other axes, which not every program heeds."""
    origins = (tag for each in _children(link, "inertial") for tag in _children(each, "origin"))
    return any(
        tag.hasAttribute("quat_xyzw") or any(map(float, tag.getAttribute("rpy").split()))
        for tag in origins
    )


def _children(parent: Element, tag: str) -> Iterator[Element]:
    for node in parent.childNodes:
        if isinstance(node, Element) and node.localName == tag:
            yield node


def _child(parent: Element, tag: str) -> Element:
    """Return the child with this tag, which is added if there is none."""
    for child in _children(parent, tag):
        return child
    assert parent.ownerDocument is not None
    return parent.appendChild(parent.ownerDocument.createElementNS(parent.namespaceURI, tag))


def _text(numbers: Sequence[float] | Array) -> str:
    return " ".join(f"{number:.12g}" for number in numbers)
