"""Which commands act during a step."""

from functools import cache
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
        self._edges = cache(self._step_edges)
        self._one_step = self._edges(1) - self._delay
        self._shares = np.diff(self._one_step) / self.dt
        self._parts = list(pairwise(self._one_step.tolist()))
        self._last_asked: tuple[object, ...] = ()
        self._last_applied = np.zeros(0)

    def coming(self, log: RobotLog, steps: int) -> Array:
        """Return the commands that will act during some steps from the newest state on."""
        return log.acting_commands(self._edges(steps)).reshape(steps, *self._shape)

    def step_means(self, commands: Array) -> Array:
        """Return `[H, m]`, the mean of each step's commands."""
        return self._shares @ commands if commands.ndim == 3 else commands

    def held(self, commands: CommandLog, stamps: Array, steps: int) -> Array:
        """Return what would act during some steps from each stamp on, if no new command came."""
        now = stamps[:, None]
        means = commands.means(now - self._delay + self._edges(steps), now)
        return means.reshape(len(stamps), steps, *self._shape)

    def recorded(self, commands: CommandLog, stamps: Array, steps: int) -> Array:
        """Return the commands that did act during some steps from each stamp on."""
        edges = stamps[:, None] - self._delay + self._edges(steps)
        return commands.means(edges, edges).reshape(len(stamps), steps, *self._shape)

    def applied(self, log: RobotLog, start: int) -> Array:
        """Return the command of one past step. Many predictions ask for the same one in turn."""
        asked = log.commands, log.restarts, log.states.newest, start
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

    def _step_edges(self, steps: int) -> Array:
        """Return the nanoseconds from now at which the parts of these steps begin and end."""
        starts = self.dt * np.arange(steps)[:, None] + self._starts
        return np.append(starts, self.dt * steps)
