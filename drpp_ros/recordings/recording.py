"""A recording, and the parts of it that time windows select."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event, guess_aliases, parse_aliases

MAX_SAMPLES = 1_000_000
_CLOCK_JUMP = 10**9  # ns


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
            raise InputError(
                f"the window {text!r} must read START:END or N=START:END, in seconds"
            ) from None
        if not 0 <= window.start < window.end:
            raise InputError(
                f"the window {text!r} must start at 0 or later, and end after its start"
            )
        if not 0 <= window.recording <= recordings:
            raise InputError(
                f"the window {text!r} is for recording {number}, but there are {recordings}"
            )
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
        renamed = parse_aliases(given, joints)
        return [*given, *guess_aliases([renamed.get(name, name) for name in self.joints()], joints)]

    def parts(self, windows: Sequence[Window], number: int = 1) -> list["Recording"]:
        """Cut out the windows that apply to this recording. With none, return it whole."""
        mine = sorted(window for window in windows if window.recording in (0, number))
        if any(later.start < earlier.end for earlier, later in pairwise(mine)):
            raise InputError(f"the windows of {self.name} overlap")
        return [self._cut(window) for window in mine] or [self]

    def _cut(self, window: Window) -> "Recording":
        elapsed = _elapsed(self.states)
        indices = [index for index, event in enumerate(self.events) if not event.is_command]
        inside = indices[bisect_left(elapsed, window.start) : bisect_left(elapsed, window.end)]
        if not inside:
            raise InputError(
                f"the window {window.start:g}:{window.end:g} holds no state of {self.name}, "
                f"which lasts {elapsed[-1]:.3f} s"
            )
        in_force = [event for event in self.events[: inside[0]] if event.is_command][-1:]
        return replace(self, events=in_force + self.events[inside[0] : inside[-1] + 1])


def _elapsed(states: Sequence[Event]) -> list[float]:
    """Return the seconds from the first state to each. They never fall, so windows share no state.

    Stamps count, except where they are missing or jump. Then the times of arrival do.
    """
    steps = [0]
    for earlier, later in pairwise(states):
        step = later.sample.stamp - earlier.sample.stamp
        waited = later.arrival - earlier.arrival
        jumped = not 0 <= step <= _CLOCK_JUMP and abs(step - waited) > _CLOCK_JUMP
        if jumped or not (earlier.sample.stamp or later.sample.stamp):
            step = waited
        steps.append(step if step > -_CLOCK_JUMP else 0)
    return [total / 1e9 for total in accumulate(accumulate(steps), max)]


def too_long(name: str, count: int) -> InputError:
    """Build the refusal of a recording that is past the limit."""
    return InputError(
        f"{name} has {count:,} samples, and the limit is {MAX_SAMPLES:,}; "
        "cut it, a minute is plenty"
    )
