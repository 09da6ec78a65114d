"""Which commands act during a step."""

from itertools import pairwise

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog


class CommandTiming:
    """Reads commands in the form that a model's `step` takes.

    That is `[m]`, the mean over the step. With a `switch`, it is `[2, m]`: the means before and
    after the time at which a delayed command takes over.

    Args:
        dt: The step in seconds, as are the others.
        delay: From a command's stamp to its effect.
        switch: When in a step the model lets the command change. 0: never.
    """

    def __init__(self, dt: float, delay: float, switch: float = 0.0) -> None:
        self.dt = nanoseconds(dt)
        self._delay = nanoseconds(delay)
        self._starts = np.array([0, nanoseconds(switch)] if switch else [0])
        self._shape = (2, -1) if switch else (-1,)
        self._one_step = self.edges(1) - self._delay
        self._shares = np.diff(self._one_step) / self.dt
        self._parts = list(pairwise(self._one_step.tolist()))
        self._last_asked = (-1, 0, 0)
        self._last_applied = np.zeros(0)

    def edges(self, steps: int) -> Array:
        """Return the nanoseconds from now at which the parts of these steps begin and end."""
        starts = self.dt * np.arange(steps)[:, None] + self._starts
        return np.append(starts, self.dt * steps)

    def by_step(self, means: Array) -> Array:
        """Group the means between `edges` by step."""
        return means.reshape(len(means) // len(self._starts), *self._shape)

    def step_means(self, commands: Array) -> Array:
        """Return `[H, m]`, the mean of each step's commands."""
        return self._shares @ commands if commands.ndim == 3 else commands

    def recorded(self, commands: CommandLog, start: int, steps: int) -> Array:
        """Return the commands that acted during some steps from a stamp on."""
        edges = start - self._delay + self.edges(steps)
        return self.by_step(commands.means(edges, edges))

    def applied(self, log: RobotLog, start: int) -> Array:
        """Return the command of one past step. Many predictions ask for the same one in turn."""
        asked = log.restarts, log.states.newest, start
        if asked != self._last_asked:
            self._last_asked = asked
            means = [log.commands.mean(start + begin, start + end) for begin, end in self._parts]
            self._last_applied = np.array(means).reshape(self._shape)
        return self._last_applied

    def delayed(self, issued: list[Array]) -> Array:
        """Return what acts during a step, of commands issued once a step. The last is its own."""
        commands = CommandLog(len(issued[0]), None)
        stamps = range(-len(issued) * self.dt, 1, self.dt)
        commands.replace(stamps, np.array([np.zeros_like(issued[0]), *issued]))
        return commands.means(self._one_step, self._one_step).reshape(self._shape)
