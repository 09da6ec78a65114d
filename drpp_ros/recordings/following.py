"""Tells from their values what bare numbers command, and which joint each one is for.

A setpoint stays close to the position or the velocity that follows it, and a torque to the
measured effort. Closeness is `min over lags of mean |u(t - lag) - x(t)|`.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.messages import MAX_MAGNITUDE, Event
from drpp_ros.recordings.audit import MOVED
from drpp_ros.recordings.tracks import Track, Tracks

_LAGS = (0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3)  # s
_UNKNOWN = "unknown_"
_FEWEST_ROWS = 10
_ENOUGH_EVENTS = 5000  # Of each kind.
_CLEARLY = 0.5  # A distance is clearly the smaller one if it is under this share of the other.


class Following(NamedTuple):
    """What the arm does with some commands.

    Attributes:
        quantity: The `position`, `velocity` or `effort` that follows them. Empty if none does.
        order: The joints of an array's values. Empty if the motion leaves that in doubt.
    """

    quantity: str = ""
    order: tuple[str, ...] = ()


def find_following(events: Sequence[Event]) -> Following:
    """Compare the `effort` of the commands, where bare numbers are kept, with the joint states."""
    events = _thinned(events)
    widths = [len(each.sample.effort) for each in events if each.is_command]
    numbers = list(unknown_order(int(np.median(widths or [0]))))
    tracks = Tracks(events, {}, numbers)
    columns = list(tracks.commands)
    is_array = columns == numbers
    joints = list(tracks.states)
    if not (columns and joints):
        return Following()

    def compare(quantity: str) -> tuple[Array, Array]:
        """Return the distances `[columns, joints]`, and the spreads of the readings."""
        pairs = [
            [
                _distance(tracks.commands[column], tracks.states[joint], quantity)
                if is_array or column == joint
                else (np.inf, 0.0)
                for joint in joints
            ]
            for column in columns
        ]
        return np.array(pairs)[..., 0], np.array(pairs)[..., 1]

    varies = np.array([_varies(tracks.commands[column].effort) for column in columns])
    found = {quantity: compare(quantity) for quantity in ("position", "velocity", "effort")}
    to_effort = found["effort"][0].min(axis=1, keepdims=True)
    for quantity, (distance, spread) in found.items():
        # A torque may happen to resemble the motion, but is then as close to the effort.
        rival = spread if quantity == "effort" else np.minimum(spread, to_effort)
        followed = (distance < _CLEARLY * rival).any(axis=1) & varies
        if followed.any() and 2 * followed.sum() >= varies.sum():
            needed = varies | (quantity == "effort")
            order = _order(distance, columns, joints, needed) if is_array else ()
            return Following(quantity, order)
    return Following()


def unknown_order(width: int) -> tuple[str, ...]:
    """Return the names that stand for an array's joints until those are known."""
    return tuple(f"{_UNKNOWN}{index}" for index in range(width))


def is_unknown(joint: str) -> bool:
    """Tell whether this is one of those names."""
    return joint.startswith(_UNKNOWN)


def _order(
    distance: Array, columns: list[str], joints: list[str], needed: Array
) -> tuple[str, ...]:
    """Pair the closest column and joint, again and again, unless another pairing comes near.

    A column that is not `needed` may stay unknown, as when two joints rest at the same angle.
    """
    order = list(columns)
    left = distance.copy()
    while np.isfinite(left).any():
        column, joint = np.unravel_index(left.argmin(), left.shape)
        rivals = np.append(np.delete(left[column], joint), np.delete(left[:, joint], column))
        if left[column, joint] + MOVED / 10 < _CLEARLY * rivals.min(initial=np.inf):
            order[column] = joints[joint]
            left[:, joint] = np.inf
        elif needed[column]:
            return ()
        left[column] = np.inf
    return tuple(order)


def _distance(commands: Track, states: Track, quantity: str) -> tuple[float, float]:
    """Return how far a reading is from the earlier commands, and from its own median."""
    in_force = np.append(np.nan, commands.effort)[commands.arrival.searchsorted(states.arrival)]
    reading = getattr(states, quantity)
    if quantity == "velocity" and not (np.abs(reading) > 0).any():
        reading = _rate(states)
    sound = (np.abs(in_force) < MAX_MAGNITUDE) & (np.abs(reading) < MAX_MAGNITUDE)
    in_force, reading, time = in_force[sound], reading[sound], states.time[sound]
    if len(reading) < _FEWEST_ROWS or (quantity == "effort" and not reading.any()):
        return np.inf, 0.0
    period = max(np.median(np.diff(time)) / 1e9, 1e-4)
    shifts = {min(round(lag / period), len(reading) // 3) for lag in _LAGS}
    distance = min(np.abs(in_force[: len(reading) - k] - reading[k:]).mean() for k in shifts)
    return distance, np.abs(reading - np.median(reading)).mean()


def _rate(states: Track) -> Array:
    """Differentiate the positions over about 50 ms, for a driver that gives no velocity."""
    later = np.minimum(states.time.searchsorted(states.time + 5e7), len(states.time) - 1)
    with np.errstate(all="ignore"):
        return 1e9 * (states.position[later] - states.position) / (states.time[later] - states.time)


def _varies(values: Array) -> bool:
    sound = values[np.abs(values) < MAX_MAGNITUDE]
    return bool(len(sound) and np.ptp(sound) > MOVED)


def _thinned(events: Sequence[Event]) -> list[Event]:
    """Keep a random share of a long recording. A stride could skip one of two publishers."""
    is_command = np.array([event.is_command for event in events], bool)
    counts = np.where(is_command, is_command.sum(), (~is_command).sum())
    kept = np.random.default_rng(0).random(len(events)) * counts < _ENOUGH_EVENTS
    return list(compress(events, kept))
