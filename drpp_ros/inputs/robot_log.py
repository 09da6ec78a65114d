"""What is known of the arm: its states, its commands and its plan, in good order."""

import math
from itertools import pairwise

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.inputs.history import CommandLog, History, averages, nanoseconds
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model
from drpp_ros.settings.system import SystemSettings

MAX_MAGNITUDE = 1e9
_JUMP_STEPS = 5


class _Rewind:
    """Tells a clock that jumped back, which two messages in a row confirm, from one late message."""

    def __init__(self, dt: int) -> None:
        self._jump = _JUMP_STEPS * dt
        self._suspect: int | None = None

    def confirmed(self, stamp: int, newest: int, what: str) -> bool:
        """Return whether time jumped back. Raise for a message that is merely late."""
        suspect, self._suspect = self._suspect, stamp if stamp < newest - self._jump else None
        if stamp >= newest:
            return False
        if suspect is None or self._suspect is None or stamp <= suspect:
            raise SampleError(
                f"late_{what}", f"a {what} is {(newest - stamp) / 1e9:.3g} s older than the last"
            )
        self._suspect = None
        return True


class RobotLog:
    """Checks each sample's values and stamp, and keeps what passes.

    Args:
        settings: Gives the step, the timeout and the command delay.
        model: Gives the sizes, and which entries of the state are angles.
        span: How many seconds of the past to keep. `None` keeps all.

    Attributes:
        state: The newest state, as it came.
        states: The states since the last restart, with angles unwrapped.
        turns: What unwrapping added to the newest state.
        restarts: Counts the gaps and jumps in time, each of which empties `states`.
        velocity_estimated: Whether the newest state came without a velocity.
    """

    def __init__(self, settings: SystemSettings, model: Model, span: float | None) -> None:
        self._dt, self._delay, self._timeout = map(
            nanoseconds, (settings.dt, settings.command_delay, settings.patience)
        )
        self._size, self._command_size = model.state_size, model.command_size
        self._span = None if span is None else nanoseconds(span) + self._timeout + self._delay
        self._full_turn = np.zeros(self._size)
        if isinstance(model, Arm):
            self._full_turn[: model.command_size] = 2 * math.pi * model.description.angular
        self._state_clock, self._command_clock = _Rewind(self._dt), _Rewind(self._dt)
        self._positions = History(self._size // 2, self._span)
        self._plan = CommandLog(self._command_size, None)
        self._last_stamp: int | None = None
        self._last_values = np.zeros(0)
        self._commanded_at = -math.inf
        self.states = History(self._size, self._span)
        self.commands = CommandLog(self._command_size, self._span)
        self.state, self.turns = np.zeros((2, self._size))
        self.restarts = 0
        self.velocity_estimated = False

    def add_state(self, stamp: int, values: Array) -> bool:
        """Take a state, or the positions alone. Return false while a velocity cannot be estimated yet."""
        check_values(values, "state")
        if self._last_stamp is not None:
            self._follow_clock(stamp, self._last_stamp)
        count, shared = len(values), min(len(values), len(self._last_values))
        jump = self._last_values[:shared] - values[:shared]
        if jump.dot(jump) > math.pi**2:
            self.turns = self.turns.copy()
            self.turns[:shared] += self._full_turn[:shared] * np.round(jump / (2 * math.pi))
        self._last_stamp, self._last_values = stamp, values

        self.velocity_estimated = count < self._size
        if self.velocity_estimated:
            velocity = self._estimate_velocity(stamp, values + self.turns[:count])
            if velocity is None:
                return False
            values = np.concatenate([values, velocity])
        self.state = values
        self.states.append(stamp, values + self.turns)
        return True

    def add_command(self, stamp: int, command: Array) -> None:
        """Take a command, which is in force from its stamp on."""
        check_values(command, "command")
        if self.commands and self._command_clock.confirmed(stamp, self.commands.newest, "command"):
            self.commands.clear()
        self.commands.append(stamp, command)
        self._commanded_at = stamp

    def set_plan(self, stamps: list[int], commands: Array) -> None:
        """Replace the plan. Each command is held from its stamp on. An empty plan cancels."""
        check_values(commands.ravel(), "plan")
        if any(later <= earlier for earlier, later in pairwise(stamps)):
            raise SampleError("malformed_plan", "the times of a plan's points must rise")
        self._plan.clear()
        for stamp, command in zip(stamps, commands, strict=True):
            self._plan.append(stamp, command)

    def has_command(self) -> bool:
        """Tell whether a command that is not stale is in force at the newest state."""
        found = self.commands.in_force(self.states.newest)
        return found is not None and self.states.newest - found[0] <= self._timeout

    def held_command(self) -> Array:
        """Return the command in force at the newest state."""
        now = self.states.newest
        found = self.commands.in_force(now)
        if found and now - found[0] <= self._timeout:
            return found[1]
        if found:
            raise SampleError(
                "stale_command",
                f"commands stopped {(now - found[0]) / 1e9:.3g} s before this state",
            )
        hint = "; every command is stamped later, so check the clocks" if self.commands else ""
        raise SampleError("no_command", f"no command is in force at the state's stamp{hint}")

    @property
    def planned(self) -> bool:
        """Whether a plan reaches the newest state or beyond."""
        return bool(self._plan) and self.states.newest < self._plan.newest + self._dt

    def acting_commands(self, steps: int) -> Array:
        """Return the mean command that acts during each coming step, given the delay and the plan.

        A command stamped after the plan's start holds for the first step. Without any command, the
        plan is logged in its place.
        """
        now = self.states.newest
        if self.planned and now - self._commanded_at > self._timeout:
            planned = self._plan.in_force(now)
            if planned and not (self.commands and self.commands.newest > now):
                self.commands.append(now, planned[1])
        held = self.held_command()
        if not self._delay and not self.planned:
            return held[None].repeat(steps, 0)
        edges = now - self._delay + self._dt * np.arange(steps + 1)
        if not self.planned:
            return self.commands.means(edges, now)
        start = max(now + self._dt * (self._commanded_at > self._plan.oldest), self._plan.oldest)
        before = self.commands.integral(np.minimum(edges, start), now)
        return averages(before, edges) + averages(
            self._plan.integral(np.maximum(edges, start), edges), edges
        )

    def _follow_clock(self, stamp: int, last: int) -> None:
        if stamp == last:
            raise SampleError("repeated_stamp", "a state has the same stamp as the last")
        rewound = self._state_clock.confirmed(stamp, last, "state")
        if rewound or stamp - last > self._timeout:
            self.restarts += 1
            self.states, self._positions = (
                History(self._size, self._span),
                History(self._size // 2, self._span),
            )
            self.turns, self._last_values = np.zeros(self._size), np.zeros(0)
        if rewound:
            self._plan.clear()
            if self.commands.newest > stamp + _JUMP_STEPS * self._dt:
                self.commands, self._commanded_at = (
                    CommandLog(self._command_size, self._span),
                    -math.inf,
                )

    def _estimate_velocity(self, stamp: int, position: Array) -> Array | None:
        """Take the slope, at its end, of a parabola through three positions over the last step."""
        spacing = max(self._dt // 2, stamp - max(self._positions.newest, self.states.newest))
        self._positions.append(stamp, position)
        # The positions alone serve until there are enough states, some of which may have come with a velocity.
        past = (
            self.states
            if self.states and stamp - 2 * spacing >= self.states.oldest
            else self._positions
        )
        if stamp - 2 * spacing < past.oldest:
            return None
        recent, earlier = past.at(np.array([stamp - spacing, stamp - 2 * spacing]))[
            :, : len(position)
        ]
        return (3 * position - 4 * recent + earlier) * (0.5e9 / spacing)


def check_values(values: Array, what: str) -> None:
    """Refuse values that no robot produces, and whose products could overflow."""
    if not math.hypot(*values.tolist()) <= MAX_MAGNITUDE:
        raise SampleError(
            f"not_finite_{what}", f"a {what} holds NaN, infinity or a value above {MAX_MAGNITUDE:g}"
        )
