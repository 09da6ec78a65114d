"""Decodes the few types of message that say something about an arm."""

import math
import struct
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from rosbags.serde import SerdeError
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import JointSample, controller_commands
from drpp_ros.recordings.bags.scan import Topic
from drpp_ros.recordings.topics import ARRAY, CONTROLLER_STATE, JOINT_STATE

STRING = "std_msgs/msg/String"
_PLAIN_CDR = (b"\0\0", b"\0\1")  # Big and little endian.
_MOST_SPARE_BYTES = 128  # An empty array can leave four.
_IDL_DIVIDER = "=" * 80 + "\nIDL: "


class TopicDecoder:
    """Decodes one topic's messages. No other topic's definition is ever parsed."""

    def __init__(self, topic: Topic, definitions: Mapping[str, str]) -> None:
        if topic.encoding not in ("cdr", "ros1"):
            raise InputError(f"{topic.name} is stored as {topic.encoding!r}, not as ROS messages")
        self._topic = topic
        self._store = _standard_types(topic.encoding)
        self._spare_bytes: float = _MOST_SPARE_BYTES
        if topic.type == CONTROLLER_STATE and (definition := definitions.get(topic.type)):
            self._store = _recorded_types(topic.type, definition)
        elif topic.type == CONTROLLER_STATE:  # Humble records no definitions.
            self._spare_bytes = math.inf
        # One list for equal names halves a recording's memory.
        self._shared: Callable[[tuple[str, ...]], list[str]] = cache(list)

    def decode(self, data: bytes) -> JointSample | str | None:
        """Return a state, a command or a text, or None if the bytes are no such message."""
        try:
            message = self._deserialize(data)
        except (SerdeError, struct.error, ValueError, IndexError, AssertionError):
            return None
        kind = self._topic.type
        if kind == STRING:
            return message.data
        if kind == ARRAY:
            return JointSample(0, [], effort=_floats(message.data[message.layout.data_offset :]))
        stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        if kind == CONTROLLER_STATE:
            values = controller_commands(message)
            names = self._shared(tuple(message.joint_names))
            return JointSample(stamp, names, *map(_floats, values))
        fields = map(_floats, (message.position, message.velocity, message.effort))
        return JointSample(stamp, self._shared(tuple(message.name)), *fields)

    def _deserialize(self, data: bytes) -> Any:
        """Fast DDS leaves spare bytes behind a message, which `deserialize_cdr` would refuse."""
        if self._topic.encoding == "ros1":
            return self._store.deserialize_ros1(data, self._topic.type)
        if data[:2] not in _PLAIN_CDR:
            raise SerdeError("it is not plain CDR")
        kind = self._store.get_msgdef(self._topic.type)
        deserialize = kind.deserialize_cdr_le if data[1] else kind.deserialize_cdr_be
        body = data[4:]
        message, size = deserialize(body, 0, kind.cls, self._store)
        if not 0 <= len(body) - size <= self._spare_bytes:
            raise SerdeError("its size is wrong")
        return message


def _floats(values: Any) -> Any:
    """Copy the values, so that the message's bytes can be freed."""
    return np.array(values, float)


@cache
def _standard_types(encoding: str) -> Typestore:
    """Define the types that never change. Loading all of a ROS release's takes far longer."""
    sequence = "uint32 seq;" if encoding == "ros1" else ""
    definitions = {
        "builtin_interfaces/msg/Time": "int32 sec;uint32 nanosec",
        "std_msgs/msg/Header": f"{sequence}builtin_interfaces/Time stamp;string frame_id",
        "std_msgs/msg/MultiArrayDimension": "string label;uint32 size;uint32 stride",
        "std_msgs/msg/MultiArrayLayout": "MultiArrayDimension[] dim;uint32 data_offset",
        ARRAY: "MultiArrayLayout layout;float64[] data",
        STRING: "string data",
        JOINT_STATE: "std_msgs/Header header;string[] name;"
        "float64[] position;float64[] velocity;float64[] effort",
        "builtin_interfaces/msg/Duration": "int32 sec;uint32 nanosec",
        "control_msgs/msg/Point": "float64[] positions;float64[] velocities;"
        "float64[] accelerations;float64[] effort;builtin_interfaces/Duration time_from_start",
        # Only the first fields, which are the same since Humble.
        CONTROLLER_STATE: "std_msgs/Header header;string[] joint_names;"
        "Point reference;Point feedback;Point error;Point output",
    }
    store = get_typestore(Stores.EMPTY)
    for kind, fields in definitions.items():
        store.register(get_types_from_msg(fields.replace(";", "\n"), kind))
    return store


def _recorded_types(kind: str, definition: str) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    try:
        if definition.startswith(_IDL_DIVIDER):
            for part in definition.split(_IDL_DIVIDER)[1:]:
                store.register(get_types_from_idl(part.partition("\n")[2]))
        elif "module control_msgs" in definition:
            store.register(get_types_from_idl(definition))
        else:
            store.register(get_types_from_msg(definition, kind))
        store.get_msgdef(kind)
    except (TypesysError, KeyError) as error:
        raise InputError(f"its definition of {kind} cannot be read") from error
    return store
