"""MCAP and ROS 1 files: records in a row, most of them in chunks, and an index at the end.

The libraries read the index and the single records. The walk from record to record is ours,
because `mcap`'s own loads every topic's messages and gives up the whole of a cut chunk, and
`rosbags` refuses a ROS 1 file that has no index.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema
from mcap.summary import Summary
from rosbags.rosbag1.reader import Header, Reader, ReaderError, RecordType, normalize
from rosbags.typesys.msg import normalize_msgtype

from drpp_ros.errors import InputError
from drpp_ros.recordings.bags.folder import MCAP, ROS1
from drpp_ros.recordings.bags.scan import (
    MAX_RECORD_BYTES,
    MAX_UNPACKED_BYTES,
    BagScan,
    ByteStream,
    CutOffError,
    DamageError,
    Topic,
    check_unpacked_size,
    open_stream,
)

_RECORD = struct.Struct("<BQ")  # Opcode, length.
_MESSAGE = struct.Struct("<H4xQ8x")  # Channel, log time.
_CHUNK = struct.Struct("<16xQII")  # Unpacked size, CRC, length of the compression's name.
_MCAP_ERRORS = (McapError, struct.error, ValueError, OSError, OverflowError, MemoryError)


@contextmanager
def _records_until_damage(path: Path, magic: bytes, scan: BagScan) -> Iterator[ByteStream]:
    """Open a file at its first record. Damage ends the walk, and is noted among the losses."""
    with open_stream(path) as stream:
        try:
            stream.skip(len(magic))
            yield stream
        except CutOffError:
            scan.losses.append("was cut off")
        except (DamageError, ReaderError, UnicodeDecodeError, IndexError) as error:
            cause = error if isinstance(error, DamageError) else "a record cannot be read"
            scan.drop_suspect()
            scan.losses.append(f"is damaged ({cause}), and nothing after that was read")


def scan_mcap(path: Path, scan: BagScan) -> None:
    """Scan a file, with its summary if the recorder lived to write one."""
    walk = _McapWalk(scan)
    needless_chunks = set()
    if summary := _mcap_summary(path):
        for schema in summary.schemas.values():
            walk.add_schema(schema)
        for channel in summary.channels.values():
            if not channel.schema_id or channel.schema_id in summary.schemas:
                walk.add_channel(channel)
        counts = summary.statistics.channel_message_counts if summary.statistics else {}
        if not scan.wanted and counts and counts.keys() <= scan.topics.keys():
            for number, count in counts.items():
                scan.count(scan.topics[number], count)
            return
        unwanted = scan.topics.keys() - scan.wanted_numbers()
        for chunk in summary.chunk_indexes:
            channels = chunk.message_index_offsets.keys()
            if scan.wanted and channels and channels <= unwanted:
                needless_chunks.add(chunk.chunk_start_offset)

    with _records_until_damage(path, MCAP, scan) as stream:
        while True:
            is_needless = stream.position in needless_chunks
            opcode, length = _RECORD.unpack(stream.take(_RECORD.size))
            if opcode in (Opcode.DATA_END, Opcode.FOOTER):
                return
            if opcode == Opcode.CHUNK and not is_needless:
                walk.chunk(stream, length)
            else:
                walk.record(stream, opcode, length)


def _mcap_summary(path: Path) -> Summary | None:
    with path.open("rb") as file, suppress(*_MCAP_ERRORS):
        file.seek(-len(MCAP), io.SEEK_END)
        if file.read() == MCAP:
            file.seek(0)
            return SeekingReader(file, record_size_limit=MAX_RECORD_BYTES).get_summary()
    return None


class _McapWalk:
    """Hands an MCAP file's records to a scan."""

    def __init__(self, scan: BagScan) -> None:
        self._scan = scan
        self._types: dict[int, str] = {}

    def chunk(self, stream: ByteStream, length: int) -> None:
        """Walk a chunk. If it is damaged, the walk goes on with the next."""
        end = stream.position + length
        size, crc, name_length = _CHUNK.unpack(stream.take(_CHUNK.size))
        compression = stream.take(name_length).decode(errors="replace")
        stored_size = int.from_bytes(stream.take(8), "little")
        records = stream
        if compression:
            check_unpacked_size(size)
            records = stream.unpacked(stored_size, compression)
        if crc:
            records = ByteStream(records, crc=0)

        kept_before = len(self._scan.messages)
        records_end = records.position + size
        try:
            while records.position < records_end:
                opcode, length = _RECORD.unpack(records.take(_RECORD.size))
                if records.position + length > records_end:
                    raise DamageError("a record is longer than its chunk")
                self.record(records, opcode, length)
            if crc and records.crc != crc:
                raise DamageError("a checksum is wrong")
        except DamageError:
            stream.skip(end - stream.position)  # Raises if it is the file that ends here.
            if compression or crc:  # Unlike plain records, these do not show where damage begins.
                del self._scan.messages[kept_before:]
            elif len(self._scan.messages) > kept_before:
                self._scan.drop_suspect()
            self._scan.losses.append("has damaged chunks")
        stream.skip(end - stream.position)

    def record(self, stream: ByteStream, opcode: int, length: int) -> None:
        """Read a record that matters, or pass over any other."""
        if opcode == Opcode.MESSAGE:
            channel, arrival = _MESSAGE.unpack(stream.take(_MESSAGE.size))
            self._scan.read_message(channel, arrival, stream, length - _MESSAGE.size)
        elif opcode == Opcode.SCHEMA:
            self.add_schema(_mcap_record(Schema, stream.take(length)))
        elif opcode == Opcode.CHANNEL:
            self.add_channel(_mcap_record(Channel, stream.take(length)))
        elif opcode:
            stream.skip(length)
        else:
            raise DamageError("zeros stand in place of a record")

    def add_schema(self, schema: Schema) -> None:
        """Learn a type of message."""
        package, _, name = schema.name.partition("/")
        kind = schema.name if "/" in name else f"{package}/msg/{name}"  # ROS 1 has no `msg`.
        self._types[schema.id] = kind
        self._scan.definitions[kind] = schema.data.decode(errors="replace")

    def add_channel(self, channel: Channel) -> None:
        """Learn a topic."""
        kind = self._types.get(channel.schema_id, "")
        self._scan.add_topic(channel.id, Topic(channel.topic, kind, channel.message_encoding))


