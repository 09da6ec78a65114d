"""MCAP files.

The `mcap` library reads the summary and the records. The walk from record to record is ours,
because the library's own loads every topic's messages, and gives up the whole of a cut chunk.
"""

import io
import struct
from pathlib import Path
from typing import Any

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema
from mcap.summary import Summary

from drpp_ros.recordings import formats
from drpp_ros.recordings.bags.scan import Scan, Topic
from drpp_ros.recordings.bags.stream import (
    MAX_RECORD_BYTES,
    CheckedStream,
    DamageError,
    Section,
    Stream,
    UnpackedStream,
    check_unpacked_size,
    open_stream,
)

_RECORD = struct.Struct("<BQ")  # Opcode, length.
_MESSAGE = struct.Struct("<H4xQ8x")  # Channel, log time.
_CHUNK = struct.Struct("<16xQII")  # Unpacked size, CRC, length of the compression's name.
_LENGTH = struct.Struct("<Q")
_PARSE_ERRORS = (McapError, struct.error, ValueError, OSError, OverflowError, MemoryError)


def scan_mcap(path: Path, scan: Scan) -> None:
    """Scan a file, with its summary if the recorder lived to write one."""
    walk = _Walk(scan)
    summary = _read_summary(path)
    if summary:
        walk.learn(summary)
        counts = summary.statistics.channel_message_counts if summary.statistics else {}
        if not scan.wanted and counts and counts.keys() <= walk.topics.keys():
            for channel, count in counts.items():
                scan.count(walk.topics[channel], count)
            return
    with open_stream(path) as stream:
        try:
            walk.file(stream)
        except DamageError as error:
            scan.stop_at(error)


def _read_summary(path: Path) -> Summary | None:
    with path.open("rb") as file:
        file.seek(-len(formats.MCAP), io.SEEK_END)
        if file.read() != formats.MCAP:
            return None
        file.seek(0)
        try:
            return SeekingReader(file, record_size_limit=MAX_RECORD_BYTES).get_summary()
        except _PARSE_ERRORS:
            return None


class _Walk:
    """Passes over the records in their order.

    Attributes:
        topics: The topic of each channel that is known so far.
    """

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._types: dict[int, str] = {}
        self._needless_chunks: set[int] = set()
        self.topics: dict[int, Topic] = {}

    def learn(self, summary: Summary) -> None:
        """Take the channels from the summary, and find the chunks that hold nothing wanted."""
        for schema in summary.schemas.values():
            self._add_schema(schema)
        for channel in summary.channels.values():
            if not channel.schema_id or channel.schema_id in self._types:
                self._add_channel(channel)
        wanted = self._scan.wanted
        needless = {channel for channel, topic in self.topics.items() if topic not in wanted}
        for chunk in summary.chunk_indexes:
            channels = chunk.message_index_offsets.keys()
            if wanted and channels and channels <= needless:
                self._needless_chunks.add(chunk.chunk_start_offset)

    def file(self, stream: Stream) -> None:
        """Walk to the end of the data."""
        stream.skip(len(formats.MCAP))
        while True:
            is_needless = stream.position in self._needless_chunks
            opcode, length = _RECORD.unpack(stream.take(_RECORD.size))
            if opcode in (Opcode.DATA_END, Opcode.FOOTER):
                return
            if opcode == Opcode.CHUNK and not is_needless:
                self._chunk(stream, length)
            else:
                self._record(stream, opcode, length)

    def _chunk(self, stream: Stream, length: int) -> None:
        """Walk a chunk. If it is damaged, the walk goes on with the next."""
        end = stream.position + length
        size, crc, name_length = _CHUNK.unpack(stream.take(_CHUNK.size))
        compression = stream.take(name_length).decode(errors="replace")
        (stored_size,) = _LENGTH.unpack(stream.take(_LENGTH.size))
        records = stream
        if compression:
            check_unpacked_size(size)
            records = UnpackedStream(Section(stream, stored_size), compression)
        if crc:
            records = CheckedStream(records)

        kept_before = len(self._scan.messages)
        try:
            self._records(records, size)
            if isinstance(records, CheckedStream) and records.crc != crc:
                raise DamageError("a checksum is wrong")
        except DamageError:
            stream.skip(end - stream.position)  # Raises if it is the file that ends here.
            if records is not stream:  # Unlike plain records, these do not show where it begins.
                del self._scan.messages[kept_before:]
            elif len(self._scan.messages) > kept_before:
                self._scan.drop_suspect()
            self._scan.losses.append("has damaged chunks")
        stream.skip(end - stream.position)

    def _records(self, stream: Stream, size: int) -> None:
        end = stream.position + size
        while stream.position < end:
            opcode, length = _RECORD.unpack(stream.take(_RECORD.size))
            if stream.position + length > end:
                raise DamageError("a record is longer than its chunk")
            self._record(stream, opcode, length)

    def _record(self, stream: Stream, opcode: int, length: int) -> None:
        if opcode == Opcode.MESSAGE:
            self._message(stream, length)
        elif opcode == Opcode.SCHEMA:
            self._add_schema(_parse(Schema, stream.take(length)))
        elif opcode == Opcode.CHANNEL:
            self._add_channel(_parse(Channel, stream.take(length)))
        elif opcode:
            stream.skip(length)
        else:
            raise DamageError("zeros stand in place of a record")

    def _message(self, stream: Stream, length: int) -> None:
        channel, arrival = _MESSAGE.unpack(stream.take(_MESSAGE.size))
        topic = self.topics.get(channel)
        if topic is None:
            raise DamageError("a message belongs to no topic")
        if topic in self._scan.wanted:
            self._scan.keep(topic, arrival, stream.take(length - _MESSAGE.size))
        else:
            stream.skip(length - _MESSAGE.size)
        self._scan.count(topic)

    def _add_schema(self, schema: Schema) -> None:
        package, _, name = schema.name.partition("/")
        kind = schema.name if "/" in name else f"{package}/msg/{name}"  # ROS 1 has no `msg`.
        self._types[schema.id] = kind
        self._scan.definitions[kind] = schema.data.decode(errors="replace")

    def _add_channel(self, channel: Channel) -> None:
        kind = self._types.get(channel.schema_id, "")
        topic = Topic(channel.topic, kind, channel.message_encoding)
        self._scan.count(self.topics.setdefault(channel.id, topic), 0)


def _parse(kind: Any, data: bytes) -> Any:
    try:
        return kind.read(ReadDataStream(io.BytesIO(data)))
    except _PARSE_ERRORS as error:
        raise DamageError(f"a {kind.__name__.lower()} cannot be read") from error
