"""Finds the header among a file's first lines, with its separator and its layout."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.recordings.tables.cells import is_number, looks_like_data
from drpp_ros.recordings.tables.clock import find_time
from drpp_ros.recordings.tables.headings import (
    Heading,
    Renaming,
    check_renamings,
    read_headings,
    with_units,
)
from drpp_ros.recordings.tables.layouts import (
    JointThenQuantity,
    Layout,
    Numbered,
    OneJoint,
    QuantityThenJoint,
    RowPerJoint,
)
from drpp_ros.recordings.tables.tool_layouts import FlatJointState, Rtde, TopicEcho
from drpp_ros.recordings.tables.units import find_unit
from drpp_ros.recordings.tables.words import positioned_joints

LAYOUTS = (
    FlatJointState,
    RowPerJoint,
    Rtde,
    JointThenQuantity,
    Numbered,
    QuantityThenJoint,
    OneJoint,
)

_SEPARATORS = "\t;,| "
_LONGEST_HEADER = 100_000  # Characters.
_LONGEST_TITLE = 100_000
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \n]+(?: +[\[(][^\])]{0,30}[\])])?)')
_QUOTED_CELLS = re.compile(r'"[\t;,|] *"')
_UNNAMED_ARRAY = re.compile(r".*position[\[./]?\d+\]?", re.IGNORECASE)
_ROSTOPIC_TIMES = ("%time", "field.header.stamp")


class Header(NamedTuple):
    """How to read a file's rows.

    Attributes:
        lines: How many lines come before the rows.
        repeats: The header and the row of units, which a joined file has again further down.
        titles: The other lines with text that come before the rows.
    """

    layout: Layout
    separator: str
    lines: int
    repeats: list[list[str]]
    titles: Sequence[str] = ()


class _Candidate(NamedTuple):
    """A line that may be the header. Of two, the one with the greater `merit` is."""

    merit: tuple[bool, bool, int, bool, int]
    cells: list[str]
    separator: str
    lines: int

    @property
    def is_complete(self) -> bool:
        return self.merit[0]


def split_rows(lines: Iterable[str], separator: str) -> Any:
    """Return a `csv.reader`."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")


def find_header(lines: Sequence[str], renamings: Sequence[Renaming]) -> Header:
    """Find the header below any title, or raise and say what the likeliest line lacks."""
    if not "".join(lines).strip():
        raise InputError("it is empty, with not even a header")
    top = _top(lines)
    best = max(_candidates(top, renamings), key=lambda each: each.merit, default=None)
    if best is None or not best.is_complete:
        if not renamings and (echo := _topic_echo(top)):
            return echo
        raise _no_header(best, renamings)
    check_renamings(best.cells, renamings)
    headings = read_headings(best.cells, renamings)
    if any(heading.name.startswith("field.") for heading in headings):
        headings = [_in_nanoseconds(heading) for heading in headings]
    return _with_surroundings(best, headings, lines)


def _with_surroundings(best: _Candidate, headings: list[Heading], lines: Sequence[str]) -> Header:
    """Take the units from the next line with text, or else from the last one above the header."""
    filled = [number for number, line in enumerate(lines) if line.strip(_SEPARATORS + "\n")]
    is_headerless = not any(best.cells)
    above = [number for number in filled if number < best.lines - (not is_headerless)]
    below = [number for number in filled if number >= best.lines]
    end, repeats = best.lines, [best.cells]
    for number in below[:1] + above[-1:]:
        cells = _cells(lines[number], best.separator)
        # Above the header, `unit,deg` is a remark and not a unit for the second column.
        if _is_row_of_units(cells) and (number in below or _fits(cells, headings)):
            headings = with_units(headings, cells)
            end, repeats = max(end, number + 1), [best.cells, cells]
            above = [each for each in above if each != number]
            break
    titles = [lines[number].strip() for number in above]
    return Header(_layout(headings), best.separator, end, repeats, titles)


def _fits(units: Sequence[str], headings: Sequence[Heading]) -> bool:
    """Tell whether there is a unit for each column that holds a joint's values."""
    labelled = {column for column, cell in enumerate(units) if find_unit(cell.strip("# "))}
    return all(each.heading.column in labelled for each in _layout(headings).signals)


