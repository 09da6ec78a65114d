"""`drpp inspect`: how a recording is read, and what is in it."""

import math
from argparse import Namespace
from collections.abc import Sequence

from drpp_ros.cli.output import print_table, say, warn
from drpp_ros.cli.reading import read
from drpp_ros.recordings.contents import without_velocity
from drpp_ros.recordings.listing import counted, listing, printable
from drpp_ros.recordings.overview import Motion, Timing, motions, timings
from drpp_ros.recordings.recording import Recording, Window

_MOST_PUBLISHERS = 20
_MOST_GAPS = 5
_WIDEST_ANGLE = 4 * math.pi  # rad


def run(args: Namespace) -> None:
    """Print the reading, the timing of each publisher, and the motion of each joint."""
    windows = [Window.parse(text, 1) for text in args.window]
    recording = read(args.recording, args, warn)
    if recording.numbered:
        say("  the joints' numbers -> the model's joints, in their order")
    parts = recording.parts(windows)
    say("")
    _show_timing(timings(parts))
    joints = motions(parts)
    _show_motion(joints)
    _warn_of_faults(recording, joints)


def _show_timing(publishers: Sequence[Timing]) -> None:
    shown = publishers[:_MOST_PUBLISHERS]
    rows = [
        [
            _label(each),
            f"{each.messages:,}",
            f"{each.duration:.2f}",
            _figure(each.rate, 4),
            f"{len(each.gaps):,}",
            f"{each.out_of_order:,}",
        ]
        for each in shown
    ]
    header = ["", "Messages", "Length\ns", "Rate\nHz", "Gaps", "Repeated or\nout of order"]
    print_table("Timing", header, rows)
    if len(publishers) > len(shown):
        say(f"{len(publishers) - len(shown):,} more sets of joints are not shown.\n")
    for each in shown:
        longest = sorted(each.gaps, key=lambda gap: -gap[1])[:_MOST_GAPS]
        if longest:
            places = ", ".join(f"{length:.3g} s at {start:.2f} s" for start, length in longest)
            say(f"{_label(each)}, longest gaps: {places}.\n")


def _label(timing: Timing) -> str:
    kind = "Commands" if timing.is_command else "States"
    if len(timing.joints) == 1:
        return f"{kind} of {printable(timing.joints[0])}"
    return f"{kind} of {counted(len(timing.joints), 'joint')}" if timing.joints else kind


def _show_motion(joints: Sequence[Motion]) -> None:
    rows = []
    for each in joints:
        extent = (each.lowest, each.highest, each.highest - each.lowest)
        peaks = (each.top_speed, each.top_effort, each.top_command)
        rows.append([printable(each.joint), *(_figure(value, 3) for value in extent + peaks)])
    header = ["Joint", "From", "To", "Moved", "Top\nspeed", "Top\neffort", "Top\ncommand"]
    print_table("Motion, in SI units", header, rows)


def _figure(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def _warn_of_faults(recording: Recording, joints: Sequence[Motion]) -> None:
    if wide := [each.joint for each in joints if max(-each.lowest, each.highest) > _WIDEST_ANGLE]:
        warn(
            f"positions go beyond two turns, so they may be in degrees: {printable(listing(wide))}"
        )
    if lacking := without_velocity(recording, [each.joint for each in joints], {}):
        warn(f"the velocity is missing or always zero: {printable(listing(lacking))}")
    has_effort = any(each.top_effort > 0 for each in joints)
    if recording.command_source == "measured" and not has_effort:
        warn("there is neither a command nor an effort, and a calibration needs one of them")
