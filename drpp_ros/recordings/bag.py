"""Reads a bag in two passes: a survey finds its topics, and then the needed ones are decoded."""

from collections import ChainMap, Counter
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event
from drpp_ros.models.tree import description_with, moving_joint_names
from drpp_ros.recordings.bags.decoder import STRING, TopicDecoder
from drpp_ros.recordings.bags.folder import MAGIC_BYTES, MCAP, ROS1, SQLITE, find_files
from drpp_ros.recordings.bags.record_files import scan_mcap, scan_ros1
from drpp_ros.recordings.bags.scan import BagScan, CutOffError, DamageError, Topic, open_stream
from drpp_ros.recordings.bags.sqlite_file import scan_sqlite
from drpp_ros.recordings.controllers import (
    candidate_in,
    choose_among,
    controller_topics,
    for_the_arm,
)
from drpp_ros.recordings.listing import counted, listing
from drpp_ros.recordings.recording import MAX_SAMPLES, Meaning, Recording, too_long
from drpp_ros.recordings.topics import (
    COMMAND_SOURCES,
    JOINT_STATE,
    NO_COMMANDS,
    choose_description,
    choose_topics,
    is_usual,
)

_SCANNERS = {MCAP: scan_mcap, SQLITE: scan_sqlite, ROS1: scan_ros1}
_ROLES = ("joint states, in SI units", "commands", "the URDF")


class _ChosenTopics(NamedTuple):
    states: Topic
    commands: Topic | None
    description: Topic | None


def read_bag(
    path: Path, state_topic: str | None, command_topic: str | None, interface: str | None = None
) -> Recording:
    """Read the joint states, and the commands and the URDF if the bag has them.

    Without a topic of commands, those of stock controllers are tried, for this `interface` or any.
    """
    survey = _TopicSurvey(path, state_topic, command_topic)
    chosen = survey.run()
    if chosen.commands or command_topic == NO_COMMANDS:
        return _decode(survey, chosen)

    topics = {topic.name: topic for topic, count in survey.counts.items() if count}
    types = {name: topic.type for name, topic in topics.items()}
    offers = {}
    for name in controller_topics(types, chosen.states.name):
        with suppress(InputError):  # A topic that nobody asked for must not cost the bag.
            offers[name] = _decode(survey, chosen._replace(commands=topics[name]))
    recording = next(iter(offers.values()), None) or _decode(survey, chosen)
    candidates = [candidate_in(offer, interface) for offer in offers.values()]
    found, problem = choose_among(for_the_arm(candidates, recording.joints(), interface))
    if found:
        return offers[found.topic]

    recording = _decode(survey, chosen) if offers else recording
    possible = listing(
        name
        for name, kind in types.items()
        # Other `joint_states` are a relay's, or another arm's.
        if kind in COMMAND_SOURCES and name != chosen.states.name and not is_usual("state", name)
    )
    if possible and not problem:
        problem = f"if one of {possible} holds the torques, name it with --command-topic"
    return replace(recording, notes=(*recording.notes, problem)) if problem else recording


def _decode(survey: "_TopicSurvey", chosen: _ChosenTopics) -> Recording:
    survey.check_length(chosen)
    messages = _DecodedMessages(survey, chosen)
    notes = list(survey.notes)
    for file, scan in survey.scans.items():
        notes += messages.add_file(file, scan.counts)
    notes += messages.shortfalls(survey.listed_counts)
    if not messages.counts[chosen.states]:
        raise InputError(f"cannot read the bag {survey.path}: {'; '.join(notes)}")

    others = {topic: count for topic, count in survey.counts.items() if topic not in chosen}
    recorded = {name for event in messages.events for name in event.sample.names}
    urdf = description_with(messages.urdfs, recorded)
    if (versions := len(list(filter(moving_joint_names, set(messages.urdfs))))) > 1:
        notes.append(
            f"the bag holds {versions} different URDFs, and the last that has most of the "
            "recorded joints counts; to use another, give it with --urdf"
        )

    reading = [Meaning(listing(file.name for file in survey.scans), "a bag")]
    for topic, role in zip(chosen, _ROLES, strict=True):
        if topic:
            count = counted(messages.counts[topic], f"{topic.type.rpartition('/')[2]} message")
            reading.append(Meaning(topic.name, f"{role}: {count}"))
    for has_messages, meaning in ((True, "ignored"), (False, "no messages")):
        if names := [topic.name for topic, count in others.items() if bool(count) == has_messages]:
            reading.append(Meaning(listing(sorted(names)), meaning))
    return Recording(
        survey.name,
        messages.events,
        COMMAND_SOURCES[chosen.commands.type] if chosen.commands else "measured",
        notes=tuple(notes),
        reading=tuple(reading),
        state_topic=chosen.states.name,
        command_topic=chosen.commands.name if chosen.commands else "",
        robot_description=urdf,
    )


