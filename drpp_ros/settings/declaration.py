"""How a setting is declared, converted and checked."""

import dataclasses
import math
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_args, get_origin

import numpy as np

from drpp_ros.errors import InputError, unknown

Numbers = tuple[float, ...]
Names = tuple[str, ...]
T = TypeVar("T")


@dataclass(frozen=True)
class Range:
    """The values allowed for a number, or for each one of a list. `strict` excludes the ends."""

    low: float = -math.inf
    high: float = math.inf
    strict: bool = False

    def __contains__(self, value: float) -> bool:
        if self.strict:
            return self.low < value < self.high
        return self.low <= value <= self.high

    def __str__(self) -> str:
        if self.high < math.inf and self.strict:
            return f"above {self.low:g} and below {self.high:g}"
        if self.high < math.inf:
            return f"from {self.low:g} to {self.high:g}"
        if self.low == -math.inf:
            return ""
        return f"above {self.low:g}" if self.strict else f"at least {self.low:g}"


ANY = Range()
POSITIVE = Range(0, strict=True)
NON_NEGATIVE = Range(0)
PROBABILITY = Range(0, 1, strict=True)


@dataclass(frozen=True)
class Setting:
    """One declaration. `live` says whether the value may change while a node runs."""

    name: str
    kind: Any
    default: Any
    description: str
    unit: str
    range: Range
    live: bool

    @property
    def choices(self) -> Names:
        """The allowed words, for a setting that has such a list."""
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    @property
    def constraint(self) -> str:
        """The allowed values, in words."""
        return ", ".join(self.choices) or str(self.range)

    def convert(self, value: Any) -> Any:
        """Return `value` in the declared type. `50` and `"5e-06"` are both numbers."""
        if self.kind not in (Numbers, Names):
            return self._scalar(self.kind, value)
        if isinstance(value, (str, dict)) or not isinstance(value, Iterable):
            raise InputError(f"{self.name} must be a list, not {reprlib.repr(value)}")
        if self.kind == Numbers and self._are_valid_floats(value):
            return tuple(value)
        item_kind = get_args(self.kind)[0]
        return tuple(self._scalar(item_kind, item) for item in _flatten(value))

    def _are_valid_floats(self, values: Any) -> bool:
        """Check a whole list at once. A calibration has too many numbers to take them singly."""
        if not isinstance(values, (tuple, list)) or set(map(type, values)) != {float}:
            return False
        return (
            math.isfinite(sum(values)) and min(values) in self.range and max(values) in self.range
        )

    def _scalar(self, kind: Any, value: Any) -> Any:
        if kind in (int, float):
            return self._number(kind, value)
        if self.choices and value not in self.choices:
            raise unknown(self.name, value, self.choices)
        if kind is bool and not isinstance(value, bool):
            raise InputError(f"{self.name} must be true or false, not {reprlib.repr(value)}")
        if kind is str and not isinstance(value, str):
            raise InputError(f"{self.name} must be text, not {reprlib.repr(value)}")
        return value

    def _number(self, kind: type, value: Any) -> float:
        number = _float_or_nan(value)
        if kind is int and not number.is_integer():
            raise InputError(f"{self.name} must be a whole number, not {reprlib.repr(value)}")
        if not math.isfinite(number):
            raise InputError(f"{self.name} must be a finite number, not {reprlib.repr(value)}")
        if number not in self.range:
            raise InputError(f"{self.name} must be {self.range}, not {number:g}")
        return kind(number)


def _float_or_nan(value: Any) -> float:
    if isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _flatten(values: Iterable[Any]) -> Iterable[Any]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield from value.ravel().tolist()
        elif isinstance(value, (list, tuple)):
            yield from value
        else:
            yield value


def setting(
    default: T, description: str, unit: str = "", within: Range = ANY, live: bool = False
) -> T:
    """Declare a field of a settings class. The field's annotation gives the type."""
    metadata = {"description": description, "unit": unit, "range": within, "live": live}
    return dataclasses.field(default=default, metadata=metadata)


def declarations(settings: type) -> dict[str, Setting]:
    """Return the declarations of a settings class, by name."""
    return {
        field.name: Setting(field.name, field.type, field.default, **field.metadata)
        for field in dataclasses.fields(settings)
    }
