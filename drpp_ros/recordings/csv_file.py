"""CSV recordings: `time`, then `<joint>/position`, `/velocity`, `/effort` and `/command`."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.files import atomic_write
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.csv_cells import Cells
from drpp_ros.recordings.csv_header import Topic, parse_header
from drpp_ros.recordings.recording import Recording
from drpp_ros.recordings.topics import choose_topics


class _Source:
    """Reads one topic's messages. A joint whose first field is empty is not in the message."""

    def __init__(self, topic: Topic, fields: Sequence[str], is_command: bool) -> None:
        self._stamp = topic.stamp
        self._is_command = is_command
        self._names = list(topic.fields[fields[0]])
        self._columns = [
            [topic.fields.get(field, {}).get(name) for name in self._names] for field in fields
        ]
        self._first = list(topic.fields[fields[0]].values())

    def event(self, cells: Cells, row: list[str], arrival: int) -> Event | None:
        present = [index for index, column in enumerate(self._first) if row[column].strip()]
        if not present:
            return None
        names = (
            self._names
            if len(present) == len(self._names)
            else [self._names[index] for index in present]
        )
        values = [
            _values(cells, row, [columns[index] for index in present]) for columns in self._columns
        ]
        stamp = arrival
        if self._stamp and all(row[column].strip() for column, _ in self._stamp):
            stamp = sum(cells.nanoseconds(row, column, unit) for column, unit in self._stamp)
        if self._is_command:
            return Event(arrival, True, JointSample(stamp, names, effort=values[0]))
        return Event(arrival, False, JointSample(stamp, names, *values))


def _values(cells: Cells, row: list[str], columns: list[int | None]) -> Array | tuple[()]:
    if all(column is None or not row[column].strip() for column in columns):
        return ()
    return np.array([np.nan if column is None else cells.number(row, column) for column in columns])


def read_csv(path: Path, state_topic: str | None, command_topic: str | None) -> Recording:
    """Read a CSV file. In PlotJuggler's export, the columns begin with a topic's name."""
    try:
        cells = Cells(path)
        header = parse_header(cells.header)
        sources = _sources(header.topics, state_topic, command_topic)
        events = []
        for row in cells:
            arrival = cells.nanoseconds(row, header.time, header.time_unit)
            events += [event for source in sources if (event := source.event(cells, row, arrival))]
        _check_clock([event.arrival for event in events if not event.is_command])
    except (InputError, csv.Error) as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from error
    return Recording(path.name, events, "joint_state" if len(sources) > 1 else "measured")


def _sources(
    topics: dict[str, Topic], state_topic: str | None, command_topic: str | None
) -> list[_Source]:
    with_effort = [name for name, topic in topics.items() if name and "effort" in topic.fields]
    with_position = [name for name, topic in topics.items() if "position" in topic.fields]
    chosen, commands = choose_topics(
        "the file", with_position, with_effort, state_topic, command_topic
    )
    if chosen is None:
        raise InputError("the only positions are on the command topic")
    states = [_Source(topics[chosen], ("position", "velocity", "effort"), False)]
    if commands:
        return [_Source(topics[commands], ("effort",), True), *states]
    if "command" in topics[chosen].fields:
        return [_Source(topics[chosen], ("command",), True), *states]
    return states


def _check_clock(stamps: list[int]) -> None:
    steps = np.diff(stamps)
    if (steps < 0).sum() > 0.25 * len(steps):
        raise InputError("the rows are not in order of time; sort them, earliest first")
    if len(steps) and (step := np.median(steps) / 1e9) >= 1:
        raise InputError(
            f"rows are {step:g} s apart; "
            "if the unit is another, call the column `time [ms]` or the like"
        )


def write_csv(
    path: Path, joints: Sequence[str], rows: Iterable[tuple[float, Array, Array]]
) -> None:
    """Write rows of a time, a state and a command."""
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(
            [
                "time",
                *(
                    f"{joint}/{field}"
                    for field in ("position", "velocity", "command")
                    for joint in joints
                ),
            ]
        )
        writer.writerows(
            [f"{time:.9f}", *state.tolist(), *command.tolist()] for time, state, command in rows
        )
        text.detach()