class _TopicSurvey:
    """Counts the messages of a bag's files by topic, before any is decoded."""

    def __init__(self, path: Path, state_topic: str | None, command_topic: str | None) -> None:
        self.path = path
        self._asked_for = (state_topic, command_topic)
        self.name = path.resolve().name if path.name in ("", "..") else path.name
        self._splits, self.listed_counts, self.notes = find_files(path)
        self.scans: dict[Path, BagScan] = {}
        self.counts: Counter[Topic] = Counter()

    def run(self) -> _ChosenTopics:
        """Count the messages and choose the topics. If that fails, name any damage as a cause."""
        for copies in self._splits:  # A killed compressor leaves half a copy, so take the fullest.
            scans = {copy: _scan_file(copy, BagScan((), self._stop_if_too_long)) for copy in copies}
            fullest = max(scans, key=lambda copy: scans[copy].counts.total())
            self.scans[fullest] = scans[fullest]
            self.counts.update(scans[fullest].counts)
        try:
            chosen = self._choose(self.counts)
            self.check_length(chosen)
        except InputError as error:
            causes = [
                f"{file.name} {scan.losses[0]}" for file, scan in self.scans.items() if scan.losses
            ]
            if not causes:
                raise
            causes.append(str(error) if self.counts.total() else "no message is left")
            raise type(error)(f"cannot read the bag {self.path}: {'; '.join(causes)}") from error
        return chosen

    def check_length(self, chosen: _ChosenTopics) -> None:
        """Refuse topics that have too many messages."""
        count = sum(self.counts[topic] for topic in (chosen.states, chosen.commands) if topic)
        if count > MAX_SAMPLES:
            raise too_long(self.name, count)

    def _choose(self, counts: Counter[Topic]) -> _ChosenTopics:
        topics = [topic for topic, count in counts.items() if count]
        states = {topic.name: topic for topic in topics if topic.type == JOINT_STATE}
        commands = {topic.name: topic for topic in topics if topic.type in COMMAND_SOURCES}
        texts = {topic.name: topic for topic in topics if topic.type == STRING}
        state, command = choose_topics(self.name, list(states), list(commands), *self._asked_for)
        if state is None:
            present = listing(topic.name for topic in topics) or "no message at all"
            raise InputError(f"{self.name} has no JointState topic with messages; it has {present}")
        description = choose_description(list(texts), state)
        return _ChosenTopics(
            states[state], commands.get(command or ""), texts.get(description or "")
        )

    def _stop_if_too_long(self, in_this_file: Counter[Topic]) -> None:
        counts = self.counts + in_this_file
        try:
            chosen = self._choose(counts)
        except InputError:  # The topic that was asked for may be yet to come.
            return
        for topic in (chosen.states, chosen.commands):
            if topic and counts[topic] > MAX_SAMPLES:
                raise InputError(
                    f"{topic.name} has too many samples: the limit is {MAX_SAMPLES:,}; "
                    "cut the bag, a minute is plenty"
                )


class _DecodedMessages:
    """The chosen topics' messages, gathered one file at a time."""

    def __init__(self, survey: _TopicSurvey, chosen: _ChosenTopics) -> None:
        definitions = ChainMap(*(scan.definitions for scan in reversed(survey.scans.values())))
        try:
            self._decoders = {topic: TopicDecoder(topic, definitions) for topic in chosen if topic}
        except InputError as error:
            raise InputError(f"cannot read the bag {survey.name}: {error}") from error
        self._commands = chosen.commands
        self._kept_bytes = 0
        self._starts: dict[int, Path] = {}
        self._undecodable: Counter[Topic] = Counter()
        self.counts: Counter[Topic] = Counter()
        self.events: list[Event] = []
        self.urdfs: list[str] = []

    def add_file(self, file: Path, expected: Counter[Topic]) -> list[str]:
        """Decode a file, whose survey gave the `expected` counts, and return the notes on it."""
        scan = _scan_file(file, BagScan(self._decoders.keys(), kept_bytes=self._kept_bytes))
        self._kept_bytes = scan.kept_bytes
        if not scan.losses and len(scan.messages) < sum(expected[topic] for topic in scan.wanted):
            scan.losses.append("lacks messages that its index lists")

        events = []
        for arrival, topic, data in sorted(scan.messages, key=itemgetter(0)):
            content = self._decoders[topic].decode(data)
            tally = self._undecodable if content is None else self.counts
            tally[topic] += 1
            if isinstance(content, str):
                self.urdfs += filter(None, [content])
            elif content:
                events.append(Event(arrival, topic == self._commands, content))
        self.events += events

        notes = []
        if events and (first := self._starts.setdefault(events[0].arrival, file)) != file:
            notes.append(
                f"{file.name} starts at the same time as {first.name}, and both were read; "
                "if it is a copy, name just one of them"
            )
        if losses := " and ".join(dict.fromkeys(scan.losses)):
            states = counted(sum(not event.is_command for event in events), "state")
            notes.append(f"{file.name} {losses}; recovered {states} from it")
        return notes

    def shortfalls(self, listed_counts: dict[str, int]) -> list[str]:
        """Say which topics gave fewer messages than they should have."""
        notes = [
            f"{counted(count, 'message')} on {topic.name} could not be decoded"
            for topic, count in self._undecodable.items()
        ]
        for topic in self._decoders:
            listed = listed_counts.get(topic.name, 0)
            if listed > self.counts[topic]:
                notes.append(
                    f"metadata.yaml lists {listed:,} messages on {topic.name}, "
                    f"and {self.counts[topic]:,} were read"
                )
        return notes


def _scan_file(path: Path, scan: BagScan) -> BagScan:
    """Run a scan over one file, in whichever format it is, and return it."""
    try:
        with open_stream(path) as stream:
            head = stream.take(MAGIC_BYTES)
        scanners = [scanner for magic, scanner in _SCANNERS.items() if head.startswith(magic)]
        if not scanners:
            raise DamageError("it is not in the MCAP, SQLite or ROS 1 format")
        scanners[0](path, scan)
    except CutOffError:
        scan.losses.append("ends before its first message")
    except DamageError as error:
        scan.losses.append(f"cannot be read ({error})")
    except (InputError, OSError) as error:
        raise InputError(f"cannot read the bag {path}: {error}") from error
    return scan
