"""Which of a recording's topics hold the states and the commands."""

from collections.abc import Sequence

from drpp_ros.errors import InputError


def choose_topics(
    name: str, states: Sequence[str], commands: Sequence[str], state_topic: str | None, command_topic: str | None
) -> tuple[str | None, str | None]:
    """Choose among the topics that could hold states, and among those that could hold commands.

    The user's choice comes first, and then the usual names. If only the state topic was chosen, commands must be
    in its namespace or above it, so that they are not another arm's.
    """
    if state_topic and not command_topic:
        wanted = f"/{state_topic.strip('/')}".casefold()
        commands = [topic for topic in commands if wanted.startswith(topic.rpartition("/")[0].casefold() + "/")]
    command = _choose("command", command_topic, commands, name)
    return _choose("state", state_topic, [topic for topic in states if topic != command], name), command


def _choose(kind: str, wanted: str | None, topics: Sequence[str], name: str) -> str | None:
    if wanted:
        matches = [topic for topic in topics if topic.strip("/").casefold() == wanted.strip("/").casefold()]
        if not matches:
            raise InputError(f"{name} has no {kind} topic {wanted}; it has {', '.join(topics) or 'none that fits'}")
        return matches[0]
    usual = [topic for topic in topics if topic.rpartition("/")[2].casefold() == f"joint_{kind}s"]
    if kind == "state" and not usual:
        usual = list(topics)
    if len(usual) > 1:
        raise InputError(f"{name} has the topics {', '.join(usual)}; choose one with --{kind}-topic")
    return usual[0] if usual else None
