"""A recording, and the parts of it that time windows select."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.prediction.messages import Event, guess_aliases

MAX_SAMPLES = 1_000_000


class Window(NamedTuple):
    """Seconds from the first state of a recording. `recording` counts from 1, and 0 means all."""

    start: float
    end: float
    recording: int = 0

    @classmethod
    def parse(cls, text: str, recordings: int) -> "Window":
        """Read `[N=]START:END`, where either end may be left out."""
        number, _, span = text.rpartition("=")
        try:
            start, end = span.split(":")
            window = cls(float(start or 0), float(end or math.inf), int(number or 0))
        except ValueError:
            raise InputError(f"the window {text!r} must read START:END or N=START:END, in seconds") from None
        if not 0 <= window.start < window.end:
            raise InputError(f"the window {text!r} must start at 0 or later, and end after its start")
        if not 0 <= window.recording <= recordings:
            raise InputError(f"the window {text!r} is for recording {number}, but there are {recordings}")
        return window


@dataclass(frozen=True)
class Recording:
    """Messages in their order of arrival.

    Attributes:
        name: The file's name.
        command_source: The kind of the commands, or `measured` if there are none.
        notes: What the reader had to decide, for the user to see.
    """

    name: str
    events: list[Event]
    command_source: str
    notes: tuple[str, ...] = ()

    @property
    def states(self) -> list[Event]:
        """The joint states alone."""
        return [event for event in self.events if not event.is_command]

    def joints(self) -> list[str]:
        """Return every name in the joint states."""
        return list(dict.fromkeys(name for event in self.states for name in event.sample.names))

    def aliases(self, joints: Sequence[str], given: Sequence[str]) -> list[str]:
        """Return the given aliases, and those that can be guessed for the joints still missing."""
        renamed = {old.strip(): new.strip() for old, _, new in (alias.partition("=") for alias in given)}
        return [*given, *guess_aliases([renamed.get(name, name) for name in self.joints()], joints)]

    def parts(self, windows: Sequence[Window], number: int = 1) -> list["Recording"]:
        """Cut out the windows that apply to this recording. With none, return it whole."""
        mine = sorted(window for window in windows if window.recording in (0, number))
        if any(later.start < earlier.end for earlier, later in pairwise(mine)):
            raise InputError(f"the windows of {self.name} overlap")
        return [self._cut(window) for window in mine] or [self]

    def _cut(self, window: Window) -> "Recording":
        states = self.states
        stamped = any(event.sample.stamp for event in states[:2])
        first, last = (event.sample.stamp if stamped else event.arrival for event in (states[0], states[-1]))
        inside = [
            index
            for index, (arrival, is_command, sample) in enumerate(self.events)
            if not is_command and window.start <= ((sample.stamp if stamped else arrival) - first) / 1e9 < window.end
        ]
        if not inside:
            raise InputError(
                f"the window {window.start:g}:{window.end:g} holds no state of {self.name}, "
                f"which lasts {(last - first) / 1e9:.3f} s"
            )
        in_force = [event for event in self.events[: inside[0]] if event.is_command][-1:]
        return replace(self, events=in_force + self.events[inside[0] : inside[-1] + 1])


def too_long(name: str, count: int) -> InputError:
    """Build the refusal of a recording that is past the limit."""
    return InputError(f"{name} has {count:,} samples, and the limit is {MAX_SAMPLES:,}; cut it, a minute is plenty")


def choose_topic(kind: str, wanted: str | None, topics: Sequence[str], name: str) -> str | None:
    """Return the wanted topic, or else the one that is called `joint_<kind>s`, in any namespace."""
    if wanted:
        matches = [topic for topic in topics if topic.strip("/").casefold() == wanted.strip("/").casefold()]
        if not matches:
            raise InputError(f"{name} has no {kind} topic {wanted}; it has {', '.join(topics) or 'none that fits'}")
        return matches[0]
    usual = [topic for topic in topics if topic.rpartition("/")[2].casefold() == f"joint_{kind}s"]
    if kind == "state" and not usual:
        usual = list(topics)
    if len(usual) > 1:
        raise InputError(f"{name} has the topics {', '.join(usual)}; choose one with --{kind}-topic")
    return usual[0] if usual else None
