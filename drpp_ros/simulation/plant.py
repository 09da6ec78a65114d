"""What the simulator needs of the robot that it plays."""

from typing import Protocol

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.robot import Robot
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.model_plant import ModelPlant


class Plant(Protocol):
    """A simulated robot.

    Attributes:
        state: What its sensors read now.
    """

    state: Array

    def restart(self, state: Array, rng: np.random.Generator) -> None:
        """Begin an episode in this state, and draw its noise from `rng`."""

    def step(self, command: Array, covariance: Array | None = None) -> None:
        """Advance by `dt`. An adversary plays against the covariance that was predicted."""

    def command_for(self, state: Array, acceleration: Array) -> Array:
        """Return what the robot's own controller would command for this acceleration."""


def make_plant(settings: SimulatorSettings, robot: Robot) -> Plant:
    """Build the plant that the settings choose."""
    if settings.plant == "model":
        return ModelPlant(settings, robot.model)
    from drpp_ros.simulation.mujoco_plant import MujocoPlant  # MuJoCo is an optional extra.

    return MujocoPlant(settings, robot)
