"""Finds an arm's commands among the topics of stock controllers, in a bag or on a running robot."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from drpp_ros.models.tree import FINGER_NAME
from drpp_ros.recordings.commands import NOUNS, interfaces_in
from drpp_ros.recordings.following import find_following, is_unknown, unknown_order
from drpp_ros.recordings.recording import Recording
from drpp_ros.recordings.topics import (
    ARRAY,
    COMMAND_SOURCES,
    CONTROLLER_STATE,
    JOINT_STATE,
    base_name,
    is_usual,
    of_this_arm,
)

_DESIRED_STATES = "desired_joint_states"
_STOCK_TYPES = {
    "controller_state": CONTROLLER_STATE,  # joint_trajectory_controller
    "commands": ARRAY,  # The forward controllers
    _DESIRED_STATES: JOINT_STATE,  # Franka's broadcaster
}
_TOO_MANY_FOR_A_GRIPPER = 3


class CommandTopic(NamedTuple):
    """A topic that may hold the arm's commands.

    Attributes:
        source: Its `command_source`.
        interface: Its `command_interface`. Empty while that is not known.
        joints: The names in its messages, or the order of an array as far as that is known.
    """

    topic: str
    source: str
    interface: str = ""
    joints: tuple[str, ...] = ()


def controller_topics(types: Mapping[str, str], state_topic: str) -> list[str]:
    """Return those of all topics that may hold this arm's commands, by their names and types."""
    topics = [
        topic
        for topic, kind in types.items()
        if kind in COMMAND_SOURCES and topic != state_topic
        if is_usual("command", topic) or _STOCK_TYPES.get(base_name(topic)) == kind
    ]
    return of_this_arm(topics, state_topic, list(types))


def candidate_in(recording: Recording, wanted: str | None) -> CommandTopic:
    """Describe a recording's commands. `wanted` is the interface that the user asks for."""
    commands = [event.sample for event in recording.events if event.is_command]
    if recording.command_source == "array":
        interface, joints = find_following(recording.events)
        joints = joints or unknown_order(max((each.width for each in commands), default=0))
    else:
        interface = preferred(interfaces_in(commands), wanted)
        joints = tuple(dict.fromkeys(name for each in commands for name in each.names))
    return CommandTopic(recording.command_topic, recording.command_source, interface, joints)


def preferred(held: Collection[str], wanted: str | None) -> str:
    """Return the interface to read from messages that hold several."""
    if wanted and wanted in held:
        return wanted
    return next((interface for interface in NOUNS if interface in held), "")


def for_the_arm(
    candidates: Iterable[CommandTopic], joints: Sequence[str], wanted: str | None
) -> list[CommandTopic]:
    """Leave out a gripper's commands, and those for another interface than the `wanted` one."""
    arm = {joint for joint in joints if not FINGER_NAME.search(joint)}

    def fits(candidate: CommandTopic) -> bool:
        # Franka's desired positions are stale while it takes torques, even if those are zero.
        if base_name(candidate.topic) == _DESIRED_STATES and candidate.interface != "effort":
            return False
        if wanted and candidate.interface not in ("", wanted):
            return False
        count = sum(joint in arm or is_unknown(joint) for joint in candidate.joints)
        return count >= _TOO_MANY_FOR_A_GRIPPER or 2 * count > len(arm)

    return list(filter(fits, candidates))


def choose_among(candidates: Sequence[CommandTopic]) -> tuple[CommandTopic | None, str]:
    """Return the only torques, or else the only setpoints. Failing that, say why there are none."""
    known = [
        each for each in candidates if each.interface and not all(map(is_unknown, each.joints))
    ]
    best = [each for each in known if each.interface == "effort"] or known
    if len(best) == 1:
        return best[0], ""
    topics = ", ".join(sorted(each.topic for each in best or candidates))
    if best:
        return None, f"the commands may be on any of {topics}; choose one with --command-topic"
    if candidates:
        return None, (
            f"the motion has not shown what the values on {topics} command; "
            "if they are the arm's, name the topic with --command-topic"
        )
    return None, ""
