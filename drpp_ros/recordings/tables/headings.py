"""The cells of a header: each column's name and unit, after the user's `--column` options."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.recordings.tables.units import find_unit

_LONGEST_NAME = 300
_DECORATION = "\ufeff\u200b#\"' \t\xa0"
_BRACKETED_UNIT = re.compile(r"(.*?)[\s_/]*[\[(]\s*([^\d\])][^\])]*)[\])]")
_BEFORE_UNIT = re.compile(r"[_ ]+(?:in |/ )?|/")
_FINAL_NUMBER = re.compile(r"_\d+$")
_NUMBERS = re.compile(r"(\d{1,4})(?:-(\d{1,4}))?")


class Heading(NamedTuple):
    """One column's place and name.

    Attributes:
        text: As the file has it, for messages.
        name: What is left to interpret, without the unit.
        unit: As it was written, or empty.
        doubt: 0 if the user named the column, 1 for a plain name, 2 for one that ends in a unit.
    """

    column: int
    text: str
    name: str
    unit: str
    doubt: int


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
        pattern = re.escape(self.old).replace(r"\*", "(.*)")
        self._pattern = re.compile(pattern, re.IGNORECASE)
        numbers = _NUMBERS.fullmatch(self.old)
        self._columns = range(0)
        if numbers:
            self._columns = range(int(numbers[1]) - 1, int(numbers[2] or numbers[1]))

    def new_name(self, heading: Heading) -> str | None:
        """Return the column's new name, or None if this option is not about it."""
        match = self._pattern.fullmatch(heading.text) or self._pattern.fullmatch(heading.name)
        if heading.column in self._columns:
            return self._new.replace("*", str(self._columns.index(heading.column) + 1))
        if match and not self._columns:
            return self._new.replace("*", "".join(match.groups()))
        return None


def read_headings(cells: Sequence[str], renamings: Sequence[Renaming]) -> list[Heading]:
    """Split each cell into a name and a unit. The first option about a column renames it."""
    headings = []
    for column, cell in enumerate(cells):
        heading = _heading(column, cell[:_LONGEST_NAME])
        new_names = (renaming.new_name(heading) for renaming in renamings)
        new_name = next((name for name in new_names if name is not None), None)
        if new_name is not None:
            new = _heading(column, new_name)
            heading = heading._replace(name=new.name, unit=new.unit or heading.unit, doubt=0)
        headings.append(heading)
    return headings


def check_renamings(cells: Sequence[str], renamings: Sequence[Renaming]) -> None:
    """Refuse an option that is about no column, which is most likely misspelt."""
    headings = read_headings(cells, ())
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
        elif unit and heading.doubt and find_unit(unit) != find_unit(heading.unit):
            raise InputError(
                f"the column {heading.text!r} has {unit!r} in the row of units; "
                "give the right unit with --column"
            )
    return labelled


def _heading(column: int, cell: str) -> Heading:
    name = cell.strip(_DECORATION)
    text = name or f"column {column + 1}"
    if bracketed := _BRACKETED_UNIT.fullmatch(name):
        return Heading(column, text, bracketed[1], bracketed[2].strip(), 1)
    stem = _FINAL_NUMBER.sub("", name)  # The unit may come before it, as in `pos_deg_1`.
    for gap in _BEFORE_UNIT.finditer(stem, 1):
        ending = stem[gap.end() :]
        unit = find_unit(ending)
        # `tau_m` is a motor's torque, and `stamp_sec` is one half of a stamp.
        if unit and unit.field != "time" and (len(ending) > 1 or ending == "°"):
            return Heading(column, text, stem[: gap.start()] + name[len(stem) :], ending, 2)
    return Heading(column, text, name, "", 1)
