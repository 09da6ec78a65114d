"""The lines of a text file, however it was saved, read one at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

from drpp_ros.errors import InputError
from drpp_ros.files import detect_encoding
from drpp_ros.recordings.recording import MAX_SAMPLES

MAX_CSV_BYTES = 500_000_000
HEADER_LINES = 100
FALLBACK_ENCODING = "cp1252"
_MAX_LINE = 10**6
_BLOCK = 2**20
_PADDING = "\x1a\0"  # DOS ends a file with the first, and a power cut leaves the second.


@contextmanager
def open_lines(path: Path) -> Iterator[tuple[Iterator[str], str]]:
    """Open a file that is within the limits, and give its lines and its encoding.

    Every line but a cut one ends in a line feed.
    """
    with ExitStack() as stack:
        if not path.is_file():
            path = _spool(path, Path(stack.enter_context(TemporaryDirectory(prefix="drpp-"))))
        if path.stat().st_size > MAX_CSV_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_CSV_BYTES // 10**6} MB")
        encoding = _encoding(path)
        yield _lines(stack.enter_context(path.open(encoding=encoding))), encoding


def _spool(pipe: Path, folder: Path) -> Path:
    """Save what comes down a pipe, which can be read only once."""
    copy = folder / "recording.csv"
    with pipe.open("rb") as source, copy.open("wb") as target:
        while target.tell() <= MAX_CSV_BYTES and (block := source.read(_BLOCK)):
            target.write(block)
    return copy


def _encoding(path: Path) -> str:
    """Return the encoding in which the whole file can be read."""
    with path.open("rb") as file:
        marked = detect_encoding(file.read(4))
    is_wide = marked.startswith(("utf-16", "utf-32"))
    for encoding in [marked] if is_wide else ["utf-8-sig", FALLBACK_ENCODING]:
        try:
            _check_length(path, encoding)
        except UnicodeError:
            continue
        return encoding
    raise InputError("it is neither a bag nor text in a known encoding; save it as UTF-8")


def _check_length(path: Path, encoding: str) -> None:
    count = 0
    with path.open(encoding=encoding) as file:
        while block := file.read(_BLOCK):
            count += block.count("\n")
            if count > MAX_SAMPLES + HEADER_LINES:
                raise InputError(
                    f"it has too many rows: the limit is {MAX_SAMPLES:,}; "
                    "cut it, a minute is plenty"
                )


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(_MAX_LINE):
        line = line.rstrip(_PADDING)
        if len(line) == _MAX_LINE:
            raise InputError(f"it has a line of more than {_MAX_LINE:,} characters")
        if line:
            yield line
