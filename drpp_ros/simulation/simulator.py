"""The simulator, without ROS: a plant and its built-in controller, run in episodes."""

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.model import Model
from drpp_ros.models.robot import Robot
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import Reference, bandwidth, command_for, lqr
from drpp_ros.simulation.servo_loop import resting_setpoint
from drpp_ros.simulation.systems import Adversary, RandomSystem, System

if TYPE_CHECKING:
    from drpp_ros.simulation.mujoco_plant import MujocoPlant


class Simulator:
    """Plays one plant, in episodes. The same settings always give the same run.

    Attributes:
        plant: The robot. Its `state` is what its sensors read.
        steps: How many steps the episode has had.
        divergences: How many episodes ended because the state passed `divergence_limit`.
    """

    plant: "ModelPlant | MujocoPlant"
    steps: int

    def __init__(self, settings: SimulatorSettings) -> None:
        self.settings = settings
        self.robot = Robot.of(settings)
        if settings.plant == "model":
            self.plant = ModelPlant(settings, self.robot.model)
        else:
            from drpp_ros.simulation.mujoco_plant import MujocoPlant  # MuJoCo is an optional extra.

            self.plant = MujocoPlant(settings, self.robot)
        self._reference = Reference(settings, self.robot.model)
        centre = self._reference.centre
        rest = np.concatenate([centre, np.zeros_like(centre)])
        self._start = rest
        if settings.initial_state:
            self._start = settings.array("initial_state", len(rest))
        self._lqr = lqr(self.robot.model, rest) if settings.control == "lqr" else None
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
        settings = self.settings
        if settings.command_interface != "effort":
            return self._setpoint()
        if self._lqr:
            return self._lqr(self.state)
        if settings.control == "zero":
            return np.zeros(self.robot.model.command_size)
        omega = bandwidth(settings)
        position, velocity = np.split(self.state, 2)
        if settings.control == "topic":
            return self.plant.command_for(self.state, -2 * omega * velocity)

        # Computed torque, critically damped at omega.
        goal, goal_velocity, feedforward = self._reference(self.steps * settings.dt)
        feedback = omega**2 * (goal - position) + 2 * omega * (goal_velocity - velocity)
        dither = self._rng.normal(0, settings.dither, len(position))
        return self.plant.command_for(self.state, feedforward + feedback + dither)

    def step(self, command: Array, covariance: Array | None = None) -> bool:
        """Advance by `dt`. Return false if that ended the episode, and the state is a new start.

        Args:
            command: The command issued now. It acts after the plant's delay.
            covariance: The predictor's covariance for this step, for the adversary.
        """
        self.plant.step(command, covariance)
        self._last_command = command
        self.steps += 1
        diverged = not np.abs(self.state).max() <= self.settings.divergence_limit
        is_over = self.steps > self.settings.episode_steps > 0
        if diverged or is_over:
            self.divergences += diverged
            self._start_episode()
            return False
        return True

    def _setpoint(self) -> Array:
        """Return the reference as a position or a velocity. Under `topic`, stop the arm."""
        settings = self.settings
        takes_positions = settings.command_interface == "position"
        if settings.control == "topic":
            return self._last_command if takes_positions else np.zeros_like(self._last_command)
        omega = bandwidth(settings)
        goal, goal_velocity, _ = self._reference(self.steps * settings.dt)
        goal = goal + self._rng.normal(0, settings.dither / omega**2, len(goal))
        return goal if takes_positions else goal_velocity + omega * (goal - self.state[: len(goal)])

    def _start_episode(self) -> None:
        self.plant.restart(self._start, self._rng)
        self._last_command = resting_setpoint(self.settings.command_interface, self._start)
        self.steps = 0
        self.episodes += 1


class ModelPlant:
    """The paper's plant, `x+ = f(x, u) + b + w`, with `b` and `w` from inside the ambiguity set.

    Its encoders are perfect, and it measures no effort.

    Attributes:
        system: What is added to the nominal step. It is drawn again for each episode.
    """

    state: Array
    effort: Array | None = None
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
        settings = self._settings
        if settings.mode == "adversarial":
            one_axis = settings.adversary == "paper"
            self.system = Adversary(self._ambiguity, rng, settings.noise, one_axis)
        else:
            varying = settings.mode == "random_varying"
            self.system = RandomSystem(self._ambiguity, rng, settings.noise, varying)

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

    def _delayed(self, command: Array) -> Array:
        """Return the mean of the commands that act during this step."""
        self._issued.append(command)
        while len(self._issued) != self._issued.maxlen:
            self._issued.append(command)
        older = self._delay - math.floor(self._delay)
        return older * self._issued[0] + (1 - older) * self._issued[1]
