"""What the recordings hold, and whether it is fit to calibrate on."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from drpp_ros.calibration.stretches import Rows, Stretch, sample_period
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import parse_aliases
from drpp_ros.models.description import Description
from drpp_ros.models.tree import (
    check_selection,
    independent_joints,
    locked_joints,
    movable_joints,
    parse,
)
from drpp_ros.models.urdf import resolve
from drpp_ros.monitoring.scorer import MAX_SCORED_SPACING
from drpp_ros.recordings.contents import require_torques, without_velocity
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import CALIBRATION_FORMAT, PredictorSettings

Note = Callable[[str], None]

MIN_ROWS = 15
_SHORT = 8.0  # s
_MOVED = 0.1  # rad


def describe_inputs(
    recordings: Sequence[Recording], settings: PredictorSettings, urdf: str, note: Note
) -> dict[str, Any]:
    """Decide which joints to model, what they are called in messages, and where commands come from."""
    if settings.joints:
        check_selection(settings.joints, movable_joints(parse(urdf)))
    available = list(settings.joints) or independent_joints(urdf)
    aliases = list(
        dict.fromkeys(
            a for each in recordings for a in each.aliases(available, settings.joint_aliases)
        )
    )
    if guessed := aliases[len(settings.joint_aliases) :]:
        note(f"matched joints by name: {', '.join(guessed)}")
    renamed, joints = parse_aliases(aliases, available), available
    for recording in recordings:
        names = {renamed.get(name, name) for name in recording.joints()}
        joints = [joint for joint in joints if joint in names]
        if not joints or (settings.joints and joints != available):
            raise InputError(
                f"expected the joints {available}, but {recording.name} has {recording.joints()}; "
                "match them with --alias INCOMING=URDF"
            )
    if not settings.joints:
        _explain_locked(locked_joints(urdf, joints), available, note)

    sources = {each.command_source for each in recordings}
    if len(sources) > 1:
        raise InputError(
            f"the recordings hold different kinds of command: {', '.join(sorted(sources))}"
        )
    if sources == {"measured"}:
        note(
            "no commands were recorded, so the effort in the joint states is the torque; it must be in N m"
        )
    unusable = []
    for recording in recordings:
        require_torques(recording, joints, renamed, sources == {"measured"})
        unusable += without_velocity(recording, joints, renamed)
    if unusable:
        note(
            f"the velocity is missing or always zero, so estimate_velocity is set: {', '.join(dict.fromkeys(unusable))}"
        )
    location = (
        settings.urdf
        if settings.urdf.startswith("package://")
        else str(resolve(settings.urdf).resolve())
    )
    return {
        "format_version": CALIBRATION_FORMAT,
        "urdf": location,
        "joints": joints,
        "joint_aliases": aliases,
        "command_source": sources.pop(),
        "estimate_velocity": bool(unusable),
        "max_skew": settings.max_skew,
        "dt": settings.dt,
        "calibrated_dt": settings.dt,
        "horizon": settings.horizon,
        "min_period": settings.dt / 2,
        "method": settings.method,
        "region": "adaptive",
        "confidence": settings.confidence,
        "marker_magnification": 0.0,
    }


def _explain_locked(locked: dict[str, bool], independent: Sequence[str], note: Note) -> None:
    coupled = [joint for joint in locked if joint not in independent]
    if carriers := [joint for joint in coupled if locked[joint]]:
        raise InputError(
            f"{', '.join(carriers)} carries other joints, but is coupled by <mimic>, which is not modelled; "
            "remove the <mimic> from the URDF, or name the joints to model with --joints"
        )
    if coupled:
        note(f"coupled by <mimic>, so locked at zero: {', '.join(coupled)}")
    if absent := [joint for joint in locked if joint in independent]:
        note(f"not in the recording, so locked at zero: {', '.join(absent)}")


def check_length(
    stretches: Sequence[Stretch], rows: Rows, dt: float, memory: float, note: Note
) -> float:
    """Refuse recordings that are too sparse or too short, and return their seconds of motion."""
    period = sample_period(stretches)
    if np.isfinite(period) and period > MAX_SCORED_SPACING * dt:
        raise InputError(
            f"states are {period:.4g} s apart, so --dt must be at least that, not {dt:g}"
        )
    if rows.complete < MIN_ROWS:
        needed = (rows.truth.shape[1] + MIN_ROWS) * dt + memory
        raise InputError(
            f"the recording is too short for steps of {dt:g} s: that takes {needed:.2f} s without a gap"
        )
    duration = sum(each.anchors[-1] - each.anchors[0] for each in stretches) / 1e9
    if duration < _SHORT:
        note(
            f"only {duration:.1f} s of motion: too short to trust beyond it; half a minute is better"
        )
    return duration


def check_motion(rows: Rows, description: Description, note: Note) -> Array:
    """Catch the usual mistakes in a recording, and return each joint's top speed."""

    def flag(wrong: Array, text: str) -> None:
        if wrong.any():
            note(f"{text}: {', '.join(np.array(description.joints)[wrong])}")

    states = [stretch.states.at(stamps) for stretch, stamps in rows.groups]
    position, velocity = np.hsplit(np.concatenate(states), 2)
    moves = (
        np.max([np.ptp(each[:, : len(description.joints)], axis=0) for each in states], axis=0)
        > _MOVED
    )

    driven = rows.each(lambda each, stamps: each.commands.held(stamps)).any(0)
    if not driven.any():
        raise InputError(
            "every recorded torque is zero, so the driver does not report it; record the commands"
        )
    flag(moves & ~driven, "moves with a torque of zero, which only a passive joint does")

    outside = np.maximum(position - description.upper, description.lower - position).max(0) > np.pi
    fast = np.percentile(np.abs(velocity), 90, axis=0) > 3 * description.max_velocity
    flag(
        outside | fast,
        "far outside the URDF's limits, so check that the unit is rad and not degrees",
    )

    intervals = np.diff(rows.stamps)[:, None] / 1e9
    near = np.abs(intervals[:, 0]) < 2 * np.median(intervals)
    travel, implied = (
        np.diff(position, axis=0)[near],
        ((velocity[1:] + velocity[:-1]) / 2 * intervals)[near],
    )
    ratio = (travel * implied).sum(0) / ((implied**2).sum(0) + 1e-300)
    agrees = (ratio > 0.5) & (ratio < 2)
    flag(
        moves & ~agrees,
        "the velocity is not the rate of the position, so check its unit and its sign",
    )
    return np.abs(velocity).max(0)
