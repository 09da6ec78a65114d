"""Reads a recording as the flags say, and prints how it was understood."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path

from drpp_ros.cli.output import say
from drpp_ros.errors import InputError
from drpp_ros.recordings.reader import read_recording
from drpp_ros.recordings.recording import Recording


def read(
    path: Path,
    args: Namespace,
    note: Callable[[str], None],
    joint_order: Callable[[int], Sequence[str]] | None = None,
) -> Recording:
    """Read a recording, print how it was understood, and pass each warning to `note`.

    For a CSV file that numbers its joints, `joint_order` takes their count and gives their names.
    """
    recording = read_recording(path, args.state_topic, args.command_topic, args.column)
    if recording.numbered and joint_order:
        recording = recording.in_order_of(joint_order(len(recording.joints())))
    say(f"Read {recording.name}:")
    for source, meaning in recording.reading:
        say(f"  {source} -> {meaning}")
    for text in recording.notes:
        note(text)
    return recording


def recorded_urdf(recordings: Sequence[Recording], remedy: str) -> str:
    """Return the URDF that was recorded from `robot_description`."""
    for recording in recordings:
        if recording.robot_description:
            return recording.robot_description
    raise InputError(f"no URDF: {recordings[0].name} holds no robot_description, so {remedy}")