def _top(lines: Sequence[str]) -> list[str]:
    """Return the lines that may be the header, so that a file of another kind is soon refused."""
    starts = accumulate(map(len, lines), initial=0)
    return [line for line, start in zip(lines, starts, strict=False) if start <= _LONGEST_TITLE]


def _candidates(lines: Sequence[str], renamings: Sequence[Renaming]) -> Iterator[_Candidate]:
    found = False
    for number, line in enumerate(lines):
        splits = {separator: _cells(line, separator) for separator in _SEPARATORS}
        for separator, cells in splits.items():
            if len(cells) < 2:
                continue
            candidate = _candidate(cells, separator, number + 1, renamings)
            if looks_like_data(cells) and not candidate.is_complete and found:
                return
            if looks_like_data(cells) and any(map(is_number, cells[:2])):
                # With --column, a file needs no header.
                candidate = _candidate([""] * len(cells), separator, number, renamings)
            found = found or candidate.is_complete
            yield candidate


def _candidate(
    cells: list[str], separator: str, lines: int, renamings: Sequence[Renaming]
) -> _Candidate:
    headings = read_headings(cells, renamings)
    signals = _layout(headings).signals
    has_time = find_time(headings) is not None
    has_positions = any(each.field == "position" for each in signals)
    filled = sum(map(bool, cells))
    merit = (has_time and has_positions, has_positions, len(signals), has_time, filled)
    return _Candidate(merit, cells, separator, lines)


def _cells(line: str, separator: str) -> list[str]:
    line = line[:_LONGEST_HEADER].replace("\0", "")
    if separator == " " and _QUOTED_CELLS.search(line):
        return []
    if separator == " ":  # A comment sign and a unit in brackets are no columns of their own.
        line = line.lstrip("# ").removeprefix("% ")
        return ["".join(parts) for parts in _SPACED_CELL.findall(line)]
    return next(split_rows([line], separator), [])


def _layout(headings: Sequence[Heading]) -> Layout:
    """Return the first layout that finds positions and torques, or else as much as any finds."""

    def merit(layout: Layout) -> tuple[bool, ...]:
        positioned = positioned_joints(layout.signals)
        torques = [each for each in layout.signals if each.field in ("effort", "command")]
        has_torques = any(each.joint.casefold() in positioned for each in torques)
        tells_joints_apart = not isinstance(layout, OneJoint)
        return bool(positioned), tells_joints_apart, has_torques, bool(layout.signals)

    return max((kind(headings) for kind in LAYOUTS), key=merit)


def _in_nanoseconds(heading: Heading) -> Heading:
    """`rostopic` writes nanoseconds, which in simulated time their size does not show."""
    if heading.name in _ROSTOPIC_TIMES and not heading.unit:
        return heading._replace(unit="ns")
    return heading


def _is_row_of_units(cells: Sequence[str]) -> bool:
    labels = {cell.strip("# []()") for cell in cells} - {""}
    has_a_unit = any(map(find_unit, labels)) or labels == {"-"}
    return has_a_unit and not any(is_number(cell) and cell.strip() != "1" for cell in cells)


def _topic_echo(lines: Sequence[str]) -> Header | None:
    for line in lines:
        for separator in _SEPARATORS[:-1]:
            if cells := TopicEcho.header_for(_cells(line, separator)):
                return Header(TopicEcho(read_headings(cells, ())), separator, 0, [])
    return None


def _no_header(best: _Candidate | None, renamings: Sequence[Renaming]) -> InputError:
    remedy = "say what the columns hold with --column, as in --column 1=time --column '2-7=q*'"
    if best is None or not any(best.merit[:-1]):
        return InputError(f"no line at its top is a header with a time and positions; {remedy}")
    check_renamings(best.cells, renamings)
    begins = f"the header begins {best.cells[:4]}"
    if find_time(read_headings(best.cells, renamings)) is None:
        return InputError(f"no column is called `time`; {begins}; name one with --column X=time")
    if any(_UNNAMED_ARRAY.fullmatch(cell.strip()) for cell in best.cells):
        return InputError(
            "the columns are numbered in a message's order, which may not be the model's; if it "
            "is, say so for each quantity, as with --column '/joint_states/position.*=q*'"
        )
    return InputError(f"no column is called `<joint>/position` or the like; {begins}; {remedy}")
