"""Whether the recorded motion is fit to calibrate on."""

from collections.abc import Sequence

import numpy as np

from drpp_ros.calibration.inputs import Note
from drpp_ros.calibration.reporting import Reporter, naming
from drpp_ros.calibration.segments import Rows, sample_period
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.motion import NO_EFFORT
from drpp_ros.inputs.segment import Segment
from drpp_ros.inputs.units import DEGREES, DEGREES_REMEDY, Excess
from drpp_ros.models.description import Description
from drpp_ros.monitoring.scorer import MAX_SCORED_SPACING

MIN_ROWS = 15
_SHORT = 8.0  # s
_MOVED = 0.1  # rad


def check_length(
    segments: Sequence[Segment], rows: Rows, dt: float, memory: float, note: Note
) -> float:
    """Refuse recordings that are too sparse or too short, and return their seconds of motion."""
    period = sample_period(segments)
    if np.isfinite(period) and period > MAX_SCORED_SPACING * dt:
        raise InputError(
            f"states are {period:.4g} s apart, so --dt must be at least that, not {dt:g}"
        )
    if rows.complete < MIN_ROWS:
        horizon = rows.truth.shape[1]
        needed = (horizon + MIN_ROWS) * dt + memory
        raise InputError(
            f"the recording is too short for steps of {dt:g} s: "
            f"that takes {needed:.2f} s without a gap"
        )
    duration = sum(each.anchors[-1] - each.anchors[0] for each in segments) / 1e9
    if duration < _SHORT:
        note(
            f"only {duration:.1f} s of motion: too short to trust beyond it; "
            "half a minute is better"
        )
    return duration


def check_motion(rows: Rows, description: Description, reporter: Reporter) -> Array:
    """Catch the usual mistakes in a recording, and return each joint's top speed."""

    def flag(report: Note, wrong: Array, text: str) -> None:
        if wrong.any():
            report(naming(text, description.joints, wrong))

    count = len(description.joints)
    by_segment = [segment.states.at(stamps) for segment, stamps in rows.groups]
    states = np.concatenate(by_segment)
    position, velocity = np.hsplit(states, 2)
    travel = np.max([np.ptp(each[:, :count], axis=0) for each in by_segment], axis=0)
    moves = travel > _MOVED

    effort = rows.each(lambda each, stamps: each.commands.held(stamps))
    driven = (np.abs(effort) > NO_EFFORT).any(0)
    if not driven.any():
        raise InputError(
            "every recorded torque is zero, so the driver does not report it; record the commands"
        )
    passive = "moves with a torque of zero, which only a passive joint does"
    flag(reporter.note, moves & ~driven, passive)

    excess = Excess.of(states, description)
    disagrees = moves & ~_velocity_is_the_rate(rows.stamps, position, velocity)
    # One sign of degrees may be a wrong limit in the URDF. Two are not.
    in_degrees = np.sum([excess.position, excess.speed, disagrees], axis=0) >= 2
    flag(reporter.refuse, in_degrees, f"the motion is {DEGREES}; {DEGREES_REMEDY}")
    flag(reporter.note, excess.either & ~in_degrees, DEGREES)
    flag(
        reporter.refuse,
        disagrees & ~in_degrees,
        "the velocity is not the rate of the position, so check its unit and its sign",
    )
    return np.abs(velocity).max(0)


def _velocity_is_the_rate(stamps: Array, position: Array, velocity: Array) -> Array:
    """Say for each joint whether it travels as far as its velocity implies, within a factor 2."""
    intervals = np.diff(stamps) / 1e9
    neighbours = np.abs(intervals) < 2 * np.median(intervals)
    mean_velocity = (velocity[1:] + velocity[:-1]) / 2
    implied = (mean_velocity * intervals[:, None])[neighbours]
    travel = np.diff(position, axis=0)[neighbours]
    ratio = (travel * implied).sum(0) / ((implied**2).sum(0) + 1e-300)
    return (ratio > 0.5) & (ratio < 2)
