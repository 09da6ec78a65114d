"""Time and memory of `drpp calibrate` at the limits of joints and horizon. It needs Linux."""

import tempfile
from pathlib import Path

import numpy as np
import pinocchio

from benchmarks.samples import chain_urdf, cost_of
from drpp_ros.recordings.csv_file import write_csv

SIZES = ((7, 10), (7, 100), (22, 100), (32, 48))  # The last two fill the largest file.
DURATION = 30  # s
DT = 0.02


def record(folder, joints):
    """Write a chain's URDF, and sines with the commands that inverse dynamics give for them."""
    urdf = chain_urdf(joints)
    model = pinocchio.buildModelFromXML(urdf)
    data = model.createData()
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.8, 1.2, (3, joints)) * [[0.9], [2.3], [5.5]]
    phases = rng.uniform(0, 2 * np.pi, rates.shape)
    sizes = np.array([[0.4], [0.1], [0.02]])

    def motion(time):
        waves = sizes * np.exp(1j * (rates * time + phases))
        return [np.sum(waves * (1j * rates) ** order, axis=0).imag for order in range(3)]

    def sample(time):
        position, velocity, acceleration = motion(time + DT / 2)
        torque = pinocchio.rnea(model, data, position, velocity, acceleration)
        torque = torque + 3.0 * acceleration + 6.0 * velocity + 0.4 * np.tanh(velocity / 0.04)
        noise = rng.normal(size=(2, joints)) * [[1e-5], [1e-3]]
        return time, np.ravel(motion(time)[:2] + noise), torque

    names = list(model.names)[1:]
    write_csv(folder / "chain.csv", names, map(sample, np.arange(0, DURATION, DT)))
    (folder / "chain.urdf").write_text(urdf)
    return folder / "chain.csv", "--urdf", folder / "chain.urdf"


def measure(joints, horizon):
    """Return the cost of one calibration."""
    with tempfile.TemporaryDirectory() as name:
        options = "--horizon", horizon, "--out", Path(name, "chain.yaml")
        return cost_of("calibrate", *record(Path(name), joints), *options)


def tables():
    """Yield processor time and peak memory, with the start of Python."""
    rows = [[*size, measure(*size)] for size in SIZES]
    yield f"Calibrating on {DURATION} s with commands", ["Joints", "Horizon", "Cost"], rows
