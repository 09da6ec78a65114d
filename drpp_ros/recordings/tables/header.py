"""Finds the header among a file's first lines, with its separator and its layout."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.recordings.tables.cells import is_number, looks_like_data
from drpp_ros.recordings.tables.headings import (
    Renaming,
    check_renamings,
    find_unit,
    read_headings,
    with_units,
)
from drpp_ros.recordings.tables.layouts import Layout, TopicEcho, find_layout
from drpp_ros.recordings.tables.signals import joints_with
from drpp_ros.recordings.tables.times import find_time

_SEPARATORS = "\t;,| "
_LONGEST_HEADER = 100_000  # Characters.
_LONGEST_TITLE = 100_000  # So that a file of another kind is soon refused.
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \n]+(?: +[\[(][^\])]{0,30}[\])])?)')
_QUOTED_CELLS = re.compile(r'"[\t;,|] *"')
_UNNAMED_ARRAY = re.compile(r".*position[\[./]?\d+\]?", re.IGNORECASE)


class TableHeader(NamedTuple):
    """How to read a file's rows.

    Attributes:
        lines: How many lines come before the rows.
        cells: The header's, as the file has them.
        units: The row of units, if there is one. A joined file has both again further down.
        titles: The other lines with text that come before the rows.
    """

    layout: Layout
    separator: str
    lines: int
    cells: list[str]
    units: Sequence[str] = ()
    titles: Sequence[str] = ()

    @property
    def has_time(self) -> bool:
        """Whether some column holds the time."""
        return find_time(self.layout.headings) is not None

    @property
    def has_positions(self) -> bool:
        """Whether some column holds a position."""
        return bool(joints_with(self.layout.signals, "position"))

    @property
    def is_complete(self) -> bool:
        """Whether there are positions and a time."""
        return self.has_positions and self.has_time

    def merit(self) -> tuple[int, ...]:
        """Of two lines, the one with the greater merit is the header."""
        signals = self.layout.signals
        filled = sum(map(bool, self.cells))
        return self.is_complete, self.has_positions, len(signals), self.has_time, filled


def split_rows(lines: Iterable[str], separator: str) -> Any:
    """Return a `csv.reader`."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")


def find_header(lines: Sequence[str], renamings: Sequence[Renaming]) -> TableHeader:
    """Find the header below any title, or raise and say what the likeliest line lacks."""
    if not "".join(lines).strip():
        raise InputError("it is empty, with not even a header")
    starts = accumulate(map(len, lines), initial=0)
    top = [line for line, start in zip(lines, starts, strict=False) if start <= _LONGEST_TITLE]
    best = max(_candidates(top, renamings), key=TableHeader.merit, default=None)
    if best and best.is_complete:
        check_renamings(best.cells, renamings)
        return _with_units_and_titles(best, lines)
    for line in () if renamings else top:
        for separator in _SEPARATORS.strip(" "):
            if echo := TopicEcho.of(_cells(line, separator)):
                return TableHeader(echo, separator, 0, [])
    raise _no_header(best, renamings)


def _candidates(lines: Sequence[str], renamings: Sequence[Renaming]) -> Iterator[TableHeader]:
    """Yield each line with each separator, until data follow a complete header."""

    def candidate(cells: list[str], separator: str, end: int) -> TableHeader:
        return TableHeader(find_layout(read_headings(cells, renamings)), separator, end, cells)

    found = False
    for number, line in enumerate(lines):
        is_parted = False
        for separator in _SEPARATORS:
            cells = _cells(line, separator)
            if len(cells) < 2 or (separator == " " and is_parted):  # As in `time,elbow angle`.
                continue
            header = candidate(cells, separator, number + 1)
            if looks_like_data(cells):
                if found and not header.is_complete:
                    return
                if any(map(is_number, cells[:2])):  # With --column, a file needs no header.
                    header = candidate([""] * len(cells), separator, number)
            found = found or header.is_complete
            is_parted = is_parted or header.is_complete
            yield header


def _cells(line: str, separator: str) -> list[str]:
    line = line[:_LONGEST_HEADER].replace("\0", "")
    if separator == " " and _QUOTED_CELLS.search(line):
        return []
    if separator == " ":  # A comment sign and a unit in brackets are no columns of their own.
        line = line.lstrip("# ").removeprefix("% ")
        return ["".join(parts) for parts in _SPACED_CELL.findall(line)]
    return next(split_rows([line], separator), [])


def _with_units_and_titles(header: TableHeader, lines: Sequence[str]) -> TableHeader:
    """Take the units from the next line with text, or else from the last one above the header."""
    filled = [number for number, line in enumerate(lines) if line.strip(_SEPARATORS + "\n")]
    own_line = header.lines - any(header.cells)
    above = [number for number in filled if number < own_line]
    below = [number for number in filled if number >= header.lines]
    for number in below[:1] + above[-1:]:
        units = _cells(lines[number], header.separator)
        # Above the header, `unit,deg` is a remark and not a unit for the second column.
        labelled = {column for column, cell in enumerate(units) if find_unit(cell.strip("# "))}
        fits = all(each.heading.column in labelled for each in header.layout.signals)
        if _is_row_of_units(units) and (number in below or fits):
            layout = find_layout(with_units(header.layout.headings, units))
            header = header._replace(
                layout=layout, lines=max(header.lines, number + 1), units=units
            )
            above = [each for each in above if each != number]
            break
    return header._replace(titles=[lines[number].strip() for number in above])


def _is_row_of_units(cells: Sequence[str]) -> bool:
    labels = {cell.strip("# []()") for cell in cells} - {""}
    has_a_unit = any(map(find_unit, labels)) or labels == {"-"}
    return has_a_unit and not any(is_number(cell) and cell.strip() != "1" for cell in cells)


def _no_header(best: TableHeader | None, renamings: Sequence[Renaming]) -> InputError:
    remedy = "say what the columns hold with --column, as in --column 1=time --column '2-7=q*'"
    if best is None or not (best.layout.signals or best.has_time):
        return InputError(f"no line at its top is a header with a time and positions; {remedy}")
    check_renamings(best.cells, renamings)
    begins = f"the header begins {best.cells[:4]}"
    if not best.has_time:
        return InputError(f"no column is called `time`; {begins}; name one with --column X=time")
    if any(_UNNAMED_ARRAY.fullmatch(cell.strip()) for cell in best.cells):
        return InputError(
            "the columns are numbered in a message's order, which may not be the model's; if it "
            "is, say so for each quantity, as with --column '/joint_states/position.*=q*'"
        )
    return InputError(f"no column is called `<joint>/position` or the like; {begins}; {remedy}")
