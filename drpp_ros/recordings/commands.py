"""Decides what a recording's commands are: torques, positions or velocities."""

import math
from collections.abc import Sequence
from dataclasses import replace

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import NO_EFFORT, Event, JointSample, Values
from drpp_ros.recordings.following import Following, find_following
from drpp_ros.recordings.recording import Meaning, Recording

NOUNS = {"effort": "torques", "position": "positions", "velocity": "velocities"}


def choose_commands(recording: Recording, interface: str | None = None) -> Recording:
    """Return the recording as it is to be fitted.

    Commanded torques come first, then the measured effort, and then setpoints. An `interface` of
    `position` or `velocity` asks for setpoints.
    """
    wants_setpoints = interface in ("position", "velocity")
    if recording.command_source == "measured":
        if wants_setpoints:
            problem = f"{recording.name} holds no {interface} commands"
            raise InputError("; ".join([problem, *recording.notes]))
        return recording
    has_effort = any(_is_nonzero(event.sample.effort) for event in recording.states)
    # Beside a measured effort, `effort` can be had without taking setpoints for torques.
    found = interpret(recording, None if interface == "effort" and has_effort else interface)
    if found is None and wants_setpoints:
        raise InputError(f"{_commands(recording)} hold no {NOUNS[str(interface)]}")
    if found is None:
        return _on_measured_effort(recording, "hold no torque", "")
    if found.command_interface == "effort" or wants_setpoints or not has_effort:
        return found
    kind = found.command_interface
    remedy = f"; to predict under them, calibrate with --command-interface {kind}"
    measured = _on_measured_effort(recording, f"are {NOUNS[kind]}", remedy)
    return replace(measured, with_setpoints=found)


def interpret(recording: Recording, interface: str | None = None) -> Recording | None:
    """Set `command_interface`, put the commands in its field, and name an array's joints.

    Return nothing if they hold no value, or none for the `interface` that is asked for.
    """
    commands = [event.sample for event in recording.events if event.is_command]
    held = interfaces_in(commands)
    # Only `effort` can hold something else than its name says.
    is_bare = held == ["effort"] and recording.command_source != "controller_state"
    following = find_following(recording.events) if is_bare else Following()
    interface = interface or following.quantity or next(iter(held), "")
    if not (is_bare or interface in held):
        return None

    notes = recording.notes
    reading = (*recording.reading, Meaning(_commands(recording), NOUNS[interface]))
    if following.quantity not in ("", interface):
        likely = NOUNS[following.quantity]
        notes += (f"{_commands(recording)} look like {likely}, and not {NOUNS[interface]}",)
    order = recording.command_joints or following.order
    if order:
        reading += (Meaning("the order of each array", " ".join(order)),)
    found = replace(
        recording, command_interface=interface, command_joints=order, notes=notes, reading=reading
    )
    return labelled(found) if is_bare else found


def labelled(recording: Recording) -> Recording:
    """Put bare numbers into the field of `command_interface`, under the `command_joints`."""
    interface = recording.command_interface
    order = recording.command_joints
    if interface == "effort" and not order:
        return recording

    def label(event: Event) -> Event:
        stamp, names, _, _, values = event.sample
        if not event.is_command:
            return event
        return Event(event.arrival, True, JointSample(stamp, names or order, **{interface: values}))

    return replace(recording, events=list(map(label, recording.events)))


def interfaces_in(commands: Sequence[JointSample]) -> list[str]:
    """Return the fields that hold values, in the order in which they are preferred.

    Beside a setpoint, an effort of zero is only a filler.
    """
    held = [
        name
        for name in NOUNS
        if any(any(map(math.isfinite, getattr(command, name))) for command in commands)
    ]
    if len(held) > 1 and not any(_is_nonzero(command.effort) for command in commands):
        return [name for name in held if name != "effort"]
    return held


def _on_measured_effort(recording: Recording, problem: str, remedy: str) -> Recording:
    commands = _commands(recording)
    note = f"{commands} {problem}, so the effort in the joint states is used in their place{remedy}"
    return replace(
        recording.without_commands(),
        notes=(*recording.notes, note),
        reading=(*recording.reading, Meaning(commands, f"set aside: they {problem}")),
    )


def _commands(recording: Recording) -> str:
    return f"the commands on {recording.command_topic}".removesuffix(" on ")


def _is_nonzero(values: Values) -> bool:
    return any(NO_EFFORT < abs(value) < math.inf for value in values)
