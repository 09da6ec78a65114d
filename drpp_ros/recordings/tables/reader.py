"""Reads the rows of any layout into messages."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.listing import counted, listing
from drpp_ros.recordings.recording import Meaning, Recording
from drpp_ros.recordings.tables.cells import CellError, Numbers, looks_like_data
from drpp_ros.recordings.tables.clock import Clock, find_stamps, find_time
from drpp_ros.recordings.tables.columns import Columns
from drpp_ros.recordings.tables.fields import FieldReader
from drpp_ros.recordings.tables.header import Header, find_header, split_rows
from drpp_ros.recordings.tables.headings import Renaming
from drpp_ros.recordings.tables.lines import FALLBACK_ENCODING, HEADER_LINES, open_lines
from drpp_ros.recordings.topics import reworded

_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)")  # Not a spreadsheet's #VALUE!
_CUT_SHORT = "that the end of the file cuts short"
_MOST_BACKWARD_STEPS = 0.25
_LONGEST_PERIOD = 1.0  # s


def read_csv(
    path: Path, state_topic: str | None, command_topic: str | None, renamings: Sequence[str]
) -> Recording:
    """Read a CSV file, after giving its columns the new names of the `--column` options."""
    options = [Renaming(text) for text in renamings]
    try:
        with open_lines(path) as (lines, encoding):
            top = list(islice(lines, HEADER_LINES + 1))
            header = find_header(top, options)
            table = _Table(header, Columns(header.layout.signals, state_topic, command_topic))
            table.read(chain(top[header.lines :], lines))
        recording = table.recording(path.name)
    except (InputError, csv.Error) as error:
        raise reworded(error, f"{path}: {error}") from error
    if encoding != FALLBACK_ENCODING:
        return recording
    guess = Meaning("the text", "Windows-1252, because it is not UTF-8")
    return replace(recording, reading=(*recording.reading, guess))


class _Table:
    """Gathers the messages of a file's rows, and counts the rows that give none."""

    def __init__(self, header: Header, columns: Columns) -> None:
        self._header = header
        self._layout = header.layout
        self._columns = columns
        self._numbers = Numbers()
        time = find_time(self._layout.headings)
        assert time, "a header has a time"
        self._time = time
        stamps = find_stamps(self._layout.headings)
        self._state_stamp = stamps.get(columns.state_topic.casefold())
        self._command_stamp = stamps.get((columns.command_topic or columns.state_topic).casefold())
        self._states = FieldReader(self._numbers)
        self._commands = FieldReader(self._numbers)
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
            try:
                if self._may_be_cut() and len(row) < width_before:
                    self._dropped[_CUT_SHORT] += 1
                else:
                    self._read_row(row)
            except InputError as error:
                in_last_cell = isinstance(error, CellError) and error.column == len(row) - 1
                if not (self._may_be_cut() and in_last_cell):
                    raise self._at_line(self._header.lines + rows.line_num, row, error) from None
                self._dropped[_CUT_SHORT] += 1
            width_before = len(row)

    def recording(self, name: str) -> Recording:
        """Return what was read."""
        events = self._layout.assemble(self._events)
        states = [event for event in events if not event.is_command]
        _check_times(states)
        joints = list(dict.fromkeys(name for event in states for name in event.sample.names))
        dropped = [f"dropped {counted(count, 'row')} {why}" for why, count in self._dropped.items()]
        notes = [*dict.fromkeys(self._layout.notes), *self._columns.notes(), *dropped]
        has_topics = not self._layout.name_columns
        return Recording(
            name,
            events,
            "joint_state" if self._columns.commands else "measured",
            notes=tuple(notes),
            reading=tuple(self._reading(name, len(states), joints)),
            state_topic=self._columns.state_topic if has_topics else "",
            command_topic=self._columns.command_topic,
            numbered=bool(joints) and self._layout.is_numbered(joints),
        )

    def _watching_ends(self, lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            self._last_line_is_whole = line.endswith("\n")
            yield line

    def _may_be_cut(self) -> bool:
        return not self._last_line_is_whole and bool(self._events)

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
        return row in self._header.repeats

    def _read_row(self, row: list[str]) -> None:
        if not self._layout.is_message(row):
            self._dropped["of other text, such as reports of lost messages"] += 1
            return
        row = self._as_wide_as_header(row)
        arrival = self._time.read(row, self._numbers)
        if arrival is None:
            self._dropped["with no time"] += 1
            return
        events = []
        usual = self._columns.commands
        if usual and (command := self._commands.read(row, self._layout.locate(row, usual))):
            names, (effort,) = command
            stamp = self._stamp(row, self._command_stamp, arrival)
            events.append(Event(arrival, True, JointSample(stamp, names, effort=effort)))
        if state := self._states.read(row, self._layout.locate(row, self._columns.states)):
            names, fields = state
            stamp = self._stamp(row, self._state_stamp, arrival)
            events.append(Event(arrival, False, JointSample(stamp, names, *fields)))
        self._events += events
        self._rows_without_message += not events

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

    def _stamp(self, row: list[str], clock: Clock | None, arrival: int) -> int:
        stamp = clock.read(row, self._numbers) if clock else None
        return arrival if stamp is None else stamp

    def _at_line(self, line: int, row: list[str], error: InputError) -> InputError:
        if not isinstance(error, CellError):
            return InputError(f"line {line} {error}")
        headings = self._layout.headings
        is_named = error.column < len(headings) and len(row) <= len(headings)
        column = repr(headings[error.column].text) if is_named else error.column + 1
        cell = "".join(row[error.column : error.column + 1])
        return InputError(f"line {line}, column {column}: {cell[:40]!r} {error}")

    def _reading(self, name: str, states: int, joints: list[str]) -> list[Meaning]:
        reading = [Meaning(name, f"{self._layout.title}: {counted(states, 'state')}")]
        stamps = list(dict.fromkeys(filter(None, [self._state_stamp, self._command_stamp])))
        if all(stamp.headings != self._time.headings for stamp in stamps):
            reading.append(self._time.meaning("time of receipt" if stamps else "time"))
        reading += [stamp.meaning("the stamp") for stamp in stamps]
        names = self._layout.name_columns
        source = listing(heading.text for heading in names) or "the header"
        reading.append(Meaning(source, f"the joints {listing(joints)}"))
        reading += self._columns.meanings()

        clocks = [heading for clock in (self._time, *stamps) for heading in clock.headings]
        explained = self._columns.explained() | {heading.column for heading in clocks + names}
        ignored = [
            heading.text
            for heading in self._layout.headings
            if heading.column not in explained and (heading.name or not heading.doubt)
        ]
        if ignored:
            reading.append(Meaning(listing(ignored), "ignored"))
        return reading + self._reading_of_lines()

    def _reading_of_lines(self) -> list[Meaning]:
        reading = []
        if titles := self._header.titles:
            lines = f"{counted(len(titles), 'line')} above the header"
            reading.append(Meaning(f"{lines}, from {titles[0][:60]!r}", "ignored"))
        if self._comments:
            reading.append(Meaning(counted(self._comments, "comment line"), "ignored"))
        if self._rows_without_message:
            rows = counted(self._rows_without_message, "row")
            reading.append(Meaning(f"{rows} with no position or command", "ignored"))
        if not self._last_line_is_whole and _CUT_SHORT not in self._dropped:
            reading.append(Meaning("the last row", "taken to be whole, though it has no line end"))
        return reading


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
