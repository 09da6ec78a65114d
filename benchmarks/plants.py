"""MuJoCo arms for the benchmarks and the tests, all behind one interface.

The independent Panda and UR10 come from `plant/plant.py`, beside the folder that `DRPP_DATA` names,
and the worn ones from `plant/worn.py`. `BundledPlant` is the package's own, and needs neither.
"""

import sys
from functools import cache, partial
from importlib import import_module
from typing import NamedTuple

import numpy as np

from benchmarks.recordings import DATA
from drpp_ros.models.urdf import resolve
from drpp_ros.recordings.csv_file import write_csv
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator

ABSENT = "there is no plant/ with their code beside the folder that DRPP_DATA names"
_DITHER_PERIOD = 0.1  # s


class Log(NamedTuple):
    """A recorded motion. Each command was issued at its row's time.

    Only an arm that takes setpoints measures an `effort`.
    """

    time: np.ndarray
    measured: np.ndarray
    true: np.ndarray
    command: np.ndarray
    effort: np.ndarray | None = None


class BundledPlant:
    """The configuration `mujoco`, with some settings changed. `seed` draws the arm.

    With a `command_interface` of `position` or `velocity`, it is the configuration `servo`.
    Time is counted in ticks of 1 ms, and only a step of `dt` can be applied.
    """

    def __init__(self, seed=0, **changes):
        self._is_servo = changes.get("command_interface", "effort") != "effort"
        config = "servo" if self._is_servo else "mujoco"
        self.settings = load_settings(SimulatorSettings, config, plant_seed=seed, **changes)
        self._simulator = Simulator(self.settings)
        self.urdf = resolve(self.settings.urdf)
        self.joints = self._simulator.robot.joints
        self.home = self.state[: len(self.joints)]
        self.truth = self._simulator.plant.truth
        self.max_torque = self.truth.max_torque

    @property
    def state(self):
        """The true state."""
        return self._simulator.plant.true_state

    def measure(self, rng=None):
        """Return what the encoders read. The plant draws its own noise."""
        return self._simulator.state

    def reset(self):
        """Go back to rest at `home`."""
        self._simulator.reset()

    def push(self, force):
        """Push at the tool, in N and in the root's axes, until the next call."""
        self._simulator.plant.push(force)

    def set_payload(self, kilograms, centre=(0.0, 0.0, 0.0)):
        """Hold a mass at the tool."""
        self._simulator.plant.carry(kilograms, centre)

    def apply(self, command, ticks=20):
        """Hold a command for one step."""
        if ticks != round(1e3 * self.settings.dt):
            raise ValueError(f"this plant steps by {self.settings.dt} s, not by {ticks} ms")
        self._simulator.step(command)

    def record(self, duration, seed, dither=0.0, speed=1.0, event=None):
        """Record a motion that `seed` draws, at `speed` times the usual pace.

        `dither` is the size of a random offset to a command. `event(plant, time)` runs each step.
        """
        rng = np.random.default_rng(seed)
        self._simulator = Simulator(self._motion(rng, speed).replace(seed=seed))
        dt = self.settings.dt
        periods = int(duration / _DITHER_PERIOD) + 1
        offsets = dither * rng.normal(size=(periods, len(self.joints)))
        rows = []
        for time in dt * np.arange(round(duration / dt)):
            if event:
                event(self, time)
            command = self._simulator.command() + offsets[int((time + dt / 2) / _DITHER_PERIOD)]
            if self._is_servo:
                rows.append(
                    (time, self.measure(), self.state, command, self._simulator.plant.effort)
                )
            else:
                command = np.clip(command, -self.max_torque, self.max_torque)
                rows.append((time, self.measure(), self.state, command))
            self._simulator.step(command)
        return Log(*map(np.array, zip(*rows, strict=True)))

    def write_csv(self, log, path):
        """Write a motion for `drpp calibrate`."""
        columns = [log.time, log.measured, log.command]
        if log.effort is not None:
            columns.append(log.effort)
        write_csv(path, self.joints, zip(*columns, strict=True), log.effort is not None)

    def _motion(self, rng, speed):
        count = len(self.joints)
        frequencies = speed * rng.uniform(0.15, 0.45, count)
        return self.settings.replace(reference_frequency=frequencies, reference_centre=self.home)


@cache
def independent(name="plant"):
    """Return the module `plant`, `worn` or `servo`, or `None` where it is absent."""
    folder = DATA and DATA.parent / "plant"
    if not folder or not (folder / f"{name}.py").exists():
        return None
    sys.path.append(str(folder))  # `worn` imports `plant`.
    return import_module(name)


def plants(rough=False):
    """Return `{name: a function from a seed to a plant}`, and say so if some are absent."""
    makers = {"Bundled": partial(BundledPlant, plant="mujoco_rough" if rough else "mujoco")}
    module = independent()
    if module is None:
        print(f"\nThe Panda and the UR10 are skipped, because {ABSENT}")
        return makers
    kind = module.RoughPlant if rough else module.Plant
    return {"Panda": partial(kind, "panda"), "UR10": partial(kind, "ur10"), **makers}
