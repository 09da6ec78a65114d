"""ROS 1 and ROS 2 bags, through rosbags."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.recording import MAX_SAMPLES, Recording, too_long
from drpp_ros.recordings.topics import choose_topics

_JOINT_STATE = "sensor_msgs/msg/JointState"
_COMMAND_SOURCES = {
    _JOINT_STATE: "joint_state",
    "std_msgs/msg/Float64MultiArray": "array",
    "control_msgs/msg/JointTrajectoryControllerState": "controller_state",
}


def read_bag(path: Path, state_topic: str | None, command_topic: str | None) -> Recording:
    """Read the joint states and, if there are any, the commands."""
    files = _files(path)
    events: list[Event] = []
    try:
        for file in files:
            with AnyReader([file], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
                source, notes = _read(reader, path.name, state_topic, command_topic, events)
    except InputError:
        raise
    except Exception as error:  # A damaged file raises whatever its storage library happens to.
        raise InputError(f"cannot read the bag {path}: {error or type(error).__name__}") from error
    return Recording(path.name, events, source, notes)


def _files(path: Path) -> list[Path]:
    """Return the bag itself or, if the recorder died before it wrote metadata.yaml, its splits."""
    if not path.is_dir() or (path / "metadata.yaml").exists():
        return [path]
    splits = [file for file in path.iterdir() if file.suffix in (".db3", ".mcap")]
    if not splits:
        raise InputError(
            f"the folder {path} is not a bag: it has no metadata.yaml, .db3 or .mcap file"
        )
    return sorted(splits, key=lambda file: [int(run) for run in re.findall(r"\d+", file.stem)])


def _read(
    reader: AnyReader,
    name: str,
    state_topic: str | None,
    command_topic: str | None,
    events: list[Event],
) -> tuple[str, tuple[str, ...]]:
    kinds = {
        each.topic: each.msgtype for each in reader.connections if each.msgtype in _COMMAND_SOURCES
    }
    candidates = [topic for topic, kind in kinds.items() if kind == _JOINT_STATE]
    states, commands = choose_topics(name, candidates, list(kinds), state_topic, command_topic)
    if states is None:
        present = ", ".join(reader.topics) or "no topic at all"
        raise InputError(f"{name} has no JointState topic; it has {present}")
    if commands and kinds[commands] not in reader.typestore.fielddefs:
        raise InputError(
            f"{name} lacks the definition of {kinds[commands]}; record it with ROS 2 Iron or later"
        )
    connections = [each for each in reader.connections if each.topic in (states, commands)]
    count = len(events) + sum(each.msgcount for each in connections)
    if count > MAX_SAMPLES:
        raise too_long(name, count)

    shared: dict[tuple[str, ...], list[str]] = {}
    for connection, arrival, raw in reader.messages(connections):
        message = reader.deserialize(raw, connection.msgtype)
        sample = _sample(_COMMAND_SOURCES[connection.msgtype], message)
        names = shared.setdefault(tuple(sample.names), list(sample.names))
        events.append(Event(arrival, connection.topic == commands, sample._replace(names=names)))
    if commands:
        return _COMMAND_SOURCES[kinds[commands]], ()
    unused = ", ".join(topic for topic in kinds if topic != states)
    if unused:
        return "measured", (f"if one of {unused} holds the torques, name it with --command-topic",)
    return "measured", ()


def _sample(source: str, message: Any) -> JointSample:
    if source == "array":
        return JointSample(0, (), effort=np.array(message.data[message.layout.data_offset :]))
    stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
    if source == "controller_state":
        return JointSample(stamp, message.joint_names, effort=np.array(message.output.effort))
    return JointSample(
        stamp, message.name, *map(np.array, (message.position, message.velocity, message.effort))
    )
