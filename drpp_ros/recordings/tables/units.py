"""The units that a column may be labelled with."""

import math
import re
from typing import NamedTuple


class Unit(NamedTuple):
    """What a unit measures, and its size: in SI, or for a time in nanoseconds."""

    symbol: str
    field: str
    scale: float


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


def _table() -> dict[str, Unit]:
    units = {}
    for spellings, scale in _POSITIONS.items():
        symbol = spellings.split()[0]
        for spelling in spellings.split():
            units[spelling] = Unit(symbol, "position", scale)
            for per_second in _PER_SECOND.split():
                units[spelling + per_second] = Unit(f"{symbol}/s", "velocity", scale)
    for spellings, field, scale in _OTHERS:
        for spelling in spellings.split():
            units[spelling.casefold()] = Unit(spellings.split()[0], field, scale)
    return units


_UNITS = _table()


def find_unit(label: str) -> Unit | None:
    """Return the unit that a label spells, as `N m`, `N*m` and `nm` all spell one."""
    plain = re.sub(r"[\s.*·⋅^\-⁻()\[\]]", "", label.casefold()).replace("¹", "1")
    return _UNITS.get(plain)
