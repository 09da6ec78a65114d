"""How well a node is doing, in the terms of `/diagnostics`."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

Level = Literal["ok", "warn", "error"]
Finding = tuple[Level, str]

_SEVERITY: list[Level] = ["ok", "warn", "error"]


class Health(NamedTuple):
    """A level, one line that explains it, and the figures behind it."""

    level: Level
    message: str
    values: dict[str, object]

    def extended(self, findings: Sequence[Finding], values: Mapping[str, object]) -> "Health":
        """Return it with more findings before its message, at the worst level of all."""
        everything = [*findings, (self.level, self.message)]
        worst = max((level for level, _ in everything), key=_SEVERITY.index)
        message = "; ".join(text for _, text in everything if text)
        return Health(worst, message, {**self.values, **values})
