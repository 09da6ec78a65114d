"""ROS 1 `.bag` files: through their index, or record by record if the recorder wrote none."""

import io
import struct
from pathlib import Path

from rosbags.rosbag1.reader import Header, Reader, ReaderError, RecordType, normalize
from rosbags.typesys.msg import normalize_msgtype

from drpp_ros.errors import InputError
from drpp_ros.recordings import formats
from drpp_ros.recordings.bags.scan import Scan, Topic
from drpp_ros.recordings.bags.stream import (
    MAX_UNPACKED_BYTES,
    DamageError,
    Section,
    Stream,
    UnpackedStream,
    open_stream,
)

_LENGTH = struct.Struct("<I")


def scan_ros1(path: Path, scan: Scan) -> None:
    """Scan a bag, finished or not."""
    try:
        _scan_index(path, scan)
    except InputError:
        raise
    except Exception:  # On a broken index, rosbags raises whatever its parser happens to.
        scan.counts.clear()
        scan.messages.clear()
        with open_stream(path) as stream:
            try:
                _Walk(scan).file(stream)
            except DamageError as error:
                scan.stop_at(error)


def _scan_index(path: Path, scan: Scan) -> None:
    with Reader(path) as reader:
        if not all(chunk.connection_counts for chunk in reader.chunk_infos):
            raise DamageError("the index leaves a chunk out")
        topics = {each.id: Topic(each.topic, each.msgtype, "ros1") for each in reader.connections}
        for connection in reader.connections:
            scan.count(topics[connection.id], connection.msgcount)
            scan.definitions[connection.msgtype] = connection.msgdef.data
        wanted = [each for each in reader.connections if topics[each.id] in scan.wanted]
        for connection, arrival, data in reader.messages(wanted) if wanted else ():
            scan.keep(topics[connection.id], arrival, data)


class _Walk:
    """Passes over the records in their order. Those of a plain chunk simply follow its header."""

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._topics: dict[int, Topic] = {}

    def file(self, stream: Stream) -> None:
        """Walk until the index begins."""
        stream.skip(len(formats.ROS1))
        try:
            while (header := _header(stream)).get_uint8("op") != RecordType.CHUNK_INFO:
                self._record(stream, header)
        except (ReaderError, UnicodeDecodeError, IndexError) as error:
            raise DamageError("a record cannot be read") from error

    def _record(self, stream: Stream, header: Header) -> None:
        kind = header.get_uint8("op")
        if kind == RecordType.CONNECTION:
            self._connection(header, _header(stream))
        elif kind == RecordType.MSGDATA:
            self._message(stream, header)
        elif kind == RecordType.CHUNK:
            self._chunk(stream, header)
        else:
            stream.skip(_length(stream))

    def _connection(self, header: Header, details: Header) -> None:
        kind = normalize_msgtype(details.get_string("type"))
        topic = Topic(normalize(header.get_string("topic")), kind, "ros1")
        self._topics[header.get_uint32("conn")] = topic
        self._scan.definitions[kind] = details.get_string("message_definition")
        self._scan.count(topic, 0)

    def _message(self, stream: Stream, header: Header) -> None:
        topic = self._topics.get(header.get_uint32("conn"))
        if topic is None:
            raise DamageError("a message belongs to no topic")
        if topic in self._scan.wanted:
            self._scan.keep(topic, header.get_time("time"), stream.take(_length(stream)))
        else:
            stream.skip(_length(stream))
        self._scan.count(topic)

    def _chunk(self, stream: Stream, header: Header) -> None:
        stored_size = _length(stream)
        compression = header.get_string("compression")
        if compression == "none":
            return
        # The recorder fills in a chunk's sizes when it ends the chunk. Until then, they are zero.
        end = stream.position + (stored_size or MAX_UNPACKED_BYTES)
        size = header.get_uint32("size") or MAX_UNPACKED_BYTES
        records = UnpackedStream(Section(stream, end - stream.position), compression)
        while records.position < size:
            inner = _header(records)
            if inner.get_uint8("op") == RecordType.CHUNK:
                raise DamageError("a chunk is inside another")
            self._record(records, inner)
        stream.skip(end - stream.position)


def _length(stream: Stream) -> int:
    return _LENGTH.unpack(stream.take(_LENGTH.size))[0]


def _header(stream: Stream) -> Header:
    fields = stream.take(_length(stream))
    return Header.read(io.BytesIO(_LENGTH.pack(len(fields)) + fields))
