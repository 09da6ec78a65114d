"""Inputs and helpers that several benchmarks and tests share."""

import contextlib
import io
import subprocess
import sys
import timeit

import numpy as np

from drpp_ros.cli.main import main
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator

ARM = "package://drpp_ros/config/arm.urdf"

# A child's ru_maxrss starts at its parent's, so the child reads its own peak.
_MEASURED = """
import re, sys, time
from drpp_ros.cli.main import main
status = main(sys.argv[1:])
peak = re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]
print(status, time.process_time(), peak)
"""


def drpp(*arguments):
    """Run a command quietly, and raise if it fails."""
    errors = io.StringIO()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors):
        status = main([str(argument) for argument in arguments])
    if status:
        raise RuntimeError(errors.getvalue())


def cost_of(*arguments, expected_status=0):
    """Run a command in a process of its own, and return its processor time and peak memory."""
    command = [sys.executable, "-c", _MEASURED, *map(str, arguments)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True)
    status, seconds, kilobytes = printed.stdout.split()[-3:]
    if int(status) != expected_status:
        raise RuntimeError(f"drpp {arguments[0]} ended with {status}: {printed.stderr}")
    return f"{float(seconds):.1f} s, {int(kilobytes) / 1e3:.0f} MB"


def best_times(calls, rounds=20):
    """Time `{name: (function, calls a round)}` in turns. Return each one's best time for a call."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds):
        for name, (call, count) in calls.items():
            best[name] = min(best[name], timeit.timeit(call, number=count) / count)
    return best


def simulated(config, count, dt=None, **overrides):
    """Return the states and commands of one run."""
    if dt:
        overrides["dt"] = dt
    simulator = Simulator(load_settings(SimulatorSettings, config, **overrides))
    states = []
    commands = []
    for _ in range(count):
        states.append(simulator.state)
        commands.append(simulator.command())
        simulator.step(commands[-1])
    return np.array(states), np.array(commands)


def practice_calibration(folder, horizon, duration=15):
    """Record the worn arm to `arm.csv`, calibrate on it, and return the parameter file."""
    recording = folder / "arm.csv"
    config = folder / "arm.yaml"
    drpp("simulate", "--out", recording, "--duration", duration)
    drpp("calibrate", recording, "--urdf", ARM, "--horizon", horizon, "--out", config)
    return config


def chain_urdf(joints):
    """Return a serial arm of any length, with axes that take turns."""
    parts = ['<robot name="chain"><link name="link0"/>']
    for index in range(1, joints + 1):
        axis = ("1 0 0", "0 1 0", "0 0 1")[index % 3]
        parts.append(
            f'<link name="link{index}"><inertial><origin xyz="0 0.02 -0.1"/><mass value="1"/>'
            '<inertia ixx="0.05" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/></inertial></link>'
            f'<joint name="joint{index}" type="revolute">'
            f'<parent link="link{index - 1}"/><child link="link{index}"/>'
            f'<origin xyz="0 0 -0.2"/><axis xyz="{axis}"/>'
            '<limit lower="-3" upper="3" effort="100" velocity="5"/></joint>'
        )
    return "".join(parts) + "</robot>"


def with_gripper(urdf, palm, coupling='<mimic joint="left_finger_joint"/>'):
    """Add two sliding fingers to a link. `coupling` goes into the right one's joint."""
    parts = []
    for side, axis, extra in (("left", "0 1 0", ""), ("right", "0 -1 0", coupling)):
        parts.append(
            f'<link name="{side}_finger"><inertial><mass value="0.02"/>'
            '<inertia ixx="1e-5" iyy="1e-5" izz="1e-5" ixy="0" ixz="0" iyz="0"/></inertial></link>'
            f'<joint name="{side}_finger_joint" type="prismatic">'
            f'<parent link="{palm}"/><child link="{side}_finger"/>'
            f'<origin xyz="0 0 0.05"/><axis xyz="{axis}"/>'
            f'<limit lower="0" upper="0.04" effort="20" velocity="0.2"/>{extra}</joint>'
        )
    return urdf.replace("</robot>", "".join(parts) + "</robot>")


def on_a_base(urdf, kind="prismatic"):
    """Put a chain on one more joint, called `lift`, which slides or turns."""
    base = (
        '<link name="floor"/><link name="link0"><inertial><mass value="10"/>'
        '<inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial></link>'
        f'<joint name="lift" type="{kind}"><parent link="floor"/><child link="link0"/>'
        '<axis xyz="0 0 1"/><limit lower="-1" upper="1" effort="500" velocity="1"/></joint>'
    )
    return urdf.replace('<link name="link0"/>', base)
