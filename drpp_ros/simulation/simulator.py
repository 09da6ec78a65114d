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
        self.settings, self.robot = settings, Robot.of(settings)
        self._model = self.robot.model
        self._ambiguity, self._drift_bound = (
            settings.ambiguity(self._model.state_size),
            settings.drift_bound,
        )
        self._reference = Reference(settings, self._model)
        self._rest = np.concatenate([self._reference.centre, np.zeros_like(self._reference.centre)])
        self._start = (
            settings.array("initial_state", len(self._rest))
            if settings.initial_state
            else self._rest
        )
        self._policy = self._make_policy()
        self.reset()

    def reset(self) -> None:
        """Start again from the seed."""
        self._rng = np.random.default_rng(self.settings.seed)
        self.episodes = self.divergences = 0
        self._start_episode()

    def command(self) -> Array:
        """Return the built-in controller's command for the current state. Under `topic`, it brakes."""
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
        if diverged or self.steps > self.settings.episode_steps > 0:
            self.divergences += diverged
            self._start_episode()
            return False
        return True

    def _start_episode(self) -> None:
        settings = self.settings
        self.state, self.steps = self._start, 0
        self.episodes += 1
        self._issued: deque[Array] = deque(
            maxlen=math.floor(settings.command_delay / settings.dt) + 2
        )
        self.system: System = (
            Adversary(self._ambiguity, self._rng, settings.noise, settings.adversary == "paper")
            if settings.mode == "adversarial"
            else RandomSystem(
                self._ambiguity, self._rng, settings.noise, settings.mode == "random_varying"
            )
        )

    def _delayed(self, command: Array) -> Array:
        """Return the mean of the commands that act during this step."""
        self._issued.append(command)
        while len(self._issued) != self._issued.maxlen:
            self._issued.append(command)
        steps = self.settings.command_delay / self.settings.dt
        older = steps - math.floor(steps)
        return older * self._issued[0] + (1 - older) * self._issued[1]

    def _make_policy(self) -> Policy:
        settings, model, count = self.settings, self._model, len(self._reference.centre)
        if settings.control == "zero":
            return lambda _, __: np.zeros(model.command_size)
        if settings.control == "topic":
            return lambda _, state: brake(model, state, bandwidth(settings))
        if settings.control == "lqr":
            return lqr(model, self._rest)
        return tracking(
            model,
            self._reference,
            bandwidth(settings),
            lambda: self._rng.normal(0, settings.dither, count),
        )
