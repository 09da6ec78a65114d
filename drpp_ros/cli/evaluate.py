"""`drpp evaluate`: replay a recording, and report."""

import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

from drpp_ros.cli.inspect import read
from drpp_ros.cli.output import print_table, print_verdict, progress, say
from drpp_ros.cli.remarks import Remarks
from drpp_ros.core.variances import METHODS
from drpp_ros.errors import InputError
from drpp_ros.evaluation.replay import Evaluation
from drpp_ros.evaluation.report import write_results
from drpp_ros.evaluation.summary import label, summarise
from drpp_ros.evaluation.verdict import QUESTIONS
from drpp_ros.inputs.locked_joints import LockedJoints
from drpp_ros.inputs.messages import parse_aliases
from drpp_ros.models.robot import Robot, describe, urdf_text
from drpp_ros.monitoring.health import description_warnings, model_warnings
from drpp_ros.recordings.audit import Audit
from drpp_ros.recordings.recording import (
    Recording,
    TimeWindow,
    joined,
    numbered_joints,
    recorded_urdf,
)
from drpp_ros.recordings.topics import NO_COMMANDS, MissingTopicError
from drpp_ros.settings.parameter_file import baselines_in, config_path, settings_in
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.settings.ros_yaml import ParameterFile

_FIRST_STATES = 10  # Enough to hear from each publisher.
_COLUMNS = {  # The heading and the format of each figure in the summary.
    "share": ("Explained", ".1%"),
    "unexplained_rms": ("Unexplained RMS", ".3g"),
    "position_rms": ("Position RMS", ".3g"),
    "velocity_rms": ("Velocity RMS", ".3g"),
    "constant_velocity_position_rms": ("Constant velocity's", ".3g"),
    "constant_velocity_rms": ("Constant velocity's", ".3g"),
    "broken_margins": ("Broken margins", ".1%"),
    "width": ("Mean width, rad", ".3g"),
    "quantile_loss": ("Quantile loss, rad", ".3g"),
    "mean_score": ("Log score", ".4g"),
    "coverage": ("Coverage", ".1%"),
}


def run(args: Namespace) -> None:
    """Evaluate, write the three files, and print the verdict and its figures."""
    if args.out.is_file():
        raise InputError(f"--out {args.out} is a file; name a folder")
    with Remarks() as remarks:
        summary = _evaluate(args, remarks)
        print_verdict(QUESTIONS, summary["verdict"])
        for note in summary["notes"]:
            remarks.warn(note)
    say("")
    _show(summary)
    for change in summary["payloads"]:
        say(f"From the time {change['time']:.2f}, the payload is {change['mass']:.2f} kg.")
    counts = f"{summary['predictions']} predictions and {len(summary['alarms'])} alarms"
    say(f"{counts}. See {args.out / 'report.html'}")


def _evaluate(args: Namespace, remarks: Remarks) -> dict[str, Any]:
    windows = [TimeWindow.parse(text, 1) for text in args.window]
    config = ParameterFile(config_path(args.config))
    settings = settings_in(PredictorSettings, config, remarks.warn)
    if args.command_topic == NO_COMMANDS:
        settings = settings.replace(command_source="measured")
    recording = _read_recording(args, settings, remarks)
    if settings.model == "urdf" and not (settings.urdf or settings.robot_description):
        urdf = recorded_urdf([recording], f"set `urdf` in {args.config}")
        settings = settings.replace(robot_description=urdf)
    settings, notes = _lock_as_recorded(settings, recording)
    robot = Robot.of(settings)
    given = [*settings.joint_aliases, *args.alias]
    aliases = recording.aliases(robot.joints, given)
    notes += model_warnings(settings, robot.model)
    if recording.robot_description and not settings.urdf:
        notes += description_warnings(robot.model, recording.robot_description)
    if guessed := aliases[len(given) :]:
        matched = f"matched joints by name: {', '.join(guessed)}"
        notes.append(f"{matched}; give the node these as joint_aliases")

    source = _command_source(settings, recording, notes)
    settings = settings.replace(joint_aliases=aliases, command_source=source)
    if source == "measured":
        recording = replace(recording, events=recording.states, command_source=source)
    chosen = joined(recording.parts(windows))
    notes += _message_warnings(recording, robot, settings)

    evaluation = Evaluation(settings, baselines_in(config), chosen)
    evaluation.run(progress(chosen.events, "Replaying"))
    launch = f"ros2 launch drpp_ros manipulator.launch.py {shlex.quote(f'config:={args.config}')}"
    summary = summarise(evaluation, recording.name, [*remarks.warnings, *notes], launch)
    write_results(args.out, evaluation, summary)
    return summary


