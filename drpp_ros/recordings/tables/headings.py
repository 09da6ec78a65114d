"""The cells of a header: each column's name and unit, after the user's `--column` options."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from drpp_ros.errors import InputError

BY_USER, PLAIN, UNUSUAL = range(3)  # The ranks of names. Of two for one thing, the lower is read.

_LONGEST_NAME = 300
_DECORATION = "\ufeff\u200b#\"' \t\xa0"
_BRACKETED_UNIT = re.compile(r"(.*?)[\s_/]*[\[(]\s*([^\d\])][^\])]*)[\])]")
_BEFORE_UNIT = re.compile(r"[_ ]+(?:in |/ )?|/")
_FINAL_NUMBER = re.compile(r"_\d+$")
_NUMBERS = re.compile(r"(\d{1,4})(?:-(\d{1,4}))?")
_ROSTOPIC_TIMES = ("%time", "field.header.stamp")

_DEGREE = math.pi / 180
_TURN = 2 * math.pi
_POSITIONS = {
    "rad radian radians": 1.0,
    "mrad": 1e-3,
    "deg degree degrees ° º": _DEGREE,
    "rev turn turns": _TURN,
    "m metre metres meter meters": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "um μm": 1e-6,
    "in inch": 0.0254,
}
_PER_SECOND = "/s /sec /second s1 ps _s _sec _per_s _per_sec _per_second persecond"
_OTHERS = [
    ("rpm rev/min r/min", "velocity", _TURN / 60),
    ("dps", "velocity", _DEGREE),
    ("Nm N_m", "effort", 1.0),
    ("N", "effort", 1.0),
    ("mNm Nmm", "effort", 1e-3),
    ("mN", "effort", 1e-3),
    ("Ncm", "effort", 1e-2),
    ("kNm", "effort", 1e3),
    ("kN", "effort", 1e3),
    ("A", "effort", 1.0),
    ("mA", "effort", 1e-3),
    ("s sec secs second seconds", "time", 10**9),
    ("ms msec millis millisecond milliseconds", "time", 10**6),
    ("us μs usec micros microsecond microseconds", "time", 10**3),
    ("ns nsec nanos nanosecond nanoseconds", "time", 1),
]
CURRENTS = ("A", "mA")
SMALL_LENGTHS = ("cm", "mm", "um", "in")


class ColumnUnit(NamedTuple):
    """What a unit measures, and its size: in SI, or for a time in nanoseconds."""

    symbol: str
    field: str
    scale: float


def _spellings() -> dict[str, ColumnUnit]:
    units = {}
    for spellings, scale in _POSITIONS.items():
        symbol = spellings.split()[0]
        for spelling in spellings.split():
            units[spelling] = ColumnUnit(symbol, "position", scale)
            for per_second in _PER_SECOND.split():
                units[spelling + per_second] = ColumnUnit(f"{symbol}/s", "velocity", scale)
    for spellings, field, scale in _OTHERS:
        for spelling in spellings.split():
            units[spelling.casefold()] = ColumnUnit(spellings.split()[0], field, scale)
    return units


_UNITS = _spellings()


def find_unit(label: str) -> ColumnUnit | None:
    """Return the unit that a label spells, as `N m`, `N*m` and `nm` all spell one."""
    plain = re.sub(r"[\s.*·⋅^\-⁻()\[\]]", "", label.casefold()).replace("¹", "1")
    return _UNITS.get(plain)


class Heading(NamedTuple):
    """One column's place and name.

    Attributes:
        text: As the file has it, for messages.
        name: What is left to interpret, without the unit.
        unit: As it was written, or empty.
        rank: `BY_USER` if `--column` gave the name, or else `UNUSUAL` if it ends in a unit.
    """

    column: int
    text: str
    name: str
    unit: str
    rank: int = PLAIN


class Renaming:
    """One `--column COLUMN=NAME`. A `*` in NAME repeats what `*` stood for in COLUMN.

    COLUMN may also be a number or a range, such as `2-8`. Then `*` counts from 1.
    """

    def __init__(self, option: str) -> None:
        old, equals, new = option.rpartition("=")
        self.old = old.strip()
        self._new = new.strip()
        if not equals or not self.old or self.old.count("*") > 1:
            raise InputError(f"--column {option!r} must read COLUMN=NAME, with one * at most")
        self._pattern = re.compile(re.escape(self.old).replace(r"\*", "(.*)"), re.IGNORECASE)

    def new_name(self, heading: Heading) -> str | None:
        """Return the column's new name, or None if this option is not about it."""
        if numbers := _NUMBERS.fullmatch(self.old):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            is_inside = first <= heading.column + 1 <= last
            return self._new.replace("*", str(heading.column + 2 - first)) if is_inside else None
        match = self._pattern.fullmatch(heading.text) or self._pattern.fullmatch(heading.name)
        return self._new.replace("*", "".join(match.groups())) if match else None


