"""Which of a recording's topics hold the states, the commands and the URDF."""

from collections.abc import Sequence

from drpp_ros.errors import InputError

NO_COMMANDS = "none"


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
        arms = {_namespace(topic) for topic in states if not is_usual("command", topic)}
        other_arms = arms - {_namespace(state_topic)}
        commands = [topic for topic in commands if _namespace(topic) not in other_arms]
    command = _choose("command", command_topic, commands, name)
    remaining = [topic for topic in states if topic != command]
    return _choose("state", state_topic, remaining, name), command


def choose_description(topics: Sequence[str], state_topic: str) -> str | None:
    """Return the `robot_description` nearest above the states, or else the only one."""
    descriptions = {
        _namespace(topic): topic for topic in topics if _base_name(topic) == "robot_description"
    }
    namespace = _namespace(state_topic)
    while namespace and namespace not in descriptions:
        namespace = _namespace(namespace)
    if namespace in descriptions:
        return descriptions[namespace]
    return next(iter(descriptions.values())) if len(descriptions) == 1 else None


def _namespace(topic: str) -> str:
    return topic.strip("/").rpartition("/")[0].casefold()


def _base_name(topic: str) -> str:
    return topic.rpartition("/")[2].casefold()


def is_usual(kind: str, topic: str) -> bool:
    """Tell whether a topic has the usual name for a `state` or a `command`."""
    return _base_name(topic) == f"joint_{kind}s"


def _choose(kind: str, wanted: str | None, topics: Sequence[str], name: str) -> str | None:
    if wanted:
        for topic in topics:
            if topic.strip("/").casefold() == wanted.strip("/").casefold():
                return topic
        present = ", ".join(filter(None, topics)) or "none that fits"
        raise MissingTopicError(f"{name} has no {kind} topic {wanted}; it has {present}")
    usual = [topic for topic in topics if is_usual(kind, topic)]
    if kind == "state" and not usual:
        usual = list(topics)
    if len(usual) > 1:
        raise InputError(
            f"{name} has the topics {', '.join(usual)}; choose one with --{kind}-topic"
        )
    return usual[0] if usual else None
