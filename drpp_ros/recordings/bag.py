"""Reads a bag in two passes: a survey finds its topics, and then the needed ones are decoded."""

from collections import Counter
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event
from drpp_ros.recordings.bags.decoder import COMMAND_SOURCES, JOINT_STATE, STRING, Decoder
from drpp_ros.recordings.bags.folder import MAGIC_BYTES, MCAP, ROS1, SQLITE, find_files
from drpp_ros.recordings.bags.record_files import scan_mcap, scan_ros1
from drpp_ros.recordings.bags.scan import CutOffError, DamageError, Scan, Topic, open_stream
from drpp_ros.recordings.bags.sqlite_file import scan_sqlite
from drpp_ros.recordings.listing import counted, listing
from drpp_ros.recordings.recording import MAX_SAMPLES, Meaning, Recording, too_long
from drpp_ros.recordings.topics import NO_COMMANDS, choose_description, choose_topics, is_usual

_SCANNERS = {MCAP: scan_mcap, SQLITE: scan_sqlite, ROS1: scan_ros1}


class _ChosenTopics(NamedTuple):
    states: Topic
    commands: Topic | None
    description: Topic | None


class BagReader:
    """Reads the joint states, and the commands and the URDF if the bag has them."""

    def __init__(self, path: Path, state_topic: str | None, command_topic: str | None) -> None:
        self._path = path
        self._name = path.resolve().name if path.name in ("", "..") else path.name
        self._state_topic = state_topic
        self._command_topic = command_topic
        self._surveys: dict[Path, Scan] = {}
        self._counts: Counter[Topic] = Counter()
        self._decoded: Counter[Topic] = Counter()
        self._undecodable: Counter[Topic] = Counter()
        self._events: list[Event] = []
        self._urdf = ""

    def read(self) -> Recording:
        """Return what can be recovered, with a note on each loss."""
        splits, listed_counts, notes = find_files(self._path)
        chosen = self._survey(splits)
        notes += self._decode(chosen)
        notes += self._shortfalls(chosen, listed_counts)
        if not self._decoded[chosen.states]:
            raise InputError(f"cannot read the bag {self._path}: {'; '.join(notes)}")
        if not chosen.commands and self._command_topic != NO_COMMANDS:
            notes += self._possible_commands(chosen)
        return Recording(
            self._name,
            self._events,
            COMMAND_SOURCES[chosen.commands.type] if chosen.commands else "measured",
            notes=tuple(notes),
            reading=tuple(self._reading(chosen)),
            state_topic=chosen.states.name,
            command_topic=chosen.commands.name if chosen.commands else "",
            robot_description=self._urdf,
        )

    def _survey(self, splits: list[list[Path]]) -> _ChosenTopics:
        """Count the messages and choose the topics. If that fails, name any damage as a cause."""
        for copies in splits:  # A killed compressor leaves half a copy, so take the fullest.
            scans = {copy: _scan_file(copy, Scan((), self._stop_if_too_long)) for copy in copies}
            fullest = max(scans, key=lambda copy: scans[copy].counts.total())
            self._surveys[fullest] = scans[fullest]
            self._counts.update(scans[fullest].counts)
        try:
            chosen = self._choose(self._counts)
            count = sum(self._counts[topic] for topic in (chosen.states, chosen.commands) if topic)
            if count > MAX_SAMPLES:
                raise too_long(self._name, count)
        except InputError as error:
            surveys = self._surveys.items()
            causes = [f"{file.name} {scan.losses[0]}" for file, scan in surveys if scan.losses]
            if not causes:
                raise
            causes.append(str(error) if self._counts.total() else "no message is left")
            raise type(error)(f"cannot read the bag {self._path}: {'; '.join(causes)}") from error
        return chosen

    def _choose(self, counts: Counter[Topic]) -> _ChosenTopics:
        topics = [topic for topic, count in counts.items() if count]
        states = {topic.name: topic for topic in topics if topic.type == JOINT_STATE}
        commands = {topic.name: topic for topic in topics if topic.type in COMMAND_SOURCES}
        texts = {topic.name: topic for topic in topics if topic.type == STRING}
        state, command = choose_topics(
            self._name, list(states), list(commands), self._state_topic, self._command_topic
        )
        if state is None:
            present = listing(topic.name for topic in topics) or "no message at all"
            raise InputError(
                f"{self._name} has no JointState topic with messages; it has {present}"
            )
        description = choose_description(list(texts), state)
        return _ChosenTopics(
            states[state], commands.get(command or ""), texts.get(description or "")
        )

    def _stop_if_too_long(self, in_this_file: Counter[Topic]) -> None:
        counts = self._counts + in_this_file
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

    def _decode(self, chosen: _ChosenTopics) -> list[str]:
        """Decode the chosen topics, one file at a time, and return the notes on the files."""
        definitions: dict[str, str] = {}
        for survey in self._surveys.values():
            definitions |= survey.definitions
        try:
            decoders = {topic: Decoder(topic, definitions) for topic in chosen if topic}
        except InputError as error:
            raise InputError(f"cannot read the bag {self._name}: {error}") from error

        notes = []
        starts: dict[int, Path] = {}
        scan = Scan()
        for file, survey in self._surveys.items():
            scan = _scan_file(file, Scan(decoders.keys(), kept_bytes=scan.kept_bytes))
            if not scan.losses and len(scan.messages) < sum(survey.counts[t] for t in decoders):
                scan.losses.append("lacks messages that its index lists")
            events = self._events_of(scan, decoders, chosen)
            self._events += events
            scan.messages.clear()
            if events and (first := starts.setdefault(events[0].arrival, file)) != file:
                notes.append(
                    f"{file.name} starts at the same time as {first.name}, and both were read; "
                    "if it is a copy, name just one of them"
                )
            if losses := " and ".join(dict.fromkeys(scan.losses)):
                states = counted(sum(not event.is_command for event in events), "state")
                notes.append(f"{file.name} {losses}; recovered {states} from it")
        return notes

    def _events_of(
        self, scan: Scan, decoders: dict[Topic, Decoder], chosen: _ChosenTopics
    ) -> list[Event]:
        events = []
        for arrival, topic, data in sorted(scan.messages, key=itemgetter(0)):
            content = decoders[topic].decode(data)
            tally = self._undecodable if content is None else self._decoded
            tally[topic] += 1
            if isinstance(content, str):
                self._urdf = content or self._urdf
            elif content:
                events.append(Event(arrival, topic == chosen.commands, content))
        return events

    def _shortfalls(self, chosen: _ChosenTopics, listed_counts: dict[str, int]) -> list[str]:
        """Say which topics gave fewer messages than they should have."""
        notes = [
            f"{counted(count, 'message')} on {topic.name} could not be decoded"
            for topic, count in self._undecodable.items()
        ]
        for topic in filter(None, chosen):
            listed = listed_counts.get(topic.name, 0)
            if listed > self._decoded[topic]:
                notes.append(
                    f"metadata.yaml lists {listed:,} messages on {topic.name}, "
                    f"and {self._decoded[topic]:,} were read"
                )
        return notes

    def _possible_commands(self, chosen: _ChosenTopics) -> list[str]:
        unused = [
            topic.name
            for topic, count in self._counts.items()
            if count
            and topic.type in COMMAND_SOURCES
            and topic != chosen.states
            and not is_usual("state", topic.name)  # A relay, or another arm.
        ]
        if not unused:
            return []
        return [f"if one of {listing(unused)} holds the torques, name it with --command-topic"]

    def _reading(self, chosen: _ChosenTopics) -> list[Meaning]:
        reading = [Meaning(listing(file.name for file in self._surveys), "a bag")]
        roles = ("joint states, in SI units", "torque commands", "the URDF")
        for topic, role in zip(chosen, roles, strict=True):
            if topic:
                messages = counted(self._decoded[topic], f"{topic.type.rpartition('/')[2]} message")
                reading.append(Meaning(topic.name, f"{role}: {messages}"))
        unread = {topic: count for topic, count in self._counts.items() if topic not in chosen}
        if ignored := [topic.name for topic, count in unread.items() if count]:
            reading.append(Meaning(listing(sorted(ignored)), "ignored"))
        if empty := [topic.name for topic, count in unread.items() if not count]:
            reading.append(Meaning(listing(sorted(empty)), "no messages"))
        return reading


def _scan_file(path: Path, scan: Scan) -> Scan:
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