def _mcap_record(kind: Any, data: bytes) -> Any:
    try:
        return kind.read(ReadDataStream(io.BytesIO(data)))
    except _MCAP_ERRORS as error:
        raise DamageError(f"a {kind.__name__.lower()} cannot be read") from error


def scan_ros1(path: Path, scan: BagScan) -> None:
    """Scan a file through its index, or record by record if the recorder wrote none."""
    try:
        _scan_ros1_index(path, scan)
    except InputError:
        raise
    except Exception:  # On a broken index, rosbags raises whatever its parser happens to.
        scan.restart()
        with _records_until_damage(path, ROS1, scan) as stream:
            while (header := _ros1_header(stream)).get_uint8("op") != RecordType.CHUNK_INFO:
                if header.get_uint8("op") == RecordType.CHUNK:
                    _ros1_chunk(stream, header, scan)
                else:
                    _ros1_record(stream, header, scan)


def _scan_ros1_index(path: Path, scan: BagScan) -> None:
    with Reader(path) as reader:
        if not all(chunk.connection_counts for chunk in reader.chunk_infos):
            raise DamageError("the index leaves a chunk out")
        for connection in reader.connections:
            scan.add_topic(connection.id, Topic(connection.topic, connection.msgtype, "ros1"))
            scan.count(scan.topics[connection.id], connection.msgcount)
            scan.definitions[connection.msgtype] = connection.msgdef.data
        wanted = [each for each in reader.connections if scan.topics[each.id] in scan.wanted]
        for connection, arrival, data in reader.messages(wanted) if wanted else ():
            scan.keep(scan.topics[connection.id], arrival, data)


def _ros1_chunk(stream: ByteStream, header: Header, scan: BagScan) -> None:
    # The recorder fills in a chunk's sizes when it ends the chunk. Until then, they are zero.
    stored_size = _ros1_length(stream) or MAX_UNPACKED_BYTES
    compression = header.get_string("compression")
    if compression == "none":  # Its records simply follow.
        return
    end = stream.position + stored_size
    size = header.get_uint32("size") or MAX_UNPACKED_BYTES
    records = stream.unpacked(stored_size, compression)
    while records.position < size:
        _ros1_record(records, _ros1_header(records), scan)
    stream.skip(end - stream.position)


def _ros1_record(stream: ByteStream, header: Header, scan: BagScan) -> None:
    operation = header.get_uint8("op")
    if operation == RecordType.CONNECTION:
        details = _ros1_header(stream)
        kind = normalize_msgtype(details.get_string("type"))
        name = normalize(header.get_string("topic"))
        scan.definitions[kind] = details.get_string("message_definition")
        scan.add_topic(header.get_uint32("conn"), Topic(name, kind, "ros1"))
    elif operation == RecordType.MSGDATA:
        number = header.get_uint32("conn")
        scan.read_message(number, header.get_time("time"), stream, _ros1_length(stream))
    elif operation == RecordType.CHUNK:
        raise DamageError("a chunk is inside another")
    else:
        stream.skip(_ros1_length(stream))


def _ros1_length(stream: ByteStream) -> int:
    return int.from_bytes(stream.take(4), "little")


def _ros1_header(stream: ByteStream) -> Header:
    fields = stream.take(_ros1_length(stream))
    return Header.read(io.BytesIO(len(fields).to_bytes(4, "little") + fields))
