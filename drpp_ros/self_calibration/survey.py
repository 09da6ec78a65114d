"""What a first second of messages tells about a robot, by the rules of `drpp calibrate`."""

import math
from dataclasses import replace

from drpp_ros.calibration.inputs import Note, candidate_joints, describe_inputs
from drpp_ros.calibration.timing import state_period
from drpp_ros.inputs.messages import JointSample, parse_aliases
from drpp_ros.models.robot import arm_model, describe
from drpp_ros.models.tree import fingers, movable_joints, parse, travel_unit
from drpp_ros.monitoring.scorer import MAX_SCORED_SPACING
from drpp_ros.recordings.recording import Recording
from drpp_ros.self_calibration.gathering import Gathering
from drpp_ros.settings.predictor import PredictorSettings

_HOW_TO_READ = (
    *("joints", "joint_aliases", "locked_joints", "locked_positions"),
    *("command_source", "estimate_velocity", "min_period"),
)


def holds_a_torque(command: JointSample) -> bool:
    """Tell a torque from a position command, whose efforts are missing, NaN or zero."""
    efforts = list(filter(math.isfinite, command.effort))
    return any(efforts) if len(command.position) else bool(efforts)


def snapshot(recording: Recording) -> Recording:
    """Keep one message of each kind. No joint then looks idle for moving later than the others."""
    kinds = {(event.is_command, tuple(event.sample.names)): event for event in recording.events}
    return replace(recording, events=list(kinds.values()))


def first_settings(given: PredictorSettings, sample: Recording, note: Note) -> PredictorSettings:
    """Return the settings to predict with until there is a calibration."""
    described = describe_inputs([snapshot(sample)], given, given.robot_description, note)
    values = {name: described[name] for name in _HOW_TO_READ}
    # Only the model that steps in substeps can scale its commands, or bear a strong damping.
    if given.effort_scale or _is_stiff(given.replace(**values)):
        values["substeps"] = given.substeps or 1
    return given.replace(**values)


def _is_stiff(settings: PredictorSettings) -> bool:
    return bool(arm_model(settings, describe(settings)).stiff_joints())


def fitting_step(dt: float, sample: Recording) -> float:
    """Return `dt`, or the time between the states if they come too seldom for it."""
    period = state_period(sample, sample.joints())
    return round(period, 3) if period > MAX_SCORED_SPACING * dt else dt


def new_gathering(given: PredictorSettings, sample: Recording) -> Gathering:
    """Watch the joints that the user chose, or else those of the arm that are published."""
    robot = parse(given.robot_description)
    candidates = candidate_joints(given.robot_description, given.joints)
    sample = snapshot(sample)
    renamed = parse_aliases(sample.aliases(candidates, given.joint_aliases), candidates)
    published = {renamed.get(name, name) for name in sample.joints()}
    of_the_arm = published - set(fingers(robot))
    watched = given.joints or [joint for joint in candidates if joint in of_the_arm]
    movable = movable_joints(robot)
    return Gathering({joint: travel_unit(movable[joint]) for joint in watched}, renamed)
