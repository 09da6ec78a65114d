"""The layouts that programs write. PlotJuggler's is `layouts.JointThenQuantity`."""

import re
from collections.abc import Sequence
from itertools import takewhile

from drpp_ros.errors import InputError
from drpp_ros.recordings.listing import listing
from drpp_ros.recordings.tables.cells import is_number
from drpp_ros.recordings.tables.layouts import Column, Layout, Message, Numbered
from drpp_ros.recordings.tables.words import Signal, pattern, signal

_FIELDS = ("position", "velocity", "effort")
_MOST_NAMES = 1000
_WHOLE_NUMBER = re.compile(r"\d+(?:[.,]0+)?", re.ASCII)
_RTDE_TORQUES = {  # In order of preference, each with its warning.
    "actual_current_as_torque": "",
    "target_moment": "target_moment is the torque that the controller plans, and shows no "
    "contact; for the measured current, add --column 'actual_current_*=tau* [A]'",
    "actual_current": "the only effort is actual_current, which is in A and not in N m",
}
_ECHO_INFO = ["source_timestamp", "received_timestamp", "published", "received"]
_ECHO_HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]


class Rtde(Numbered):
    """Universal Robots' RTDE recorder: `actual_q_0`, `actual_qd_0`, and a choice of torques."""

    title = "the layout of UR's RTDE recorder"

    def find_signals(self) -> list[Signal]:
        """Read the best torque that was recorded as the effort, unless the user has named one."""
        signals = super().find_signals()
        variables = {
            heading: heading.name.lower().replace(" ", "_").rpartition("_")
            for heading in self.headings
        }
        recorded = {variable for variable, _, number in variables.values() if number.isdecimal()}
        torque = next((name for name in _RTDE_TORQUES if name in recorded), None)
        if "actual_q" not in recorded or not torque:
            return []
        if any(each.field == "effort" for each in signals):
            return signals
        self.notes += filter(None, [_RTDE_TORQUES[torque]])
        return signals + [
            Signal(heading, "", number, "effort", heading.doubt)
            for heading, (variable, _, number) in variables.items()
            if variable == torque
        ]


class FlatJointState(Layout):
    """A `JointState` with its arrays spread over columns, as `rostopic echo -p` and bagpy write.

    Both take the header from the first message. Another publisher's rows do not fit it.
    """

    title = "a JointState in each row, as from `rostopic echo -p` or bagpy"
    ragged = True
    _ITEM = pattern(
        r"(?P<topic>.*[./])?(?P<word>name|position|velocity|effort)[_ ./\[]?(?P<number>\d{1,4})\]?"
    )
    _QUOTED = re.compile(r"'([^']*)'|\"([^\"]*)\"")

    def find_signals(self) -> list[Signal]:
        """The names are in `field.name0` and so on, or all in one cell as a Python list."""
        matches = [(heading, self._ITEM.fullmatch(heading.name)) for heading in self.headings]
        items = [(heading, match) for heading, match in matches if match]
        items.sort(key=lambda item: int(item[1]["number"]))
        self.name_columns = [heading for heading, match in items if match["word"].lower() == "name"]
        self.name_columns += [each for each in self.headings if each.name.lower() == "name"]
        if not self.name_columns or len({match["topic"] for _, match in items}) > 1:
            return []
        return [
            signal(heading, match, match["number"], (match["topic"] or "")[:-1])
            for heading, match in items
            if match["word"].lower() != "name"
        ]

    def locate(self, row: list[str], usual: Message) -> Message:
        """Take the names from the row. If the header does not fit them, count the values."""
        first = self.name_columns[0].column
        if row[first].lstrip().startswith("["):
            names = ["".join(quoted) for quoted in self._QUOTED.findall(row[first])]
            return self._fit(row, usual, names, first + 1)
        names = [row[heading.column].strip() for heading in self.name_columns]
        values = [row[column.place] for column in usual.fields[0] if column]
        if all(is_number(cell) for cell in values) and not any(map(_is_float, names)):
            return self._fit(row, usual, names, first + len(names))
        names = list(takewhile(lambda cell: cell and not is_number(cell), row[first:]))
        return self._fit(row, usual, names, first + len(names))

    def _fit(self, row: list[str], usual: Message, names: list[str], start: int) -> Message:
        count = len(list(takewhile(str.strip, row[start:])))
        last = max(each.heading.column for each in self.signals)
        fills_header = bool(row[last].strip()) and not "".join(row[len(self.headings) :]).strip()
        if len(names) == len(usual.names) and fills_header:
            return Message(names, usual.fields)
        if not names or count % len(names) or count > len(_FIELDS) * len(names):
            raise InputError(
                f"is no JointState: its names ({listing(names)}) do not fit its {count} values"
            )
        arrays = count // len(names)
        if arrays == 2:  # An empty array leaves no trace, so the second could be either.
            self.notes.append(f"only the positions of {', '.join(names)} can be told apart")
            arrays = 1
        fields: list[list[Column | None]] = [[None] * len(names) for _ in _FIELDS]
        for index in range(arrays):
            scale = next((column.scale for column in usual.fields[index] if column), 1.0)
            fields[index] = _run(start + index * len(names), len(names), scale)
        return Message(names, fields)


