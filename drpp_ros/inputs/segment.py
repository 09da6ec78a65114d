"""A recording as the node would have seen it, from one gap to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, History, nanoseconds
from drpp_ros.inputs.velocity import LagCompensator


class Source(NamedTuple):
    """A recording, or a window of one. `number` tells apart those that have one name."""

    name: str = "the recording"
    number: int = 0


class Span(NamedTuple):
    """A time in a recording, in seconds as `--window` counts them."""

    source: Source
    start: float
    end: float


@dataclass
class Segment:
    """States without a gap, their commands, and the stamps that the node predicts from.

    Attributes:
        origin: The stamp from which the seconds of its source count.
    """

    states: History
    commands: CommandLog
    anchors: list[int] = field(default_factory=list)
    source: Source = field(default_factory=Source)
    origin: int = 0

    def seconds(self, stamps: Array) -> Array:
        """Return how far into its source these stamps are."""
        return (stamps - self.origin) / 1e9

    def outside(self, spans: Sequence[Span]) -> Iterator["Segment"]:
        """Yield what is left of it without these times."""
        stamps = self.states.stamps
        seconds = self.seconds(stamps)
        cut = np.zeros(len(stamps), bool)
        for source, start, end in spans:
            cut |= (start <= seconds) & (seconds <= end) & (source == self.source)
        if not cut.any():
            yield self
            return
        for run in runs(~cut):
            states = History(len(self.states.last), None)
            for stamp, state in zip(stamps[run].tolist(), self.states.at(stamps[run]), strict=True):
                states.append(stamp, state)
            if anchors := np.intersect1d(self.anchors, states.stamps).tolist():
                yield replace(self, states=states, anchors=anchors)

    def without(self, stamps: Array, seconds: float) -> "Segment":
        """Return it without the anchors that lie within this time of one of these sorted stamps."""
        anchors = np.array(self.anchors)
        reach = nanoseconds(seconds)
        far = stamps.searchsorted(anchors - reach) == stamps.searchsorted(anchors + reach, "right")
        return replace(self, anchors=anchors[far].tolist())

    def without_lag(self, lag: float) -> "Segment":
        """Return it as a node sees it that undoes this lag of the velocities."""
        size = len(self.states.last)
        lead = LagCompensator(size // 2, nanoseconds(lag))
        states = History(size, None)
        for stamp, state in self.states.after(self.states.oldest - 1):
            states.append(stamp, lead(stamp, state))
        return replace(self, states=states)


def outside(segments: Sequence[Segment], spans: Sequence[Span]) -> list[Segment]:
    """Return the segments with these times cut out."""
    return [part for segment in segments for part in segment.outside(spans)]


def runs(flags: Array) -> list[slice]:
    """Return each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def add_anchor(segments: list[Segment], states: History, commands: CommandLog) -> None:
    """Note the newest state of a log that keeps all. After a gap, the log has new histories."""
    last = segments[-1] if segments else None
    if last is None or last.states is not states or last.commands is not commands:
        segments.append(Segment(states, commands))
    segments[-1].anchors.append(states.newest)
