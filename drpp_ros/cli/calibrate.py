"""`drpp calibrate`: from recordings to a parameter file."""

import shlex
from argparse import Namespace
from collections.abc import Sequence

from drpp_ros.calibration.inputs import Note
from drpp_ros.calibration.job import Calibration, calibrate
from drpp_ros.calibration.writer import write_calibration
from drpp_ros.cli.output import print_table, say, warn, working
from drpp_ros.cli.reading import read, recorded_urdf
from drpp_ros.errors import InputError
from drpp_ros.files import refuse_to_overwrite
from drpp_ros.models.robot import urdf_text
from drpp_ros.models.urdf import resolve
from drpp_ros.recordings.contents import numbered_joints
from drpp_ros.recordings.recording import Recording, Window
from drpp_ros.settings.predictor import PredictorSettings


def run(args: Namespace) -> None:
    """Calibrate, write the file, and show what was found."""
    settings = _chosen_settings(args)
    windows = [Window.parse(text, len(args.recordings)) for text in args.window]
    refuse_to_overwrite(args.out, resolve(args.urdf), *args.recordings)
    if args.out.is_dir():
        raise InputError(f"--out {args.out} is a folder; name a file")
    warnings: list[str] = []

    def note(text: str) -> None:
        warnings.append(f"Warning: {text}.")
        warn(text)

    with working("Calibrating"):
        parts = _read_parts(args, settings, windows, note)
        if not settings.urdf:
            settings = settings.replace(robot_description=recorded_urdf(parts, "give --urdf"))
        result = calibrate(parts, settings, args.gravity, note)

    write_calibration(args.out, result, _remarks(result, parts) + warnings)
    _show_joints(result.settings)
    _show_errors(result)
    say(f"Wrote {args.out}. Check it on other data with `drpp evaluate`.")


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
        max_skew=args.max_skew or PredictorSettings.max_skew,
    )


def _xacro_args(words: Sequence[str]) -> str:
    """Join the arguments. A word may hold several, as the launch argument does."""
    return " ".join(word if word.count(":=") > 1 else shlex.quote(word) for word in words)


def _read_parts(
    args: Namespace, settings: PredictorSettings, windows: Sequence[Window], note: Note
) -> list[Recording]:
    """Read each recording, and cut it to its windows."""
    parts = []
    for number, path in enumerate(args.recordings, 1):
        recording = read(path, args, note, lambda: _joint_order(settings))
        parts += recording.parts(windows, number)
    return parts


def _joint_order(settings: PredictorSettings) -> Sequence[str]:
    """Return the joints that a CSV file's numbers stand for."""
    if not settings.urdf:
        raise InputError("a CSV file holds no URDF; give --urdf")
    return settings.joints or numbered_joints(urdf_text(settings))


def _remarks(result: Calibration, parts: Sequence[Recording]) -> list[str]:
    names = ", ".join(dict.fromkeys(part.name for part in parts))
    kept = ", ".join(f"{share:.0%}" for share in result.settings.torque_effect_kept()[0])
    return [
        "Parameters for drpp_predictor, fitted by `drpp calibrate` "
        f"to {result.duration:.1f} s of {names}.",
        "Share of a small torque change's effect on the next velocity that is kept, "
        f"by joint: {kept}.",
    ]


def _first_and_last_step(settings: PredictorSettings) -> list[int]:
    return sorted({0, settings.horizon - 1})


def _show_joints(fitted: PredictorSettings) -> None:
    effects = {
        "Rotor\nkg m^2": fitted.rotor_inertia,
        "Damping\nN m s": fitted.damping,
        "Friction\nN m": fitted.friction,
        "Offset\nN m": fitted.torque_offset,
    }
    columns = {"Joint": list(fitted.joints)}
    for title, values in effects.items():
        columns[title] = [f"{value:.3g}" for value in values]
    kept = fitted.torque_effect_kept()
    for step in _first_and_last_step(fitted):
        columns[f"Kept,\nstep {step + 1}"] = [f"{share:.0%}" for share in kept[step]]
    rows = zip(*columns.values(), strict=True)
    print_table("What the URDF lacks, and the torque's effect that is kept", list(columns), rows)
    say(
        f"Command delay {1e3 * fitted.command_delay:g} ms, "
        f"observer window {1e3 * fitted.observer_window:g} ms.\n"
    )


def _show_errors(result: Calibration) -> None:
    steps = _first_and_last_step(result.settings)
    header = ["", *(f"Step {step + 1}" for step in steps)]
    rows = [
        [name.replace("_", " "), *(f"{rms[step]:.3g}" for step in steps)]
        for name, rms in result.velocity_rms.items()
    ]
    print_table("Held-out velocity RMS, rad/s", header, rows)
