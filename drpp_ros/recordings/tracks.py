"""Messages as arrays: by publisher, and by joint."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.messages import Event, Values


class Track(NamedTuple):
    """A row for each message, in their order of arrival. A value that is missing is NaN.

    Attributes:
        arrival: `[N]`, the message's place among all events.
        time: `[N]`, nanoseconds after the first event, by the stamp or else by the arrival.
        position: `[N]` for a joint, or `[N, n]` for a publisher, as are `velocity` and `effort`.
    """

    arrival: Array
    time: Array
    position: Array
    velocity: Array
    effort: Array


class Tracks:
    """The tracks of some events. Publishers are told apart by the joints that they name.

    Args:
        events: States and commands.
        renamed: The URDF's name for each joint that has another in the messages.
        array_order: The joints that a command without names is for.

    Attributes:
        publishers: The tracks of the states, by their joints.
        states: By joint, as are `commands`. A joint that no message names has an empty track.
    """

    def __init__(
        self, events: Sequence[Event], renamed: Mapping[str, str], array_order: Sequence[str] = ()
    ) -> None:
        self.publishers = _by_publisher(events, False, renamed, ())
        self.states = _by_joint(self.publishers)
        self.commands = _by_joint(_by_publisher(events, True, renamed, array_order))


def finite(values: Array) -> Array:
    """Return the values that are numbers."""
    return values[np.isfinite(values)]


def _by_publisher(
    events: Sequence[Event], commands: bool, renamed: Mapping[str, str], array_order: Sequence[str]
) -> dict[tuple[str, ...], Track]:
    places = defaultdict(list)
    for place, (_, is_command, sample) in enumerate(events):
        if is_command == commands:
            places[tuple(sample.names or array_order[: sample.width])].append(place)

    tracks = {}
    for names, arrival in places.items():
        start = events[0].time
        _, _, *fields = zip(*(events[place].sample for place in arrival), strict=True)
        tracks[tuple(renamed.get(name, name) for name in names)] = Track(
            np.array(arrival),
            np.array([events[place].time - start for place in arrival], float),
            *(_table(rows, len(names)) for rows in fields),
        )
    return tracks


def _table(rows: Sequence[Values], width: int) -> Array:
    missing = [np.nan] * width
    if width not in map(len, rows):
        return np.broadcast_to(missing, (len(rows), width))
    return np.array([row if len(row) == width else missing for row in rows], float)


def _by_joint(publishers: Mapping[tuple[str, ...], Track]) -> dict[str, Track]:
    parts = defaultdict(list)
    for names, (arrival, time, *tables) in publishers.items():
        for column, joint in enumerate(names):
            parts[joint].append(Track(arrival, time, *(table[:, column] for table in tables)))
    tracks = {joint: _merged(each) for joint, each in parts.items()}
    return defaultdict(lambda: Track(*np.zeros((len(Track._fields), 0))), tracks)


def _merged(parts: list[Track]) -> Track:
    if len(parts) == 1:
        return parts[0]
    joined = Track(*map(np.concatenate, zip(*parts, strict=True)))
    return Track(*(field[joined.arrival.argsort()] for field in joined))
