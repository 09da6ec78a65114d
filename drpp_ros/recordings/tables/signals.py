"""What a column's name says that it holds, and which columns make up the states and commands."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.recordings.listing import listing
from drpp_ros.recordings.recording import Meaning
from drpp_ros.recordings.tables.cells import Column
from drpp_ros.recordings.tables.headings import (
    BY_USER,
    CURRENTS,
    PLAIN,
    SMALL_LENGTHS,
    UNUSUAL,
    ColumnUnit,
    Heading,
    find_unit,
)
from drpp_ros.recordings.topics import NO_COMMANDS, choose_topics

STATE_FIELDS = ("position", "velocity", "effort")
OWN_WORDS = (*STATE_FIELDS, "command")
_SETPOINT = "setpoint"
_SI = {
    "position": ColumnUnit("rad or m", "position", 1.0),
    "velocity": ColumnUnit("rad/s or m/s", "velocity", 1.0),
    "effort": ColumnUnit("N m or N", "effort", 1.0),
    "command": ColumnUnit("N m or N", "effort", 1.0),
}

_WORDS = {
    "position": "position positions pos angle angles theta q qpos",
    "velocity": "velocity velocities vel speed omega dq qd qdot q_dot dtheta theta_dot qvel",
    "effort": "effort efforts eff torque torques trq tau tau_j force",
    "command": "command commands cmd",
}
_LETTERS = {"v": "velocity", "u": "command"}  # Too short to trust, except before a number.
_FIELDS = {word: field for field, words in _WORDS.items() for word in words.split()} | _LETTERS
_COMMANDED = "command|commanded|cmd|desired|des|target|reference|ref|setpoint"

WORD = "|".join(word for word in _FIELDS if word not in _LETTERS)
QUALIFIER = f"actual|measured|meas|{_COMMANDED}"
_BEFORE = rf"(?:(?P<before>{QUALIFIER})[_ ]?)?"
_AFTER = rf"(?:[_ /.]?(?P<after>{QUALIFIER}))?"
QUANTITY = rf"{_BEFORE}(?P<word>{WORD}){_AFTER}"
QUANTITY_OR_LETTER = rf"{_BEFORE}(?P<word>{WORD}|{'|'.join(_LETTERS)}){_AFTER}"


class Signal(NamedTuple):
    """A column that holds one field of one joint.

    Attributes:
        field: `position`, `velocity`, `effort`, `command` or `setpoint`.
        rank: That of the heading, but `UNUSUAL` unless the name has one of `OWN_WORDS`.
    """

    heading: Heading
    topic: str
    joint: str
    field: str
    rank: int

    @classmethod
    def named(cls, heading: Heading, match: re.Match[str], joint: str, topic: str = "") -> "Signal":
        """Build the signal of a heading whose name matched a pattern with `QUANTITY` in it."""
        groups = {name: text.lower() for name, text in match.groupdict().items() if text}
        qualifiers = {groups[name] for name in ("before", "after", "last") if name in groups}
        field = _FIELDS[groups["word"]]
        if "dot" in groups:
            field = "velocity" if field == "position" else "other"
        if qualifiers.intersection(_COMMANDED.split("|")):
            field = "command" if field in ("effort", "command") else _SETPOINT
        is_own_word = groups["word"] in OWN_WORDS and not qualifiers
        rank = heading.rank if is_own_word or heading.rank == BY_USER else UNUSUAL
        return cls(heading, topic, joint, field, rank)

    @property
    def is_setpoint(self) -> bool:
        """Whether the name says so, or a command's unit is that of a position or a velocity."""
        label = find_unit(self.heading.unit)
        is_motion = label is not None and label.field in ("position", "velocity")
        return self.field == _SETPOINT or (self.field == "command" and is_motion)

    @property
    def known_unit(self) -> ColumnUnit | None:
        """The unit, or None if the label is no unit of this quantity."""
        default = _SI.get(self.field)
        unit = find_unit(self.heading.unit) if self.heading.unit else default
        return unit if unit and default and unit.field == default.field else None


def joints_with(signals: Iterable[Signal], *fields: str) -> set[str]:
    """Return the joints that have any of these fields, in lower case."""
    return {each.joint.casefold() for each in signals if each.field in fields}


class MessageColumns(NamedTuple):
    """Where one message is in a row: for each of its fields, each joint's column or None."""

    names: list[str]
    fields: list[list[Column | None]]


