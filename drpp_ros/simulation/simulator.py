"""The simulator, without ROS."""

import math
from collections import deque

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.robot import Robot
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import Policy, Reference, bandwidth, brake, lqr, tracking
from drpp_ros.simulation.systems import Adversary, RandomSystem, System


class Simulator:
    """Plays one stochastic system, in episodes. The same settings always give the same run.

    Attributes:
        system: What is added to the nominal step. It is drawn again for each episode.
        steps: How many steps the episode has had.
        divergences: How many episodes ended because the state passed `divergence_limit`.
    """

    state: Array
    steps: int

    def __init__(self, settings: SimulatorSettings) -> None:
        self.settings = settings
        self.robot = Robot.of(settings)
        self._model = self.robot.model
        self._ambiguity = settings.ambiguity(self._model.state_size)
        self._drift_bound = settings.drift_bound
        self._reference = Reference(settings, self._model)
        centre = self._reference.centre
        self._rest = np.concatenate([centre, np.zeros_like(centre)])
        self._start = self._rest
        if settings.initial_state:
            self._start = settings.array("initial_state", len(self._rest))
        self._policy = self._make_policy()
        self.reset()

    def reset(self) -> None:
        """Start again from the seed."""
        self._rng = np.random.default_rng(self.settings.seed)
        self.episodes = 0
        self.divergences = 0
        self._start_episode()

    def command(self) -> Array:
        """Return the built-in controller's command for this state. Under `topic`, it brakes."""
        return self._policy(self.steps * self.settings.dt, self.state)

    def step(self, command: Array, covariance: Array | None = None) -> bool:
        """Advance by `dt`. Return false if that ended the episode, and the state is a new start.

        Args:
            command: The command issued now. It acts after `command_delay`.
            covariance: The predictor's covariance for this step. The nominal one by default.
        """
        acting = self._delayed(command)
        gamma0 = self._drift_bound(self.state, acting)
        covariance = self._ambiguity.covariance if covariance is None else covariance
        with np.errstate(all="ignore"):
            nominal = self._model.step(self.state, acting)
        self.state = nominal + self.system.deviation(self.state, acting, gamma0, covariance)
        self.steps += 1
        diverged = not np.abs(self.state).max() <= self.settings.divergence_limit
        is_over = self.steps > self.settings.episode_steps > 0
        if diverged or is_over:
            self.divergences += diverged
            self._start_episode()
            return False
        return True

    def _start_episode(self) -> None:
        self.state = self._start
        self.steps = 0
        self.episodes += 1
        whole_steps = math.floor(self.settings.command_delay / self.settings.dt)
        self._issued: deque[Array] = deque(maxlen=whole_steps + 2)
        self.system = self._draw_system()

    def _draw_system(self) -> System:
        settings = self.settings
        if settings.mode == "adversarial":
            one_axis = settings.adversary == "paper"
            return Adversary(self._ambiguity, self._rng, settings.noise, one_axis)
        varying = settings.mode == "random_varying"
        return RandomSystem(self._ambiguity, self._rng, settings.noise, varying)

    def _delayed(self, command: Array) -> Array:
        """Return the mean of the commands that act during this step."""
        self._issued.append(command)
        while len(self._issued) != self._issued.maxlen:
            self._issued.append(command)
        steps = self.settings.command_delay / self.settings.dt
        older = steps - math.floor(steps)
        return older * self._issued[0] + (1 - older) * self._issued[1]

    def _make_policy(self) -> Policy:
        model = self._model
        control = self.settings.control
        omega = bandwidth(self.settings)
        if control == "zero":
            return lambda _, __: np.zeros(model.command_size)
        if control == "topic":
            return lambda _, state: brake(model, state, omega)
        if control == "lqr":
            return lqr(model, self._rest)
        return tracking(model, self._reference, omega, self._dither)

    def _dither(self) -> Array:
        return self._rng.normal(0, self.settings.dither, len(self._reference.centre))
