"""Recent samples, readable at any stamp."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from copy import copy
from operator import sub
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array

_MAX_ROWS = 1 << 16
_MIN_ROOM = 256


def nanoseconds(seconds: float) -> int:
    """Convert seconds to a stamp or a duration."""
    return round(seconds * 1e9)


class History:
    """Rows with rising stamps, joined by straight lines.

    Each row is stored with the slope that leads to the next one, so reading takes no division.

    Args:
        width: The length of a row.
        span: How far back rows are kept, in nanoseconds. `None` keeps them all.
    """

    def __init__(self, width: int, span: int | None) -> None:
        self._span = span
        self._stamps: Array = np.zeros(_MIN_ROOM, np.int64)
        self._rows: Array = np.zeros((_MIN_ROOM, width))
        self._slopes: Array = np.zeros((_MIN_ROOM, width))
        self._stamp_list: list[int] = []  # For single stamps, which NumPy is slow at.
        self._count = 0
        self.oldest = self.newest = 0

    def __len__(self) -> int:
        return self._count

    @property
    def stamps(self) -> Array:
        """The stamps of the rows that are kept."""
        return self._stamps[: self._count]

    @property
    def last(self) -> Array:
        """The newest row."""
        return self._rows[self._count - 1]

    def clear(self) -> None:
        """Forget every row."""
        self._stamp_list = []
        self._count = 0

    def append(self, stamp: int, row: Array) -> None:
        """Add a row that is later than all others."""
        if self._count:
            self._slopes[self._count - 1] = (row - self.last) / (stamp - self.newest)
        self._push(stamp, row, 0.0)

    def add_to_last(self, column: int, change: float) -> None:
        """Correct one value of the newest row."""
        self.last[column] += change
        if self._count > 1:
            self._slopes[self._count - 2, column] += change / (self.newest - self._stamp_list[-2])

    def at(self, stamps: Array) -> Array:
        """Interpolate. Stamps must not be before `oldest`. After `newest`, the last row holds."""
        index = self.stamps.searchsorted(stamps, "right") - 1
        return self._line(index, stamps)

    def observed(self, stamp: int, spacing: float) -> Array | None:
        """Return `at` one stamp if `observes` allows it. A row's own stamp takes no arithmetic."""
        index = self._row_at(stamp)
        if self._count and self._stamp_list[index] == stamp:
            return self._rows[index]
        wanted = np.array(stamp)
        return self.at(wanted) if self.observes(wanted, spacing) else None

    def after(self, stamp: int) -> Iterator[tuple[int, Array]]:
        """Yield the later rows, each with its stamp."""
        for index in range(bisect_right(self._stamp_list, stamp), self._count):
            yield self._stamp_list[index], self._rows[index]

    def observes(self, stamps: Array, spacing: Array | float) -> Array:
        """Tell at which stamps the rows are close enough to interpolate.

        That is anywhere between rows up to `spacing` nanoseconds apart. In a longer gap, it is
        only next to a row, since the error grows with the product of the distances to both.
        """
        after = np.minimum(self.stamps.searchsorted(stamps), self._count - 1)
        before = np.maximum(after - 1, 0)
        since = np.abs(stamps - self._stamps[before])
        until = np.abs(self._stamps[after] - stamps)
        return (since * until.astype(float) <= (spacing / 2) ** 2) & (stamps >= self.oldest)

    def intervals(self, duration: int) -> list[int]:
        """Return the times between neighbouring rows over this much of the past."""
        stamps = self._stamp_list[self._row_at(self.newest - duration) :]
        return list(map(sub, stamps[1:], stamps))

    def _row_at(self, stamp: int) -> int:
        """Return the index of the last row at or before a stamp, or else of the first."""
        return max(bisect_right(self._stamp_list, stamp) - 1, 0)

    def _line(self, index: Array, stamps: Array) -> Array:
        elapsed = stamps - self._stamps.take(index)
        return self._rows.take(index, 0) + self._slopes.take(index, 0) * elapsed[..., None]

    def _push(self, stamp: int, row: Array | float, slope: Array | float) -> None:
        if self._count == len(self._stamps):
            self._make_room()
        if not self._count:
            self.oldest = stamp
        self._stamps[self._count] = self.newest = stamp
        self._stamp_list.append(stamp)
        self._rows[self._count] = row
        self._slopes[self._count] = slope
        self._count += 1

    def _make_room(self) -> None:
        start = 0
        if self._span is not None:
            last_expired = int(self.stamps.searchsorted(self.newest - self._span)) - 1
            start = max(last_expired, self._count - _MAX_ROWS, 0)
        self._count -= start
        room = max(self._count, _MIN_ROOM)

        def moved(kept: Array) -> Array:
            return np.concatenate([kept[start:], np.zeros((room, *kept.shape[1:]), kept.dtype)])

        self._stamps = moved(self._stamps)
        self._rows = moved(self._rows)
        self._slopes = moved(self._slopes)
        del self._stamp_list[:start]
        self.oldest = self._stamp_list[0]


