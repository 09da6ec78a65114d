"""Opens any recording."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drpp_ros.errors import InputError
from drpp_ros.recordings import formats
from drpp_ros.recordings.listing import printable
from drpp_ros.recordings.recording import Meaning, Recording
from drpp_ros.recordings.setpoints import without_setpoints
from drpp_ros.recordings.tables.reader import read_csv


def read_recording(
    path: Path,
    state_topic: str | None = None,
    command_topic: str | None = None,
    columns: Sequence[str] = (),
) -> Recording:
    """Read a bag's folder, one file of a bag, or a CSV file.

    Args:
        path: Its content tells its kind, whatever it is called.
        state_topic: By default, the one `joint_states`.
        command_topic: By default, `joint_commands` if it is there. `none` reads no commands.
        columns: New names for a CSV file's columns, each as `COLUMN=NAME`.
    """
    try:
        recording = _read(path, state_topic, command_topic, columns)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if not recording.states:
        raise InputError("; ".join([f"{path} holds no joint state", *recording.notes]))
    return _fit_to_print(without_setpoints(recording))


def _fit_to_print(recording: Recording) -> Recording:
    return replace(
        recording,
        name=printable(recording.name),
        notes=tuple(map(printable, recording.notes)),
        reading=tuple(Meaning(*map(printable, line)) for line in recording.reading),
    )


def _read(
    path: Path, state_topic: str | None, command_topic: str | None, columns: Sequence[str]
) -> Recording:
    if not path.exists():
        raise InputError(f"the recording {path} does not exist")
    if path.name == "metadata.yaml":
        path = path.resolve().parent
    if path.is_dir() or (path.is_file() and formats.is_bag_file(path)):
        from drpp_ros.recordings.bags.reader import read_bag  # CSV files need no bag library.

        return read_bag(path, state_topic, command_topic)
    if path.is_file():
        formats.refuse_unreadable(path)
    return read_csv(path, state_topic, command_topic, columns)
