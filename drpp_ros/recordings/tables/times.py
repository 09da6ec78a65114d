"""Times: which columns hold them, and their values as whole nanoseconds.

Dates are parsed here because `datetime` and `dateutil` keep only microseconds.
"""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from drpp_ros.errors import InputError
from drpp_ros.recordings.recording import Meaning
from drpp_ros.recordings.tables.cells import CellError, NumberReader, is_missing
from drpp_ros.recordings.tables.headings import Heading, find_unit, pattern

_SECOND = 10**9
_DAY = 86_400 * _SECOND
_LATEST = 2**62  # ns
_EPOCH_SECONDS = (946_684_800, 4_102_444_800)  # The years 2000 to 2099.
_UNITS = {"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}

_TIME = pattern(r"_*%?(?:time|t|time_?stamp|stamp)(?:_(?P<unit>s|ms|us|ns))?")
_KIND_OF_TIME = "elapsed|epoch|unix|ros|sim|wall|utc|iso|log|rel|relative|current|system"
_OTHER_TIME = pattern(
    rf"(?:(?:{_KIND_OF_TIME})[_ ]?)?"
    r"(?:time|t|ts|time[_ ]?stamp|stamp|date[_ ]?time|date|elapsed|epoch|secs?|seconds)"
    rf"(?:[_ ](?:{_KIND_OF_TIME}))??"
    r"(?:(?:[_ /]+(?:in )?|(?<=time)|(?<=stamp))"
    r"(?P<unit>s|[mun]s|[mun]?sec|(?:milli|micro|nano)?seconds|utc))?"
)
_HEADER_STAMP = pattern(
    r"(?:(?P<topic>.*)[/.])?header[/._]stamp(?:[/._](?P<half>secs?|nanosec|nsecs?))?"
)
_NANOSECONDS = pattern(r"(?:(?:time_?|time)?stamp[/._]|time[/._])?(?:nanosec|nsecs?)")
_COMPACT_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)")
_DATE_AND_TIME = pattern(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)[T /_]+)?"
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?:Z|UTC|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
)


class TimeColumn:
    """Reads the time in one column, or in two that hold seconds and nanoseconds.

    A number with no unit is in seconds, unless only another unit makes it a date of this century.
    """

    def __init__(self, heading: Heading, nanoseconds: Heading | None = None) -> None:
        self.headings = [heading, nanoseconds] if nanoseconds else [heading]
        self._column = heading.column
        self._nanoseconds = nanoseconds
        self._unit = _SECOND if nanoseconds else None
        self._form = "seconds and nanoseconds" if nanoseconds else "no row"
        self._last_time_of_day = 0

    def read(self, row: Sequence[str], numbers: NumberReader) -> int | None:
        """Return the row's time, or None if it has none."""
        cell = row[self._column]
        if is_missing(cell) or (self._nanoseconds and is_missing(row[self._nanoseconds.column])):
            return None
        if ":" in cell or "T" in cell:
            return self._date(cell.strip())
        self._unit = self._unit or self._find_unit(numbers.value(row, self._column))
        time = _exactly(row, self._column, self._unit, numbers)
        if self._nanoseconds:
            time += _exactly(row, self._nanoseconds.column, 1, numbers)
        return time

    def meaning(self, role: str) -> Meaning:
        """Say how the times were read."""
        source = ", ".join(heading.text for heading in self.headings)
        return Meaning(source, f"{role}, in {self._form}")

    def _find_unit(self, value: float) -> int:
        heading = self.headings[0]
        if heading.unit:
            unit = find_unit(heading.unit)
            if unit is None or unit.field != "time":
                raise InputError(f"the column {heading.text!r} must be in s, ms, us or ns")
            self._form = unit.symbol
            return int(unit.scale)
        for symbol, scale in _UNITS.items():
            if _EPOCH_SECONDS[0] <= value * scale / _SECOND < _EPOCH_SECONDS[1]:
                self._form = f"{symbol} since 1970, to judge by its size"
                return scale
        self._form = "s"
        return _SECOND

    def _date(self, text: str) -> int:
        match = _DATE_AND_TIME.fullmatch(_COMPACT_DATE.sub(r"\1-\2-\3T\4:\5:", text))
        if not match:
            raise CellError(self._column, "is not a date in the form 2025-12-31T23:59:59.999")
        minutes = 60 * int(match["hour"]) + int(match["minute"])
        if match["sign"]:
            ahead = 60 * int(match["zone_hours"]) + int(match["zone_minutes"] or 0)
            minutes -= ahead if match["sign"] == "+" else -ahead
        seconds = Decimal((match["second"] or "0").replace(",", "."))
        time_of_day = round((60 * minutes + seconds) * _SECOND)
        if not match["year"]:
            self._form = "hours, minutes and seconds"
            midnights = max(0, round((self._last_time_of_day - time_of_day) / _DAY))
            self._last_time_of_day = midnights * _DAY + time_of_day
            return self._last_time_of_day
        self._form = "ISO dates, which are UTC unless they name a zone"
        try:
            day = date(int(match["year"]), int(match["month"]), int(match["day"]))
        except ValueError:
            raise CellError(self._column, "is not a day of the calendar") from None
        time = (day - date(1970, 1, 1)).days * _DAY + time_of_day
        if abs(time) >= _LATEST:
            raise CellError(self._column, "is too far from today")
        return time


def _exactly(row: Sequence[str], column: int, unit: int, numbers: NumberReader) -> int:
    """Read a time to the nanosecond, which a float cannot do at today's date."""
    try:
        time = Decimal(numbers.plain(row, column)) * unit
        if abs(time) < _LATEST:
            return round(time)
    except (ArithmeticError, CellError):
        numbers.value(row, column)  # Raises with the cause, if the cell is no number.
    raise CellError(column, "is too large for a time; give its unit, as in `time [ns]`")


def find_stamps(headings: Sequence[Heading]) -> dict[str, TimeColumn]:
    """Return the stamps of the messages' headers, by their topics in lower case."""
    seconds: dict[str, Heading] = {}
    nanoseconds: dict[str, Heading] = {}
    for heading in headings:
        if match := _HEADER_STAMP.fullmatch(heading.name):
            halves = nanoseconds if (match["half"] or "s")[0] in "nN" else seconds
            halves[(match["topic"] or "").casefold()] = heading
    return {
        topic: TimeColumn(heading, nanoseconds.get(topic))
        for topic, heading in seconds.items()
        if topic in nanoseconds or heading.name.lower().endswith("stamp")
    }


def find_time(headings: Sequence[Heading]) -> TimeColumn | None:
    """Return the rows' time: the user's choice, the first `time`, another word, or a stamp."""
    candidates = []
    for heading in headings:
        if match := _TIME.fullmatch(heading.name) or _OTHER_TIME.fullmatch(heading.name):
            unit = heading.unit or (match["unit"] or "").lower().removesuffix("utc")
            order = (heading.rank, match.re is _OTHER_TIME, heading.name.lower() == "date")
            candidates.append((order, heading._replace(unit=unit)))
    if not candidates:
        stamps = list(find_stamps(headings).values())
        return stamps[0] if len(stamps) == 1 else None
    _, chosen = min(candidates)
    halves = [heading for heading in headings if _NANOSECONDS.fullmatch(heading.name)]
    if halves and chosen.name.lower().endswith(("sec", "secs")):
        return TimeColumn(chosen, halves[0])
    return TimeColumn(chosen)
