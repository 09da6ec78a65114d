"""From a file's bytes to its lines, however it was saved, and from a row's cells to numbers."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TextIO

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.files import detect_encoding
from drpp_ros.inputs.messages import Values
from drpp_ros.recordings.recording import MAX_SAMPLES

MAX_CSV_BYTES = 500_000_000
HEADER_LINES = 100
FALLBACK_ENCODING = "cp1252"
_MAX_LINE = 10**6
_BLOCK = 2**20
_PADDING = "\x1a\0"  # DOS ends a file with the first, and a power cut leaves the second.
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "<na>"}
_LIST = re.compile(r"\s*(?:\[|\(.*,|array\()")
_NUMBER_START = re.compile(r"\s*[-+\u2212]?[.,]?\d")
# `ros2 topic echo` prints this without quoting it, though its bytes may be separators or quotes.
_PUBLISHER_GID = re.compile(
    r"""\{'implementation_identifier': '\w*', 'data': b(['"])(?:\\.|[^\\]){0,64}?\1\}"""
)


@contextmanager
def open_lines(path: Path) -> Iterator[tuple[Iterator[str], str, int]]:
    """Open a file that is within the limits, and give its lines, its encoding and its length.

    Every line but a cut one ends in a line feed. The length counts those that are not empty.
    """
    with ExitStack() as stack:
        if not path.is_file():
            path = _spool(path, Path(stack.enter_context(TemporaryDirectory(prefix="drpp-"))))
        if path.stat().st_size > MAX_CSV_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_CSV_BYTES // 10**6} MB")
        encoding, length = _survey(path)
        yield _lines(stack.enter_context(path.open(encoding=encoding))), encoding, length


def _spool(pipe: Path, folder: Path) -> Path:
    """Save what comes down a pipe, which can be read only once."""
    copy = folder / "recording.csv"
    with pipe.open("rb") as source, copy.open("wb") as target:
        while target.tell() <= MAX_CSV_BYTES and (block := source.read(_BLOCK)):
            target.write(block)
    return copy


def check_rows(count: int) -> None:
    """Refuse a file with this many rows, if that is past the limit."""
    if count > MAX_SAMPLES:
        raise InputError(
            f"it has too many rows: the limit is {MAX_SAMPLES:,}; cut it, a minute is plenty"
        )


def _survey(path: Path) -> tuple[str, int]:
    """Return the encoding in which the whole file can be read, and how many lines are not empty."""
    with path.open("rb") as file:
        marked = detect_encoding(file.read(4))
    is_wide = marked.startswith(("utf-16", "utf-32"))
    for encoding in [marked] if is_wide else ["utf-8-sig", FALLBACK_ENCODING]:
        count = 0
        with suppress(UnicodeError), path.open(encoding=encoding) as file:
            while block := file.read(_BLOCK) + file.readline(_MAX_LINE):
                lines = block.split("\n")
                count += len(lines) - lines.count("")
                check_rows(count - HEADER_LINES)
            return encoding, count
    raise InputError("it is neither a bag nor text in a known encoding; save it as UTF-8")


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(_MAX_LINE):
        line = line.rstrip(_PADDING)
        if len(line) == _MAX_LINE:
            raise InputError(f"it has a line of more than {_MAX_LINE:,} characters")
        if line:
            yield _PUBLISHER_GID.sub("None", line, count=1)


class Column(NamedTuple):
    """Where a value is in a row, and the factor that turns it into SI."""

    place: int
    scale: float = 1.0


class CellError(InputError):
    """A cell cannot be read. The reader adds the line, the column and the cell to the problem."""

    def __init__(self, column: int, problem: str) -> None:
        super().__init__(problem)
        self.column = column


class NumberReader:
    """Reads the numbers of one file, all of which must have the same decimal mark."""

    def __init__(self) -> None:
        self._decimal_mark = ""

    def array(self, row: Sequence[str], columns: Sequence[Column | None]) -> Values:
        """Read one field of a message, in SI units. It is empty if all of its cells are."""
        if not any(columns):
            return ()
        if self._decimal_mark == ".":
            try:  # Most rows of most files hold only plain numbers.
                si = [float(row[each.place]) * each.scale if each else np.nan for each in columns]
                return np.array(si, float)
            except ValueError:
                pass
        if not any(each and row[each.place].strip() for each in columns):
            return ()
        return np.array(
            [self.value(row, each.place) * each.scale if each else np.nan for each in columns]
        )

    def value(self, row: Sequence[str], column: int) -> float:
        """Read a cell. An empty one is NaN."""
        if _LIST.match(row[column]):
            raise CellError(column, "is a list; give each of its values a column of its own")
        text = self.plain(row, column)
        try:
            return float(text)
        except ValueError:
            if text.lower() in _MISSING:
                return math.nan
            raise CellError(column, "is not a number") from None

    def plain(self, row: Sequence[str], column: int) -> str:
        """Return a cell as Python spells numbers."""
        text = row[column].strip()
        if not text.isascii():
            text = text.replace("\u2212", "-").strip("\ufeff\u200b")
        mark = "," if "," in text else "." if "." in text else self._decimal_mark
        if self._decimal_mark not in ("", mark):
            problem = f"has {mark!r}, but earlier decimals have {self._decimal_mark!r}"
            raise CellError(column, problem)
        self._decimal_mark = mark
        return text.replace(",", ".")


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that it has no value."""
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    try:
        float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return False
    return "_" not in cell


def looks_like_data(cells: Sequence[str]) -> bool:
    """Tell a row of values from a title, a header or a row of units."""
    filled = [cell for cell in cells if cell.strip()]
    numbers = sum(bool(_NUMBER_START.match(cell)) for cell in filled)
    return numbers > 1 and 2 * numbers >= len(filled)
