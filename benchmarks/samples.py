"""Inputs and helpers that several benchmarks and tests share."""

import contextlib
import io
import timeit

import numpy as np

from drpp_ros.cli.main import main
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator

ARM = "package://drpp_ros/config/arm.urdf"


def drpp(*arguments):
    """Run a command quietly, and raise if it fails."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        if main([str(argument) for argument in arguments]):
            raise RuntimeError(errors.getvalue())


def best_times(calls, rounds=20):
    """Time `{name: (function, calls a round)}` in turns, and return each one's best time for a call."""
    times = [
        {name: timeit.timeit(call, number=n) / n for name, (call, n) in calls.items()}
        for _ in range(rounds)
    ]
    return {name: min(each[name] for each in times) for name in calls}


def simulated(config, count, dt=None, **overrides):
    """Return the states and commands of one run."""
    simulator = Simulator(
        load_settings(SimulatorSettings, config, **overrides, **({"dt": dt} if dt else {}))
    )
    rows = []
    for _ in range(count):
        rows.append((simulator.state, simulator.command()))
        simulator.step(rows[-1][1])
    return tuple(map(np.array, zip(*rows, strict=True)))


def practice_calibration(folder, horizon, duration=15):
    """Record the worn arm to `arm.csv`, calibrate on it, and return the parameter file."""
    drpp("simulate", "--out", folder / "arm.csv", "--duration", duration)
    drpp(
        "calibrate",
        folder / "arm.csv",
        "--urdf",
        ARM,
        "--horizon",
        horizon,
        "--out",
        folder / "arm.yaml",
    )
    return folder / "arm.yaml"


def chain_urdf(joints):
    """Return a serial arm of any length, with axes that take turns."""
    parts = ['<robot name="chain"><link name="link0"/>']
    for index in range(1, joints + 1):
        parts.append(
            f'<link name="link{index}"><inertial><origin xyz="0 0.02 -0.1"/><mass value="1"/>'
            '<inertia ixx="0.05" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/></inertial></link>'
            f'<joint name="joint{index}" type="revolute"><parent link="link{index - 1}"/><child link="link{index}"/>'
            f'<origin xyz="0 0 -0.2"/><axis xyz="{("1 0 0", "0 1 0", "0 0 1")[index % 3]}"/>'
            '<limit lower="-3" upper="3" effort="100" velocity="5"/></joint>'
        )
    return "".join(parts) + "</robot>"
