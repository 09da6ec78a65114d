"""Chooses, among the signals of a header, those that make up the states and the commands."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from drpp_ros.errors import InputError
from drpp_ros.recordings.listing import listing
from drpp_ros.recordings.recording import Meaning
from drpp_ros.recordings.tables.layouts import Column, Message
from drpp_ros.recordings.tables.units import CURRENTS, SMALL_LENGTHS, Unit, find_unit
from drpp_ros.recordings.tables.words import SETPOINT, Signal
from drpp_ros.recordings.topics import NO_COMMANDS, choose_topics

_STATE_FIELDS = ("position", "velocity", "effort")
_SI = {
    "position": Unit("rad or m", "position", 1.0),
    "velocity": Unit("rad/s or m/s", "velocity", 1.0),
    "effort": Unit("N m or N", "effort", 1.0),
    "command": Unit("N m or N", "effort", 1.0),
}
_OWN_WORD = 1  # The doubt of a column that is called `position`, `velocity`, `effort` or `command`.


class Columns:
    """The columns that are read.

    Attributes:
        states: Where a state's positions, velocities and efforts are.
        commands: Where a command's torques are, or None if there are no commands.
        used: The signals in those two.
    """

    def __init__(
        self, signals: Sequence[Signal], state_topic: str | None, command_topic: str | None
    ) -> None:
        signals = [_as_setpoint_if_labelled_so(each) for each in signals]
        self._setpoints = [each for each in signals if each.field == SETPOINT]
        self._signals = _without_bystanders(signals)
        self._spellings = _first_spellings(each.joint for each in self._signals)
        self.used: list[Signal] = []

        self.state_topic, self.command_topic = self._topics(state_topic, command_topic)
        joints = self._joints(self.state_topic, "position")
        self.states = self._message(self.state_topic, joints, _STATE_FIELDS)
        self.commands = None
        if self.command_topic:
            commanded = self._joints(self.command_topic, "effort")
            self.commands = self._message(self.command_topic, commanded, ["effort"])
        elif command_topic != NO_COMMANDS and (commanded := self._commanded(joints)):
            self.commands = self._message(self.state_topic, commanded, ["command"])
        _check_units_agree(self.used)

    def meanings(self) -> list[Meaning]:
        """Say what each column that is read became, and which ones are setpoints."""

        def meaning(each: Signal) -> str:
            is_command = each.field == "command" or (
                self.command_topic and _same(each.topic, self.command_topic)
            )
            quantity = "commanded torque" if is_command else each.field
            unit = _unit(each)
            if not each.heading.unit:
                return f"{quantity}, taken to be in {unit.symbol}"
            return f"{quantity}, {'in' if unit.scale == 1 else 'converted from'} {unit.symbol}"

        meanings = [
            Meaning(listing(each.heading.text for each in group), text)
            for text, group in groupby(self.used, key=meaning)
        ]
        if self._setpoints:
            names = listing(each.heading.text for each in self._setpoints)
            meanings.append(Meaning(names, "ignored: setpoints, not torques"))
        return meanings

    def explained(self) -> set[int]:
        """Return the columns that `meanings` speaks of."""
        return {each.heading.column for each in self.used + self._setpoints}

    def notes(self) -> list[str]:
        """Warn of efforts that are no torques."""
        currents = [each.heading.text for each in self.used if _unit(each).symbol in CURRENTS]
        return [f"these are read in A, and not in N m: {listing(currents)}"] if currents else []

    def _topics(self, state_topic: str | None, command_topic: str | None) -> tuple[str, str]:
        def topics_with(field: str) -> list[str]:
            names = (each.topic for each in self._signals if each.field == field)
            return list(_first_spellings(names).values())

        with_effort = [topic for topic in topics_with("effort") if topic]
        states, commands = choose_topics(
            "the file", topics_with("position"), with_effort, state_topic, command_topic
        )
        if states is None:
            raise InputError("the only positions are on the command topic")
        return states, commands or ""

    def _of(self, topic: str, field: str) -> list[Signal]:
        return [each for each in self._signals if each.field == field and _same(each.topic, topic)]

    def _joints(self, topic: str, field: str) -> list[str]:
        joints = (self._spellings[each.joint.casefold()] for each in self._of(topic, field))
        return list(dict.fromkeys(joints))

    def _commanded(self, joints: list[str]) -> list[str]:
        """Return the joints with a command, or none if that is only a gripper's or the like."""
        commanded = [each for each in self._joints(self.state_topic, "command") if each in joints]
        doubts = [each.doubt for each in self._of(self.state_topic, "command")]
        if commanded and min(doubts) > _OWN_WORD and 2 * len(commanded) <= len(joints):
            return []
        return commanded

    def _message(self, topic: str, joints: list[str], fields: Sequence[str]) -> Message:
        columns = []
        for field in fields:
            rivals: dict[str, list[Signal]] = {joint.casefold(): [] for joint in joints}
            for each in self._of(topic, field):
                rivals.get(each.joint.casefold(), []).append(each)
            columns.append([self._column(each) if each else None for each in rivals.values()])
        return Message(joints, columns)

    def _column(self, rivals: list[Signal]) -> Column:
        best, *others = sorted(rivals, key=lambda each: each.doubt)
        if others and others[0].doubt == best.doubt:
            first, second = best.heading.text, others[0].heading.text
            raise InputError(
                f"one joint's {best.field} appears twice, in the columns {first!r} and {second!r}; "
                f"leave one out, as with --column '{others[0].heading.column + 1}='"
            )
        self.used.append(best)
        return Column(best.heading.column, _unit(best).scale)


