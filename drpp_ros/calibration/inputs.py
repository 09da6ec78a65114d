"""What the recordings hold: which joints, under which names, and which kind of torque."""

from collections.abc import Callable, Sequence
from typing import Any

from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import parse_aliases
from drpp_ros.models.tree import (
    check_selection,
    independent_joints,
    locked_joints,
    movable_joints,
    parse,
)
from drpp_ros.models.urdf import resolve
from drpp_ros.recordings.contents import require_torques, without_velocity
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import CALIBRATION_FORMAT, PredictorSettings

Note = Callable[[str], None]


def describe_inputs(
    recordings: Sequence[Recording], settings: PredictorSettings, urdf: str, note: Note
) -> dict[str, Any]:
    """Return the settings that say which joints are modelled, and how their messages are read."""
    if settings.joints:
        check_selection(settings.joints, movable_joints(parse(urdf)))
    candidates = list(settings.joints) or independent_joints(urdf)
    aliases = _match_names(recordings, candidates, settings.joint_aliases, note)
    renamed = parse_aliases(aliases, candidates)

    joints = candidates
    for recording in recordings:
        recorded = {renamed.get(name, name) for name in recording.joints()}
        joints = [joint for joint in joints if joint in recorded]
        lacks_a_chosen_joint = bool(settings.joints) and joints != candidates
        if not joints or lacks_a_chosen_joint:
            raise InputError(
                f"expected the joints {candidates}, but {recording.name} has "
                f"{recording.joints()}; match them with --alias INCOMING=URDF"
            )
    if not settings.joints:
        _explain_locked(locked_joints(urdf, joints), candidates, note)

    source = _command_source(recordings, note)
    for recording in recordings:
        require_torques(recording, joints, renamed, source == "measured")
    return {
        "format_version": CALIBRATION_FORMAT,
        "urdf": _lasting_location(settings.urdf),
        "joints": joints,
        "joint_aliases": aliases,
        "command_source": source,
        "estimate_velocity": _lacks_velocity(recordings, joints, renamed, note),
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


def _match_names(
    recordings: Sequence[Recording], joints: Sequence[str], given: Sequence[str], note: Note
) -> list[str]:
    """Return the aliases that the user gave, followed by those guessed from the names."""
    found = [alias for recording in recordings for alias in recording.aliases(joints, given)]
    aliases = list(dict.fromkeys(found))
    if guessed := aliases[len(given) :]:
        note(f"matched joints by name: {', '.join(guessed)}")
    return aliases


def _explain_locked(locked: dict[str, bool], independent: Sequence[str], note: Note) -> None:
    coupled = [joint for joint in locked if joint not in independent]
    if carriers := [joint for joint in coupled if locked[joint]]:
        raise InputError(
            f"{', '.join(carriers)} carries other joints, but is coupled by <mimic>, which is not "
            "modelled; remove the <mimic> from the URDF, or name the joints to model with --joints"
        )
    if coupled:
        note(f"coupled by <mimic>, so locked at zero: {', '.join(coupled)}")
    if absent := [joint for joint in locked if joint in independent]:
        note(f"not in the recording, so locked at zero: {', '.join(absent)}")


def _command_source(recordings: Sequence[Recording], note: Note) -> str:
    sources = sorted({recording.command_source for recording in recordings})
    if len(sources) > 1:
        raise InputError(f"the recordings hold different kinds of command: {', '.join(sources)}")
    if sources == ["measured"]:
        note(
            "no commands were recorded, so the effort in the joint states is the torque; "
            "it must be in N m"
        )
    return sources[0]


def _lacks_velocity(
    recordings: Sequence[Recording], joints: Sequence[str], renamed: dict[str, str], note: Note
) -> bool:
    lacking = [joint for each in recordings for joint in without_velocity(each, joints, renamed)]
    if lacking:
        names = ", ".join(dict.fromkeys(lacking))
        note(f"the velocity is missing or always zero, so estimate_velocity is set: {names}")
    return bool(lacking)


def _lasting_location(urdf: str) -> str:
    """Return an address of the URDF that holds from any working directory."""
    if urdf.startswith("package://"):
        return urdf
    return str(resolve(urdf).resolve())
