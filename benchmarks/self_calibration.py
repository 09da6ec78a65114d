"""A node that starts with no file, against an offline calibration of the same arm.

The arm has a mimic gripper, runs in a namespace on simulated time, and is played in real time.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from std_msgs.msg import Float64MultiArray

from benchmarks import plans
from benchmarks.driver import Driver
from benchmarks.plants import plants
from benchmarks.probe import Probe
from benchmarks.samples import with_gripper
from drpp_ros import PredictorSettings, decode
from drpp_ros.models.robot import Robot
from drpp_ros.models.urdf import read_urdf

SEEDS = (1, 2)
DT = 0.02
_MOTION = 70  # s, which repeats if the fit outlasts it
_LONGEST_RUN = 900  # s
_AFTERWARDS = 2  # s


def calibrate_live(plant, seed, folder):
    """Return the saved file, the seconds that it took, and the times of predictions and states."""
    os.environ["ROS_HOME"] = str(folder)
    log = plant.record(_MOTION, seed=seed)
    tool = Robot.of(PredictorSettings(urdf=str(plant.urdf))).kinematics.tool_frame
    urdf = with_gripper(read_urdf(str(plant.urdf)), tool)
    with Probe() as probe:
        driver = Driver(probe, urdf, plant.joints, log)
        arrivals = probe.collect(
            Float64MultiArray,
            "/arm/drpp_predictor/gaussian",
            lambda message: (decode(message).stamp / 1e9, time.perf_counter()),
        )
        options = {"use_sim_time": True, "horizon": plans.HORIZON}
        probe.start("drpp_predictor", "auto", "-r", "__ns:=/arm", **options)
        driver.connect()
        start = time.perf_counter()
        took = np.inf
        sent = []
        for elapsed in np.arange(0, _LONGEST_RUN, DT):
            probe.spin(start + elapsed - time.perf_counter())
            driver.send()
            sent.append(time.perf_counter())
            if driver.stage == "done":
                took = min(took, elapsed)
            if driver.stage == "failed":
                break
            if elapsed > took + _AFTERWARDS:
                return driver.report[1]["calibration_file"], took, np.array(arrivals), sent
    raise RuntimeError(f"the node did not calibrate: {driver.report[0]}")


def plan_test(config, log):
    """Return the error under a plan, over that of constant velocity."""
    run = plans.predict(config, log)
    return plans.over_constant_velocity(log, run.rows, run.errors[:, -1])


def measure(plant, seed, folder):
    """Return one arm's figures, by name."""
    saved, took, arrivals, sent = calibrate_live(plant, seed, folder)
    offline, calibration_log = plans.calibrated(plant, folder, seed)
    log = plans.unfamiliar(plant, calibration_log, seed)
    uncalibrated = PredictorSettings(urdf=str(plant.urdf), horizon=plans.HORIZON)
    errors = [plan_test(config, log) for config in (saved, offline, uncalibrated)]
    by_stamp, by_arrival = np.diff(arrivals, axis=0).max(0) / DT
    return {
        "Calibrated after, s": took,
        "Plan test": errors[0],
        "Offline": errors[1],
        "Ratio": errors[0] / errors[1],
        "The URDF alone": errors[2],
        "Longest gap in stamps, steps": by_stamp,
        "In arrivals, steps": by_arrival,
        "In the driver's own states, steps": np.diff(sent).max() / DT,
    }


def tables():
    """Yield the figures of every arm and seed."""
    rows = []
    for name, make in plants().items():
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                figures = measure(make(seed), seed, Path(folder))
            rows.append([name, seed, *(f"{value:.3g}" for value in figures.values())])
    yield "Self-calibration", ["Arm", "Seed", *figures], rows
