"""Opens any recording."""

from pathlib import Path

from drpp_ros.errors import InputError
from drpp_ros.recordings.csv_file import read_csv
from drpp_ros.recordings.recording import Recording

_BAG_SUFFIXES = (".db3", ".mcap", ".bag")


def read_recording(
    path: Path, state_topic: str | None = None, command_topic: str | None = None
) -> Recording:
    """Read a ROS 2 bag folder, a bare `.db3` or `.mcap`, a ROS 1 `.bag`, or else a CSV file."""
    if not path.exists():
        raise InputError(f"the recording {path} does not exist")
    if path.name == "metadata.yaml":
        path = path.resolve().parent
    if path.is_dir() or path.suffix.lower() in _BAG_SUFFIXES:
        from drpp_ros.recordings.bag import read_bag  # CSV files work without rosbags.

        recording = read_bag(path, state_topic, command_topic)
    else:
        recording = read_csv(path, state_topic, command_topic)
    if not recording.states:
        raise InputError(f"{path} holds no joint state")
    return recording
