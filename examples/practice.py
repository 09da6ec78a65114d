"""The simulated arm and the task that `mpc_casadi.py` and `mpc_crocoddyl.py` practise on."""

import sys
from typing import NamedTuple

import numpy as np

from drpp_ros import Predictor
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator

SWING = 0.3  # rad
LIMITED = 2  # This joint may go only two thirds of the way.


class Task(NamedTuple):
    """Swing every joint out from `home` and back, but keep the positions below `highest`."""

    home: np.ndarray
    highest: np.ndarray
    max_command: np.ndarray
    duration: float

    @classmethod
    def of(cls, home, max_command, duration=3.0):
        """Put the limit in the way of one joint."""
        room = np.where(np.arange(len(home)) == LIMITED, 2 / 3 * SWING, 2 * SWING)
        return cls(home, home + room, max_command, duration)

    def reference(self, times):
        """Return `[k, 2 n]`, the wanted positions and velocities."""
        rate = 2 * np.pi / self.duration
        angle = rate * np.reshape(times, (-1, 1)) * np.ones_like(self.home)
        return np.hstack(
            [self.home + SWING / 2 * (1 - np.cos(angle)), SWING / 2 * rate * np.sin(angle)]
        )


def report(task, positions, dt):
    """Return the RMS error of the joints that have room, and the clearance at each pressed step."""
    wanted = task.reference(dt * np.arange(1, len(positions) + 1))[:, : len(task.home)]
    is_free = wanted < task.highest
    error = np.sqrt(np.mean((positions - wanted)[is_free] ** 2))
    return error, (task.highest - positions)[~is_free]


def main(control):
    """Run a controller on the MuJoCo arm, with the calibration that the command line names."""
    if len(sys.argv) != 2:
        sys.exit(f"usage: python {sys.argv[0]} CALIBRATION")
    predictor = Predictor(sys.argv[1])
    robot = Simulator(load_settings(SimulatorSettings, "mujoco"))
    joints = predictor.model.command_size
    task = Task.of(robot.state[:joints], robot.plant.truth.max_torque)
    positions = []
    for command in control(predictor, task, lambda: robot.state):
        robot.step(command)
        positions.append(robot.plant.true_state[:joints])
    error, clearances = report(task, np.array(positions), predictor.model.dt)
    print(f"Tracking error: {1e3 * error:.2f} mrad")
    print(f"Mean clearance at the limit: {1e3 * clearances.mean():.2f} mrad")
    print(f"Broken: {(clearances < 0).sum()} of {len(clearances)} steps")
