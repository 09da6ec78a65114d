"""The layouts in which people write joint states themselves, and what all layouts share.

A layout finds the signals among a header's columns. To add one, subclass `Layout`, and list it in
`header.LAYOUTS`.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.listing import listing
from drpp_ros.recordings.tables.cells import CellError
from drpp_ros.recordings.tables.headings import Heading
from drpp_ros.recordings.tables.words import (
    OWN_WORDS,
    QUALIFIER,
    QUANTITY,
    QUANTITY_OR_LETTER,
    WORD,
    Signal,
    pattern,
    positioned_joints,
    signal,
)

_GAP = r"[\s\xa0]*[-/._: ][\s\xa0]*"
_BARE_QUANTITY = pattern(rf"(?:joint[_ ])?{QUANTITY}")


class Column(NamedTuple):
    """Where a value is in a row, and the factor that turns it into SI."""

    place: int
    scale: float


class Message(NamedTuple):
    """Where one message is in a row: for each of its fields, each joint's column or None."""

    names: list[str]
    fields: list[list[Column | None]]


class Layout:
    """One way in which columns get their meaning.

    Attributes:
        title: What the user is told that the file is.
        ragged: Whether a row may be longer than the header.
        signals: The columns that hold a joint's values. Empty if the header is of another layout.
        name_columns: The columns whose cells name the joints.
        notes: Warnings for the user.
    """

    title = ""
    ragged = False

    def __init__(self, headings: Sequence[Heading]) -> None:
        self.headings = list(headings)
        self.name_columns: list[Heading] = []
        self.notes: list[str] = []
        self.signals = self.find_signals()

    def find_signals(self) -> list[Signal]:
        """Return the signals among `headings`, and set `name_columns` if the layout has some."""
        raise NotImplementedError

    def is_message(self, row: list[str]) -> bool:
        """Tell a row of values from a line that a tool printed between them."""
        return True

    def locate(self, row: list[str], usual: Message) -> Message:
        """Return where a message is in this row, given where the header says that it is."""
        return usual

    def assemble(self, events: list[Event]) -> list[Event]:
        """Return the recording's messages, given those of the rows."""
        return events

    def is_numbered(self, joints: Sequence[str]) -> bool:
        """Tell whether these joints have numbers in place of names, which the model must give."""
        return False


class JointThenQuantity(Layout):
    """`elbow/position` or `elbow_pos`. PlotJuggler puts the topic before that."""

    title = "a column for each joint and quantity"
    _QUALIFIED = pattern(rf"(?P<joint>.+?)(?:{_GAP}|(?<=\d)){QUANTITY}")
    _PLAIN = pattern(rf"(?P<joint>.+?){_GAP}(?P<word>{WORD})")
    _TOPIC = pattern(r"(.*?joint_(?:state|command)s)/(.+)|(/.+)/([^/]+)")

    def find_signals(self) -> list[Signal]:
        """`arm_ref/position` is a setpoint if a joint is called `arm`, and otherwise a position."""
        found = []
        for heading in self.headings:
            matches = (form.fullmatch(heading.name) for form in (self._QUALIFIED, self._PLAIN))
            readings = [
                signal(heading, each, *self._split(each["joint"])) for each in matches if each
            ]
            if readings:
                found.append(readings)

        def preferring(joints: set[str]) -> list[Signal]:
            return [each[0] if each[0].joint.casefold() in joints else each[-1] for each in found]

        certain = positioned_joints(readings[0] for readings in found)
        return preferring(positioned_joints(preferring(certain)))

    def _split(self, name: str) -> tuple[str, str]:
        """Return the joint, and the topic before it."""
        parts = self._TOPIC.fullmatch(name)
        return (parts[2] or parts[4], parts[1] or parts[3]) if parts else (name, "")


class QuantityThenJoint(Layout):
    """`position_elbow` or `tau.elbow`."""

    title = "a column for each quantity and joint"
    _NAME = pattern(rf"{QUANTITY}{_GAP}(?P<joint>\D.*)")

    def find_signals(self) -> list[Signal]:
        """Take what follows the quantity as the joint's name."""
        matches = ((heading, self._NAME.fullmatch(heading.name)) for heading in self.headings)
        return [signal(heading, match, match["joint"]) for heading, match in matches if match]


class Numbered(Layout):
    """`q1`, `dq1` and `tau1`, counted from 0 or from 1 in the model's order."""

    title = "numbered columns"
    _NAME = pattern(
        rf"(?:joint[_ ]?)?{QUANTITY_OR_LETTER}[_ ./]?[\[(]?(?P<number>\d{{1,3}})[\])]?"
        rf"(?P<dot>_?dot)?(?:[_ ](?P<last>{QUALIFIER}))?"
    )

    def find_signals(self) -> list[Signal]:
        """Take the number as the joint's name, for now."""
        matches = ((heading, self._NAME.fullmatch(heading.name)) for heading in self.headings)
        return [
            signal(heading, match, str(int(match["number"]))) for heading, match in matches if match
        ]

    def is_numbered(self, joints: Sequence[str]) -> bool:
        """Raise if the numbers leave any doubt about which joint each one is."""
        used = [each for each in self.signals if each.field in OWN_WORDS]
        if not _counts_up(joints) or any(each.joint not in joints for each in used):
            raise InputError(
                "numbered columns must count from 0 or from 1, all alike and without a gap, but "
                f"they are {listing(each.heading.text for each in used)}; name them with --column"
            )
        return True


class OneJoint(Numbered):
    """`angle`, `velocity` and `torque` of a pendulum or a test stand, whose joint needs no name."""

    title = "the columns of a single joint"

    def find_signals(self) -> list[Signal]:
        """Call the joint number 1."""
        return _bare_quantities(self.headings, "1")


class RowPerJoint(Layout):
    """`time, joint, position, velocity, effort`. Rows with the same time make one state."""

    title = "a row for each joint"
    _JOINT = pattern(r"joint(?:[_ ]?(?:name|id|index|number))?|name|axis")

    def find_signals(self) -> list[Signal]:
        """The header names only quantities, and one column says whose they are."""
        names = [heading for heading in self.headings if self._JOINT.fullmatch(heading.name)]
        if not names:
            return []
        self.name_columns = [min(names, key=lambda each: (each.doubt, "name" not in each.name))]
        return _bare_quantities(self.headings, "")

    def locate(self, row: list[str], usual: Message) -> Message:
        """Take the joint's name from the row."""
        column = self.name_columns[0].column
        name = row[column].strip()
        if not name:
            raise CellError(column, "is not a joint's name")
        return Message([name], usual.fields)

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


def _bare_quantities(headings: Sequence[Heading], joint: str) -> list[Signal]:
    matches = ((heading, _BARE_QUANTITY.fullmatch(heading.name)) for heading in headings)
    return [signal(heading, match, joint) for heading, match in matches if match]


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
