"""`drpp calibrate`: from recordings to a parameter file."""

from argparse import Namespace

from drpp_ros.calibration.job import Calibration, calibrate
from drpp_ros.calibration.writer import write_calibration
from drpp_ros.cli.output import print_table, say, warn, working
from drpp_ros.errors import InputError
from drpp_ros.files import refuse_to_overwrite
from drpp_ros.models.urdf import resolve
from drpp_ros.recordings.reader import read_recording
from drpp_ros.recordings.recording import Window
from drpp_ros.settings.predictor import PredictorSettings


def run(args: Namespace) -> None:
    """Calibrate, write the file, and show what was found."""
    settings = PredictorSettings(
        urdf=args.urdf,
        dt=args.dt,
        horizon=args.horizon,
        joints=tuple(" ".join(args.joints).replace(",", " ").split()),
        joint_aliases=args.alias,
        max_skew=args.max_skew or PredictorSettings.max_skew,
    )
    windows = [Window.parse(text, len(args.recordings)) for text in args.window]
    refuse_to_overwrite(args.out, resolve(args.urdf), *args.recordings)
    if args.out.is_dir():
        raise InputError(f"--out {args.out} is a folder; name a file")
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(f"Warning: {text}.")
        warn(text)

    with working("Calibrating"):
        parts = []
        for number, path in enumerate(args.recordings, 1):
            recording = read_recording(path, args.state_topic, args.command_topic)
            for text in recording.notes:
                note(text)
            parts += recording.parts(windows, number)
        result = calibrate(parts, settings, args.gravity, note)

    kept = ", ".join(f"{share:.0%}" for share in result.settings.torque_effect_kept()[0])
    names = ", ".join(dict.fromkeys(part.name for part in parts))
    remarks = [
        f"Parameters for drpp_predictor, fitted by `drpp calibrate` to {result.duration:.1f} s of {names}.",
        f"Share of a small torque change's effect on the next velocity that is kept, by joint: {kept}.",
    ]
    write_calibration(args.out, result, remarks + notes)
    _show(result)
    say(f"Wrote {args.out}. Check it on other data with `drpp evaluate`.")


def _show(result: Calibration) -> None:
    fitted = result.settings
    columns = fitted.rotor_inertia, fitted.damping, fitted.friction, fitted.torque_offset
    kept, steps = fitted.torque_effect_kept(), sorted({0, fitted.horizon - 1})
    rows = [
        [
            joint,
            *(f"{column[index]:.3g}" for column in columns),
            *(f"{kept[step, index]:.0%}" for step in steps),
        ]
        for index, joint in enumerate(fitted.joints)
    ]
    header = ["Joint", "Rotor\nkg m^2", "Damping\nN m s", "Friction\nN m", "Offset\nN m"]
    print_table(
        "What the URDF lacks, and the torque's effect that is kept",
        header + [f"Kept,\nstep {step + 1}" for step in steps],
        rows,
    )
    say(
        f"Command delay {1e3 * fitted.command_delay:g} ms, observer window {1e3 * fitted.observer_window:g} ms.\n"
    )
    rows = [
        [name.replace("_", " "), *(f"{rms[step]:.3g}" for step in steps)]
        for name, rms in result.velocity_rms.items()
    ]
    print_table("Held-out velocity RMS, rad/s", ["", *(f"Step {step + 1}" for step in steps)], rows)
