"""`drpp simulate`: a recording for those who have none."""

from argparse import Namespace
from collections.abc import Iterator

from drpp_ros.cli.output import progress, say, warn
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.files import refuse_to_overwrite
from drpp_ros.models.urdf import resolve
from drpp_ros.recordings.csv_file import write_csv
from drpp_ros.recordings.recording import MAX_SAMPLES, too_long
from drpp_ros.settings.parameter_file import config_path, load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator


def run(args: Namespace) -> None:
    """Play the simulator as fast as it goes, into a CSV file."""
    choices = {"seed": args.seed, "command_interface": args.command_interface}
    overrides = {name: value for name, value in choices.items() if value is not None}
    settings = load_settings(SimulatorSettings, args.config, warn, **overrides)
    refuse_to_overwrite(args.out, config_path(args.config), resolve(settings.urdf))
    simulator = Simulator(settings)
    count = round(args.duration / settings.dt)
    if count > MAX_SAMPLES:
        raise too_long("the recording", count)
    if simulator.robot.inputs != simulator.robot.joints:
        raise InputError("a recording needs a model with one command for each joint")

    def rows() -> Iterator[tuple[float | Array, ...]]:
        pauses = 0.0
        for step in progress(range(count), "Simulating"):
            command = simulator.command()
            effort = [] if simulator.plant.effort is None else [simulator.plant.effort]
            yield step * settings.dt + pauses, simulator.state, command, *effort
            if not simulator.step(command):
                pauses += settings.patience

    write_csv(args.out, simulator.robot.joints, rows(), simulator.plant.effort is not None)
    if simulator.divergences:
        warn(f"{simulator.divergences} episodes diverged")
    say(f"Wrote {count} samples to {args.out}. The URDF is {settings.urdf}")
