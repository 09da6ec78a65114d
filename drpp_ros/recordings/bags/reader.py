"""Reads a bag in two passes: one finds its topics, and one takes those that are needed."""

from collections import Counter
from operator import attrgetter
from pathlib import Path

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event
from drpp_ros.recordings.bags.folder import find_files
from drpp_ros.recordings.bags.messages import COMMAND_SOURCES, Decoder
from drpp_ros.recordings.bags.scan import RawMessage, Scan, Topic
from drpp_ros.recordings.bags.survey import Choice, Survey, scan_file
from drpp_ros.recordings.listing import counted, listing
from drpp_ros.recordings.recording import Meaning, Recording
from drpp_ros.recordings.topics import NO_COMMANDS, is_usual, reworded


def read_bag(path: Path, state_topic: str | None, command_topic: str | None) -> Recording:
    """Read the joint states, and the commands and the URDF if the bag has them."""
    name = path.resolve().name if path.name in ("", "..") else path.name
    files = find_files(path)
    survey = Survey(name, state_topic, command_topic)
    for copies in files.splits:
        survey.add_split(copies)
    choice = _choose(path, survey)

    contents = _Contents(name, choice, survey)
    for file, scan in survey.scans.items():
        contents.add_file(file, scan.counts)
    notes = files.notes + contents.notes + contents.shortfalls(files.listed_counts)
    if not contents.decoded[choice.states]:
        raise InputError(f"cannot read the bag {path}: {'; '.join(notes)}")
    if not choice.commands and command_topic != NO_COMMANDS:
        notes += _possible_commands(survey, choice)
    return Recording(
        name,
        contents.events,
        COMMAND_SOURCES[choice.commands.type] if choice.commands else "measured",
        notes=tuple(notes),
        reading=tuple(_reading(survey, choice, contents.decoded)),
        state_topic=choice.states.name,
        command_topic=choice.commands.name if choice.commands else "",
        robot_description=contents.urdf,
    )


def _choose(path: Path, survey: Survey) -> Choice:
    """Choose the topics. If that fails in a broken bag, name the damage as the likely cause."""
    losses = [f"{file.name} {scan.losses[0]}" for file, scan in survey.scans.items() if scan.losses]
    try:
        return survey.choose()
    except InputError as error:
        if not losses:
            raise
        causes = [*losses, str(error)] if survey.counts.total() else [*losses, "no message is left"]
        raise reworded(error, f"cannot read the bag {path}: {'; '.join(causes)}") from error


class _Contents:
    """The decoded messages of the chosen topics, and notes on those that were lost."""

    def __init__(self, name: str, choice: Choice, survey: Survey) -> None:
        self._choice = choice
        definitions: dict[str, str] = {}
        for scan in survey.scans.values():
            definitions |= scan.definitions
        try:
            self._decoders = {topic: Decoder(topic, definitions) for topic in choice if topic}
        except InputError as error:
            raise InputError(f"cannot read the bag {name}: {error}") from error
        self._kept_bytes = 0
        self._starts: dict[int, Path] = {}
        self._undecodable: Counter[Topic] = Counter()
        self.decoded: Counter[Topic] = Counter()
        self.events: list[Event] = []
        self.urdf = ""
        self.notes: list[str] = []

    def add_file(self, file: Path, expected: Counter[Topic]) -> None:
        """Take the messages of the next split, whose index or survey gave the `expected` counts."""
        scan = Scan(self._decoders.keys(), lambda counts: None)
        scan.kept_bytes = self._kept_bytes
        scan_file(file, scan)
        self._kept_bytes = scan.kept_bytes
        if not scan.losses and len(scan.messages) < sum(expected[topic] for topic in scan.wanted):
            scan.losses.append("lacks messages that its index lists")

        states_before = self.decoded[self._choice.states]
        events_before = len(self.events)
        for message in sorted(scan.messages, key=attrgetter("arrival")):
            tally = self.decoded if self._add(message) else self._undecodable
            tally[message.topic] += 1
        if len(self.events) > events_before:
            first = self._starts.setdefault(self.events[events_before].arrival, file)
            if first != file:
                self.notes.append(
                    f"{file.name} starts at the same time as {first.name}, and both were read; "
                    "if it is a copy, name just one of them"
                )
        if scan.losses:
            losses = " and ".join(dict.fromkeys(scan.losses))
            states = counted(self.decoded[self._choice.states] - states_before, "state")
            self.notes.append(f"{file.name} {losses}; recovered {states} from it")

    def _add(self, message: RawMessage) -> bool:
        decoder = self._decoders[message.topic]
        if message.topic == self._choice.description:
            text = decoder.message(message.data)
            self.urdf = text.data if text and text.data else self.urdf
            return text is not None
        sample = decoder.sample(message.data)
        if sample is not None:
            is_command = message.topic == self._choice.commands
            self.events.append(Event(message.arrival, is_command, sample))
        return sample is not None

    def shortfalls(self, listed_counts: dict[str, int]) -> list[str]:
        """Say which topics gave fewer messages than they should have."""
        notes = [
            f"{counted(count, 'message')} on {topic.name} could not be decoded"
            for topic, count in self._undecodable.items()
        ]
        for topic in self._decoders:
            listed = listed_counts.get(topic.name, 0)
            if listed > self.decoded[topic]:
                notes.append(
                    f"metadata.yaml lists {listed:,} messages on {topic.name}, "
                    f"and {self.decoded[topic]:,} were read"
                )
        return notes


def _possible_commands(survey: Survey, choice: Choice) -> list[str]:
    unused = [
        topic.name
        for topic, count in survey.counts.items()
        if count
        and topic.type in COMMAND_SOURCES
        and topic != choice.states
        and not is_usual("state", topic.name)  # A relay, or another arm.
    ]
    if not unused:
        return []
    return [f"if one of {listing(unused)} holds the torques, name it with --command-topic"]


def _reading(survey: Survey, choice: Choice, decoded: Counter[Topic]) -> list[Meaning]:
    reading = [Meaning(listing(file.name for file in survey.scans), "a bag")]
    roles = ("joint states, in SI units", "torque commands", "the URDF")
    for topic, role in zip(choice, roles, strict=True):
        if topic:
            messages = counted(decoded[topic], f"{topic.type.rpartition('/')[2]} message")
            reading.append(Meaning(topic.name, f"{role}: {messages}"))
    unread = {topic: count for topic, count in survey.counts.items() if topic not in choice}
    if ignored := [topic.name for topic, count in unread.items() if count]:
        reading.append(Meaning(listing(sorted(ignored)), "ignored"))
    if empty := [topic.name for topic, count in unread.items() if not count]:
        reading.append(Meaning(listing(sorted(empty)), "no messages"))
    return reading
