"""From the bytes of a CSV file, however it was saved, to a header and rows of numbers."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from drpp_ros.errors import InputError
from drpp_ros.files import read_text
from drpp_ros.recordings.csv_header import header_rank
from drpp_ros.recordings.recording import MAX_SAMPLES, too_long

MAX_CSV_BYTES = 500_000_000
_HEADER_LINES = 100
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)")  # Not a spreadsheet's #VALUE!
_MISSING = {"na", "n/a", "#n/a", "null", "none"}


class Cells:
    """The rows below the header. The separator is the first that splits a line into a header.

    Failing a whole header, `header` is the nearest thing to one, from which `parse_header` can say
    what is missing.
    """

    def __init__(self, path: Path) -> None:
        text = read_text(path, MAX_CSV_BYTES).rstrip("\x1a\0")
        if (count := text.count("\n") - _HEADER_LINES) > MAX_SAMPLES:
            raise too_long("the file", count + _HEADER_LINES)
        self._lines = io.StringIO(text, newline=None)
        self._decimal_mark = ""
        best = 0
        for number, line in enumerate(islice(self._lines, _HEADER_LINES), 1):
            for separator in "\t;,| " if "position" in line.lower() else "\t;,|":
                header: list[str] = next(_reader([line[:100_000].replace("\0", "")], separator), [])
                rank = header_rank(header)
                if rank > best:
                    best = rank
                    self.header = header
                    self._header_line = number
                    self._separator = separator
            if best == 2:
                return
        if not best:
            raise InputError(
                f"none of the first {_HEADER_LINES} lines is a header "
                "with `time` and `<joint>/position` columns"
            )

    def __iter__(self) -> Iterator[list[str]]:
        """Yield rows as long as the header. Skip empty rows, comments and repeats of the header."""
        reader = _reader(self._lines, self._separator)
        width = len(self.header)
        named = max(index for index, name in enumerate(self.header) if name.strip()) + 1
        for row in reader:
            self.line = self._header_line + reader.line_num
            if not "".join(row).strip() or _COMMENT.match(row[0]) or row == self.header:
                continue
            if len(row) > named and "".join(row[width:]).strip():
                raise InputError(
                    f"line {self.line} has {len(row)} cells under a header of {named}; "
                    "if its numbers have decimal commas, save the file with semicolons"
                )
            yield row + [""] * (width - len(row))

    def number(self, row: list[str], column: int) -> float:
        """Read a cell. An empty one is NaN."""
        text = self._plain(row, column)
        try:
            return float(text) if text and text.lower() not in _MISSING else math.nan
        except ValueError:
            raise self._unreadable(row, column, "is not a number") from None

    def nanoseconds(self, row: list[str], column: int, unit: int) -> int:
        """Read a time exactly, which a float cannot at today's date."""
        if not abs(self.number(row, column) * unit) < 2**62:
            raise self._unreadable(
                row, column, "is not a time in seconds; for another unit, write `time [ns]`"
            )
        return round(Decimal(self._plain(row, column)) * unit)

    def _plain(self, row: list[str], column: int) -> str:
        text = row[column].strip()
        if not text.isascii():
            text = text.replace("\u2212", "-").strip("\ufeff\u200b")
        mark = next((mark for mark in ",." if mark in text), "")
        if mark and mark != self._decimal_mark:
            if self._decimal_mark:
                raise self._unreadable(
                    row, column, f"has {mark!r}, but earlier decimals have {self._decimal_mark!r}"
                )
            self._decimal_mark = mark
        return text.replace(",", ".") if mark == "," else text

    def _unreadable(self, row: list[str], column: int, problem: str) -> InputError:
        return InputError(
            f"line {self.line}, column {self.header[column]!r}: {row[column][:40]!r} {problem}"
        )


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
