"""The words in which people name what a column holds."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from drpp_ros.recordings.tables.headings import Heading

SETPOINT = "setpoint"
OWN_WORDS = ("position", "velocity", "effort", "command")

_WORDS = {
    "position": "position positions pos angle angles theta q qpos",
    "velocity": "velocity velocities vel speed omega dq qd qdot q_dot dtheta theta_dot qvel",
    "effort": "effort efforts eff torque torques trq tau tau_j force",
    "command": "command commands cmd",
}
_LETTERS = {"v": "velocity", "u": "command"}  # Too short to trust, except before a number.
_FIELDS = {word: field for field, words in _WORDS.items() for word in words.split()} | _LETTERS
_MEASURED = ["actual", "measured", "meas"]
_COMMANDED = [
    "command",
    "commanded",
    "cmd",
    "desired",
    "des",
    "target",
    "reference",
    "ref",
    "setpoint",
]

WORD = "|".join(word for word in _FIELDS if word not in _LETTERS)
QUALIFIER = "|".join(_MEASURED + _COMMANDED)
_BEFORE = rf"(?:(?P<before>{QUALIFIER})[_ ]?)?"
_AFTER = rf"(?:[_ /.]?(?P<after>{QUALIFIER}))?"
QUANTITY = rf"{_BEFORE}(?P<word>{WORD}){_AFTER}"
QUANTITY_OR_LETTER = rf"{_BEFORE}(?P<word>{WORD}|{'|'.join(_LETTERS)}){_AFTER}"


class Signal(NamedTuple):
    """A column that holds one field of one joint.

    Attributes:
        field: `position`, `velocity`, `effort`, `command` or `setpoint`.
        doubt: Of two columns for the same thing, the one with less is read. It is 0 if the user
            named the column, 1 for a `JointState`'s own word, and more for any other.
    """

    heading: Heading
    topic: str
    joint: str
    field: str
    doubt: int


def signal(heading: Heading, match: re.Match[str], joint: str, topic: str = "") -> Signal:
    """Build the signal of a heading whose name matched a pattern with `QUANTITY` in it."""
    groups = {name: text.lower() for name, text in match.groupdict().items() if text}
    qualifiers = {groups[name] for name in ("before", "after", "last") if name in groups}
    field = _FIELDS[groups["word"]]
    if "dot" in groups:
        field = "velocity" if field == "position" else "other"
    if qualifiers.intersection(_COMMANDED):
        field = "command" if field in ("effort", "command") else SETPOINT
    is_own_word = groups["word"] in OWN_WORDS and not qualifiers
    doubt = heading.doubt if is_own_word else 2 * heading.doubt
    return Signal(heading, topic, joint, field, min(doubt, 2))


def positioned_joints(signals: Iterable[Signal]) -> set[str]:
    """Return the joints that have a position, in lower case."""
    return {each.joint.casefold() for each in signals if each.field == "position"}


def pattern(text: str) -> re.Pattern[str]:
    """Compile a pattern for names, in which the case of ASCII letters does not matter."""
    return re.compile(text, re.IGNORECASE | re.ASCII)
