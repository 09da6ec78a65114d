"""`drpp calibrate`: from recordings to a parameter file."""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from drpp_ros.calibration.checks import Note, RefusalError
from drpp_ros.calibration.identification.urdf_export import identified_urdf
from drpp_ros.calibration.job import CalibrationResult, calibrate
from drpp_ros.calibration.writer import write_calibration
from drpp_ros.cli.inspect import read
from drpp_ros.cli.output import print_table, print_verdict, say, stages, warn
from drpp_ros.cli.remarks import Remarks
from drpp_ros.errors import InputError
from drpp_ros.evaluation.verdict import QUESTIONS, Evidence, verdict
from drpp_ros.files import refuse_to_overwrite, write_text
from drpp_ros.inputs.messages import parse_aliases
from drpp_ros.models.robot import urdf_text
from drpp_ros.models.servos import Servos
from drpp_ros.models.urdf import resolve
from drpp_ros.recordings.audit import Audit
from drpp_ros.recordings.recording import (
    Recording,
    TimeWindow,
    joined,
    numbered_joints,
    recorded_urdf,
)
from drpp_ros.settings.predictor import PredictorSettings


def run(args: Namespace) -> None:
    """Calibrate, write the files, and show what was found."""
    settings = _chosen_settings(args)
    windows = [TimeWindow.parse(text, len(args.recordings)) for text in args.window]
    _check_outputs(args)
    with Remarks() as remarks:
        with stages() as begin:
            begin("Reading")
            parts = _read_parts(args, settings, windows, remarks)
            if not settings.urdf:
                settings = settings.replace(robot_description=recorded_urdf(parts, "give --urdf"))
            try:
                result, evidence = _fit(args, parts, settings, remarks, begin)
            except InputError as error:
                if not any(part.with_setpoints for part in parts):
                    raise
                remarks.forget_warnings()
                failure = f"the fit to the effort failed: {str(error).splitlines()[0]}"
                remarks.warn(f"the setpoints are used after all, since {failure}")
                parts = [part.with_setpoints or part for part in parts]
                result, evidence = _fit(args, parts, settings, remarks, begin)

        warnings = [f"Warning: {text.removesuffix('.')}." for text in remarks.warnings]
        write_calibration(args.out, result, _origin(result, parts) + warnings)
        check = f"drpp evaluate OTHER_RECORDING --config {shlex.quote(str(args.out))} --out report"
        answers = verdict(evidence, "To check it on other motion", check, len(warnings))
        print_verdict(QUESTIONS, answers)

    say("")
    _show_rollouts(result)
    _show_findings(result)
    _show_model(result.settings)
    _show_errors(result)
    say(f"Wrote {args.out}.")
    if args.out_urdf and not result.findings:
        warn(f"{args.out_urdf} is not written, since no mass is known; record a measured effort")
    elif args.out_urdf:
        write_text(args.out_urdf, identified_urdf(urdf_text(settings), result.settings))
        say(f"Wrote {args.out_urdf}.")


def _fit(
    args: Namespace,
    parts: Sequence[Recording],
    settings: PredictorSettings,
    remarks: Remarks,
    begin: Note,
) -> tuple[CalibrationResult, Evidence]:
    """Calibrate, and gather the figures for the verdict."""
    refusals = []

    def refuse(reason: str) -> None:
        if not args.force:
            raise RefusalError(f"{reason}\nNothing was written. To write it anyway, add --force.")
        refusals.append(reason)
        remarks.warn(f"written only because of --force, since {reason}")

    result = calibrate(parts, settings, args.gravity, remarks.warn, begin, refuse)
    joints = result.settings.joints
    audit = Audit(joined(parts), joints, parse_aliases(result.settings.joint_aliases, joints))
    set_aside = [part.with_setpoints.command_interface for part in parts if part.with_setpoints]
    return result, Evidence(
        result.settings,
        joints,
        result.duration,
        moved=np.array([audit.moves(joint) for joint in joints]),
        rollouts=result.rollouts,
        explained=result.findings.explained if result.findings else None,
        refused=bool(refusals),
        unused_setpoints=next(iter(set_aside), ""),
    )


def _check_outputs(args: Namespace) -> None:
    taken = [resolve(args.urdf), *args.recordings]
    for flag, path in (("--out", args.out), ("--out-urdf", args.out_urdf)):
        if path is None:
            continue
        refuse_to_overwrite(path, *taken, flag=flag)
        if path.is_dir():
            raise InputError(f"{flag} {path} is a folder; name a file")
    if args.out_urdf and args.out_urdf.resolve() == args.out.resolve():
        raise InputError("--out and --out-urdf name the same file")


def _chosen_settings(args: Namespace) -> PredictorSettings:
    joints = " ".join(args.joints).replace(",", " ").split()
    return PredictorSettings(
        urdf=args.urdf,
        xacro_args=_xacro_args(args.xacro_args),
        hold_commands=args.hold_commands,
        dt=args.dt,
        horizon=args.horizon,
        joints=tuple(joints),
        joint_aliases=args.alias,
        tool_frame=args.tool_frame,
        effort_scale=args.effort_scale,
        joint_stiffness=args.joint_stiffness,
        joint_backlash=args.joint_backlash,
        max_skew=args.max_skew or PredictorSettings.max_skew,
    )


