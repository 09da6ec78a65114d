"""Tells the kind of a file from its first bytes, so that its name does not matter."""

from pathlib import Path

from drpp_ros.errors import InputError

MCAP = b"\x89MCAP0\r\n"
SQLITE = b"SQLite format 3\0"
ROS1 = b"#ROSBAG V2.0\n"
ZSTD = b"\x28\xb5\x2f\xfd"
MAGIC_BYTES = len(SQLITE)

_BAG_SUFFIXES = (".db3", ".mcap", ".bag", ".zstd", ".active")
_UNREADABLE = {
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\xfd7zXZ": "is compressed with xz; unpack it first",
    b"BZh9": "is compressed with bzip2; unpack it first",
    b"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save it as CSV",
    b"\x37\x7f\x06": "is the write-ahead log of a bag; name the .db3 file or its folder",
}


def first_bytes(path: Path) -> bytes:
    """Return as much of a file as it takes to tell its kind."""
    try:
        with path.open("rb") as file:
            return file.read(MAGIC_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def is_compressed(path: Path) -> bool:
    """Tell whether a whole file is compressed with zstd."""
    return first_bytes(path).startswith(ZSTD)


def is_bag_file(path: Path) -> bool:
    """Tell whether a file begins like a bag, or is named like one that was left empty."""
    is_named_so = path.suffix.lower() in _BAG_SUFFIXES
    return is_named_so or first_bytes(path).startswith((MCAP, SQLITE, ROS1, ZSTD))


def refuse_unreadable(path: Path) -> None:
    """Raise, with the remedy, if the file is of a known kind that is neither a bag nor text."""
    head = first_bytes(path)
    for magic, problem in _UNREADABLE.items():
        if head.startswith(magic):
            raise InputError(f"{path} {problem}")
