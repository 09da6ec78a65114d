"""What a recording lacks for some of the modelled joints: names, torques or velocities."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from drpp_ros.errors import InputError
from drpp_ros.models.tree import carriers, fingers, independent_joints, parse
from drpp_ros.recordings.recording import Recording

_MOVED = 0.01  # rad
_MOVES = 5  # One jump may be a driver starting up.


def numbered_joints(count: int, chosen: Sequence[str], urdf: str) -> Sequence[str]:
    """Return the joints that a recording's `count` numbers stand for.

    Those are the model's `chosen` joints. If there are more or fewer numbers, they may be the
    URDF's joints, with or without the fingers, as long as nothing leaves their order in doubt.
    """
    if len(chosen) == count or not urdf:
        return chosen
    robot = parse(urdf)
    joints = independent_joints(urdf)
    if len(joints) != count:
        gripper = fingers(robot)
        joints = [joint for joint in joints if joint not in gripper]
    if len(joints) != count or [joint for joint in joints if joint in chosen] != list(chosen):
        return chosen or joints
    for index, joint in enumerate(joints):
        if carriers(robot, [joint]).intersection(joints[index + 1 :]):
            raise InputError(
                "the recording numbers its joints, and the URDF does not list them from the base "
                f"outwards ({' '.join(joints)}); give their order with --joints"
            )
    return joints


def require_torques(
    recording: Recording, joints: Sequence[str], aliases: Mapping[str, str], measured: bool
) -> None:
    """Raise unless each joint has a torque: in the states if `measured`, else in the commands."""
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

    If no joint has a velocity at all, none is named: the predictor then estimates them unasked.
    """
    samples = [event.sample for event in recording.states]
    with_velocity = (sample for sample in samples if len(sample.velocity))
    if not any(aliases.get(name, name) in joints for each in with_velocity for name in each.names):
        return []

    unproven = set(joints)
    moves_at_zero = Counter[str]()
    rested_at: dict[str, float] = {}
    for sample in samples:
        readings = zip(sample.names, sample.position, sample.velocity, strict=False)
        for name, position, velocity in readings:
            joint = aliases.get(name, name)
            if abs(velocity) > 0:
                unproven.discard(joint)
            elif velocity == 0 and abs(position - rested_at.setdefault(joint, position)) > _MOVED:
                moves_at_zero[joint] += 1
                rested_at[joint] = position
        if not unproven:
            break
    parked = {joint for joint in rested_at if moves_at_zero[joint] < _MOVES}
    return [joint for joint in joints if joint in unproven - parked]