class Command(NamedTuple):
    """A command, and the stamp from which it is in force."""

    stamp: int
    values: Array


class CommandLog(History):
    """Commands, each held until the next. Rows hold their integral, and slopes their values."""

    def append(self, stamp: int, row: Array) -> None:
        """Add a command. One with the newest stamp replaces the one that has it."""
        if not self._count:
            self._push(stamp, 0.0, row)
        elif stamp == self.newest:
            self._slopes[self._count - 1] = row
        else:
            gained = self._slopes[self._count - 1] * (stamp - self.newest)
            self._push(stamp, self.last + gained, row)

    def replace(self, stamps: Sequence[int], commands: Array) -> None:
        """Forget every command, and take these. Their stamps must rise."""
        self._count = len(stamps)
        self._stamp_list = list(stamps)
        if self._count:
            self.oldest = stamps[0]
            self.newest = stamps[-1]
            self._stamps = np.array(stamps)
            self._slopes = commands.copy()
            self._rows = np.zeros(commands.shape)
            gained = commands[:-1] * (self._stamps[1:] - self._stamps[:-1])[:, None]
            np.add.accumulate(gained, out=self._rows[1:])

    def copy(self) -> "CommandLog":
        """Return one that can be added to without changing this one."""
        other = copy(self)
        other._stamps = self._stamps.copy()
        other._stamp_list = self._stamp_list.copy()
        other._rows = self._rows.copy()
        other._slopes = self._slopes.copy()
        return other

    def in_force(self, stamp: int) -> Command | None:
        """Return the last command at or before a stamp, with its own stamp."""
        if not self._count or stamp < self.oldest:
            return None
        index = self._row_at(stamp)
        return Command(self._stamp_list[index], self._slopes[index])

    def held(self, stamps: Array) -> Array:
        """Return the command in force at each stamp. The first one also holds before its time."""
        return self._slopes[self.stamps[1:].searchsorted(stamps, "right")]

    def integral(self, stamps: Array, known_at: Array | int) -> Array:
        """Integrate up to each stamp, as if the command in force at `known_at` were the last."""
        index = self.stamps[1:].searchsorted(np.minimum(stamps, known_at), "right")
        return self._line(index, stamps)

    def mean(self, start: int, end: int) -> Array:
        """Average the command between two stamps. This is `means`, quicker for one interval."""
        first = self._row_at(start)
        last = self._row_at(end - 1)
        if first == last:
            return self._slopes[first]
        edges = [start, *self._stamp_list[first + 1 : last + 1], end]
        shares = [width / (end - start) for width in map(sub, edges[1:], edges)]
        return np.dot(shares, self._slopes[first : last + 1])

    def means(self, edges: Array, known_at: Array | int) -> Array:
        """Average the command between neighbouring stamps along the last axis of `edges`."""
        return averages(self.integral(edges, known_at), edges)


def averages(integral: Array, edges: Array) -> Array:
    """Turn an integral `[..., k + 1, m]` at stamps `[..., k + 1]` into `k` averages."""
    gained = integral[..., 1:, :] - integral[..., :-1, :]
    widths = edges[..., 1:] - edges[..., :-1]
    return gained / widths[..., None]
