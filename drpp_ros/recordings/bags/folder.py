"""Which files make up a bag. `metadata.yaml` is believed only as far as the files bear it out."""

import re
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

import yaml

from drpp_ros.errors import InputError
from drpp_ros.files import read_text
from drpp_ros.recordings import formats

_MAX_METADATA_BYTES = 10**7
_SPLIT = re.compile(r"(.*)_(\d+)\.(?:db3|mcap|bag)")


@dataclass
class BagFiles:
    """The files of a bag.

    Attributes:
        splits: For each split, in order, its copies: it can be there both plain and compressed.
        listed_counts: How many messages each topic has, according to `metadata.yaml`.
        notes: Warnings about files that are missing, or that are left out.
    """

    splits: list[list[Path]]
    listed_counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def find_files(path: Path) -> BagFiles:
    """Return the files of a bag's folder, or else the one file that was named."""
    if not path.is_dir():
        return BagFiles([[path]], notes=_other_splits(path))
    present = _bag_files(path)
    if not present:
        raise InputError(f"the folder {path} is not a bag: it has no .db3, .mcap or .bag file")
    bag = BagFiles([])
    listed = _read_metadata(path / "metadata.yaml", bag)
    series = {_series(name) for name in listed} - {None}
    names = [name for name in present if not listed or name in listed or _series(name) in series]
    if set(names) == set(listed):
        names = listed
    if not names:  # The files were renamed.
        names, listed = list(present), []
    bag.splits = [present[name] for name in names]

    if missing := [name for name in listed if name not in present] or _skipped_numbers(names):
        bag.notes.append(f"files of the bag are missing: {', '.join(missing)}")
    if foreign := [name for name in present if name not in names]:
        bag.notes.append(f"not listed in metadata.yaml, so not read: {', '.join(foreign)}")
    return bag


def _bag_files(folder: Path) -> dict[str, list[Path]]:
    """Return the copies of each split by its plain name, in the order of the names' numbers."""
    files = [file for file in folder.iterdir() if file.is_file() and not file.name.startswith("._")]
    splits: dict[str, list[Path]] = {}
    for file in sorted(files, key=_order):
        if _is_split(file):
            splits.setdefault(_plain_name(file.name), []).append(file)
    return splits


def _is_split(file: Path) -> bool:
    try:
        return formats.is_bag_file(file)
    except InputError:  # Neither readable nor named like a bag.
        return False


def _order(file: Path) -> tuple[list[int], str]:
    stem = Path(_plain_name(file.name)).stem
    return [int(digits) for digits in re.findall(r"\d+", stem)], file.name


def _plain_name(name: str) -> str:
    return re.sub(r"\.(zstd?|active)$", "", name)


def _series(name: str) -> str | None:
    """Return what the splits of one recording have in common: `run` for `run_3.mcap`."""
    match = _SPLIT.fullmatch(name)
    return match[1] if match else None


def _skipped_numbers(names: list[str]) -> list[str]:
    matches = [_SPLIT.fullmatch(name) for name in names]
    numbers = {int(match[2]) for match in matches if match}
    if len({_series(name) for name in names}) > 1 or not numbers:
        return []
    gaps = [number - 1 for number in sorted(numbers) if number and number - 1 not in numbers]
    return [f"{_series(names[0])}_{number}" for number in gaps]


def _other_splits(file: Path) -> list[str]:
    name = _plain_name(file.name)
    others = {_plain_name(other.name) for other in file.parent.glob("*_[0-9]*")} - {name}
    if _series(name) is None or _series(name) not in map(_series, others):
        return []
    return [f"{file.name} is one of several splits; to read them all, name their folder"]


def _read_metadata(path: Path, bag: BagFiles) -> list[str]:
    """Take the counts into `bag`, and return the names of the files that are listed."""
    if not path.exists():
        return []
    try:
        metadata = yaml.safe_load(read_text(path, _MAX_METADATA_BYTES))
        content = metadata["rosbag2_bagfile_information"]
        for topic in content["topics_with_message_count"]:
            bag.listed_counts[topic["topic_metadata"]["name"]] = int(topic["message_count"])
        names = [PureWindowsPath(name).name for name in content["relative_file_paths"]]
    except (yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        bag.notes.append("metadata.yaml cannot be read, so the folder's files are read without it")
        return []
    return list(dict.fromkeys(map(_plain_name, names)))
