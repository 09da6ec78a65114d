"""A URDF as a tree: which joints can be modelled, and what is left when the others are locked."""

from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from drpp_ros.errors import InputError, unknown
from drpp_ros.models.urdf import MAX_URDF_BYTES

MAX_JOINTS = 32
MAX_LINKS = 1000
_MODELLED_TYPES = ("revolute", "continuous", "prismatic")


def independent_joints(urdf: str) -> list[str]:
    """List the joints that can be modelled: they move, and neither mimic nor are mimicked."""
    movable = movable_joints(parse(urdf))
    coupled = {name for pair in _mimics(movable).items() for name in pair}
    return [name for name in movable if name not in coupled]


def locked_joints(urdf: str, joints: Sequence[str]) -> dict[str, bool]:
    """Map each movable joint that is not among `joints` to whether it carries one that is."""
    robot = parse(urdf)
    movable = movable_joints(robot)
    joint_above = {_link(joint, "child"): joint for joint in robot.findall("joint")}
    links = {_link(joint, "parent") for name, joint in movable.items() if name in joints}
    carriers = set()
    while links:
        joint = joint_above.pop(links.pop(), None)
        if joint is not None:
            carriers.add(joint.get("name"))
            links.add(_link(joint, "parent"))
    return {name: name in carriers for name in movable if name not in joints}


def _link(joint: Element, end: str) -> str:
    return next((tag.get("link", "") for tag in joint.findall(end)), "")


def parse(urdf: str) -> Element:
    """Return the `<robot>` element, with XML namespaces removed."""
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


def movable_joints(robot: Element) -> dict[str, Element]:
    """Return the joints that are not fixed, by name."""
    return {
        joint.get("name", ""): joint
        for joint in robot.findall("joint")
        if joint.get("type") != "fixed"
    }


def _mimics(movable: dict[str, Element]) -> dict[str, str]:
    return {
        name: tag.get("joint", "")
        for name, joint in movable.items()
        for tag in joint.findall("mimic")
    }


def check_selection(joints: tuple[str, ...], movable: dict[str, Element]) -> None:
    """Raise, naming the joint and the remedy, unless these joints can be modelled."""
    if not joints:
        raise InputError("the URDF has no joint that moves")
    if len(joints) > MAX_JOINTS:
        raise InputError(
            f"{len(joints)} joints exceed the limit of {MAX_JOINTS}; select fewer with `joints`"
        )
    for name in joints:
        if name not in movable:
            raise unknown("joint", name, movable)
        if joints.count(name) > 1:
            raise InputError(f"`joints` names {name!r} twice")
        kind = movable[name].get("type")
        if kind not in _MODELLED_TYPES:
            raise InputError(
                f"joint {name!r} is {kind}; only revolute, continuous and prismatic ones work"
            )
    mimics = _mimics(movable)
    for follower, leader in mimics.items():
        if follower in joints or leader in joints:
            rest = [name for name in joints if name not in mimics and name not in mimics.values()]
            raise InputError(
                f"joint {follower!r} mimics {leader!r}, and coupled joints are not modelled; "
                f"lock both by setting `joints` to {rest}"
            )


def simplify(robot: Element, joints: tuple[str, ...]) -> None:
    """Rewrite the tree so that Pinocchio sees only the selected joints, and no geometry."""
    for link in robot.findall("link"):
        link[:] = link.findall("inertial")
    robot[:] = robot.findall("link") + robot.findall("joint")
    for name, joint in movable_joints(robot).items():
        if name not in joints:
            joint.set("type", "fixed")
            joint[:] = [child for child in joint if child.tag != "mimic"]
        elif joint.get("type") == "continuous":
            joint.set("type", "revolute")
            if joint.find("limit") is None:
                ElementTree.SubElement(joint, "limit", effort="0", velocity="0")
