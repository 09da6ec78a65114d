"""The simulator, without ROS: a plant and its built-in controller, run in episodes."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.robot import Robot
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import Policy, Reference, bandwidth, braking, lqr, tracking
from drpp_ros.simulation.events import Events
from drpp_ros.simulation.plant import make_plant


class Simulator:
    """Plays one plant, in episodes. The same settings always give the same run.

    Attributes:
        steps: How many steps the episode has had.
        divergences: How many episodes ended because the state passed `divergence_limit`.
    """

    steps: int

    def __init__(self, settings: SimulatorSettings) -> None:
        self.settings = settings
        self.robot = Robot.of(settings)
        self.plant = make_plant(settings, self.robot)
        self._events = None
        if settings.push or settings.payload:
            self._events = Events(settings, self.plant)
        self._reference = Reference(settings, self.robot.model)
        centre = self._reference.centre
        self._rest = np.concatenate([centre, np.zeros_like(centre)])
        self._start = self._rest
        if settings.initial_state:
            self._start = settings.array("initial_state", len(self._rest))
        self._policy = self._make_policy()
        self.reset()

    @property
    def state(self) -> Array:
        """What the plant's sensors read now."""
        return self.plant.state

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
            command: The command issued now. It acts after the plant's delay.
            covariance: The predictor's covariance for this step, for the adversary.
        """
        if self._events:
            self._events.play(self.steps * self.settings.dt)
        self.plant.step(command, covariance)
        self.steps += 1
        diverged = not np.abs(self.state).max() <= self.settings.divergence_limit
        is_over = self.steps > self.settings.episode_steps > 0
        if diverged or is_over:
            self.divergences += diverged
            self._start_episode()
            return False
        return True

    def _start_episode(self) -> None:
        self.plant.restart(self._start, self._rng)
        self.steps = 0
        self.episodes += 1

    def _make_policy(self) -> Policy:
        model = self.robot.model
        control = self.settings.control
        omega = bandwidth(self.settings)
        if control == "zero":
            return lambda _, __: np.zeros(model.command_size)
        if control == "topic":
            return braking(self.plant.command_for, omega)
        if control == "lqr":
            return lqr(model, self._rest)
        return tracking(self.plant.command_for, self._reference, omega, self._dither)

    def _dither(self) -> Array:
        return self._rng.normal(0, self.settings.dither, len(self._reference.centre))
