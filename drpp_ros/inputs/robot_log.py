"""What is known of the arm: its states, its commands and its plan, in good order."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from copy import copy
from operator import ge

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.inputs.history import CommandLog, History, averages, nanoseconds
from drpp_ros.inputs.messages import MAX_MAGNITUDE
from drpp_ros.inputs.spikes import SpikeFilter
from drpp_ros.inputs.stamps import RewindDetector
from drpp_ros.inputs.velocity import LagCompensator, VelocityEstimator
from drpp_ros.models.model import Model
from drpp_ros.models.servo_arm import AnyArm
from drpp_ros.settings.system import SystemSettings

_TRACE_SPACING = 15 * 10**6  # ns
_TRACE_LENGTH = 500


class RobotLog:
    """Checks each sample's values and stamp, and keeps what passes.

    Args:
        settings: Gives the step, the timeout and the command delay.
        model: Gives the sizes, and which entries of the state are angles.
        span: How many seconds of the past to keep. `None` keeps all.

    Attributes:
        state: The newest state, with its angles as they came.
        states: The states since the last restart, with angles unwrapped.
        turns: What unwrapping added to the newest state.
        has_turned: Whether it has added anything since the last restart.
        restarts: Counts the gaps and jumps in time, each of which empties `states`.
        velocity_estimated: Whether the newest state came without a velocity.
        spikes: How many velocity readings were replaced, by the joint's index.
        trace: Stamps and states of the last seconds, thinned, to check the velocities by.
        commanded_at: The stamp of the last command that came, as opposed to one from a plan.
    """

    turns: Array
    _last_values: Array
    commanded_at: float

    def __init__(self, settings: SystemSettings, model: Model, span: float | None) -> None:
        self._dt = nanoseconds(settings.dt)
        self._delay = nanoseconds(settings.command_delay)
        self._lag = nanoseconds(settings.velocity_lag)
        self._timeout = nanoseconds(settings.patience)
        self._is_torque = settings.command_interface == "effort"
        expires = self._is_torque and not settings.hold_commands
        self._command_life = self._timeout if expires else math.inf
        self._span = None if span is None else nanoseconds(span) + self._timeout + self._delay
        self._size = model.state_size
        self._command_size = model.command_size
        self._full_turn = np.zeros(self._size)
        self._takes_setpoints = settings.takes_setpoints
        self._endless: Array | None = None  # The joints whose setpoints wrap around.
        self._is_arm = isinstance(model, AnyArm)
        if isinstance(model, AnyArm):
            self._full_turn[: model.command_size] = 2 * math.pi * model.description.angular
            if settings.command_interface == "position" and model.description.endless.any():
                self._endless = model.description.endless
        self._state_clock = RewindDetector(self._dt, "state")
        self._command_clock = RewindDetector(self._dt, "command")
        self._plan = CommandLog(self._command_size, None)
        self._last_stamp: int | None = None
        self.state = np.zeros(self._size)
        self.restarts = 0
        self.velocity_estimated = False
        self.spikes: Counter[int] = Counter()
        self.trace: deque[tuple[int, Array]] = deque(maxlen=_TRACE_LENGTH)
        self._forget_states()
        self._forget_commands()

    def add_state(self, stamp: int, values: Array) -> bool:
        """Take a state, or its positions. Return false while a velocity cannot be estimated."""
        check_values(values, "state")
        if self._last_stamp is not None:
            self._follow_clock(stamp, self._last_stamp)
        self._last_stamp = stamp
        self._unwrap(values)

        self.velocity_estimated = len(values) < self._size
        if self.velocity_estimated:
            velocity = self._velocity(stamp, values + self.turns[: len(values)], self.states)
            if velocity is None:
                return False
            values = np.concatenate([values, velocity])
        else:
            values = self._mended(stamp, values)
        self.state = values
        self.states.append(stamp, values + self.turns)
        return True

    def add_command(self, stamp: int, command: Array) -> None:
        """Take a command, which is in force from its stamp on."""
        check_values(command, "command")
        if self.commands and self._command_clock.jumped_back(stamp, self.commands.newest):
            self.commands.clear()
        self.commands.append(stamp, self._unwrapped(command[None])[0])
        self.commanded_at = stamp

    def add_effort(self, effort: Array) -> None:
        """Take the effort that the newest state has beside its setpoints, if it is a number."""
        if self.states and math.hypot(*effort.tolist()) <= MAX_MAGNITUDE:
            self._efforts.append(self.states.newest, effort)

    @property
    def torques(self) -> CommandLog:
        """The commands or, if those are setpoints, the measured efforts."""
        return self._efforts if self._takes_setpoints else self.commands

    def has_torque(self) -> bool:
        """Tell whether `torques` has one for the newest state."""
        if self._takes_setpoints:
            return bool(self._efforts) and self.states.newest - self._efforts.newest <= self._dt
        return self.has_command()

    def set_plan(self, stamps: Sequence[int], commands: Array) -> None:
        """Replace the plan. Each command is held from its stamp on. An empty plan cancels."""
        check_values(commands.ravel(), "plan")
        if any(map(ge, stamps, stamps[1:])):
            raise SampleError("malformed_plan", "the times of a plan's points must rise")
        self._plan.replace(stamps, self._unwrapped(commands))

    def branch(self) -> "RobotLog":
        """Return a log that shares these states, and has commands and a plan of its own."""
        other = copy(self)
        other.commands = self.commands.copy()
        other._command_clock = copy(self._command_clock)
        other._plan = CommandLog(self._command_size, None)
        return other

    def has_command(self) -> bool:
        """Tell whether a command that is not stale is in force at the newest state."""
        found = self.commands.in_force(self.states.newest)
        return found is not None and self.states.newest - found.stamp <= self._command_life

    def held_command(self) -> Array:
        """Return the command in force at the newest state."""
        found = self.commands.in_force(self.states.newest)
        if found is None:
            later = "; every command is stamped later, so check the clocks and use_sim_time"
            hint = later if self.commands else ""
            raise SampleError("no_command", f"no command is in force at the state's stamp{hint}")
        age = self.states.newest - found.stamp
        if age > self._command_life:
            problem = f"commands stopped {age / 1e9:.3g} s before this state"
            remedy = "if the controller holds its last command, set `hold_commands: true`"
            raise SampleError("stale_command", f"{problem}; {remedy}")
        return found.values

    @property
    def planned(self) -> bool:
        """Whether a plan reaches the newest state or beyond."""
        return bool(self._plan) and self.states.newest < self._plan.newest + self._dt

    def require_command(self) -> None:
        """Raise unless a command, or a plan in its place, is in force at the newest state."""
        now = self.states.newest
        # A setpoint is in force until the next, so only one that never came is missing.
        silence = now - self.commanded_at
        if self.planned and (silence > self._timeout if self._is_torque else math.isinf(silence)):
            self._log_plan_as_command(now)
        self.held_command()

    def acting_commands(self, times: Array) -> Array:
        """Return the mean command that acts between these nanoseconds after the newest state.

        That allows for the delay and the plan. A torque stamped after the plan's start holds for
        the first step.
        """
        now = self.states.newest
        planned = self.planned
        if not self._delay and not planned:
            return self.held_command()[None].repeat(len(times) - 1, 0)
        edges = now - self._delay + times
        if not planned:
            return self.commands.means(edges, now)

        overruled = self._is_torque and self.commanded_at > self._plan.oldest
        takeover = max(now + self._dt if overruled else now, self._plan.oldest)
        by_commands = self.commands.integral(np.minimum(edges, takeover), now)
        by_plan = self._plan.integral(np.maximum(edges, takeover), edges)
        return averages(by_commands, edges) + averages(by_plan, edges)

    def _mended(self, stamp: int, values: Array) -> Array:
        """Take spikes and the lag out of the velocity readings."""
        if self._is_arm:
            values = self._despike(stamp, values, self.turns)
        if self._lag:
            values = self._lead(stamp, values)
        if self._is_arm and (not self.trace or abs(stamp - self.trace[-1][0]) >= _TRACE_SPACING):
            self.trace.append((stamp, values + self.turns))
        return values

    def _log_plan_as_command(self, now: int) -> None:
        """Without any command, the plan stands in for them."""
        planned = self._plan.in_force(now)
        if planned and not (self.commands and self.commands.newest > now):
            self.commands.append(now, planned.values)

    def _unwrapped(self, commands: Array) -> Array:
        """Put positions `[k, m]` on the same turn as the last command, so that means make sense."""
        if self._endless is None:
            return commands
        last = (
            self.commands.held(np.array([self.commands.newest])) if self.commands else commands[:1]
        )
        return np.where(self._endless, np.unwrap(np.vstack([last, commands]), axis=0)[1:], commands)

    def _unwrap(self, values: Array) -> None:
        shared = min(len(values), len(self._last_values))
        jump = self._last_values[:shared] - values[:shared]
        if jump.dot(jump) > math.pi**2:
            self.has_turned = True
            self.turns = self.turns.copy()
            self.turns[:shared] += self._full_turn[:shared] * np.round(jump / (2 * math.pi))
        self._last_values = values

    def _follow_clock(self, stamp: int, last: int) -> None:
        if stamp == last:
            raise SampleError("repeated_stamp", "a state has the same stamp as the last")
        rewound = self._state_clock.jumped_back(stamp, last)
        if rewound or stamp - last > self._timeout:
            self.restarts += 1
            self._forget_states()
        if rewound:
            self._plan.clear()
            if self.commands.newest > stamp + self._command_clock.jump:
                self._forget_commands()

    def _forget_states(self) -> None:
        self.states = History(self._size, self._span)
        self._efforts = CommandLog(self._command_size, self._span)
        self.turns = np.zeros(self._size)
        self.has_turned = False
        self._velocity = VelocityEstimator(self._size // 2, self._dt, self._span)
        self._despike = SpikeFilter(self.states, self.spikes)
        self._lead = LagCompensator(self._size // 2, self._lag)
        self._last_values = np.zeros(0)

    def _forget_commands(self) -> None:
        self.commands = CommandLog(self._command_size, self._span)
        self.commanded_at = -math.inf


def check_values(values: Array, what: str) -> None:
    """Refuse values that no robot produces, and whose products could overflow."""
    if not math.hypot(*values.tolist()) <= MAX_MAGNITUDE:
        problem = f"a {what} holds NaN, infinity or a value above {MAX_MAGNITUDE:g}"
        raise SampleError(f"not_finite_{what}", problem)
