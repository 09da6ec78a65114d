"""What calibration makes of the audit's faults, and how it tells its caller."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.segments import Rows, sample_period, seconds_of
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import parse_aliases
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.description import Description
from drpp_ros.models.kinematics import Kinematics, tool_warnings
from drpp_ros.recordings.audit import Audit, Cause, Fault
from drpp_ros.recordings.recording import Recording, joined
from drpp_ros.settings.predictor import MAX_SCORED_SPACING, PredictorSettings

Note = Callable[[str], None]

MIN_ROWS = 15
_SHORT = 8.0  # s
_FATAL: set[Cause] = {"missing_torque", "two_clocks", "zero_torque"}
_MISLEADING: set[Cause] = {"degrees", "clock_scale"}
_MENDS: dict[Cause, str] = {
    "velocity_scale": " Until then, velocities are estimated from the positions.",
    "clock_scale": " If the stamps are right, --force estimates velocities from the positions.",
}


class RefusalError(InputError):
    """A calibration could be made, but it would mislead."""


def refuse(reason: str) -> None:
    """Stop the calibration."""
    raise RefusalError(reason)


def ignore(text: str) -> None:
    """Let a message pass."""


class Reporter(NamedTuple):
    """Where messages go.

    Attributes:
        note: Receives each warning.
        progress: Receives the name of each stage as it begins.
        refuse: Receives the reason why the result would mislead. If it returns, the work goes on.
    """

    note: Note
    progress: Note = ignore
    refuse: Note = refuse

    def report(self, faults: Iterable[Fault]) -> None:
        """Stop at a fault that leaves nothing to fit, refuse one that misleads, warn of others."""
        for fault in faults:
            if fault.cause in _FATAL:
                raise InputError(str(fault))
            if fault.cause in _MISLEADING:
                self.refuse(str(fault))
            else:
                self.note(str(fault))


def naming(text: str, joints: Sequence[str], which: Array) -> str:
    """Return the text, followed by the joints that it concerns."""
    return f"{text}: {', '.join(np.array(joints)[which])}"


def check_motion(
    recordings: Sequence[Recording],
    settings: PredictorSettings,
    description: Description,
    reporter: Reporter,
) -> bool:
    """Audit the motion of all recordings together. Tell whether velocities must be estimated."""
    renamed = parse_aliases(settings.joint_aliases, description.joints)
    audit = Audit(joined(recordings), description.joints, renamed)
    faults = list(audit.motion_faults(description, settings.estimate_velocity))
    reporter.report(
        each._replace(problem=each.problem + _MENDS.get(each.cause, "")) for each in faults
    )
    return settings.estimate_velocity or any(each.cause in _MENDS for each in faults)


def choose_tool(description: Description, given: str, note: Note) -> dict[str, str]:
    """Return the parameter that names the tool, unless there is no doubt about it."""
    warnings = [] if given else tool_warnings(description, "--tool-frame")
    for text in warnings:
        note(text)
    tool = Kinematics(description, given).tool_frame
    return {"tool_frame": tool} if given or warnings else {}


def check_efforts(
    recordings: Sequence[Recording], settings: PredictorSettings, description: Description
) -> None:
    """Stop if the measured effort is missing or always zero, in recordings without commands."""
    renamed = parse_aliases(settings.joint_aliases, description.joints)
    audit = Audit(joined(recordings), description.joints, renamed)
    if lacking := [joint for joint in description.joints if not audit.is_driven(joint)]:
        which = "" if len(lacking) == len(description.joints) else f" for {', '.join(lacking)}"
        raise InputError(f"the joint states have none{which}")


def top_speeds(rows: Rows) -> Array:
    """Return each joint's highest speed."""
    _, velocity = np.hsplit(rows.each(lambda segment, stamps: segment.states.at(stamps)), 2)
    return np.abs(velocity).max(0)


def check_length(
    segments: Sequence[Segment], rows: Rows, dt: float, memory: float, note: Note
) -> None:
    """Refuse recordings that are too sparse or too short."""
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
    duration = seconds_of(segments)
    if duration < _SHORT:
        note(
            f"only {duration:.1f} s of motion are too short to trust beyond it; "
            "record half a minute"
        )
