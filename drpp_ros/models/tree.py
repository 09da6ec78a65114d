"""A URDF as a tree: which joints carry which, and which of them can be modelled."""

import re
from collections.abc import Collection, Iterator, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from drpp_ros.errors import InputError, unknown
from drpp_ros.models.urdf import MAX_URDF_BYTES

MAX_JOINTS = 32
MAX_LINKS = 1000
METRES_PER_RADIAN = 0.2
FINGER_NAME = re.compile("finger|grip|jaw", re.IGNORECASE)
_MODELLED_TYPES = ("revolute", "continuous", "prismatic")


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


def description_with(urdfs: Sequence[str], joints: Collection[str]) -> str:
    """Return the URDF that has most of these joints, or else most that move. Of equals, the last.

    A camera or a gripper may publish a URDF of its own on the arm's topic.
    """

    def merit(urdf: str) -> tuple[int, int]:
        movable = moving_joint_names(urdf)
        shared = len(movable.intersection(joints))
        return shared, 0 if shared else len(movable)

    return max(reversed(urdfs), key=merit, default="")


def moving_joint_names(urdf: str) -> set[str]:
    """Return the joints that are not fixed. A text that is no URDF has none."""
    try:
        return set(movable_joints(parse(urdf)))
    except InputError:
        return set()


def chains(robot: Element, joints: Sequence[str]) -> list[list[str]]:
    """Return, for each of these joints that ends an arm, those that lead up to it, with itself."""
    gripper = fingers(robot)
    of_arms = [joint for joint in joints if joint not in gripper]
    carrying = carriers(robot, of_arms)
    paths = ({end, *carriers(robot, [end])} for end in of_arms if end not in carrying)
    return [[joint for joint in of_arms if joint in path] for path in paths]


def coupled_joints(robot: Element) -> list[str]:
    """List the joints that mimic another, or are mimicked."""
    coupled = {name for pair in _leaders(robot).items() for name in pair}
    return [name for name in movable_joints(robot) if name in coupled]


def independent_joints(urdf: str) -> list[str]:
    """List the joints that can be modelled: they move, and neither mimic nor are mimicked."""
    robot = parse(urdf)
    return _uncoupled(robot, movable_joints(robot))


def select_joints(robot: Element, wanted: Sequence[str]) -> tuple[str, ...]:
    """Return the joints to model, or raise and name the joint and the remedy.

    By default, those are all that move, except coupled ones at the end of a chain, such as fingers.
    """
    movable = movable_joints(robot)
    joints = list(wanted) or _uncoupled(robot, movable)
    if not wanted and (not joints or carriers(robot, joints) & set(coupled_joints(robot))):
        joints = list(movable)  # The last check below then explains the coupling.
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
    for follower, leader in _leaders(robot).items():
        if follower in joints or leader in joints:
            raise InputError(
                f"joint {follower!r} mimics {leader!r}, and coupled joints are not modelled; "
                f"lock both by setting `joints` to {_uncoupled(robot, joints)}"
            )
    return tuple(joints)


def carriers(robot: Element, joints: Sequence[str]) -> set[str]:
    """Return the joints that lie between the root and any of these."""
    above = _joints_above(robot)
    chosen = [joint for joint in robot.findall("joint") if joint.get("name") in joints]
    return {
        each.get("name", "")
        for joint in chosen
        for each in _ancestry(above, _link(joint, "parent"))
    }


def fingers(robot: Element) -> list[str]:
    """List the joints of grippers.

    Those are the joints that carry nothing but fingers, and that either are coupled, or slide
    beside another such joint, or have `finger` or `grip` in their name.
    """
    movable = movable_joints(robot)
    coupled = coupled_joints(robot)
    carrying = carriers(robot, list(movable))
    sliding_ends = {
        name: _link(joint, "parent")
        for name, joint in movable.items()
        if joint.get("type") == "prismatic" and name not in carrying
    }
    palms = list(sliding_ends.values())
    paired = [name for name, palm in sliding_ends.items() if palms.count(palm) > 1]
    named = [name for name in movable if FINGER_NAME.search(name)]
    likely = {*coupled, *paired, *named}
    of_the_arm = carriers(robot, [name for name in movable if name not in likely])
    return [name for name in movable if name in likely and name not in of_the_arm]


def links_beyond(robot: Element, joints: Collection[str]) -> set[str]:
    """Return the links that any of these joints carries."""
    above = _joints_above(robot)
    return {
        link
        for link in above
        if any(joint.get("name") in joints for joint in _ancestry(above, link))
    }


def root_link(robot: Element) -> str:
    """Return the link that no joint carries."""
    above = _joints_above(robot)
    names = (link.get("name", "") for link in robot.findall("link"))
    return next((name for name in names if name not in above), "")


def travel_unit(joint: Element) -> float:
    """Return the travel that counts as much as one radian: in metres, for a joint that slides."""
    return METRES_PER_RADIAN if joint.get("type") == "prismatic" else 1.0


def _uncoupled(robot: Element, joints: Collection[str]) -> list[str]:
    coupled = coupled_joints(robot)
    return [name for name in joints if name not in coupled]


def _leaders(robot: Element) -> dict[str, str]:
    """Map each joint that mimics another to that other."""
    return {
        name: tag.get("joint", "")
        for name, joint in movable_joints(robot).items()
        for tag in joint.findall("mimic")
    }


def _joints_above(robot: Element) -> dict[str, Element]:
    return {_link(joint, "child"): joint for joint in robot.findall("joint")}


def _ancestry(above: dict[str, Element], link: str) -> Iterator[Element]:
    """Yield the joints from a link down to the root. A loop in a broken URDF ends too."""
    for _ in above:
        if link not in above:
            return
        yield above[link]
        link = _link(above[link], "parent")


def _link(joint: Element, end: str) -> str:
    return next((tag.get("link", "") for tag in joint.findall(end)), "")
