"""What one pass over a bag's file gathers, whatever the file's format."""

from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.recordings.bags.stream import CutOffError, DamageError, unpack_message
from drpp_ros.recordings.recording import MAX_SAMPLES

MAX_KEPT_BYTES = 10**9


class Topic(NamedTuple):
    """A topic's name and its ROS 2 type. `encoding` is `cdr` in ROS 2, and `ros1` in ROS 1."""

    name: str
    type: str
    encoding: str


class RawMessage(NamedTuple):
    """A message that is not yet decoded, and when the recorder received it, in nanoseconds."""

    topic: Topic
    arrival: int
    data: bytes


class Scan:
    """Counts every topic's messages, and keeps those of the wanted topics.

    A scan that wants nothing is a survey, which a file's index can answer.

    Args:
        wanted: The topics to keep.
        check_counts: Called when a topic passes `MAX_SAMPLES`. It may raise, to end the scan.

    Attributes:
        definitions: The text that defines each type, where the file has it.
        losses: What could not be read, each as the end of a sentence about the file.
    """

    def __init__(
        self, wanted: Collection[Topic], check_counts: Callable[[Counter[Topic]], None]
    ) -> None:
        self.wanted = wanted
        self._check_counts = check_counts
        self.counts: Counter[Topic] = Counter()
        self.definitions: dict[str, str] = {}
        self.messages: list[RawMessage] = []
        self.losses: list[str] = []
        self.kept_bytes = 0
        self._trusted = 0

    def count(self, topic: Topic, messages: int = 1) -> None:
        """Add to a topic's count. A count of zero makes the topic known."""
        self.counts[topic] += messages
        if 0 < self.counts[topic] - MAX_SAMPLES <= messages:
            self._check_counts(self.counts)

    def keep(self, topic: Topic, arrival: int, data: bytes) -> None:
        """Keep a message of a wanted topic."""
        data = unpack_message(data)
        self.kept_bytes += len(data)
        if self.kept_bytes > MAX_KEPT_BYTES:
            raise InputError(
                f"its joints' messages take more than the limit of {MAX_KEPT_BYTES // 10**9} GB; "
                "cut it, a minute is plenty"
            )
        self._trusted = len(self.messages)
        self.messages.append(RawMessage(topic, arrival, data))

    def drop_suspect(self) -> None:
        """Drop the message that was kept last: damage may begin in it, and show only after it."""
        del self.messages[self._trusted :]

    def stop_at(self, error: DamageError) -> None:
        """Record why the rest of the file cannot be read."""
        if isinstance(error, CutOffError):
            self.losses.append("was cut off")
            return
        self.drop_suspect()
        self.losses.append(f"is damaged ({error}), and nothing after that was read")
