"""Which of a recording's topics hold the states and the commands."""

from collections.abc import Sequence

from drpp_ros.errors import InputError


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
    if state_topic and not command_topic:
        others = {_namespace(topic) for topic in states if not _is_usual("command", topic)}
        commands = [
            topic
            for topic in commands
            if _namespace(topic) not in others - {_namespace(state_topic)}
        ]
    command = _choose("command", command_topic, commands, name)
    remaining = [topic for topic in states if topic != command]
    return _choose("state", state_topic, remaining, name), command


def _namespace(topic: str) -> str:
    return topic.strip("/").rpartition("/")[0].casefold()


def _is_usual(kind: str, topic: str) -> bool:
    return topic.rpartition("/")[2].casefold() == f"joint_{kind}s"


def _choose(kind: str, wanted: str | None, topics: Sequence[str], name: str) -> str | None:
    if wanted:
        matches = [
            topic for topic in topics if topic.strip("/").casefold() == wanted.strip("/").casefold()
        ]
        if not matches:
            present = ", ".join(topics) or "none that fits"
            raise InputError(f"{name} has no {kind} topic {wanted}; it has {present}")
        return matches[0]
    usual = [topic for topic in topics if _is_usual(kind, topic)]
    if kind == "state" and not usual:
        usual = list(topics)
    if len(usual) > 1:
        raise InputError(
            f"{name} has the topics {', '.join(usual)}; choose one with --{kind}-topic"
        )
    return usual[0] if usual else None
