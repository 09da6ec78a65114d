"""How well a node is doing, in the terms of `/diagnostics`."""

from typing import Literal, NamedTuple

Level = Literal["ok", "warn", "error"]
Finding = tuple[Level, str]


class Health(NamedTuple):
    """A level, one line that explains it, and the figures behind it."""

    level: Level
    message: str
    values: dict[str, object]
