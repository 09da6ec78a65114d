"""Which joints of a URDF to model, under which names, and how their messages are to be read."""

import re
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from drpp_ros.calibration.checks import Note, Reporter
from drpp_ros.errors import InputError
from drpp_ros.inputs.messages import parse_aliases
from drpp_ros.models.description import dynamics_only, locked_positions
from drpp_ros.models.tree import (
    carriers,
    coupled_joints,
    fingers,
    independent_joints,
    movable_joints,
    parse,
    select_joints,
    travel_unit,
)
from drpp_ros.recordings.audit import Audit
from drpp_ros.recordings.recording import Recording, joined
from drpp_ros.recordings.tracks import finite
from drpp_ros.settings.predictor import CALIBRATION_FORMAT, PredictorSettings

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

    choice = JointChoice(robot, joined(recordings), renamed)
    if settings.joints:
        choice.explain_choice(joints, note)
    else:
        joints = choice.choose(joints, note)
    locked = choice.locked_positions(joints)
    renamed = {name: joint for name, joint in renamed.items() if joint in joints}
    by_length = sorted(recordings, key=lambda recording: -len(recording.events))
    audits = [Audit(recording, joints, renamed) for recording in by_length]
    return {
        "format_version": CALIBRATION_FORMAT,
        "robot_description": dynamics_only(urdf),
        "joints": joints,
        "joint_aliases": [f"{name}={joint}" for name, joint in renamed.items()],
        "locked_joints": list(locked),
        "locked_positions": list(locked.values()),
        **_topics(by_length[0]),
        "calibrated_period": audits[0].state_period(),
        "command_source": source,
        "command_interface": by_length[0].command_interface,
        "command_joints": list(by_length[0].command_joints),
        "hold_commands": settings.hold_commands,
        "estimate_velocity": _check_messages(audits, note),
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
    interfaces = sorted({recording.command_interface for recording in recordings})
    if len(interfaces) > 1:
        raise InputError(
            f"the recordings seem to hold different commands: {', '.join(interfaces)}; "
            "if they do not, give --command-interface"
        )
    if sources == ["measured"]:
        note(
            "no commands are used, so the effort in the joint states is the torque; "
            "that serves for monitoring, and an MPC needs the commands"
        )
    return sources[0]


def _check_messages(audits: Sequence[Audit], note: Note) -> bool:
    """Report the faults of the messages, and return whether velocities must be estimated."""
    faults = [fault for audit in audits for fault in audit.message_faults()]
    lacking = [fault for fault in faults if fault.cause == "missing_velocity"]
    Reporter(note).report(fault for fault in faults if fault not in lacking)
    if lacking:
        joints = dict.fromkeys(joint for fault in lacking for joint in fault.joints)
        note(f"{lacking[0].problem}, so estimate_velocity is set: {', '.join(joints)}")
    return bool(lacking)


class JointChoice:
    """Looks at what each joint of a URDF does in a recording.

    Args:
        robot: The parsed URDF.
        recording: All that will be fitted.
        renamed: The URDF's name for each joint that has another in the recording.
    """

    def __init__(self, robot: Element, recording: Recording, renamed: Mapping[str, str]) -> None:
        self._robot = robot
        self._movable = movable_joints(robot)
        self._fingers = fingers(robot)
        self._audit = Audit(recording, (), renamed)
        commands = [event.sample for event in recording.events if event.is_command]
        self._is_commanded = bool(commands)
        self._command = "torque" if recording.command_interface == "effort" else "command"
        unnamed = [command.width for command in commands if not command.names]
        self._array_length = int(np.median(unnamed)) if unnamed else None

    def choose(self, recorded: Sequence[str], note: Note) -> list[str]:
        """Return those of the recorded joints that move under a command, and explain the rest."""
        coupled = coupled_joints(self._robot)
        carrying = carriers(self._robot, recorded)
        if needed := [joint for joint in coupled if joint in carrying]:
            raise InputError(
                f"{', '.join(needed)} carries other joints, but is coupled by <mimic>, which is "
                "not modelled; remove the <mimic> from the URDF, or name the joints with --joints"
            )
        idle = self._idle(recorded)
        absent = [joint for joint in self._movable if joint not in recorded]
        reasons = dict.fromkeys(absent, "not in the recording")
        reasons |= dict.fromkeys(coupled, "coupled by <mimic>")
        reasons |= idle
        joints = [joint for joint in recorded if joint not in idle]
        positions = locked_positions(self._robot, joints, self.locked_positions(joints))
        for reason in dict.fromkeys(reasons.values()):
            alike = [joint for joint in reasons if reasons[joint] == reason]
            note(_locked_because(reason, {joint: positions[joint] for joint in alike}))
        return joints

    def explain_choice(self, joints: Sequence[str], note: Note) -> None:
        """Tell where the joints stand that the user has left out."""
        if positions := self.locked_positions(joints):
            note(_locked_because("not among the chosen joints", positions))
        carrying = carriers(self._robot, joints) - set(joints)
        if moving := sorted(filter(self._moves, carrying)):
            text = "a joint that is not modelled moves the arm, which spoils the fit"
            note(f"{text}; hold it still, or add it to --joints: {', '.join(moving)}")

    def locked_positions(self, joints: Sequence[str]) -> dict[str, float]:
        """Return the usual position of each other joint, if that is not zero."""
        states = self._audit.tracks.states
        others = {name: finite(states[name].position) for name in self._movable}
        usual = {
            name: round(float(np.median(positions)), 4)
            for name, positions in others.items()
            if len(positions) and name not in joints
        }
        return {name: position for name, position in usual.items() if position}

    def _moves(self, joint: str) -> bool:
        return self._audit.moves(joint, travel_unit(self._movable[joint]))

    def _idle(self, recorded: Sequence[str]) -> dict[str, str]:
        """Map each joint that cannot be fitted to the reason. At least one joint remains."""
        if self._array_length == len(recorded):
            return {}  # Without names, the commands fit only this very list of joints.
        idle = dict.fromkeys(filter(self._is_undriven, recorded), f"without a {self._command}")
        driven = [joint for joint in recorded if joint not in idle]
        if any(map(self._moves, driven)):
            moving = [joint for joint in driven if self._moves(joint)]
            still = [joint for joint in driven if joint not in moving]
            idle |= {joint: "standing still" for joint in still if not self._is_held(joint, moving)}
        return idle if driven else {}

    def _is_held(self, joint: str, moving: Sequence[str]) -> bool:
        """Tell whether it turns in the moving arm, and a controller holds it, as an idle wrist."""
        is_carried = not carriers(self._robot, [joint]).isdisjoint(moving)
        in_the_arm = is_carried or joint in carriers(self._robot, moving)
        turns = self._movable[joint].get("type") != "prismatic" and joint not in self._fingers
        varies = len(np.unique(self._audit.commands(joint))) > 1
        return in_the_arm and turns and self._is_commanded and varies

    def _is_undriven(self, joint: str) -> bool:
        """A joint of the arm that moves stays in, because locking it would spoil the others."""
        is_finger = joint in self._fingers
        if len(self._audit.commands(joint)):
            return is_finger and not self._audit.is_driven(joint)
        if self._array_length is not None:
            return is_finger
        carries_others = joint in carriers(self._robot, list(self._movable))
        return not (carries_others and self._moves(joint))


def _locked_because(reason: str, positions: Mapping[str, float]) -> str:
    if not any(positions.values()):
        return f"{reason}, so locked at zero: {', '.join(positions)}"
    places = ", ".join(f"{joint} at {position:.3g}" for joint, position in positions.items())
    return f"{reason}, so locked: {places}"
