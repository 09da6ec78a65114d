"""The ways in which a table's columns get their meaning.

To add one, write a function that finds it among a header's columns, and list it in `find_layout`.
Subclass `Layout` only if the rows themselves say which joints they hold.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, takewhile

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.listing import listing
from drpp_ros.recordings.tables.cells import CellError, Column, is_number
from drpp_ros.recordings.tables.headings import PLAIN, Heading, pattern, read_headings
from drpp_ros.recordings.tables.signals import (
    OWN_WORDS,
    QUALIFIER,
    QUANTITY,
    QUANTITY_OR_LETTER,
    STATE_FIELDS,
    WORD,
    MessageColumns,
    Signal,
    joints_with,
)

_GAP = r"[\s\xa0]*[-/._: ][\s\xa0]*"
_BARE_QUANTITY = pattern(rf"(?:joint[_ ])?{QUANTITY}")
_JOINT_THEN_QUANTITY = pattern(rf"(?P<joint>.+?)(?:{_GAP}|(?<=\d)){QUANTITY}")
_JOINT_THEN_WORD = pattern(rf"(?P<joint>.+?){_GAP}(?P<word>{WORD})")
_TOPIC_THEN_JOINT = pattern(r"(.*?joint_(?:state|command)s)/(.+)|(/.+)/([^/]+)")
_QUANTITY_THEN_JOINT = pattern(rf"{QUANTITY}{_GAP}(?P<joint>\D.*)")
_NUMBERED = pattern(
    rf"(?:joint[_ ]?)?{QUANTITY_OR_LETTER}[_ ./]?[\[(]?(?P<number>\d{{1,3}})[\])]?"
    rf"(?P<dot>_?dot)?(?:[_ ](?P<last>{QUALIFIER}))?"
)
_JOINT_COLUMN = pattern(r"joint(?:[_ ]?(?:name|id|index|number))?|name|axis")
_ARRAY_ITEM = pattern(
    r"(?P<topic>.*[./])?(?P<word>name|position|velocity|effort)[_ ./\[]?(?P<number>\d{1,4})\]?"
)
_QUOTED = re.compile(r"'([^']*)'|\"([^\"]*)\"")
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


@dataclass
class Layout:
    """What a header's columns hold.

    Attributes:
        title: What the user is told that the file is.
        signals: The columns that hold a joint's values. Empty if the header is of another layout.
        name_columns: The columns whose cells name the joints.
        numbered: Whether the header gives the joints numbers in place of names.
        notes: Warnings for the user.
        ragged: Whether a row may be longer than the header.
    """

    title: str
    headings: Sequence[Heading]
    signals: list[Signal]
    name_columns: Sequence[Heading] = ()
    numbered: bool = False
    notes: list[str] = field(default_factory=list)
    ragged = False

    def is_message(self, row: list[str]) -> bool:
        """Tell a row of values from a line that a tool printed between them."""
        return True

    def locate(self, row: list[str], usual: MessageColumns) -> MessageColumns:
        """Return where a message is in this row, given where the header says that it is."""
        return usual

    def assemble(self, events: list[Event]) -> list[Event]:
        """Return the recording's messages, given those of the rows."""
        return events

    def is_numbered(self, joints: Sequence[str]) -> bool:
        """Tell whether the model must name these joints. Raise if their numbers are ambiguous."""
        used = [each for each in self.signals if each.field in OWN_WORDS]
        is_plain = _counts_up(joints) and all(each.joint in joints for each in used)
        if self.numbered and not is_plain:
            raise InputError(
                "numbered columns must count from 0 or from 1, all alike and without a gap, but "
                f"they are {listing(each.heading.text for each in used)}; name them with --column"
            )
        return self.numbered


def find_layout(headings: Sequence[Heading]) -> Layout:
    """Return the first layout that finds positions and torques, or else as much as any finds."""
    title = "the columns of a single joint"
    one_joint = Layout(title, headings, _bare(headings, "1"), numbered=True)

    def merit(layout: Layout) -> tuple[bool, ...]:
        positioned = joints_with(layout.signals, "position")
        driven = positioned & joints_with(layout.signals, "effort", "command")
        return bool(positioned), layout is not one_joint, bool(driven), bool(layout.signals)

    kinds = (_flat_joint_state, _row_per_joint, _joint_first, _numbered, _quantity_first)
    return max([*(kind(headings) for kind in kinds), one_joint], key=merit)


def _matches(
    form: re.Pattern[str], headings: Sequence[Heading]
) -> Iterator[tuple[Heading, re.Match[str]]]:
    return ((heading, match) for heading in headings if (match := form.fullmatch(heading.name)))


def _bare(headings: Sequence[Heading], joint: str) -> list[Signal]:
    """`angle`, `velocity` and `torque`, with no joint in their names."""
    return [Signal.named(*each, joint) for each in _matches(_BARE_QUANTITY, headings)]