def _same(name: str, other: str) -> bool:
    return name.casefold() == other.casefold()


def _first_spellings(names: Iterable[str]) -> dict[str, str]:
    spellings: dict[str, str] = {}
    for name in names:
        spellings.setdefault(name.casefold(), name)
    return spellings


def _known_unit(signal: Signal) -> Unit | None:
    """Return a signal's unit, or None if its label is no unit of that quantity."""
    default = _SI.get(signal.field)
    unit = find_unit(signal.heading.unit) if signal.heading.unit else default
    return unit if unit and default and unit.field == default.field else None


def _unit(signal: Signal) -> Unit:
    unit = _known_unit(signal)
    if unit is None:
        heading = signal.heading
        raise InputError(
            f"the column {heading.text!r} is in {heading.unit!r}, which is not a known unit of "
            f"{signal.field}; convert it to SI units, or give the right one with --column"
        )
    return unit


def _as_setpoint_if_labelled_so(signal: Signal) -> Signal:
    unit = find_unit(signal.heading.unit)
    if signal.field == "command" and unit and unit.field in ("position", "velocity"):
        return signal._replace(field=SETPOINT)
    return signal


def _without_bystanders(signals: Sequence[Signal]) -> list[Signal]:
    """Leave out columns that only resemble a joint's, such as `tcp_pos` or `tool/position [mm]`."""
    driven = {each.joint.casefold() for each in signals if each.field in ("effort", "command")}
    has_own_words = any(each.field == "position" and each.doubt == _OWN_WORD for each in signals)

    def is_bystander(each: Signal) -> bool:
        unit = _known_unit(each)
        is_unusual = has_own_words and each.doubt > _OWN_WORD
        if each.field != "position" or each.joint.casefold() in driven or not each.doubt:
            return is_unusual and unit is None
        return is_unusual or (unit is not None and unit.symbol in SMALL_LENGTHS)

    kept = [each for each in signals if not is_bystander(each)]
    return kept if any(each.field == "position" for each in kept) else list(signals)


def _check_units_agree(used: Sequence[Signal]) -> None:
    """A velocity with no unit, beside a position in degrees, could be in either. So could that."""
    motion = [each for each in used if each.field in ("position", "velocity")]
    converted = {each.joint.casefold(): each for each in motion if _unit(each).scale != 1}
    for each in motion:
        other = converted.get(each.joint.casefold())
        if other and not each.heading.unit:
            name = each.heading.text
            raise InputError(
                f"the column {name!r} has no unit, and {other.heading.text!r} is not in SI units; "
                f"give both their units, as with --column '{name}={name} [UNIT]'"
            )
