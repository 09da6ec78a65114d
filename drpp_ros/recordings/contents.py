"""What a recording lacks for some of the modelled joints."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from drpp_ros.errors import InputError
from drpp_ros.recordings.recording import Recording

_MOVED = 0.01  # rad
_MOVES = 5  # One jump may be a driver starting up.


def require_torques(
    recording: Recording, joints: Sequence[str], aliases: Mapping[str, str], measured: bool
) -> None:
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


def without_velocity(
    recording: Recording, joints: Sequence[str], aliases: Mapping[str, str]
) -> list[str]:
    """Name the joints whose velocity is never a number, or always zero although they move.

    If no joint has a velocity at all, none is named, because the predictor then estimates them unasked.
    """
    samples = [event.sample for event in recording.states]
    if not any(
        len(each.velocity) and {aliases.get(name, name) for name in each.names} & set(joints)
        for each in samples
    ):
        return []
    unproven, at_zero, moves, rested_at = set(joints), set(), Counter[str](), dict[str, float]()
    for sample in samples:
        for name, position, velocity in zip(
            sample.names, sample.position, sample.velocity, strict=False
        ):
            joint = aliases.get(name, name)
            if abs(velocity) > 0:
                unproven.discard(joint)
            elif velocity == 0:
                at_zero.add(joint)
                if abs(position - rested_at.setdefault(joint, position)) > _MOVED:
                    moves[joint], rested_at[joint] = moves[joint] + 1, position
        if not unproven:
            break
    return [
        joint
        for joint in joints
        if joint in unproven and (joint not in at_zero or moves[joint] >= _MOVES)
    ]
