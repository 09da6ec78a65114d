"""What a recording lacks for some of the modelled joints."""

import math
from collections.abc import Mapping, Sequence

from drpp_ros.errors import InputError
from drpp_ros.recordings.recording import Recording

_MOVED = 0.01  # rad


def require_torques(recording: Recording, joints: Sequence[str], aliases: Mapping[str, str], measured: bool) -> None:
    """Raise unless each joint has a torque somewhere: in the states if it is `measured`, or else in the commands."""
    missing = set(joints)
    for _, is_command, sample in recording.events:
        if is_command != measured:
            pairs = zip(sample.names or joints, sample.effort, strict=False)
            missing -= {aliases.get(name, name) for name, effort in pairs if math.isfinite(effort)}
            if not missing:
                return
    names = ", ".join(joint for joint in joints if joint in missing)
    raise InputError(f"{recording.name} has no {'effort' if measured else 'command'} for {names}")


def without_velocity(recording: Recording, joints: Sequence[str], aliases: Mapping[str, str]) -> list[str]:
    """Name the joints whose velocity is never a number, or always zero although they move.

    States without any velocity do not count, because the predictor estimates it there unasked.
    """
    unproven, unusable, first = set(joints), dict[str, bool](), dict[str, float]()
    for _, _, sample in recording.states:
        for name, position, velocity in zip(sample.names, sample.position, sample.velocity, strict=False):
            if (joint := aliases.get(name, name)) not in unproven:
                continue
            if abs(velocity) > 0:
                unproven.remove(joint)
            elif abs(position - first.setdefault(joint, position)) > _MOVED:
                unusable[joint] = True
            elif velocity == 0:
                unusable.setdefault(joint, False)
        if not unproven:
            break
    return [joint for joint in joints if joint in unproven and unusable.get(joint, joint in first)]
