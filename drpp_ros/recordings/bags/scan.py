"""One pass over a bag's file, whatever its format: the stream of bytes, and what is gathered."""

import bz2
import io
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import lz4.frame
import zstandard

from drpp_ros.errors import InputError
from drpp_ros.recordings.bags.folder import ZSTD, begins_with
from drpp_ros.recordings.recording import MAX_SAMPLES

MAX_KEPT_BYTES = 10**9
MAX_UNPACKED_BYTES = 10**10
MAX_RECORD_BYTES = 20 * 10**6
BLOCK_BYTES = 2**20

_DECOMPRESSORS: dict[str, Any] = {
    "zstd": lambda source: zstandard.ZstdDecompressor().stream_reader(
        source, read_across_frames=True
    ),
    "lz4": lz4.frame.LZ4FrameFile,
    "bz2": bz2.BZ2File,
}


class DamageError(Exception):
    """The bytes are not what the format prescribes."""


class CutOffError(DamageError):
    """The bytes end in the middle of a record."""


class ByteStream:
    """Reads bytes front to back, and holds only those that are asked for.

    Args:
        source: Anything with a `read`.
        file_size: Given for a plain file, in which skipping costs nothing.
        crc: Given as 0, it becomes the CRC-32 of the bytes so far.
    """

    def __init__(self, source: Any, file_size: int | None = None, crc: int | None = None) -> None:
        self._source = source
        self._file_size = file_size
        self.crc = crc
        self.position = 0

    def read(self, size: int) -> bytes:
        """Return up to `size` bytes, and none at the end."""
        data: bytes = self._source.read(size)
        self.position += len(data)
        if self.crc is not None:
            self.crc = zlib.crc32(data, self.crc)
        return data

    def take(self, size: int) -> bytes:
        """Return exactly `size` bytes."""
        if not 0 <= size <= MAX_RECORD_BYTES:
            raise DamageError(f"a record claims {size:,} bytes")
        data = self.read(size)
        if len(data) < size:
            raise CutOffError
        return data

    def skip(self, size: int) -> None:
        """Pass over exactly `size` bytes."""
        if size < 0:
            raise DamageError("a record is longer than it claims")
        end = self.position + size
        if self._file_size is None:
            check_unpacked_size(end)
            while self.position < end:
                self.take(min(end - self.position, BLOCK_BYTES))
        elif end <= self._file_size:
            self.position = self._source.seek(end)
        else:
            raise CutOffError

    def unpacked(self, size: int, compression: str) -> "ByteStream":
        """Return what the next `size` bytes unpack to, as far as they go."""
        end = self.position + size
        section = SimpleNamespace(read=lambda most: self.read(min(most, end - self.position)))
        return ByteStream(io.BufferedReader(_Decompressor(section, compression)))


class _Decompressor(io.RawIOBase):
    """Gives the three libraries one behaviour: a cut ends the bytes, and damage raises."""

    def __init__(self, source: Any, compression: str) -> None:
        if compression not in _DECOMPRESSORS:
            raise DamageError(f"its compression {compression[:20]!r} is unknown")
        self._source = _DECOMPRESSORS[compression](source)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._source.read1(len(buffer))
        except EOFError:
            return 0
        except (zstandard.ZstdError, RuntimeError, OSError) as error:
            raise DamageError(f"it cannot be unpacked: {error}") from error
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_stream(path: Path) -> Iterator[ByteStream]:
    """Open a file, and unpack it on the way if it is compressed with zstd."""
    with path.open("rb") as file:
        if begins_with(path, ZSTD):
            with suppress(zstandard.ZstdError):  # Damage is reported as the stream is read.
                check_unpacked_size(zstandard.frame_content_size(file.peek()))
            yield ByteStream(io.BufferedReader(_Decompressor(file, "zstd")))
        else:
            yield ByteStream(file, path.stat().st_size)


def check_unpacked_size(size: int) -> None:
    """Refuse compressed data that claims more than the limit, before any of it is unpacked."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**9} GB; "
            "unpack it yourself, or keep only the joints' topics with `ros2 bag convert`"
        )


class Topic(NamedTuple):
    """A topic's name and its ROS 2 type. `encoding` is `cdr` in ROS 2, and `ros1` in ROS 1."""

    name: str
    type: str
    encoding: str


@dataclass
class BagScan:
    """Counts every topic's messages, and keeps those of the wanted topics.

    A scan that wants nothing is a survey, which a file's index can answer.

    Attributes:
        check_counts: Called when a topic passes `MAX_SAMPLES`. It may raise, to end the scan.
        kept_bytes: The size of what is kept, with that from the bag's earlier files.
        topics: By the numbers that the file gives them.
        definitions: The text that defines each type, where the file has it.
        messages: Each as the recorder's time in nanoseconds, the topic and the bytes.
        losses: What could not be read, each as the end of a sentence about the file.
    """

    wanted: Collection[Topic] = ()
    check_counts: Callable[[Counter[Topic]], None] | None = None
    kept_bytes: int = 0
    topics: dict[int, Topic] = field(default_factory=dict)
    counts: Counter[Topic] = field(default_factory=Counter)
    definitions: dict[str, str] = field(default_factory=dict)
    messages: list[tuple[int, Topic, bytes]] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)
    _trusted: int = 0

    def add_topic(self, number: int, topic: Topic) -> None:
        """Make a topic known. A number keeps its first meaning."""
        self.count(self.topics.setdefault(number, topic), 0)

    def wanted_numbers(self) -> set[int]:
        """Return the numbers of the wanted topics."""
        return {number for number, topic in self.topics.items() if topic in self.wanted}

    def count(self, topic: Topic, messages: int = 1) -> None:
        """Add to a topic's count."""
        self.counts[topic] += messages
        if self.check_counts and 0 < self.counts[topic] - MAX_SAMPLES <= messages:
            self.check_counts(self.counts)

    def keep(self, topic: Topic, arrival: int, data: bytes) -> None:
        """Keep a message of a wanted topic. rosbag2 may have compressed it by itself."""
        if data.startswith(ZSTD):
            with suppress(zstandard.ZstdError):  # It is counted later, as it cannot be decoded.
                if zstandard.frame_content_size(data) <= MAX_RECORD_BYTES:
                    data = zstandard.decompress(data, max_output_size=MAX_RECORD_BYTES)
        self.kept_bytes += len(data)
        if self.kept_bytes > MAX_KEPT_BYTES:
            raise InputError(
                f"its joints' messages take more than the limit of {MAX_KEPT_BYTES // 10**9} GB; "
                "cut it, a minute is plenty"
            )
        self._trusted = len(self.messages)
        self.messages.append((arrival, topic, data))

    def read_message(self, number: int, arrival: int, stream: ByteStream, size: int) -> None:
        """Count the message in a stream's next `size` bytes, and keep it if it is wanted."""
        topic = self.topics.get(number)
        if topic is None:
            raise DamageError("a message belongs to no topic")
        if topic in self.wanted:
            self.keep(topic, arrival, stream.take(size))
        else:
            stream.skip(size)
        self.count(topic)

    def drop_suspect(self) -> None:
        """Drop the message that was kept last: damage may begin in it, and show only after it."""
        del self.messages[self._trusted :]

    def restart(self) -> None:
        """Forget what was gathered, before the file is read in another way."""
        self.topics.clear()
        self.counts.clear()
        self.messages.clear()
