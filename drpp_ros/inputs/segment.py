"""A recording as the node would have seen it, from one gap to the next."""

from dataclasses import dataclass, field

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, History, nanoseconds
from drpp_ros.inputs.velocity import LagCompensator


@dataclass
class Segment:
    """States without a gap, their commands, and the stamps that the node predicts from."""

    states: History
    commands: CommandLog
    anchors: list[int] = field(default_factory=list)

    def without(self, stamps: Array, seconds: float) -> "Segment":
        """Return it without the anchors that lie within this time of one of these sorted stamps."""
        anchors = np.array(self.anchors)
        reach = nanoseconds(seconds)
        far = stamps.searchsorted(anchors - reach) == stamps.searchsorted(anchors + reach, "right")
        return Segment(self.states, self.commands, anchors[far].tolist())

    def without_lag(self, lag: float) -> "Segment":
        """Return it as a node sees it that undoes this lag of the velocities."""
        size = len(self.states.last)
        lead = LagCompensator(size // 2, nanoseconds(lag))
        states = History(size, None)
        for stamp, state in self.states.after(self.states.oldest - 1):
            states.append(stamp, lead(stamp, state))
        return Segment(states, self.commands, self.anchors)


def add_anchor(segments: list[Segment], states: History, commands: CommandLog) -> None:
    """Note the newest state of a log that keeps all. After a gap, the log has new histories."""
    last = segments[-1] if segments else None
    if last is None or last.states is not states or last.commands is not commands:
        segments.append(Segment(states, commands))
    segments[-1].anchors.append(states.newest)
