"""Which files are bags, to judge by their first bytes, and which of a folder's make up one.

`metadata.yaml` is believed only as far as the files bear it out.
"""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import yaml

from drpp_ros.errors import InputError
from drpp_ros.files import read_text

MCAP = b"\x89MCAP0\r\n"
SQLITE = b"SQLite format 3\0"
ROS1 = b"#ROSBAG V2.0\n"
ZSTD = b"\x28\xb5\x2f\xfd"
MAGIC_BYTES = len(SQLITE)

_SUFFIXES = (".db3", ".mcap", ".bag", ".zstd", ".active")
_MAX_METADATA_BYTES = 10**7
_SPLIT = re.compile(r"(.*)_(\d+)\.(?:db3|mcap|bag)")
_DATED_SPLIT = re.compile(r"(\d+)_(.*)_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d\.(?:db3|mcap)")


class BagFiles(NamedTuple):
    """The files of a bag.

    Attributes:
        splits: For each split, in order, its copies: it can be there both plain and compressed.
        listed_counts: How many messages each topic has, according to `metadata.yaml`.
        notes: Warnings about files that are missing, or that are left out.
    """

    splits: list[list[Path]]
    listed_counts: dict[str, int]
    notes: list[str]


def begins_with(path: Path, *magic: bytes) -> bool:
    """Tell whether a file's first bytes are any of these."""
    with path.open("rb") as file:
        return file.read(MAGIC_BYTES).startswith(magic)


def is_bag_file(path: Path) -> bool:
    """Tell whether a file begins like a bag, or is named like one that was left empty."""
    with suppress(OSError):
        if path.is_file():
            return path.suffix.lower() in _SUFFIXES or begins_with(path, MCAP, SQLITE, ROS1, ZSTD)
    return False


def find_files(path: Path) -> BagFiles:
    """Return the files of a bag's folder, or else the one file that was named."""
    if not path.is_dir():
        return BagFiles([[path]], {}, _other_splits(path))
    present: dict[str, list[Path]] = {}
    for file in sorted(path.iterdir(), key=_order):
        if is_bag_file(file) and not file.name.startswith("._"):
            present.setdefault(_plain_name(file.name), []).append(file)
    if not present:
        raise InputError(f"the folder {path} is not a bag: it has no .db3, .mcap or .bag file")

    notes = []
    try:
        listed, counts = _read_metadata(path / "metadata.yaml")
    except (yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        listed, counts = [], {}
        notes.append("metadata.yaml cannot be read, so the folder's files are read without it")
    series = {_series(name) for name in listed} - {None}
    names = [name for name in present if name in listed or _series(name) in series]
    if not names:  # Nothing is listed, or the files were renamed.
        names, listed = list(present), []
    elif set(names) == set(listed):
        names = listed

    if missing := [name for name in listed if name not in present] or _skipped_numbers(names):
        notes.append(f"files of the bag are missing: {', '.join(missing)}")
    if foreign := [name for name in present if name not in names]:
        notes.append(f"not listed in metadata.yaml, so not read: {', '.join(foreign)}")
    return BagFiles([present[name] for name in names], counts, notes)


def _order(file: Path) -> tuple[list[int], str]:
    stem = Path(_plain_name(file.name)).stem
    return [int(digits) for digits in re.findall(r"\d+", stem)], file.name


def _plain_name(name: str) -> str:
    return re.sub(r"\.(zstd?|active)$", "", name)


def _split(name: str) -> tuple[str | None, int]:
    """Return a split's series and number. A series is the name with `/` for the number.

    `run_3.mcap` is of the series `run_/`. From ROS 2 Lyrical on, it is `3_run_DATE.mcap`.
    """
    if match := _DATED_SPLIT.fullmatch(name):
        return f"/_{match[2]}_*", int(match[1])
    if match := _SPLIT.fullmatch(name):
        return f"{match[1]}_/", int(match[2])
    return None, 0


def _series(name: str) -> str | None:
    return _split(name)[0]


def _skipped_numbers(names: list[str]) -> list[str]:
    series, *others = set(map(_series, names))
    if others or series is None:
        return []
    numbers = {_split(name)[1] for name in names}
    gaps = [number - 1 for number in sorted(numbers) if number and number - 1 not in numbers]
    return [series.replace("/", str(number)) for number in gaps]


def _other_splits(file: Path) -> list[str]:
    name = _plain_name(file.name)
    others = {_plain_name(other.name) for other in file.parent.glob("*_[0-9]*")} - {name}
    if _series(name) is None or _series(name) not in map(_series, others):
        return []
    return [f"{file.name} is one of several splits; to read them all, name their folder"]


def _read_metadata(path: Path) -> tuple[list[str], dict[str, int]]:
    """Return the names of the files that are listed, and each topic's count of messages."""
    if not path.exists():
        return [], {}
    content = yaml.safe_load(read_text(path, _MAX_METADATA_BYTES))["rosbag2_bagfile_information"]
    names = [_plain_name(PureWindowsPath(name).name) for name in content["relative_file_paths"]]
    counts = {
        topic["topic_metadata"]["name"]: int(topic["message_count"])
        for topic in content["topics_with_message_count"]
    }
    return list(dict.fromkeys(names)), counts
