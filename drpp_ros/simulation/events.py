"""Pushes and payloads that come at set times."""

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.plant import Plant


class Events:
    """Plays the settings' `push` and `payload` on a MuJoCo arm."""

    def __init__(self, settings: SimulatorSettings, plant: Plant) -> None:
        from drpp_ros.simulation.mujoco_plant import MujocoPlant  # MuJoCo is an optional extra.

        assert isinstance(plant, MujocoPlant)  # The settings allow events with no other plant.
        self._plant = plant
        self._period = settings.event_period or np.inf
        self._push = settings.array("push", 5) if settings.push else np.zeros(5)
        self._payload = settings.array("payload", 3) if settings.payload else np.zeros(3)
        if self._payload[2] < 0:
            raise InputError("the payload's mass must not be negative")
        self._mass = 0.0

    def play(self, time: float) -> None:
        """Set the push and the payload for this time of the episode."""
        phase = time % self._period
        start, end, *force = self._push
        self._plant.push(np.multiply(force, start <= phase < end))
        start, end, mass = self._payload
        mass *= start <= phase < end
        if mass != self._mass or not time:
            self._mass = mass
            self._plant.carry(mass)
