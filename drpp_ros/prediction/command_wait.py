"""Whether a state should wait for the command, or the plan, that answers it."""

from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.settings.predictor import PredictorSettings

_FRUITLESS_WAITS = 10
_PLANS_TO_EXPECT_ONE = 2


class CommandWait:
    """Learns the controller's habit from the order in which messages come.

    A controller computes its command from a state, so the command often arrives just after it.
    While commands do that, each state waits for its own. After ten waits in vain, waiting stops
    until a command trails its state again. A plan is awaited too, if one answered each of the last
    two states.

    Attributes:
        limit: The longest wait, in nanoseconds.
    """

    def __init__(self, settings: PredictorSettings, log: RobotLog) -> None:
        self.limit = nanoseconds(settings.command_wait * settings.dt)
        if settings.command_source == "measured":
            self.limit = 0
        self._log = log
        self._waits_left = _FRUITLESS_WAITS
        self._state_arrival: int | None = None
        self._plan_stamp: int | None = None
        self._plan_trailed = False
        self._plans_in_a_row = 0

    def state_came(self, now: int) -> None:
        """Note that the log has a new state."""
        self._state_arrival = now
        self._plans_in_a_row = self._plans_in_a_row + 1 if self._plan_trailed else 0
        self._plan_trailed = False

    def command_came(self, stamp: int, now: int) -> None:
        """Note a command."""
        if self.is_open(now) and stamp <= self._log.states.newest:
            self._waits_left = _FRUITLESS_WAITS

    def plan_came(self, stamp: int, now: int) -> None:
        """Note a plan."""
        self._plan_stamp = stamp
        if self.is_open(now) and stamp == self._log.states.newest:
            self._plan_trailed = True
            self._waits_left = _FRUITLESS_WAITS

    def begin(self) -> bool:
        """Return whether the newest state should wait."""
        commands = self._log.commands
        if commands and commands.newest == self._log.states.newest:
            self._waits_left = _FRUITLESS_WAITS
        return bool(self.limit and self._waits_left and not self.is_answered())

    def end(self) -> None:
        """Count a wait. A message that trails its state sets the count back."""
        self._waits_left -= 1

    def is_open(self, now: int) -> bool:
        """Tell whether a message that arrives now is in time for the newest state."""
        return self._state_arrival is not None and now - self._state_arrival <= self.limit

    def is_answered(self) -> bool:
        """Tell whether all that is expected for the newest state has come."""
        stamp = self._log.states.newest
        if self._plan_stamp == stamp:  # It governs the first step too.
            return True
        commands = self._log.commands
        commanded = bool(commands) and commands.newest >= stamp
        return commanded and self._plans_in_a_row < _PLANS_TO_EXPECT_ONE
