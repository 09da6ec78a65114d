"""Opens any recording."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drpp_ros.errors import InputError
from drpp_ros.recordings.bags.folder import begins_with, is_bag_file
from drpp_ros.recordings.commands import choose_commands
from drpp_ros.recordings.csv_file import read_csv
from drpp_ros.recordings.listing import printable
from drpp_ros.recordings.recording import Meaning, Recording

_UNREADABLE = {
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\xfd7zXZ": "is compressed with xz; unpack it first",
    b"BZh9": "is compressed with bzip2; unpack it first",
    b"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save it as CSV",
    b"\x37\x7f\x06": "is the write-ahead log of a bag; name the .db3 file or its folder",
}


def read_recording(
    path: Path,
    state_topic: str | None = None,
    command_topic: str | None = None,
    columns: Sequence[str] = (),
    command_interface: str | None = None,
) -> Recording:
    """Read a bag's folder, one file of a bag, or a CSV file.

    Args:
        path: Its content tells its kind, whatever it is called.
        state_topic: By default, the one `joint_states`.
        command_topic: By default, `joint_commands` or a stock controller's. `none` reads none.
        columns: New names for a CSV file's columns, each as `COLUMN=NAME`.
        command_interface: What the commands are. By default, that is found from their values.
    """
    try:
        recording = _read(path, state_topic, command_topic, columns, command_interface)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:  # A missing topic stays one, for callers that try others.
        raise type(error)(printable(str(error))) from error
    if not recording.states:
        raise InputError("; ".join([f"{path} holds no joint state", *recording.notes]))
    recording = replace(recording, name=printable(recording.name))
    recording = choose_commands(recording, command_interface)
    return replace(
        recording,
        notes=tuple(map(printable, recording.notes)),
        reading=tuple(Meaning(*map(printable, line)) for line in recording.reading),
    )


def _read(
    path: Path,
    state_topic: str | None,
    command_topic: str | None,
    columns: Sequence[str],
    interface: str | None,
) -> Recording:
    if not path.exists():
        raise InputError(f"the recording {path} does not exist")
    if path.name == "metadata.yaml":
        path = path.resolve().parent
    if path.is_dir() or is_bag_file(path):
        from drpp_ros.recordings.bag import read_bag  # CSV files need no bag library.

        return read_bag(path, state_topic, command_topic, interface)
    for magic, problem in _UNREADABLE.items():
        if path.is_file() and begins_with(path, magic):  # A pipe can be read only once.
            raise InputError(f"{path} {problem}")
    return read_csv(path, state_topic, command_topic, columns)
