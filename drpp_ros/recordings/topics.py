"""Which of a recording's topics hold the states, the commands and the URDF."""

import re
from collections.abc import Iterable, Sequence

from drpp_ros.errors import InputError

NO_COMMANDS = "none"
JOINT_STATE = "sensor_msgs/msg/JointState"
ARRAY = "std_msgs/msg/Float64MultiArray"
CONTROLLER_STATE = "control_msgs/msg/JointTrajectoryControllerState"
COMMAND_SOURCES = {JOINT_STATE: "joint_state", ARRAY: "array", CONTROLLER_STATE: "controller_state"}
_NOT_THE_ARMS_STATES = re.compile(
    r"desired|command|target|reference|external|gripper|finger|robotiq|(?<![a-z])hand(?![a-z])",
    re.IGNORECASE,
)


class MissingTopicError(InputError):
    """A recording lacks a topic that was asked for."""


def choose_topics(
    name: str,
    states: Sequence[str],
    commands: Sequence[str],
    state_topic: str | None,
    command_topic: str | None,
) -> tuple[str | None, str | None]:
    """Choose among the topics that could hold states, and among those that could hold commands.

    The user's choice comes first, and then the usual names. Commands that share a namespace with
    other states than the chosen ones are taken to be another arm's.
    """
    if command_topic == NO_COMMANDS:
        remaining = [topic for topic in states if state_topic or not is_usual("command", topic)]
        return _choose("state", state_topic, remaining, name), None
    if state_topic and not command_topic:
        arms = {namespace_of(topic) for topic in states if not is_usual("command", topic)}
        other_arms = arms - {namespace_of(state_topic)}
        commands = [topic for topic in commands if namespace_of(topic) not in other_arms]
    command = _choose("command", command_topic, commands, name)
    remaining = [topic for topic in states if topic != command]
    return _choose("state", state_topic, remaining, name), command


def of_this_arm(topics: Iterable[str], state_topic: str, present: Sequence[str]) -> list[str]:
    """Leave out the topics in the namespace of other `joint_states` among those `present`.

    States above the chosen ones are a relay's, unless the two have different descriptions.
    """
    own = namespace_of(state_topic)
    description = choose_description(present, state_topic)

    def is_this_arms(states: str) -> bool:
        is_above = _is_within(own, namespace_of(states))
        return is_above and choose_description(present, states) == description

    arms = [state_topic, *(topic for topic in present if is_usual("state", topic))]
    kept = []
    for topic in topics:
        around = [each for each in arms if _is_within(namespace_of(topic), namespace_of(each))]
        if is_this_arms(max(around, key=lambda each: len(namespace_of(each)), default=state_topic)):
            kept.append(topic)
    return kept


def may_hold_states(topic: str) -> bool:
    """Tell whether a topic's name allows for an arm's measured states."""
    return not _NOT_THE_ARMS_STATES.search(topic)


def choose_description(topics: Sequence[str], state_topic: str) -> str | None:
    """Return the `robot_description` nearest above the states, or else the only one."""
    descriptions = {
        namespace_of(topic): topic for topic in topics if base_name(topic) == "robot_description"
    }
    namespace = namespace_of(state_topic)
    while namespace and namespace not in descriptions:
        namespace = namespace_of(namespace)
    if namespace in descriptions:
        return descriptions[namespace]
    return next(iter(descriptions.values())) if len(descriptions) == 1 else None


def namespace_of(topic: str) -> str:
    """Return what comes before a topic's last part, in lower case and without outer slashes."""
    return topic.strip("/").rpartition("/")[0].casefold()


def base_name(topic: str) -> str:
    """Return a topic's last part, in lower case."""
    return topic.rpartition("/")[2].casefold()


def is_usual(kind: str, topic: str) -> bool:
    """Tell whether a topic has the usual name for a `state` or a `command`."""
    return base_name(topic) == f"joint_{kind}s"


def _is_within(namespace: str, outer: str) -> bool:
    return not outer or f"{namespace}/".startswith(f"{outer}/")


def _choose(kind: str, wanted: str | None, topics: Sequence[str], name: str) -> str | None:
    if wanted:
        for topic in topics:
            if topic.strip("/").casefold() == wanted.strip("/").casefold():
                return topic
        present = ", ".join(filter(None, topics)) or "none that fits"
        raise MissingTopicError(f"{name} has no {kind} topic {wanted}; it has {present}")
    if kind == "state":
        topics = list(filter(may_hold_states, topics)) or topics
    usual = [topic for topic in topics if is_usual(kind, topic)]
    if kind == "state" and not usual:
        usual = list(topics)
    if len(usual) > 1:
        raise InputError(
            f"{name} has the topics {', '.join(usual)}; choose one with --{kind}-topic"
        )
    return usual[0] if usual else None
