"""The motion that a running arm has shown so far, kept in bounded memory."""

import io
import pickle
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.audit import MOVED
from drpp_ros.recordings.tracks import Tracks, finite

MAX_BYTES = 64_000_000
_CLIP_LENGTH = 10**9  # ns
_MAX_CLIP_EVENTS = 5000
_ENOUGH_TO_MEASURE = 40
_STRIDE = 7  # A prime, so that publishers that take turns are all heard.
_ENOUGH_TRAVEL = 0.2  # rad in each direction


class Clip(NamedTuple):
    """About a second of messages.

    Attributes:
        packed: The same as `events`, as bytes. Each was packed as it came, to spread the work.
    """

    events: list[Event]
    packed: bytes
    seconds: float


class ClipCutter:
    """Cuts the stream of messages into clips, by the stamps of the states."""

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._packed: list[bytes] = []
        self._first: int | None = None
        self._last = 0

    def add(self, event: Event) -> Clip | None:
        """Take a message, and return the clip that ends before it, if one does."""
        time = event.time
        clip = None
        if len(self._events) >= _MAX_CLIP_EVENTS:
            clip = self._cut()
        elif not event.is_command and self._first is not None:
            if 0 < time - self._last < _CLIP_LENGTH / 2:
                self._last = time
            if abs(time - self._first) >= _CLIP_LENGTH:
                clip = self._cut()
        if not event.is_command and self._first is None:
            self._first = time
            self._last = time
        self._events.append(event)
        self._packed.append(_pack(event))
        return clip

    def _cut(self) -> Clip:
        seconds = 0.0 if self._first is None else (self._last - self._first) / 1e9
        clip = Clip(self._events, b"".join(self._packed), seconds)
        self._events = []
        self._packed = []
        self._first = None
        return clip


class Gathering:
    """Keeps the clips in which the arm moves, and one clip of rest on either side of them.

    Clips are kept as bytes. As objects, they would make each full garbage collection, and the
    handing over to the fit, long enough to delay predictions.

    Args:
        units: For each joint to watch, the travel that counts as much as one radian.
        renamed: The URDF's name for each joint that has another in the messages.
        interface: What the commands are.

    Attributes:
        seconds: For how long any joint has moved.
        segments: Runs of clips without a gap between them. `events_of` reads one.
    """

    def __init__(
        self, units: Mapping[str, float], renamed: Mapping[str, str], interface: str = "effort"
    ) -> None:
        self._interface = interface
        self._units = units
        self._renamed = renamed
        self._forwards = dict.fromkeys(units, 0.0)
        self._backwards = dict.fromkeys(units, 0.0)
        self._driven: set[str] = set()
        self._lead_in: Clip | None = None
        self._held_command = b""
        self._was_moving = False
        self._in_a_segment = False
        self._size = 0
        self.seconds = 0.0
        self.segments: list[list[bytes]] = []

    @property
    def is_full(self) -> bool:
        """Whether the limit on memory is reached. No more is kept from then on."""
        return self._size >= MAX_BYTES

    def add(self, clip: Clip) -> None:
        """Take the next clip."""
        if self.is_full:
            return
        moving = self._measure(clip.events)
        if moving:
            self.seconds += clip.seconds
        if moving or self._was_moving:
            self._keep(clip)
        else:
            if self._lead_in:
                self._in_a_segment = False
                self._remember_command(self._lead_in)
            self._lead_in = clip
        self._was_moving = moving

    def still_to_move(self) -> list[str]:
        """Name the joints that have not gone far enough both ways.

        A joint without any command beside others that have one, such as a lift, is not awaited.
        """
        awaited = [joint for joint in self._units if joint in self._driven or not self._driven]
        return [
            joint
            for joint in awaited
            if min(self._forwards[joint], self._backwards[joint]) < _ENOUGH_TRAVEL
        ]

    def _keep(self, clip: Clip) -> None:
        if not self._in_a_segment:
            self.segments.append([self._held_command])
            self._in_a_segment = True
        for each in filter(None, (self._lead_in, clip)):
            self._remember_command(each)
            self.segments[-1].append(each.packed)
            self._size += len(each.packed)
        self._lead_in = None

    def _remember_command(self, clip: Clip) -> None:
        """A segment begins with the command that is in force, however long ago that was sent."""
        last = next((event for event in reversed(clip.events) if event.is_command), None)
        if last:
            self._held_command = _pack(last)

    def _measure(self, events: Sequence[Event]) -> bool:
        """Add a clip's travel to each joint's, and return whether any joint moved."""
        if len(events) > _ENOUGH_TO_MEASURE * _STRIDE:
            events = events[::_STRIDE]
        tracks = Tracks(events, self._renamed)
        moving = False
        for joint, unit in self._units.items():
            path = finite(tracks.states[joint].position) / unit
            forwards = _longest_rise(path)
            backwards = _longest_rise(-path)
            self._forwards[joint] += forwards
            self._backwards[joint] += backwards
            moving = moving or bool(forwards or backwards)
        if moving:
            is_measured = self._interface == "effort" and not any(
                each.is_command for each in events
            )
            for joint, track in (tracks.states if is_measured else tracks.commands).items():
                if finite(getattr(track, self._interface)).any():
                    self._driven.add(joint)
        return moving


def events_of(segment: Sequence[bytes]) -> Iterator[Event]:
    """Yield the messages of one of a gathering's segments."""
    stream = io.BytesIO(b"".join(segment))
    while stream.tell() < len(stream.getbuffer()):
        arrival, is_command, *fields = pickle.load(stream)
        yield Event(arrival, is_command, JointSample(*fields))


def _pack(event: Event) -> bytes:
    stamp, *lists = event.sample
    return pickle.dumps((event.arrival, event.is_command, stamp, *map(list, lists)))


def _longest_rise(path: Array) -> float:
    """Return the most that a path climbs from an earlier low, or zero if that could be noise."""
    rise = float((path - np.minimum.accumulate(path)).max(initial=0))
    return rise if rise > MOVED else 0.0