def _joint_first(headings: Sequence[Heading]) -> Layout:
    """`elbow/position` or `elbow_pos`. PlotJuggler puts the topic before that.

    `arm_ref/position` is a setpoint if a joint is called `arm`, and otherwise a position.
    """
    readings = defaultdict(list)
    for form in (_JOINT_THEN_QUANTITY, _JOINT_THEN_WORD):
        for heading, match in _matches(form, headings):
            joint, topic = match["joint"], ""
            if parts := _TOPIC_THEN_JOINT.fullmatch(joint):
                joint, topic = parts[2] or parts[4], parts[1] or parts[3]
            readings[heading].append(Signal.named(heading, match, joint, topic))
    signals = [each[0] for each in readings.values()]
    for _ in range(2):  # A joint `arm_ref` may show only in the first round.
        joints = joints_with(signals, "position")
        signals = [
            each[0] if each[0].joint.casefold() in joints else each[-1]
            for each in readings.values()
        ]
    return Layout("a column for each joint and quantity", headings, signals)


def _quantity_first(headings: Sequence[Heading]) -> Layout:
    """`position_elbow` or `tau.elbow`."""
    found = _matches(_QUANTITY_THEN_JOINT, headings)
    signals = [Signal.named(heading, match, match["joint"]) for heading, match in found]
    return Layout("a column for each quantity and joint", headings, signals)


def _numbered(headings: Sequence[Heading]) -> Layout:
    """`q1`, `dq1` and `tau1`, counted from 0 or from 1 in the model's order.

    Universal Robots' RTDE recorder writes `actual_q_0` and a choice of torques. The best of those
    is the effort, unless the user has named one.
    """
    found = _matches(_NUMBERED, headings)
    signals = [Signal.named(heading, match, str(int(match["number"]))) for heading, match in found]
    rtde = defaultdict(list)
    for heading in headings:
        variable, _, number = heading.name.lower().replace(" ", "_").rpartition("_")
        if number.isdecimal():
            rtde[variable].append(Signal(heading, "", number, "effort", heading.rank))
    torque = next((name for name in _RTDE_TORQUES if name in rtde), None)
    if "actual_q" not in rtde or not torque:
        return Layout("numbered columns", headings, signals, numbered=True)
    layout = Layout("the layout of UR's RTDE recorder", headings, signals, numbered=True)
    if not joints_with(signals, "effort"):
        layout.signals += rtde[torque]
        layout.notes += filter(None, [_RTDE_TORQUES[torque]])
    return layout


def _row_per_joint(headings: Sequence[Heading]) -> Layout:
    """`time, joint, position, velocity, effort`."""
    names = [heading for heading, _ in _matches(_JOINT_COLUMN, headings)]
    names.sort(key=lambda each: (each.rank, "name" not in each.name))
    signals = _bare(headings, "") if names else []
    return RowPerJoint("a row for each joint", headings, signals, names[:1])


class RowPerJoint(Layout):
    """One column says whose values a row holds. Rows with the same time make one state."""

    def locate(self, row: list[str], usual: MessageColumns) -> MessageColumns:
        """Take the joint's name from the row."""
        column = self.name_columns[0].column
        name = row[column].strip()
        if not name:
            raise CellError(column, "is not a joint's name")
        return MessageColumns([name], usual.fields)

    def assemble(self, events: list[Event]) -> list[Event]:
        """Merge the joints of each time, whether the rows are sorted by time or by joint."""
        repeats: Counter[tuple[int, bool, str]] = Counter()
        groups: dict[tuple[int, bool, int], list[Event]] = defaultdict(list)
        arrivals: dict[str, list[int]] = defaultdict(list)
        for event in events:
            joint = event.sample.names[0]
            key = (event.sample.stamp, event.is_command, joint)
            repeats[key] += 1
            groups[event.sample.stamp, event.is_command, repeats[key]].append(event)
            arrivals[joint].append(event.arrival)
        merged = [_merge(group) for group in groups.values()]
        if all(a <= b for times in arrivals.values() for a, b in pairwise(times)):
            merged.sort(key=lambda event: (event.arrival, not event.is_command))
        return merged

    def is_numbered(self, joints: Sequence[str]) -> bool:
        """The column of joints may hold their numbers."""
        return _counts_up(joints)


def _counts_up(joints: Sequence[str]) -> bool:
    numbers = [str(number) for number in range(len(joints) + 1)]
    return set(joints) in (set(numbers[:-1]), set(numbers[1:]))


def _merge(events: list[Event]) -> Event:
    samples = [event.sample for event in events]
    fields = []
    for values in zip(*(sample[2:] for sample in samples), strict=True):
        filled = [value[0] if len(value) else np.nan for value in values]
        fields.append(np.array(filled) if any(map(len, values)) else ())
    names = [sample.names[0] for sample in samples]
    return events[0]._replace(sample=JointSample(samples[0].stamp, names, *fields))


