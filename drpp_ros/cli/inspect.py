"""`drpp inspect`: how a recording is read, and what is in it. Other commands read as it does."""

import math
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from drpp_ros.cli.output import print_table, say, warn
from drpp_ros.cli.remarks import Remarks
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.messages import Event
from drpp_ros.recordings.audit import Audit
from drpp_ros.recordings.listing import counted, listing, printable
from drpp_ros.recordings.reader import read_recording
from drpp_ros.recordings.recording import Recording, TimeWindow, elapsed_seconds, joined
from drpp_ros.recordings.tracks import Tracks, finite

_MOST_PUBLISHERS = 20
_MOST_GAPS = 5
_GAP = 5  # periods
_WIDEST_ANGLE = 4 * math.pi  # rad


def run(args: Namespace) -> None:
    """Print the reading, the timing of each publisher, and the motion of each joint."""
    windows = [TimeWindow.parse(text, 1) for text in args.window]
    with Remarks() as remarks:
        recording = read(args.recording, args, remarks)
    if recording.numbered:
        say("  the joints' numbers -> the model's joints, in their order")
    parts = recording.parts(windows)
    say("")
    _show_timing([events for part in parts for events in _by_publisher(part)])
    chosen = joined(parts)
    joints = chosen.joints()
    # Without a model, it is not known which joints need a torque, or how an array is ordered.
    audit = Audit(chosen, joints, {}, inputs=())
    _show_motion(joints, audit.tracks, recording.command_interface)

    if wide := [
        each for each in joints if _peak(audit.tracks.states[each].position) > _WIDEST_ANGLE
    ]:
        text = "positions go beyond two turns, so they may be in degrees; if so, give --column"
        warn(f"{text}: {printable(listing(wide))}")
    for _, problem, concerned in audit.message_faults():
        warn(printable(f"{problem}: {listing(concerned)}" if concerned else problem))
    for fault in audit.velocity_faults():
        warn(printable(str(fault)))
    if recording.command_source == "measured" and not any(map(audit.is_driven, joints)):
        warn("there is neither a command nor an effort; record one of them for a calibration")


def read(
    path: Path,
    args: Namespace,
    remarks: Remarks,
    joint_order: Callable[[int], Sequence[str]] | None = None,
) -> Recording:
    """Read a recording, and keep how it was understood among the remarks.

    For a CSV file that numbers its joints, `joint_order` takes their count and gives their names.
    """
    topics = args.state_topic, args.command_topic
    recording = read_recording(path, *topics, args.column, args.command_interface)
    if recording.numbered and joint_order:
        recording = recording.in_order_of(joint_order(len(recording.joints())))
    remarks.read(recording)
    return recording


def _by_publisher(recording: Recording) -> list[list[Event]]:
    """Group the events by their kind and their joints, with the states first."""
    groups = defaultdict(list)
    for event in recording.events:
        groups[event.is_command, frozenset(event.sample.names)].append(event)
    return sorted(groups.values(), key=lambda events: events[0].is_command)


def _show_timing(publishers: Sequence[list[Event]]) -> None:
    """The rate leaves out the gaps, and the messages that repeat a stamp."""
    rows = []
    remarks = []
    if len(publishers) > _MOST_PUBLISHERS:
        remarks.append(f"{len(publishers) - _MOST_PUBLISHERS:,} more sets of joints are not shown")
    for events in publishers[:_MOST_PUBLISHERS]:
        label = _label(events[0])
        times = np.array(elapsed_seconds(events))
        steps = np.diff(times)
        advances = steps[steps > 0]
        longest_step = _GAP * np.median(advances) if len(advances) else np.inf
        rate = 1 / advances[advances <= longest_step].mean() if len(advances) else np.nan
        gaps = np.flatnonzero(steps > longest_step)
        out_of_order = sum(later.time <= earlier.time for earlier, later in pairwise(events))
        figures = [f"{len(events):,}", f"{times[-1]:.2f}", _figure(rate, 4)]
        rows.append([label, *figures, f"{len(gaps):,}", f"{out_of_order:,}"])
        if longest := sorted(gaps, key=lambda gap: -steps[gap])[:_MOST_GAPS]:
            places = ", ".join(f"{steps[gap]:.3g} s at {times[gap]:.2f} s" for gap in longest)
            remarks.append(f"{label}, longest gaps: {places}")
    header = ["", "Messages", "Length\ns", "Rate\nHz", "Gaps", "Repeated or\nout of order"]
    print_table("Timing", header, rows)
    for remark in remarks:
        say(f"{remark}.\n")


def _label(event: Event) -> str:
    kind = "Commands" if event.is_command else "States"
    names = event.sample.names
    if len(names) == 1:
        return f"{kind} of {printable(names[0])}"
    return f"{kind} of {counted(len(names), 'joint')}" if names else kind


def _show_motion(joints: Sequence[str], tracks: Tracks, interface: str) -> None:
    rows = []
    for joint in joints:
        states = tracks.states[joint]
        lowest, highest = _extent(states.position)
        commands = getattr(tracks.commands[joint], interface)
        peaks = map(_peak, (states.velocity, states.effort, commands))
        figures = (lowest, highest, highest - lowest, *peaks)
        rows.append([printable(joint), *(_figure(value, 3) for value in figures)])
    header = ["Joint", "From", "To", "Moved", "Top\nspeed", "Top\neffort", "Top\ncommand"]
    print_table("Motion, in SI units", header, rows)


def _extent(values: Array) -> tuple[float, float]:
    numbers = finite(values)
    return (float(numbers.min()), float(numbers.max())) if len(numbers) else (np.nan, np.nan)


def _peak(values: Array) -> float:
    return max(map(abs, _extent(values)))


def _figure(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"