def read_headings(cells: Sequence[str], renamings: Sequence[Renaming] = ()) -> list[Heading]:
    """Split each cell into a name and a unit. The first option about a column renames it."""
    headings = [_heading(column, cell[:_LONGEST_NAME]) for column, cell in enumerate(cells)]
    headings = [_renamed(heading, renamings) for heading in headings]
    if any(heading.name.startswith("field.") for heading in headings):
        # `rostopic` writes nanoseconds, which in simulated time their size does not show.
        for heading in headings:
            if heading.name in _ROSTOPIC_TIMES and not heading.unit:
                headings[heading.column] = heading._replace(unit="ns")
    return headings


def _renamed(heading: Heading, renamings: Sequence[Renaming]) -> Heading:
    for renaming in renamings:
        if (name := renaming.new_name(heading)) is not None:
            new = _heading(heading.column, name)
            return heading._replace(name=new.name, unit=new.unit or heading.unit, rank=BY_USER)
    return heading


def check_renamings(cells: Sequence[str], renamings: Sequence[Renaming]) -> None:
    """Refuse an option that is about no column, which is most likely misspelt."""
    headings = read_headings(cells)
    for renaming in renamings:
        if all(renaming.new_name(heading) is None for heading in headings):
            raise InputError(
                f"--column names {renaming.old!r}, but no column is called so; "
                f"the header begins {list(cells[:4])}"
            )


def with_units(headings: Sequence[Heading], units: Sequence[str]) -> list[Heading]:
    """Add the units that stand in a row of their own. The user's own come first."""
    labelled = list(headings)
    for heading, cell in zip(headings, units, strict=False):
        unit = cell.strip(_DECORATION + "[]()-")
        if not heading.unit:
            labelled[heading.column] = heading._replace(unit=unit)
        elif unit and heading.rank != BY_USER and find_unit(unit) != find_unit(heading.unit):
            raise InputError(
                f"the column {heading.text!r} has {unit!r} in the row of units; "
                "give the right unit with --column"
            )
    return labelled


def _heading(column: int, cell: str) -> Heading:
    name = cell.strip(_DECORATION)
    text = name or f"column {column + 1}"
    if bracketed := _BRACKETED_UNIT.fullmatch(name):
        return Heading(column, text, bracketed[1], bracketed[2].strip())
    stem = _FINAL_NUMBER.sub("", name)  # The unit may come before it, as in `pos_deg_1`.
    for gap in _BEFORE_UNIT.finditer(stem, 1):
        ending = stem[gap.end() :]
        unit = find_unit(ending)
        # `tau_m` is a motor's torque, and `stamp_sec` is one half of a stamp.
        if unit and unit.field != "time" and (len(ending) > 1 or ending == "°"):
            return Heading(column, text, stem[: gap.start()] + name[len(stem) :], ending, UNUSUAL)
    return Heading(column, text, name, "")


def pattern(text: str) -> re.Pattern[str]:
    """Compile a pattern for names, in which the case of ASCII letters does not matter."""
    return re.compile(text, re.IGNORECASE | re.ASCII)