def _flat_joint_state(headings: Sequence[Heading]) -> Layout:
    """`position0` and so on. The names are in `name0` and so on, or in one cell as a list."""
    items = sorted(_matches(_ARRAY_ITEM, headings), key=lambda item: int(item[1]["number"]))
    names = [heading for heading, match in items if match["word"].lower() == "name"]
    names += [heading for heading in headings if heading.name.lower() == "name"]
    fits = names and len({match["topic"] for _, match in items}) == 1
    signals = [
        Signal.named(heading, match, match["number"], (match["topic"] or "")[:-1])
        for heading, match in items
        if fits and heading not in names
    ]
    title = "a JointState in each row, as from `rostopic echo -p` or bagpy"
    return FlatJointState(title, headings, signals, names)


class FlatJointState(Layout):
    """A `JointState` with its arrays spread over columns, as `rostopic echo -p` and bagpy write.

    Both take the header from the first message. Another publisher's rows do not fit it.
    """

    ragged = True

    def locate(self, row: list[str], usual: MessageColumns) -> MessageColumns:
        """Take the names from the row. If the header does not fit them, count the values."""
        first = self.name_columns[0].column
        if row[first].lstrip().startswith("["):
            names = ["".join(quoted) for quoted in _QUOTED.findall(row[first])]
            start = first + 1
        else:
            names = [row[heading.column].strip() for heading in self.name_columns]
            positions = [row[column.place] for column in usual.fields[0] if column]
            if not all(map(is_number, positions)) or any(map(_is_float, names)):
                names = list(takewhile(lambda cell: cell and not is_number(cell), row[first:]))
            start = first + len(names)

        last = max(each.heading.column for each in self.signals)
        fills_header = bool(row[last].strip()) and not "".join(row[len(self.headings) :]).strip()
        if len(names) == len(usual.names) and fills_header:
            return MessageColumns(names, usual.fields)
        count = len(list(takewhile(str.strip, row[start:])))
        if not names or count % len(names) or count > len(STATE_FIELDS) * len(names):
            raise InputError(
                f"is no JointState: its names ({listing(names)}) do not fit its {count} values"
            )
        arrays = count // len(names)
        if arrays == 2:  # An empty array leaves no trace, so the second could be either.
            self.notes.append(f"only the positions of {', '.join(names)} can be told apart")
            arrays = 1
        fields: list[list[Column | None]] = [[None] * len(names) for _ in STATE_FIELDS]
        for index in range(arrays):
            scale = next((column.scale for column in usual.fields[index] if column), 1.0)
            fields[index] = _run(start + index * len(names), len(names), scale)
        return MessageColumns(names, fields)


class TopicEcho(Layout):
    """`ros2 topic echo --csv` writes no header: a stamp, a frame, the names, and three arrays.

    An empty array is one empty cell. `--include-message-info` puts four numbers before all that,
    and from ROS 2 Kilted on the publisher's identifier, which `open_lines` has made `None`.
    """

    ragged = True

    @classmethod
    def of(cls, row: list[str]) -> "TopicEcho | None":
        """Return the layout of this row, or None if it is of another."""
        has_info = all(_WHOLE_NUMBER.fullmatch(cell) or cell == "None" for cell in row[:6])
        info = [*_ECHO_INFO, "publisher_gid"] if row[4:5] == ["None"] else _ECHO_INFO
        header = info + _ECHO_HEADER if has_info else _ECHO_HEADER
        stamp = row[len(header) - 3 : len(header) - 1]
        message = _spread(row, len(header))
        if not message or not all(map(_WHOLE_NUMBER.fullmatch, stamp)):
            return None
        if all(map(is_number, row[len(header) - 1 :])):
            return None
        headings = read_headings([*header, "name", *STATE_FIELDS])  # Each stands for an array.
        signals = [Signal(heading, "", "", heading.name, PLAIN) for heading in headings[-3:]]
        title = "a JointState in each row, as from `ros2 topic echo --csv`"
        return cls(title, headings, signals, [headings[-4]])

    def is_message(self, row: list[str]) -> bool:
        """The tool also prints warnings, such as that a message was lost."""
        return bool(_WHOLE_NUMBER.fullmatch(row[0].strip()))

    def locate(self, row: list[str], usual: MessageColumns) -> MessageColumns:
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


def _spread(row: Sequence[str], start: int) -> MessageColumns | None:
    """Read the names from `start` on, and the three arrays. Return None if they do not fit."""
    cells = [cell.strip() for cell in row[start:]]
    count = len(list(takewhile(lambda cell: cell and not _is_float(cell), cells)))
    while 0 < count <= _MOST_NAMES:  # A whole number is a name only if the arrays then fit.
        fields: list[list[Column | None]] = []
        place = count
        for _ in STATE_FIELDS:
            is_empty = not "".join(cells[place : place + 1])
            fields.append([None] * count if is_empty else _run(start + place, count))
            place += 1 if is_empty else count
        if place <= len(cells) and not any(cells[place:]) and fields[0][0]:
            return MessageColumns(cells[:count], fields)
        count = count - 1 if cells[count - 1].isdecimal() else 0
    return None
