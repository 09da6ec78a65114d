"""Reads a file or a compressed chunk front to back, holding only the bytes that are asked for."""

import bz2
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import lz4.frame
import zstandard

from drpp_ros.errors import InputError
from drpp_ros.recordings import formats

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


class Stream:
    """Bytes in their order. Asking for more than there are raises `CutOffError`.

    Attributes:
        position: How many bytes have been passed.
    """

    def __init__(self, source: Any) -> None:
        self._source = source
        self.position = 0

    def read(self, size: int) -> bytes:
        """Return up to `size` bytes, and none at the end."""
        data: bytes = self._source.read(size)
        self.position += len(data)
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
        """Pass over `size` bytes."""
        if size < 0:
            raise DamageError("a record is longer than it claims")
        self._advance(size)

    def _advance(self, size: int) -> None:
        end = self.position + size
        while self.position < end:
            self.take(min(end - self.position, BLOCK_BYTES))


class FileStream(Stream):
    """A plain file, in which skipping costs nothing."""

    def __init__(self, file: io.BufferedReader) -> None:
        super().__init__(file)
        self._size = file.seek(0, io.SEEK_END)
        file.seek(0)

    def _advance(self, size: int) -> None:
        if self.position + size > self._size:
            raise CutOffError
        self.position = self._source.seek(size, io.SEEK_CUR)


class UnpackedStream(Stream):
    """What compressed bytes unpack to, as far as they go."""

    def __init__(self, source: Any, compression: str) -> None:
        if compression not in _DECOMPRESSORS:
            raise DamageError(f"its compression {compression[:20]!r} is unknown")
        super().__init__(io.BufferedReader(_Decompressor(_DECOMPRESSORS[compression](source))))

    def _advance(self, size: int) -> None:
        check_unpacked_size(self.position + size)
        super()._advance(size)


class CheckedStream(Stream):
    """Another stream's bytes, with their running CRC-32 in `crc`."""

    crc = 0

    def read(self, size: int) -> bytes:
        """Return up to `size` bytes, and none at the end."""
        data = super().read(size)
        self.crc = zlib.crc32(data, self.crc)
        return data


class Section:
    """The next `size` bytes of a stream, as a file for a decompressor to read."""

    def __init__(self, stream: Stream, size: int) -> None:
        self._stream = stream
        self._end = stream.position + size

    def read(self, size: int = BLOCK_BYTES) -> bytes:
        """Return up to `size` bytes, and none at the section's end."""
        return self._stream.read(min(size, self._end - self._stream.position))


class _Decompressor(io.RawIOBase):
    """Gives the three libraries one behaviour: a cut ends the bytes, and damage raises."""

    def __init__(self, source: Any) -> None:
        self._source = source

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
def open_stream(path: Path) -> Iterator[Stream]:
    """Open a file, and unpack it on the way if it is compressed with zstd."""
    with path.open("rb") as file:
        if formats.is_compressed(path):
            with suppress(zstandard.ZstdError):  # Damage is reported as the stream is read.
                check_unpacked_size(zstandard.frame_content_size(file.peek()))
            yield UnpackedStream(file, "zstd")
        else:
            yield FileStream(file)


def check_unpacked_size(size: int) -> None:
    """Refuse compressed data that claims more than the limit, before any of it is unpacked."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**9} GB; "
            "unpack it yourself, or keep only the joints' topics with `ros2 bag convert`"
        )


def unpack_message(data: bytes) -> bytes:
    """Undo rosbag2's compression of single messages. Any other message is returned as it is."""
    if not data.startswith(formats.ZSTD):
        return data
    try:
        if zstandard.frame_content_size(data) > MAX_RECORD_BYTES:
            return data
        return zstandard.decompress(data, max_output_size=MAX_RECORD_BYTES)
    except zstandard.ZstdError:
        return data  # It is counted later, among the messages that cannot be decoded.
