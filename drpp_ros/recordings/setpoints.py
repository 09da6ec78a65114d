"""Finds commands that are not torques, but setpoints for a position or velocity controller."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from drpp_ros.inputs.messages import JointSample
from drpp_ros.recordings.recording import Meaning, Recording

_MOST_PAIRS = 2000
_FEWEST_PAIRS = 10
_LARGEST_VALUE = 1e100
_TRACKING_ERROR = 0.5  # As a share of the signal's spread, and of the distance to the effort.


def without_setpoints(recording: Recording) -> Recording:
    """Set commands aside that hold no torque, with a warning, so that the measured effort acts."""
    problem = _why_no_torque(recording)
    if not problem:
        return recording
    commands = f"the commands on {recording.command_topic}".removesuffix(" on ")
    note = f"{commands} {problem}, so the effort in the joint states is used in their place"
    return replace(
        recording,
        events=recording.states,
        command_source="measured",
        command_topic="",
        notes=(*recording.notes, note),
        reading=(*recording.reading, Meaning(commands, f"ignored after all: they {problem}")),
    )


def _why_no_torque(recording: Recording) -> str:
    if recording.command_source == "measured":
        return ""
    commands = [event.sample for event in recording.events if event.is_command]
    if not any(np.any(np.abs(command.effort) > 0) for command in commands):
        if any(len(command.position) for command in commands):
            return "hold positions and no torque"
        if not any(np.isfinite(command.effort).any() for command in commands):
            return "hold no torque"
    joints = _commands_beside_states(recording, stride=len(commands) // _MOST_PAIRS + 1)
    for row, name in enumerate(("position", "velocity"), 1):
        followers = sum(_follows(values[0], values[row], values[-1]) for values in joints)
        if followers and 2 * followers >= len(joints):
            return f"track the {name}, as setpoints do"
    return ""


def _commands_beside_states(recording: Recording, stride: int) -> list[np.ndarray]:
    """Return, for each joint that moves, rows of its command, position, velocity and effort."""
    rows = defaultdict(list)
    states: dict[tuple[str, ...], JointSample] = {}
    commands_seen = 0
    for _, is_command, sample in recording.events:
        if not is_command:
            states[tuple(sample.names)] = sample
            continue
        commands_seen += 1
        if commands_seen % stride:
            continue
        for state in states.values():
            commands = dict(zip(sample.names or state.names, sample.effort, strict=False))
            for index, joint in enumerate(state.names):
                if joint in commands:
                    fields = (state.position, state.velocity, state.effort)
                    values = [field[index] if index < len(field) else np.nan for field in fields]
                    rows[joint].append([commands[joint], *values])
    tables = [np.array(each).T for each in rows.values() if len(each) >= _FEWEST_PAIRS]
    return [table for table in tables if (table[0] != table[0, 0]).any()]


def _follows(command: np.ndarray, signal: np.ndarray, effort: np.ndarray) -> bool:
    """Tell whether a command stays near a signal, and far nearer to it than to the effort."""
    table = np.array([command, signal, effort])
    command, signal, effort = table[:, (np.abs(table) < _LARGEST_VALUE).all(axis=0)]
    if len(command) < _FEWEST_PAIRS or not effort.any():
        return False
    error = np.median(np.abs(command - signal))
    spread = np.median(np.abs(signal - np.median(signal)))
    return bool(error < _TRACKING_ERROR * min(spread, np.median(np.abs(command - effort))))
