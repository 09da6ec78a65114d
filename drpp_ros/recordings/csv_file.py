"""Reads a CSV file of any layout, and writes the plainest one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, compress, islice
from pathlib import Path
from typing import Any

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.files import atomic_write
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.listing import counted, listing
from drpp_ros.recordings.recording import Meaning, Recording
from drpp_ros.recordings.tables.cells import (
    FALLBACK_ENCODING,
    HEADER_LINES,
    CellError,
    NumberReader,
    check_rows,
    looks_like_data,
    open_lines,
)
from drpp_ros.recordings.tables.header import TableHeader, find_header, split_rows
from drpp_ros.recordings.tables.headings import BY_USER, Renaming
from drpp_ros.recordings.tables.signals import ColumnChoice
from drpp_ros.recordings.tables.times import find_stamps, find_time

_WRITTEN = ("position", "velocity", "command")
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)")  # Not a spreadsheet's #VALUE!
_CUT_SHORT = "that the end of the file cuts short"
_MOST_BACKWARD_STEPS = 0.25
_LONGEST_PERIOD = 1.0  # s


def write_csv(
    path: Path, joints: Sequence[str], rows: Iterable[Sequence[Any]], with_effort: bool = False
) -> None:
    """Write rows of a time, a state, a command and, `with_effort`, a measured effort."""
    fields = [*_WRITTEN, "effort"] if with_effort else _WRITTEN
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(["time", *(f"{joint}/{field}" for field in fields for joint in joints)])
        for time, *values in rows:
            writer.writerow([f"{time:.9f}", *np.concatenate(values).tolist()])
        text.detach()


def read_csv(
    path: Path, state_topic: str | None, command_topic: str | None, renamings: Sequence[str]
) -> Recording:
    """Read a CSV file, after giving its columns the new names of the `--column` options."""
    options = [Renaming(text) for text in renamings]
    try:
        with open_lines(path) as (lines, encoding, length):
            top = list(islice(lines, HEADER_LINES + 1))
            header = find_header(top, options)
            check_rows(length - sum(line != "\n" for line in top[: header.lines]))
            table = _TableReader(header, state_topic, command_topic)
            table.read(chain(top[header.lines :], lines))
        return table.recording(path.name, encoding)
    except (InputError, csv.Error) as error:
        kind = type(error) if isinstance(error, InputError) else InputError
        raise kind(f"{path}: {error}") from error


class _TableReader:
    """Gathers the messages of a file's rows, and counts the rows that give none."""

    def __init__(
        self, header: TableHeader, state_topic: str | None, command_topic: str | None
    ) -> None:
        self._header = header
        self._layout = header.layout
        self._columns = columns = ColumnChoice(header.layout.signals, state_topic, command_topic)
        self._numbers = NumberReader()
        time = find_time(self._layout.headings)
        assert time, "a header has a time"
        self._time = time
        stamps = find_stamps(self._layout.headings)
        self._state_stamp = stamps.get(columns.state_topic.casefold())
        self._command_stamp = stamps.get((columns.command_topic or columns.state_topic).casefold())
        # One list for equal names saves memory.
        self._shared: Callable[[tuple[str, ...]], list[str]] = cache(list)
        self._events: list[Event] = []
        self._dropped: Counter[str] = Counter()
        self._comments = 0
        self._rows_without_message = 0
        self._last_line_is_whole = True

    def read(self, lines: Iterable[str]) -> None:
        """Read the rows. A last line that was cut short is dropped."""
        rows = split_rows(self._watching_ends(lines), self._header.separator)
        width_before = line_before = 0
        for row in rows:
            if rows.line_num > line_before + 1:
                self._check_quotes(row, self._header.lines + line_before + 1)
            line_before = rows.line_num
            if self._is_filler(row):
                continue
            may_be_cut = not self._last_line_is_whole and self._events
            try:
                if may_be_cut and len(row) < width_before:
                    self._dropped[_CUT_SHORT] += 1
                else:
                    self._read_row(row)
            except InputError as error:
                in_last_cell = isinstance(error, CellError) and error.column == len(row) - 1
                if not (may_be_cut and in_last_cell):
                    raise self._at_line(self._header.lines + rows.line_num, row, error) from None
                self._dropped[_CUT_SHORT] += 1
            width_before = len(row)

    def recording(self, name: str, encoding: str) -> Recording:
        """Return what was read."""
        events = self._layout.assemble(self._events)
        states = [event for event in events if not event.is_command]
        _check_times(states)
        joints = list(dict.fromkeys(name for event in states for name in event.sample.names))
        dropped = [f"dropped {counted(count, 'row')} {why}" for why, count in self._dropped.items()]
        notes = [*dict.fromkeys(self._layout.notes), *self._columns.notes(), *dropped]
        reading = (
            Meaning(name, f"{self._layout.title}: {counted(len(states), 'state')}"),
            *self._reading_of_columns(joints),
            *self._reading_of_lines(encoding),
        )
        return Recording(
            name,
            events,
            "joint_state" if self._columns.commands else "measured",
            notes=tuple(notes),
            reading=reading,
            state_topic="" if self._layout.name_columns else self._columns.state_topic,
            command_topic=self._columns.command_topic,
            numbered=bool(joints) and self._layout.is_numbered(joints),
        )

    def _watching_ends(self, lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            self._last_line_is_whole = line.endswith("\n")
            yield line

    def _check_quotes(self, row: list[str], line: int) -> None:
        """A quoted remark may run over several lines, but not over other rows."""
        quoted = (text for cell in row for text in cell.split("\n")[1:])
        if any(looks_like_data(text.split(self._header.separator)[:3]) for text in quoted):
            raise InputError(f'line {line} opens a quote (") over the rows below it; remove it')

    def _is_filler(self, row: list[str]) -> bool:
        """Tell whether a row is empty, a comment, or the header again."""
        if not any(map(str.strip, row)):
            return True
        if _COMMENT.match(row[0]):
            self._comments += 1
            return True
        return row in (self._header.cells, self._header.units)

    def _read_row(self, row: list[str]) -> None:
        if not self._layout.is_message(row):
            self._dropped["of other text, such as reports of lost messages"] += 1
            return
        row = self._as_wide_as_header(row)
        arrival = self._time.read(row, self._numbers)
        if arrival is None:
            self._dropped["with no time"] += 1
            return
        count = len(self._events)
        self._read_message(row, arrival, is_command=True)
        self._read_message(row, arrival, is_command=False)
        self._rows_without_message += len(self._events) == count

    def _read_message(self, row: list[str], arrival: int, is_command: bool) -> None:
        """Add the row's command or state. A joint whose first field is empty is no part of it."""
        usual = self._columns.commands if is_command else self._columns.states
        if usual is None:
            return
        names, fields = self._layout.locate(row, usual)
        is_present = [each and row[each.place].strip() for each in fields[0]]
        if not any(is_present):
            return
        if not all(is_present):
            names = list(compress(names, is_present))
            fields = [list(compress(columns, is_present)) for columns in fields]
        arrays = [self._numbers.array(row, columns) for columns in fields]
        if is_command:  # It has only an effort.
            arrays = [(), (), *arrays]
        stamps = self._command_stamp if is_command else self._state_stamp
        stamp = stamps.read(row, self._numbers) if stamps else None
        if stamp is None:
            stamp = arrival
        sample = JointSample(stamp, self._shared(tuple(names)), *arrays)
        self._events.append(Event(arrival, is_command, sample))

    def _as_wide_as_header(self, row: list[str]) -> list[str]:
        width = len(self._layout.headings)
        if len(row) == width:
            return row
        if not self._layout.ragged and "".join(row[width:]).strip():
            raise InputError(
                f"has {len(row)} cells under a header of {width}; "
                "if its numbers have decimal commas, save the file with semicolons"
            )
        return row + [""] * (width - len(row))

    def _at_line(self, line: int, row: list[str], error: InputError) -> InputError:
        if not isinstance(error, CellError):
            return InputError(f"line {line} {error}")
        headings = self._layout.headings
        is_named = error.column < len(headings) and len(row) <= len(headings)
        column = repr(headings[error.column].text) if is_named else error.column + 1
        cell = "".join(row[error.column : error.column + 1])
        return InputError(f"line {line}, column {column}: {cell[:40]!r} {error}")

    def _reading_of_columns(self, joints: list[str]) -> Iterator[Meaning]:
        stamps = list(dict.fromkeys(filter(None, [self._state_stamp, self._command_stamp])))
        if all(stamp.headings != self._time.headings for stamp in stamps):
            yield self._time.meaning("time of receipt" if stamps else "time")
        yield from (stamp.meaning("the stamp") for stamp in stamps)
        source = listing(heading.text for heading in self._layout.name_columns) or "the header"
        yield Meaning(source, f"the joints {listing(joints)}")
        yield from self._columns.meanings()

        explained = [heading for time in (self._time, *stamps) for heading in time.headings]
        explained += self._layout.name_columns
        explained += [each.heading for each in (*self._columns.used, *self._columns.setpoints)]
        places = {heading.column for heading in explained}
        if ignored := listing(
            heading.text
            for heading in self._layout.headings
            if heading.column not in places and (heading.name or heading.rank == BY_USER)
        ):
            yield Meaning(ignored, "ignored")

    def _reading_of_lines(self, encoding: str) -> Iterator[Meaning]:
        if titles := self._header.titles:
            lines = f"{counted(len(titles), 'line')} above the header"
            yield Meaning(f"{lines}, from {titles[0][:60]!r}", "ignored")
        if self._comments:
            yield Meaning(counted(self._comments, "comment line"), "ignored")
        if self._rows_without_message:
            rows = counted(self._rows_without_message, "row")
            yield Meaning(f"{rows} with no position or command", "ignored")
        if not self._last_line_is_whole and _CUT_SHORT not in self._dropped:
            yield Meaning("the last row", "taken to be whole, though it has no line end")
        if encoding == FALLBACK_ENCODING:
            yield Meaning("the text", "Windows-1252, because it is not UTF-8")


def _check_times(states: Sequence[Event]) -> None:
    steps = np.diff([event.arrival for event in states])
    if not len(steps):
        return
    if np.mean(steps < 0) > _MOST_BACKWARD_STEPS:
        raise InputError("the rows are not in order of time; sort them, earliest first")
    if not steps.any() and len({event.sample.stamp for event in states}) == 1:
        raise InputError(
            "every row has the same time; the publisher must stamp its messages, and a "
            "spreadsheet must save all the digits"
        )
    period = np.median(steps) / 1e9
    if period >= _LONGEST_PERIOD:
        raise InputError(
            f"rows are {period:g} s apart; if the unit is another, call the column `time [ms]` "
            "or the like, as with --column 'time=time [ms]'"
        )
