"""What the recordings hold: which joints, under which names, and which kind of torque."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from drpp_ros.calibration.joint_choice import JointChoice
from drpp_ros.calibration.timing import check_timing, state_period
from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import parse_aliases
from drpp_ros.models.description import dynamics_only
from drpp_ros.models.tree import independent_joints, parse, select_joints
from drpp_ros.recordings.contents import require_torques, without_velocity
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import CALIBRATION_FORMAT, PredictorSettings

Note = Callable[[str], None]

_TOPIC_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def describe_inputs(
    recordings: Sequence[Recording], settings: PredictorSettings, urdf: str, note: Note
) -> dict[str, Any]:
    """Return the settings that say which joints are modelled, and how their messages are read."""
    robot = parse(urdf)
    candidates = candidate_joints(urdf, settings.joints)
    aliases = _match_names(recordings, candidates, settings.joint_aliases, note)
    renamed = parse_aliases(aliases, candidates)
    joints = _recorded_joints(recordings, candidates, renamed, settings)
    source = _command_source(recordings, note)

    choice = JointChoice(robot, recordings, renamed)
    if settings.joints:
        choice.explain_choice(joints, note)
    else:
        joints = choice.choose(joints, note)
    locked = choice.locked_positions(joints)
    renamed = {name: joint for name, joint in renamed.items() if joint in joints}
    names = [*joints, *renamed]
    for recording in recordings:
        require_torques(recording, joints, renamed, source == "measured")
        check_timing(recording, names, note)
    longest = max(recordings, key=lambda recording: len(recording.events))
    return {
        "format_version": CALIBRATION_FORMAT,
        "robot_description": dynamics_only(urdf),
        "joints": joints,
        "joint_aliases": [f"{name}={joint}" for name, joint in renamed.items()],
        "locked_joints": list(locked),
        "locked_positions": list(locked.values()),
        **_topics(longest),
        "calibrated_period": state_period(longest, names),
        "command_source": source,
        "hold_commands": settings.hold_commands,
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


def candidate_joints(urdf: str, chosen: Sequence[str]) -> list[str]:
    """Return the joints that the user chose, or else all that could be modelled."""
    candidates = list(chosen) or independent_joints(urdf)
    if chosen or not candidates:
        select_joints(parse(urdf), chosen)
    return candidates


def _recorded_joints(
    recordings: Sequence[Recording],
    candidates: list[str],
    renamed: dict[str, str],
    settings: PredictorSettings,
) -> list[str]:
    """Return the candidates that every recording has. A chosen joint must be among them."""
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
    return joints


def _topics(recording: Recording) -> dict[str, str]:
    """Name the recording's topics, unless they are the ones that a node hears anyway."""
    topics = {
        "calibrated_state_topic": (recording.state_topic, "joint_states"),
        "calibrated_command_topic": (recording.command_topic, "joint_commands"),
    }
    return {
        setting: "/" + topic.strip("/")
        for setting, (topic, usual) in topics.items()
        if _TOPIC_NAME.fullmatch(topic) and topic.strip("/") != usual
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


def _command_source(recordings: Sequence[Recording], note: Note) -> str:
    sources = sorted({recording.command_source for recording in recordings})
    if len(sources) > 1:
        raise InputError(f"the recordings hold different kinds of command: {', '.join(sources)}")
    if sources == ["measured"]:
        note("no commands are used, so the effort in the joint states is the torque")
    return sources[0]


def _lacks_velocity(
    recordings: Sequence[Recording], joints: Sequence[str], renamed: dict[str, str], note: Note
) -> bool:
    lacking = [joint for each in recordings for joint in without_velocity(each, joints, renamed)]
    if lacking:
        names = ", ".join(dict.fromkeys(lacking))
        note(f"the velocity is missing or always zero, so estimate_velocity is set: {names}")
    return bool(lacking)
