"""A recording, and the parts of it that time windows select."""

import math
import shlex
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import Event, guess_aliases, parse_aliases, renumbering
from drpp_ros.models.tree import carriers, fingers, independent_joints, parse

MAX_SAMPLES = 1_000_000
_CLOCK_JUMP = 10**9  # ns


class TimeWindow(NamedTuple):
    """Seconds from the first state of a recording. `recording` counts from 1, and 0 means all."""

    start: float
    end: float
    recording: int = 0

    @classmethod
    def parse(cls, text: str, recordings: int) -> "TimeWindow":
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


class Meaning(NamedTuple):
    """What the reader took some files, topics or columns to be."""

    source: str
    meaning: str


@dataclass(frozen=True)
class Recording:
    """Messages in their order of arrival.

    Attributes:
        name: The file's name.
        command_source: The kind of the commands, or `measured` if there are none.
        notes: Warnings: what was lost, and what the user should check.
        reading: How the file was understood, for the user to see.
        state_topic: Where the states were published, or empty if the file does not say.
        command_topic: The same for the commands.
        robot_description: The URDF that a bag holds, or empty.
        numbered: Whether the joints have only numbers, until `in_order_of` names them.
        command_interface: What the commands are: `effort`, `position` or `velocity`.
        command_joints: The joints of each array of commands, if that is known.
        with_setpoints: The same recording under its setpoints, if they gave way to the effort.
        start: The seconds that a window has cut off its beginning.
    """

    name: str
    events: list[Event]
    command_source: str
    notes: tuple[str, ...] = ()
    reading: tuple[Meaning, ...] = ()
    state_topic: str = ""
    command_topic: str = ""
    robot_description: str = ""
    numbered: bool = False
    command_interface: str = "effort"
    command_joints: tuple[str, ...] = ()
    with_setpoints: "Recording | None" = None
    start: float = 0.0

    @property
    def states(self) -> list[Event]:
        """The joint states alone."""
        return [event for event in self.events if not event.is_command]

    def without_commands(self) -> "Recording":
        """Return it with the measured effort in their place."""
        measured = replace(self, events=self.states, command_source="measured", command_topic="")
        return replace(measured, command_interface="effort", command_joints=())

    def joints(self) -> list[str]:
        """Return every name in the joint states."""
        return list(dict.fromkeys(name for event in self.states for name in event.sample.names))

    def aliases(self, joints: Sequence[str], given: Sequence[str]) -> list[str]:
        """Return the given aliases, and those that can be guessed for the joints still missing."""
        renamed = parse_aliases(given, joints)
        names = [renamed.get(name, name) for name in self.joints()]
        pairs = renumbering(names, joints)
        if pairs and not pairs.keys() & renamed.values():
            options = [part for pair in pairs.items() for part in ("--alias", "=".join(pair))]
            raise InputError(
                f"{self.name} counts its joints from {next(iter(pairs))}, and the model from "
                f"{next(iter(pairs.values()))}. If those are the same joint, add "
                f"{shlex.join(options)}; if not, choose the joints with --joints and --alias"
            )
        return [*given, *guess_aliases(names, joints)]

    def in_order_of(self, joints: Sequence[str]) -> "Recording":
        """Give numbered joints the names of the model's, in their order."""
        if not self.numbered:
            return self
        numbers = sorted(self.joints(), key=int)
        if len(numbers) != len(joints):
            raise InputError(
                f"{self.name} numbers {len(numbers)} joints, but the model has {len(joints)}: "
                f"{' '.join(joints)}; name the recorded ones in their order with --joints, "
                "or give the columns names with --column"
            )
        names = dict(zip(numbers, joints, strict=True))
        renamed = cache(lambda recorded: [names[number] for number in recorded])
        events = [
            event._replace(sample=event.sample._replace(names=renamed(tuple(event.sample.names))))
            for event in self.events
        ]
        pairs = ", ".join(f"{number} = {joint}" for number, joint in names.items())
        reading = (*self.reading, Meaning("the joints' numbers", pairs))
        other = self.with_setpoints and self.with_setpoints.in_order_of(joints)
        return replace(self, events=events, reading=reading, numbered=False, with_setpoints=other)

    def parts(self, windows: Sequence[TimeWindow], number: int = 1) -> list["Recording"]:
        """Cut out the windows that apply to this recording. With none, return it whole."""
        mine = sorted(window for window in windows if window.recording in (0, number))
        if any(later.start < earlier.end for earlier, later in pairwise(mine)):
            raise InputError(f"the windows of {self.name} overlap")
        return [self._cut(window) for window in mine] or [self]

    def _cut(self, window: TimeWindow) -> "Recording":
        elapsed = elapsed_seconds(self.states)
        indices = [index for index, event in enumerate(self.events) if not event.is_command]
        first = bisect_left(elapsed, window.start)
        inside = indices[first : bisect_left(elapsed, window.end)]
        if not inside:
            raise InputError(
                f"the window {window.start:g}:{window.end:g} holds no state of {self.name}, "
                f"which lasts {elapsed[-1]:.3f} s"
            )
        in_force = [event for event in self.events[: inside[0]] if event.is_command][-1:]
        events = in_force + self.events[inside[0] : inside[-1] + 1]
        other = self.with_setpoints and self.with_setpoints._cut(window)
        return replace(self, events=events, with_setpoints=other, start=elapsed[first])


def joined(recordings: Sequence[Recording]) -> Recording:
    """Return the first recording with the events of all, one after the other."""
    return replace(recordings[0], events=[event for each in recordings for event in each.events])


def recorded_urdf(recordings: Sequence[Recording], remedy: str) -> str:
    """Return the URDF that was recorded from `robot_description`."""
    for recording in recordings:
        if recording.robot_description:
            return recording.robot_description
    raise InputError(f"no URDF: {recordings[0].name} holds no robot_description, so {remedy}")


def numbered_joints(count: int, chosen: Sequence[str], urdf: str) -> Sequence[str]:
    """Return the joints that a recording's `count` numbers stand for.

    Those are the model's `chosen` joints. If there are more or fewer numbers, they may be the
    URDF's joints, with or without the fingers, as long as nothing leaves their order in doubt.
    """
    if len(chosen) == count or not urdf:
        return chosen
    robot = parse(urdf)
    joints = independent_joints(urdf)
    if len(joints) != count:
        gripper = fingers(robot)
        joints = [joint for joint in joints if joint not in gripper]
    if len(joints) != count or [joint for joint in joints if joint in chosen] != list(chosen):
        return chosen or joints
    for index, joint in enumerate(joints):
        if carriers(robot, [joint]).intersection(joints[index + 1 :]):
            raise InputError(
                "the recording numbers its joints, and the URDF does not list them from the base "
                f"outwards ({' '.join(joints)}); give their order with --joints"
            )
    return joints


def elapsed_seconds(states: Sequence[Event]) -> list[float]:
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
