"""`drpp bounds`: what can be guaranteed over a horizon."""

import json
from argparse import Namespace

from drpp_ros.cli.output import print_table, warn
from drpp_ros.core.bounds import value_bounds
from drpp_ros.errors import InputError
from drpp_ros.models.robot import Robot
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.predictor import PredictorSettings

_ROWS = {
    "upper": "Upper bound",
    "lower": "Lower bound (exact)",
    "gap": "Optimality gap",
    "eig_lower": "True worst case of eig",
    "paper_lower": "The paper's lower bound",
    "paper_gap": "The paper's gap",
}


def run(args: Namespace) -> None:
    """Sum the one-step bounds of each file's set over its steps."""
    if args.steps and len(args.steps) != len(args.config):
        raise InputError(f"--steps needs one number for each of the {len(args.config)} files")
    sets = []
    gamma0 = []
    for index, config in enumerate(args.config):
        settings = load_settings(PredictorSettings, config, warn)
        steps = args.steps[index] if args.steps else settings.horizon
        size = Robot.of(settings).model.state_size
        sets += [settings.ambiguity(size)] * steps
        gamma0 += [settings.gamma0] * steps
    bounds = value_bounds(sets, gamma0)
    values = {name: getattr(bounds, name) for name in _ROWS}
    if args.json:
        print(json.dumps({"steps": len(sets), **values}, indent=2))
    else:
        _print_bounds(values, len(sets))


def _print_bounds(values: dict[str, float], steps: int) -> None:
    header = ["", f"Over {steps}", "For each step"]
    rows = [[_ROWS[name], f"{value:.6f}", f"{value / steps:.6f}"] for name, value in values.items()]
    print_table("Robust value function, in nats", header, rows)
