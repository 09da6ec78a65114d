"""A made-up arm that follows sines exactly. Its torques come from Pinocchio's inverse dynamics."""

import re
from typing import NamedTuple

import numpy as np
import pinocchio
from scipy.spatial.transform import Rotation

from drpp_ros.cli.main import main
from drpp_ros.inputs.history import CommandLog, History
from drpp_ros.inputs.segment import Segment
from drpp_ros.recordings.csv_file import write_csv
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.predictor import PredictorSettings

JOINTS = ("waist", "shoulder", "elbow")
ROTOR, DAMPING, FRICTION = 0.15, 0.6, 0.4
DT = 0.02
_AXES = ("0 0 1", "1 0 0", "1 0 0")
_TOOL_CENTRE = np.array([0.02, 0, 0.4])
_MASSES = (4.0, 2.5, 1.5)


def arm_urdf(order=JOINTS):
    """Return the URDF, with its joints written in this order."""
    parts = ['<robot name="swinging">', '<link name="foot"/>']
    joints = {}
    parent = "foot"
    for name, axis, mass in zip(JOINTS, _AXES, _MASSES, strict=True):
        parts.append(
            f'<link name="{name}_link"><inertial><origin xyz="0 0.01 0.17"/><mass value="{mass}"/>'
            '<inertia ixx="0.03" iyy="0.03" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial></link>'
        )
        joints[name] = (
            f'<joint name="{name}" type="revolute"><origin xyz="0 0 0.35"/><axis xyz="{axis}"/>'
            f'<parent link="{parent}"/><child link="{name}_link"/>'
            '<limit lower="-2.8" upper="2.8" effort="60" velocity="5"/></joint>'
        )
        parent = f"{name}_link"
    return "\n".join([*parts, *(joints[name] for name in order), "</robot>"])


class Swing(NamedTuple):
    """A recording. Each torque is the mean that is needed until the next row."""

    time: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray
    torque: np.ndarray

    @property
    def states(self):
        return np.hstack([self.position, self.velocity])

    def setpoints(self, interface="position", lag=0.08, rise_time=0.03):
        """Return what makes second-order servos move so, each held until the next row."""
        velocity = self.velocity + (rise_time + DT / 2) * self.acceleration
        if interface == "velocity":
            return velocity
        return self.position + DT / 2 * self.velocity + lag * velocity

    def segment(self):
        """Return it as calibration holds it."""
        count = self.torque.shape[1]
        stamps = np.round(self.time * 1e9).astype(int).tolist()
        segment = Segment(History(2 * count, None), CommandLog(count, None), stamps)
        for stamp, state, torque in zip(stamps, self.states, self.torque, strict=True):
            segment.states.append(stamp, state)
            segment.commands.append(stamp, torque)
        return segment

    def write(self, path, joints=JOINTS):
        write_csv(path, joints, zip(self.time, self.states, self.torque, strict=True))
        return path


def swing(seconds=9, seed=0, gravity=(0, 0, -9.81), tool=0.0, delay=0.0, urdf=None, rest=None):
    """Record the arm, with a tool of this mass, and with commands that act this late.

    Between the two times of `rest` it stands still.
    """
    model = pinocchio.buildModelFromXML(urdf or arm_urdf())
    model.gravity.linear = np.array(gravity, float)
    last = model.njoints - 1
    if tool:
        model.inertias[last] += pinocchio.Inertia(tool, _TOOL_CENTRE, 2e-3 * tool * np.eye(3))
    data = model.createData()
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.8, 1.2, (3, model.nv)) * [[0.9], [2.3], [5.5]]
    phases = rng.uniform(0, 2 * np.pi, rates.shape)
    sizes = np.array([[0.8], [0.3], [0.06]])

    def sines(time):
        angles = rates * time[:, None, None] + phases
        position = 0.3 + np.sum(sizes * np.sin(angles), axis=1)
        velocity = np.sum(sizes * rates * np.cos(angles), axis=1)
        return position, velocity, -np.sum(sizes * rates**2 * np.sin(angles), axis=1)

    def with_rest(time):
        away = np.clip(np.maximum(rest[0] - time, time - rest[1]) / 1.5, 0, 1)[:, None]
        return 0.7 + away**3 * (10 - 15 * away + 6 * away**2) * (sines(time)[0] - 0.7)

    def motion(time):
        if not rest:
            return sines(time)
        before, now, after = (with_rest(time + shift) for shift in (-1e-4, 0, 1e-4))
        return now, (after - before) / 2e-4, (after - 2 * now + before) / 1e-8

    time = np.arange(0, seconds, DT)
    acting = motion(time + delay + DT / 2)
    rigid = [pinocchio.rnea(model, data, *row).copy() for row in zip(*acting, strict=True)]
    torque = rigid + ROTOR * acting[2] + DAMPING * acting[1] + FRICTION * np.tanh(acting[1] / 0.04)
    position, velocity, acceleration = motion(time)
    noise = rng.normal(size=(3, *position.shape)) * np.reshape([1e-5, 1e-3, 0.02], (3, 1, 1))
    return Swing(time, position + noise[0], velocity + noise[1], acceleration, torque + noise[2])


def calibrate(folder, recording, *options, urdf=None):
    """Run `drpp calibrate`, and return the settings, or `None` if it refuses."""
    (folder / "arm.urdf").write_text(urdf or arm_urdf())
    source = recording.write(folder / "motion.csv") if isinstance(recording, Swing) else recording
    arguments = [source, "--urdf", folder / "arm.urdf", "--out", folder / "arm.yaml", *options]
    if main(["calibrate", *map(str, arguments)]):
        return None
    return load_settings(PredictorSettings, folder / "arm.yaml")


def with_quaternions(urdf, version="1.1"):
    """Return the same robot, with each `rpy` as a `quat_xyzw`."""

    def quaternion(match):
        rotation = Rotation.from_euler("xyz", np.array(match[1].split(), float))
        return 'quat_xyzw="{} {} {} {}"'.format(*2 * rotation.as_quat())

    return re.sub('rpy="([^"]*)"', quaternion, urdf).replace(
        "<robot ", f'<robot version="{version}" '
    )