class ColumnChoice:
    """Chooses, among a header's signals, those that are read.

    Attributes:
        states: Where a state's positions, velocities and efforts are.
        commands: Where a command's torques are, or None if there are no commands.
        used: The signals in those two, with their units.
        setpoints: The signals that are ignored because they are no torques.
    """

    def __init__(
        self, signals: Sequence[Signal], state_topic: str | None, command_topic: str | None
    ) -> None:
        self.setpoints = [each for each in signals if each.is_setpoint]
        self.used: dict[Signal, ColumnUnit] = {}
        self._rivals = _grouped(_without_bystanders(signals))
        with_position = [topic for topic, field in self._rivals if field == "position"]
        with_effort = [topic for topic, field in self._rivals if field == "effort" and topic]
        states, commands = choose_topics(
            "the file", with_position, with_effort, state_topic, command_topic
        )
        if states is None:
            raise InputError("the only positions are on the command topic")
        self.state_topic, self.command_topic = states, commands or ""

        joints = list(self._rivals[states, "position"])
        self.states = self._message(states, joints, STATE_FIELDS)
        self.commands = None
        if commands:
            commanded = list(self._rivals[commands, "effort"])
            self.commands = self._message(commands, commanded, ["effort"])
        elif command_topic != NO_COMMANDS and (commanded := self._commanded(joints)):
            self.commands = self._message(states, commanded, ["command"])
        self._check_units_agree()

    def meanings(self) -> list[Meaning]:
        """Say what each column that is read became, and which ones are setpoints."""
        meanings = [
            Meaning(_listed(group), text) for text, group in groupby(self.used, key=self._meaning)
        ]
        if self.setpoints:
            meanings.append(Meaning(_listed(self.setpoints), "ignored: setpoints, not torques"))
        return meanings

    def notes(self) -> list[str]:
        """Warn of efforts that are no torques."""
        currents = _listed(each for each, unit in self.used.items() if unit.symbol in CURRENTS)
        return [f"these are read in A, and not in N m: {currents}"] if currents else []

    def _meaning(self, signal: Signal) -> str:
        is_command = signal.field == "command" or signal.topic != self.state_topic
        quantity = "command" if is_command else signal.field
        unit = self.used[signal]
        if not signal.heading.unit:
            return f"{quantity}, taken to be in {'SI units' if is_command else unit.symbol}"
        return f"{quantity}, {'in' if unit.scale == 1 else 'converted from'} {unit.symbol}"

    def _commanded(self, joints: list[str]) -> list[str]:
        """Return the joints with a command, or none if that is only a gripper's or the like."""
        commands = self._rivals[self.state_topic, "command"]
        commanded = [joint for joint in commands if joint in joints]
        is_unusual = all(each.rank == UNUSUAL for rivals in commands.values() for each in rivals)
        return [] if is_unusual and 2 * len(commanded) <= len(joints) else commanded

    def _message(self, topic: str, joints: list[str], fields: Sequence[str]) -> MessageColumns:
        by_field = [self._rivals[topic, field] for field in fields]
        columns = [[self._use(rivals.get(joint)) for joint in joints] for rivals in by_field]
        return MessageColumns(joints, columns)

    def _use(self, rivals: list[Signal] | None) -> Column | None:
        if not rivals:
            return None
        best, *others = sorted(rivals, key=lambda each: each.rank)
        heading, unit = best.heading, best.known_unit
        if others and others[0].rank == best.rank:
            other = others[0].heading
            raise InputError(
                f"one joint's {best.field} appears twice, in the columns {heading.text!r} and "
                f"{other.text!r}; leave one out, as with --column '{other.column + 1}='"
            )
        if unit is None:
            raise InputError(
                f"the column {heading.text!r} is in {heading.unit!r}, which is not a known unit of "
                f"{best.field}; convert it to SI units, or give the right one with --column"
            )
        self.used[best] = unit
        return Column(heading.column, unit.scale)

    def _check_units_agree(self) -> None:
        """Refuse a bare velocity beside a position in degrees, or the reverse: it is ambiguous."""
        motion = [each for each in self.used if each.field in ("position", "velocity")]
        converted = {each.joint: each.heading for each in motion if self.used[each].scale != 1}
        for each in motion:
            if each.joint in converted and not each.heading.unit:
                name, other = each.heading.text, converted[each.joint].text
                raise InputError(
                    f"the column {name!r} has no unit, and {other!r} is not in SI units; "
                    f"give both their units, as with --column '{name}={name} [UNIT]'"
                )


def _grouped(signals: Iterable[Signal]) -> dict[tuple[str, str], dict[str, list[Signal]]]:
    """Group by topic and field, and then by joint. Letter case is as in a name's first column."""
    groups: dict[tuple[str, str], dict[str, list[Signal]]] = defaultdict(dict)
    topics: dict[str, str] = {}
    joints: dict[str, str] = {}
    for each in signals:
        topic = topics.setdefault(each.topic.casefold(), each.topic)
        joint = joints.setdefault(each.joint.casefold(), each.joint)
        if not each.is_setpoint:
            rivals = groups[topic, each.field].setdefault(joint, [])
            rivals.append(each._replace(topic=topic, joint=joint))
    return groups


def _without_bystanders(signals: Sequence[Signal]) -> list[Signal]:
    """Leave out columns that only resemble a joint's, such as `tcp_pos` or `tool/position [mm]`."""
    driven = joints_with((each for each in signals if not each.is_setpoint), "effort", "command")
    has_own_words = any(each.field == "position" and each.rank == PLAIN for each in signals)

    def is_bystander(each: Signal) -> bool:
        unit = each.known_unit
        is_unusual = has_own_words and each.rank == UNUSUAL
        if each.field != "position" or each.joint.casefold() in driven or each.rank == BY_USER:
            return is_unusual and unit is None
        return is_unusual or (unit is not None and unit.symbol in SMALL_LENGTHS)

    kept = [each for each in signals if not is_bystander(each)]
    return kept if joints_with(kept, "position") else list(signals)


def _listed(signals: Iterable[Signal]) -> str:
    return listing(each.heading.text for each in signals)