def _read_recording(args: Namespace, settings: PredictorSettings, remarks: Remarks) -> Recording:
    """Read the topics that the flags name, or else the calibration's if the recording has them."""

    def joint_order(count: int) -> Sequence[str]:
        return numbered_joints(count, Robot.of(settings).joints, urdf_text(settings))

    if args.command_interface not in (None, settings.command_interface):
        raise InputError(f"{args.config} is for {settings.command_interface} commands")
    args = copy(args)
    args.command_interface = settings.command_interface
    calibrated = copy(args)
    calibrated.state_topic = args.state_topic or settings.calibrated_state_topic or None
    calibrated.command_topic = args.command_topic or settings.calibrated_command_topic or None
    try:
        return read(args.recording, calibrated, remarks, joint_order)
    except MissingTopicError:
        return read(args.recording, args, remarks, joint_order)


def _lock_as_recorded(
    settings: PredictorSettings, recording: Recording
) -> tuple[PredictorSettings, list[str]]:
    """Lock the other joints where they start, as the node would, and warn if they move."""
    if settings.model != "urdf":
        return settings, []
    states = [event.sample for event in recording.states]
    locked = LockedJoints(describe(settings), settings)
    moved = locked.observe(states[:_FIRST_STATES])
    locked.observe(states[_FIRST_STATES:])
    return settings.replace(**moved), locked.warnings()


def _command_source(settings: PredictorSettings, recording: Recording, notes: list[str]) -> str:
    if settings.command_source == "measured":
        return "measured"
    if recording.command_source == "measured":
        if settings.format_version:
            raise InputError(
                f"command_source is {settings.command_source}, but {recording.name} holds no "
                "commands; name their topic with --command-topic or, if the effort is a torque, "
                "set `command_source: measured`"
            )
        notes.append("no commands were recorded, so the effort is the torque; it must be in N m")
    return recording.command_source


def _message_warnings(
    recording: Recording, robot: Robot, settings: PredictorSettings
) -> Iterator[str]:
    """Yield the faults that a replay can bear, and raise the others."""
    renamed = parse_aliases(settings.joint_aliases, robot.joints)
    audit = Audit(recording, robot.joints, renamed, robot.inputs, settings.command_joints)
    if not all(len(audit.tracks.states[joint].time) for joint in robot.joints):
        return  # The replay names the joints that are missing.
    for fault in audit.message_faults():
        if fault.cause == "stale_values":
            yield str(fault)
        elif fault.cause != "missing_velocity":
            raise InputError(str(fault))
        elif not settings.estimate_velocity:
            raise InputError(
                f"the velocity of {', '.join(fault.joints)} is missing or always zero; "
                "set `estimate_velocity: true`"
            )


def _show(summary: dict[str, Any]) -> None:
    planned = summary["under_plans"] or []
    ends = {f"Step {row['step']}": row for row in planned[:1] + planned[-1:]}
    errors = (
        "position_rms",
        "constant_velocity_position_rms",
        "velocity_rms",
        "constant_velocity_rms",
    )
    _table("Under the recorded commands as plans", "", ends, *errors, "coverage", "broken_margins")
    margins = {row["name"]: row for row in summary["margins"]}
    title = f"Margins of the positions at step {summary['horizon']}, risk {summary['risk']:g}"
    _table(title, "Margin", margins, "width", "broken_margins", "quantile_loss")
    explained = {row["joint"]: row for row in summary["explained_torque"] or ()}
    _table("Explained torque", "Joint", explained, "share", "unexplained_rms")

    # The report has every method, and step 1.
    step = max(row["step"] for row in summary["results"])
    results = {
        label(row["name"]): row
        for row in summary["results"]
        if row["step"] == step
        and (row["name"] == summary["method"] or row["name"] not in METHODS)
        and not row["name"].endswith("_fixed")
    }
    figures = "position_rms", "velocity_rms", "mean_score", "coverage"
    _table(f"Step {step}, without a plan", "Predictor", results, *figures)


def _table(title: str, corner: str, rows: dict[str, dict[str, Any]], *keys: str) -> None:
    """Print these figures of each row under its label, unless there are no rows."""
    if rows:
        header = [corner, *(_COLUMNS[key][0] for key in keys)]
        cells = [[name, *(_cell(row, key) for key in keys)] for name, row in rows.items()]
        print_table(title, header, cells)


def _cell(row: dict[str, Any], key: str) -> str:
    return "-" if row[key] is None else format(row[key], _COLUMNS[key][1])