class TopicEcho(Layout):
    """`ros2 topic echo --csv` writes no header: a stamp, a frame, the names, and three arrays.

    An empty array is one empty cell. `--include-message-info` puts four numbers before all that.
    """

    title = "a JointState in each row, as from `ros2 topic echo --csv`"
    ragged = True

    @classmethod
    def header_for(cls, row: list[str]) -> list[str] | None:
        """Return the header that this row would have had, or None if it is of another layout."""
        has_info = all(_WHOLE_NUMBER.fullmatch(cell) or cell == "None" for cell in row[:6])
        header = _ECHO_INFO + _ECHO_HEADER if has_info else _ECHO_HEADER
        stamp = row[len(header) - 3 : len(header) - 1]
        message = _spread(row, len(header))
        if not message or not all(map(_WHOLE_NUMBER.fullmatch, stamp)):
            return None
        if all(map(is_number, row[len(header) - 1 :])):
            return None
        return [*header, "name", *_FIELDS]

    def find_signals(self) -> list[Signal]:
        """The last three headings stand for whole arrays."""
        self.name_columns = [self.headings[-4]]
        arrays = zip(self.headings[-3:], _FIELDS, strict=True)
        return [Signal(heading, "", "", field, 1) for heading, field in arrays]

    def is_message(self, row: list[str]) -> bool:
        """The tool also prints warnings, such as that a message was lost."""
        return bool(_WHOLE_NUMBER.fullmatch(row[0].strip()))

    def locate(self, row: list[str], usual: Message) -> Message:
        """Count the names, and find the arrays behind them."""
        message = _spread(row, self.name_columns[0].column)
        if message is None:
            raise InputError("is not a JointState as `ros2 topic echo --csv` writes one")
        return message


def _is_float(cell: str) -> bool:
    """Tell a value from a name. Some arms call their joints `1` to `6`."""
    return is_number(cell) and not cell.strip().isdecimal()


def _run(start: int, count: int, scale: float = 1.0) -> list[Column | None]:
    return [Column(place, scale) for place in range(start, start + count)]


def _spread(row: Sequence[str], start: int) -> Message | None:
    """Read the names from `start` on, and the three arrays. Return None if they do not fit."""
    cells = [cell.strip() for cell in row[start:]]
    count = len(list(takewhile(lambda cell: cell and not _is_float(cell), cells)))
    while 0 < count <= _MOST_NAMES:  # A whole number is a name only if the arrays then fit.
        fields: list[list[Column | None]] = []
        place = count
        for _ in _FIELDS:
            is_empty = not "".join(cells[place : place + 1])
            fields.append([None] * count if is_empty else _run(start + place, count))
            place += 1 if is_empty else count
        if place <= len(cells) and not any(cells[place:]) and fields[0][0]:
            return Message(cells[:count], fields)
        count = count - 1 if cells[count - 1].isdecimal() else 0
    return None
