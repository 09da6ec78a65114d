"""From the text of a cell to a number."""

import math
import re
from collections.abc import Sequence

from drpp_ros.errors import InputError

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "<na>"}
_LIST = re.compile(r"\s*(?:\[|\(.*,|array\()")
_NUMBER_START = re.compile(r"\s*[-+\u2212]?[.,]?\d")


class CellError(InputError):
    """A cell cannot be read. The reader adds the line, the column and the cell to the problem."""

    def __init__(self, column: int, problem: str) -> None:
        super().__init__(problem)
        self.column = column


class Numbers:
    """Reads the numbers of one file, all of which must have the same decimal mark.

    Attributes:
        decimal_mark: Empty until a number has had one.
    """

    def __init__(self) -> None:
        self.decimal_mark = ""

    def value(self, row: Sequence[str], column: int) -> float:
        """Read a cell. An empty one is NaN."""
        if _LIST.match(row[column]):
            raise CellError(column, "is a list; give each of its values a column of its own")
        text = self.plain(row, column)
        try:
            return float(text)
        except ValueError:
            if text.lower() in _MISSING:
                return math.nan
            raise CellError(column, "is not a number") from None

    def plain(self, row: Sequence[str], column: int) -> str:
        """Return a cell as Python spells numbers."""
        text = row[column].strip()
        if not text.isascii():
            text = text.replace("\u2212", "-").strip("\ufeff\u200b")
        if "," in text:
            self._expect(",", column)
            return text.replace(",", ".")
        if "." in text and self.decimal_mark != ".":
            self._expect(".", column)
        return text

    def _expect(self, mark: str, column: int) -> None:
        if self.decimal_mark not in ("", mark):
            problem = f"has {mark!r}, but earlier decimals have {self.decimal_mark!r}"
            raise CellError(column, problem)
        self.decimal_mark = mark


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that it has no value."""
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    try:
        float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return False
    return "_" not in cell


def looks_like_data(cells: Sequence[str]) -> bool:
    """Tell a row of values from a title, a header or a row of units."""
    filled = [cell for cell in cells if cell.strip()]
    numbers = sum(bool(_NUMBER_START.match(cell)) for cell in filled)
    return numbers > 1 and 2 * numbers >= len(filled)
