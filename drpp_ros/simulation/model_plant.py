"""The paper's plant: the nominal model, plus an error from inside the ambiguity set."""

import math
from collections import deque

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.model import Model
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import command_for
from drpp_ros.simulation.systems import Adversary, RandomSystem, System


class ModelPlant:
    """Steps as `x+ = f(x, u) + b + w`. Its sensors are perfect.

    Attributes:
        system: What is added to the nominal step. It is drawn again for each episode.
    """

    state: Array
    system: System

    def __init__(self, settings: SimulatorSettings, model: Model) -> None:
        self._settings = settings
        self._model = model
        self._ambiguity = settings.ambiguity(model.state_size)
        self._drift_bound = settings.drift_bound
        self._delay = settings.command_delay / settings.dt  # In steps.
        self._issued: deque[Array] = deque(maxlen=math.floor(self._delay) + 2)

    def restart(self, state: Array, rng: np.random.Generator) -> None:
        """Begin an episode in this state, with a new system."""
        self.state = state
        self._issued.clear()
        self.system = self._draw_system(rng)

    def step(self, command: Array, covariance: Array | None = None) -> None:
        """Advance by `dt`. Without a covariance, the adversary plays against the nominal one."""
        acting = self._delayed(command)
        gamma0 = self._drift_bound(self.state, acting)
        if covariance is None:
            covariance = self._ambiguity.covariance
        with np.errstate(all="ignore"):
            nominal = self._model.step(self.state, acting)
        self.state = nominal + self.system.deviation(self.state, acting, gamma0, covariance)

    def command_for(self, state: Array, acceleration: Array) -> Array:
        """Return the nominal model's command for this acceleration."""
        return command_for(self._model, state, acceleration)

    def _draw_system(self, rng: np.random.Generator) -> System:
        settings = self._settings
        if settings.mode == "adversarial":
            one_axis = settings.adversary == "paper"
            return Adversary(self._ambiguity, rng, settings.noise, one_axis)
        varying = settings.mode == "random_varying"
        return RandomSystem(self._ambiguity, rng, settings.noise, varying)

    def _delayed(self, command: Array) -> Array:
        """Return the mean of the commands that act during this step."""
        self._issued.append(command)
        while len(self._issued) != self._issued.maxlen:
            self._issued.append(command)
        older = self._delay - math.floor(self._delay)
        return older * self._issued[0] + (1 - older) * self._issued[1]
