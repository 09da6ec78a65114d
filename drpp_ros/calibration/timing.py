"""How the states of a recording are spaced in time, and two ways in which that goes wrong."""

from collections import defaultdict
from collections.abc import Callable, Collection

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.clock import TwoClocksDetector
from drpp_ros.inputs.messages import Event
from drpp_ros.inputs.robot_log import MAX_MAGNITUDE
from drpp_ros.inputs.stale_values import stale_values
from drpp_ros.recordings.recording import Recording


def check_timing(recording: Recording, names: Collection[str], note: Callable[[str], None]) -> None:
    """Refuse stamps from two clocks, and warn of values that repeat. `names` are the arm's."""
    states = _states_with(recording, names)
    clocks = TwoClocksDetector()
    for event in states:
        clocks.see(event.sample.stamp)
        if clocks.problem:
            raise InputError(f"{recording.name}: {clocks.problem}, and record again")

    stream = _busiest_stream(states)
    if not stream:
        return
    of_the_arm = [name in names for name in stream[0].sample.names]
    positions = np.array([event.sample.position for event in stream])[:, of_the_arm]
    sound = (np.abs(positions) < MAX_MAGNITUDE).all(axis=1)
    if problem := stale_values(_times(stream)[sound], positions[sound]):
        note(problem)


def state_period(recording: Recording, names: Collection[str]) -> float:
    """Return the usual seconds between the arm's states, or zero if there are too few to tell."""
    intervals = np.diff(_times(_busiest_stream(_states_with(recording, names))))
    intervals = intervals[intervals > 0]
    return float(np.median(intervals)) / 1e9 if len(intervals) > 1 else 0.0


def _states_with(recording: Recording, names: Collection[str]) -> list[Event]:
    wanted = set(names)
    return [event for event in recording.states if not wanted.isdisjoint(event.sample.names)]


def _busiest_stream(states: list[Event]) -> list[Event]:
    """Return the states of one publisher, as told by the joints that it names."""
    streams = defaultdict(list)
    for event in states:
        if len(event.sample.position) == len(event.sample.names):
            streams[tuple(event.sample.names)].append(event)
    return max(streams.values(), key=len, default=[])


def _times(states: list[Event]) -> Array:
    return np.array([event.sample.stamp or event.arrival for event in states], np.int64)
