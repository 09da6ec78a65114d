"""Finds out which topics a bag has, and which of them are needed, before a message is decoded."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.recordings import formats
from drpp_ros.recordings.bags.mcap_file import scan_mcap
from drpp_ros.recordings.bags.messages import COMMAND_SOURCES, JOINT_STATE, STRING
from drpp_ros.recordings.bags.ros1_file import scan_ros1
from drpp_ros.recordings.bags.scan import Scan, Topic
from drpp_ros.recordings.bags.sqlite_file import scan_sqlite
from drpp_ros.recordings.bags.stream import CutOffError, DamageError, open_stream
from drpp_ros.recordings.listing import listing
from drpp_ros.recordings.recording import MAX_SAMPLES, too_long
from drpp_ros.recordings.topics import choose_description, choose_topics

_SCANNERS = {formats.MCAP: scan_mcap, formats.SQLITE: scan_sqlite, formats.ROS1: scan_ros1}


class Choice(NamedTuple):
    """The topics that are read. One that the bag lacks is None."""

    states: Topic
    commands: Topic | None
    description: Topic | None


class Survey:
    """Counts the messages of a bag's files, by topic.

    Attributes:
        scans: What was found in each file that is to be read, in their order.
    """

    def __init__(self, name: str, state_topic: str | None, command_topic: str | None) -> None:
        self._name = name
        self._asked_for = (state_topic, command_topic)
        self.counts: Counter[Topic] = Counter()
        self.scans: dict[Path, Scan] = {}

    def add_split(self, copies: Sequence[Path]) -> None:
        """Count the fullest copy of a split. A killed compressor leaves half of one."""
        scans = {copy: scan_file(copy, Scan((), self._stop_if_too_long)) for copy in copies}
        fullest = max(scans, key=lambda copy: scans[copy].counts.total())
        self.scans[fullest] = scans[fullest]
        self.counts.update(scans[fullest].counts)

    def choose(self) -> Choice:
        """Choose the topics. Raise if that takes a guess, or if they hold too much."""
        choice = self._choose(self.counts)
        if choice is None:
            present = listing(topic.name for topic, count in self.counts.items() if count)
            raise InputError(
                f"{self._name} has no JointState topic with messages; "
                f"it has {present or 'no message at all'}"
            )
        count = sum(self.counts[topic] for topic in (choice.states, choice.commands) if topic)
        if count > MAX_SAMPLES:
            raise too_long(self._name, count)
        return choice

    def _choose(self, counts: Counter[Topic]) -> Choice | None:
        topics = [topic for topic, count in counts.items() if count]
        states = {topic.name: topic for topic in topics if topic.type == JOINT_STATE}
        commands = {topic.name: topic for topic in topics if topic.type in COMMAND_SOURCES}
        texts = {topic.name: topic for topic in topics if topic.type == STRING}
        state, command = choose_topics(self._name, list(states), list(commands), *self._asked_for)
        if state is None:
            return None
        description = choose_description(list(texts), state)
        return Choice(states[state], commands.get(command or ""), texts.get(description or ""))

    def _stop_if_too_long(self, in_this_file: Counter[Topic]) -> None:
        counts = self.counts + in_this_file
        choice = None
        with suppress(InputError):  # The topic that was asked for may be yet to come.
            choice = self._choose(counts)
        for topic in (choice.states, choice.commands) if choice else ():
            if topic and counts[topic] > MAX_SAMPLES:
                raise InputError(
                    f"{topic.name} has too many samples: the limit is {MAX_SAMPLES:,}; "
                    "cut the bag, a minute is plenty"
                )


def scan_file(path: Path, scan: Scan) -> Scan:
    """Run a scan over one file, in whichever format it is, and return it."""
    try:
        with open_stream(path) as stream:
            head = stream.take(formats.MAGIC_BYTES)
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