def _xacro_args(words: Sequence[str]) -> str:
    """Join the arguments. A word may hold several, as the launch argument does."""
    return " ".join(word if word.count(":=") > 1 else shlex.quote(word) for word in words)


def _read_parts(
    args: Namespace, settings: PredictorSettings, windows: Sequence[TimeWindow], remarks: Remarks
) -> list[Recording]:
    """Read each recording, and cut it to its windows."""
    parts = []
    for number, path in enumerate(args.recordings, 1):
        recording = read(path, args, remarks, lambda count: _joint_order(count, settings))
        parts += recording.parts(windows, number)
    return parts


def _joint_order(count: int, settings: PredictorSettings) -> Sequence[str]:
    """Return the joints that a CSV file's numbers stand for."""
    if not settings.urdf:
        raise InputError("a CSV file holds no URDF; give --urdf")
    return numbered_joints(count, settings.joints, urdf_text(settings))


def _origin(result: CalibrationResult, parts: Sequence[Recording]) -> list[str]:
    names = ", ".join(dict.fromkeys(part.name for part in parts))
    remarks = [
        "Parameters for drpp_predictor, fitted by `drpp calibrate` "
        f"to {result.duration:.1f} s of {names}."
    ]
    if kept := ", ".join(_effect_kept(result.settings)):
        remarks.append(
            "Share of a small torque change's effect on the next velocity that is kept, "
            f"by joint: {kept}."
        )
    return remarks


def _effect_kept(fitted: PredictorSettings) -> list[str]:
    shares = fitted.torque_effect_kept()[0] if fitted.correction_lags else ()
    return [f"{share:.0%}" for share in shares]


def _show_model(fitted: PredictorSettings) -> None:
    if fitted.takes_setpoints:
        _show_servos(fitted)
    if fitted.substeps:
        _show_mechanics(fitted)
    say(f"Command delay {1e3 * fitted.command_delay:.1f} ms.")
    if fitted.velocity_lag:
        say(f"The velocity readings lag by {1e3 * fitted.velocity_lag:.1f} ms, which is undone.")
    if fitted.command_source == "array":
        order = " ".join(fitted.command_joints or fitted.joints)
        say(f"Each array of commands was read in the order {order}.")


def _show_servos(fitted: PredictorSettings) -> None:
    servos = Servos.of(fitted, len(fitted.joints))
    unit = "mrad" if fitted.command_interface == "position" else "mrad/s"
    terms = {
        "Lag\nms": 1e3 * servos.lag,
        "Rise\nms": 1e3 * servos.rise_time,
        "Limit\nrad/s": servos.speed_limit,
        f"Dead\nband\n{unit}": 1e3 * servos.dead_band,
        "Gain": servos.gain,
        f"Offset\n{unit}": 1e3 * servos.offset,
        "Trail\nmrad": 1e3 * servos.trail,
    }
    if fitted.command_interface == "velocity":
        del terms["Lag\nms"]
    _show_by_joint(f"The {fitted.command_interface} servos", fitted.joints, terms)


def _show_mechanics(fitted: PredictorSettings) -> None:
    effects = {
        "Link\nkg": fitted.link_mass,
        "Rotor\nkg m^2": np.round(fitted.rotor_inertia, 5),
        "Damping\nN m s": np.round(fitted.damping, 5),
        "Friction\nN m": np.round(fitted.friction, 5),
        "Offset\nN m": np.round(fitted.torque_offset, 4) + 0.0,
        "Effort\nscale": fitted.effort_scale,
    }
    _show_by_joint("The identified arm", fitted.joints, effects)


def _show_by_joint(title: str, joints: Sequence[str], figures: dict[str, Any]) -> None:
    cells = [
        [f"{value:.3g}" if np.isfinite(value) else "-" for value in values]
        for values in figures.values()
    ]
    print_table(title, ["Joint", *figures], zip(joints, *cells, strict=True))


def _show_findings(result: CalibrationResult) -> None:
    if not result.findings:
        return
    header, *rows = result.findings.table(result.settings.joints)
    if kept := _effect_kept(result.settings):
        header = [*header, "Effect kept"]
        rows = [[*row, share] for row, share in zip(rows, kept, strict=True)]
    print_table("Held-out torque", header, rows)
    say("\n".join([*result.findings.remarks, ""]))


def _show_rollouts(result: CalibrationResult) -> None:
    if not result.rollouts:
        return
    step, errors, coasting, quantity = result.rollouts
    rows = [
        [joint, f"{error:.2g}", f"{other:.2g}", f"{error / other:.2g}" if other else "-"]
        for joint, error, other in zip(result.settings.joints, errors, coasting, strict=True)
    ]
    unit = "rad" if quantity == "position" else "rad/s"
    title = f"Under the commands: error at step {step}, {unit}"
    print_table(title, ["Joint", "The model", "Constant velocity", "Ratio"], rows)


def _show_errors(result: CalibrationResult) -> None:
    steps = sorted({0, result.settings.horizon - 1})
    header = ["", *(f"Step {step + 1}" for step in steps)]
    rows = [
        [name.replace("_", " "), *(f"{rms[step]:.3g}" for step in steps)]
        for name, rms in result.velocity_rms.items()
    ]
    print_table("Without a plan: error, rad/s", header, rows)
