"""Figures that show whether a recording is worth calibrating on: rates, gaps and motion."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.messages import Event
from drpp_ros.recordings.columns import columns
from drpp_ros.recordings.recording import Recording, elapsed_seconds

GAP_PERIODS = 5


class Timing(NamedTuple):
    """When one publisher's messages came, in seconds.

    Attributes:
        rate: In Hz, outside the gaps, and without messages that repeat a stamp.
        gaps: Where each pause of more than `GAP_PERIODS` periods starts, and how long it is.
        out_of_order: How many stamps are no later than the one before.
    """

    is_command: bool
    joints: tuple[str, ...]
    messages: int
    duration: float
    rate: float
    gaps: list[tuple[float, float]]
    out_of_order: int


class Motion(NamedTuple):
    """What one joint did, in SI units. A figure is NaN if the recording lacks its quantity."""

    joint: str
    lowest: float
    highest: float
    top_speed: float
    top_effort: float
    top_command: float


def timings(parts: Sequence[Recording]) -> list[Timing]:
    """Return each publisher's timing in each part. Publishers are told apart by their joints."""
    found = []
    for part in parts:
        publishers = defaultdict(list)
        for event in part.events:
            publishers[event.is_command, frozenset(event.sample.names)].append(event)
        found += sorted(map(_timing, publishers.values()), key=lambda each: each.is_command)
    return found


def motions(parts: Sequence[Recording]) -> list[Motion]:
    """Return how far and how fast each joint moved, and its largest torques."""
    states = [event.sample for part in parts for event in part.states]
    commands = [event.sample for part in parts for event in part.events if event.is_command]
    positions = columns(states, "position", {})
    others = [
        columns(states, "velocity", {}),
        columns(states, "effort", {}),
        columns(commands, "effort", {}),
    ]
    return [
        Motion(joint, *_extent(positions.get(joint)), *(_peak(each.get(joint)) for each in others))
        for joint in dict.fromkeys(name for sample in states for name in sample.names)
    ]


def _timing(events: Sequence[Event]) -> Timing:
    times = np.array(elapsed_seconds(events))
    steps = np.diff(times)
    advances = steps[steps > 0]
    longest_step = GAP_PERIODS * np.median(advances) if len(advances) else np.inf
    steady = advances[advances <= longest_step]
    is_gap = steps > longest_step
    stamps = np.array([event.sample.stamp or event.arrival for event in events], object)
    return Timing(
        events[0].is_command,
        tuple(events[0].sample.names),
        messages=len(events),
        duration=times[-1],
        rate=1 / steady.mean() if len(steady) else np.nan,
        gaps=list(zip(times[:-1][is_gap], steps[is_gap], strict=True)),
        out_of_order=int((np.diff(stamps) <= 0).sum()),
    )


def _extent(values: Array | None) -> tuple[float, float]:
    if values is None:
        return np.nan, np.nan
    return float(values.min()), float(values.max())


def _peak(values: Array | None) -> float:
    return max(map(abs, _extent(values)))
