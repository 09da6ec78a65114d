"""Fits how each joint follows its setpoint, by the position errors of rollouts.

The forecast adds a weighted sum of the model's recent errors to its rollout. So an error that this
sum explains counts for less here. If it counted in full, the lag would be bent to follow slow
errors, and the response to a jump would be wrong. If it did not count, the model alone could drift
away from the arm.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from drpp_ros.calibration.checks import MIN_ROWS, Reporter, naming
from drpp_ros.calibration.segments import Rows
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.description import Description
from drpp_ros.models.model import switch_time
from drpp_ros.models.servo_arm import phase_durations
from drpp_ros.models.servos import Servos, ServoStepper
from drpp_ros.recordings.audit import MOVED
from drpp_ros.settings.fitted import SERVO_STEPS
from drpp_ros.settings.predictor import PredictorSettings

_ROWS = 600
_STEPS = 10
_JUDGED = [1, 4, 9]  # Of those steps, from 0.
_BLOCKS = 6
_EXPLAINED_WEIGHT = 0.35
_RIDGE = 0.01
_OUTLIER = 3.0  # Times the RMS error.
_MOST_ITERATIONS = 10
_DELAYS = (0.0, 0.01, 0.02, 0.04, 0.07, 0.11, 0.16, 0.22)  # s
_DELAY_TOLERANCE = 0.002  # s

_LIVELY = 0.1  # The standard deviation, in rad or rad/s, above which a joint must clearly follow.
_STRAYS = 0.6  # `std(x - u) / hypot(std(x), std(u))` is 1 for signals that share nothing.


class _Bounds(NamedTuple):
    low: float
    high: float
    usual: float


_RANGES = {
    "lag": _Bounds(0.002, 2.0, 0.02),
    "rise_time": _Bounds(0.001, 0.5, 0.01),
    "speed_limit": _Bounds(1e-3, np.inf, 0.5),
    "dead_band": _Bounds(0.0, 0.5, 0.005),
    "gain": _Bounds(0.5, 1.5, 0.01),
    "offset": _Bounds(-1.0, 1.0, 0.005),
    "trail": _Bounds(0.0, 0.02, 0.001),
}
# In the order in which they are tried, each with the share of the squared error that it must cut.
_TERMS = {"speed_limit": 0.15, "offset": 0.03, "gain": 0.03, "dead_band": 0.03, "trail": 0.03}
# A speed limit that the motion only grazed would spoil every faster one.
_CLEARLY_PASSED = 1.25
_SPEED_STEPS = 4


class _JointMotion(NamedTuple):
    """One joint around each row: `SERVO_STEPS` steps before it, and `_STEPS` after.

    Attributes:
        position: `[times, N]`, as is `velocity`.
        setpoints: `[phases, steps, N]`.
    """

    position: Array
    velocity: Array
    setpoints: Array
    durations: list[float]
    takes_positions: bool
    endless: bool

    def part(self, rows: Array) -> "_JointMotion":
        return _JointMotion(*(each[..., rows] for each in self[:3]), *self[3:])  # type: ignore

    def residuals(self, servos: Servos) -> Array:
        """Return the rollouts' errors, with the part that recent errors explain weighed down."""
        stepper = ServoStepper(servos, self.takes_positions, self.durations, self.endless)
        goals = stepper.goals(self.setpoints)
        now = SERVO_STEPS
        position, velocity = self.position[now], self.velocity[now]
        path = []
        for step_goals in goals[:, now:].swapaxes(0, 1):
            position, velocity, _ = stepper.advance(position, velocity, step_goals)
            path.append(position)
        errors = (self.position[now + 1 :] - path)[_JUDGED]

        stepped = stepper.advance(self.position[:now], self.velocity[:now], goals[:, :now])[:2]
        recent = np.vstack([self.position[1 : now + 1], self.velocity[1 : now + 1]])
        recent -= np.vstack(stepped)
        recent /= np.linalg.norm(recent, axis=1, keepdims=True) + 1e-30
        gram = recent @ recent.T + _RIDGE * np.eye(len(recent))
        explained = np.linalg.solve(gram, recent @ errors.T).T @ recent
        return (errors - (1 - _EXPLAINED_WEIGHT) * explained).ravel()

    def asked_speed(self) -> float:
        """Return a speed that the setpoints seldom passed, on average over some steps."""
        setpoints = self.setpoints[-1]
        speeds = setpoints
        if self.takes_positions:
            travel = setpoints[_SPEED_STEPS:] - setpoints[:-_SPEED_STEPS]
            speeds = travel / (_SPEED_STEPS * sum(self.durations))
        return float(np.percentile(np.abs(speeds), 99.5))

    def cost(self, servos: Servos) -> float:
        return float(np.mean(self.residuals(servos) ** 2)) + 1e-30

    def fit(self, start: Servos, names: Sequence[str]) -> Servos:
        """Fit these parameters, and keep the others."""
        low, high, usual = np.transpose([_RANGES[name] for name in names])
        size = np.sqrt(self.cost(start))

        def servos(values: Array) -> Servos:
            return start._replace(**dict(zip(names, values.tolist(), strict=True)))

        result = least_squares(
            lambda values: self.residuals(servos(values)) / size,
            np.clip([getattr(start, name) for name in names], low + usual / 20, high - usual / 20),
            bounds=(low, high),
            x_scale=usual,
            loss="soft_l1",
            f_scale=_OUTLIER,
            ftol=1e-3,
            max_nfev=_MOST_ITERATIONS,
        )
        return servos(result.x)


class ServoSearch:
    """Finds the delay, and then the terms that each joint needs."""

    def __init__(
        self, segments: Sequence[Segment], description: Description, settings: PredictorSettings
    ) -> None:
        self._description = description
        self._dt = settings.dt
        self._interface = settings.command_interface
        self._rows = rows = Rows.of(segments, self._dt, _STEPS, SERVO_STEPS * self._dt, _ROWS)
        self._complete = np.isfinite(rows.truth).all((1, 2))
        if self._complete.sum() < MIN_ROWS:
            needed = (SERVO_STEPS + _STEPS + MIN_ROWS) * self._dt
            raise InputError(f"the recording is too short: it takes {needed:.2f} s without a gap")
        times = nanoseconds(self._dt) * np.arange(-SERVO_STEPS, _STEPS + 1)
        states = rows.each(lambda segment, stamps: segment.states.at(stamps[:, None] + times))
        self._position, self._velocity = np.split(states[self._complete].T.copy(), 2)
        self.moves = np.ptp(self._position, axis=(1, 2)) > MOVED

    def check(self, reporter: Reporter) -> None:
        """Refuse setpoints that a joint does not follow, and warn of joints that stood still."""
        joints = self._description.joints
        if (strays := self._strays()).any():
            problem = (
                f"the {self._interface} does not follow the command, so check that the commands "
                f"are {self._interface} setpoints, and their unit, sign and order"
            )
            reporter.refuse(naming(problem, joints, strays))
        if not self.moves.all():
            text = "stood still, so its lag is a guess; move every joint"
            reporter.note(naming(text, joints, ~self.moves))

    def parameters(self) -> dict[str, Any]:
        """Search, and return the model's parameters."""
        if not self.moves.any():
            return {}
        plain = ["lag", "rise_time"] if self._interface == "position" else ["rise_time"]
        self._names = [plain] * self.moves.sum()
        self._best = [Servos()] * self.moves.sum()
        delay = _DELAYS[0]
        cost = self._refit(delay)
        for later in _DELAYS[1:]:
            if (later_cost := self._refit(later)) > cost:
                break
            delay, cost = later, later_cost

        self._refit(delay)
        chosen = map(_with_useful_terms, self._motions(delay), self._best, self._names)
        self._best, self._names = map(list, zip(*chosen, strict=True))
        bounds = max(0.5 * delay - 0.005, 0.0), 1.5 * delay + 0.015
        options = {"xatol": _DELAY_TOLERANCE}
        delay = round(minimize_scalar(self._refit, None, bounds, (), "bounded", None, options).x, 4)
        self._refit(delay)
        return self._all_joints().parameters() | {"command_delay": float(delay)}

    def _refit(self, delay: float) -> float:
        """Fit the moving joints at this delay, and return the sum of their costs' logarithms."""
        motions = self._motions(delay)
        self._best = list(map(_JointMotion.fit, motions, self._best, self._names))
        return float(np.log(list(map(_JointMotion.cost, motions, self._best))).sum())

    def _all_joints(self) -> Servos:
        """A joint that stood still gets the lags that are usual among the others."""
        moving = Servos(*np.transpose(self._best))
        usual = Servos(np.median(moving.lag), np.median(moving.rise_time))
        values = np.tile(usual, (len(self.moves), 1))
        values[self.moves] = self._best
        return Servos(*values.T)

    def _motions(self, delay: float) -> list[_JointMotion]:
        switch = switch_time(delay, self._dt)
        setpoints = self._setpoints(delay, switch)
        return [
            _JointMotion(
                self._position[joint],
                self._velocity[joint],
                setpoints[joint],
                phase_durations(switch, self._dt),
                self._interface == "position",
                self._description.endless[joint],
            )
            for joint in np.flatnonzero(self.moves)
        ]

    def _setpoints(self, delay: float, switch: float = 0.0) -> Array:
        """Return `[n, phases, steps, N]`."""
        timing = CommandTiming(self._dt, delay, switch)
        steps = SERVO_STEPS + _STEPS
        setpoints = self._rows.each(
            lambda each, now: timing.recorded(each.commands, now - SERVO_STEPS * timing.dt, steps)
        )[self._complete]
        return setpoints.reshape(len(setpoints), steps, -1, len(self.moves)).T.copy()

    def _strays(self) -> Array:
        """Tell which joints are unlike their setpoint at any of the steps before."""
        setpoints = self._setpoints(0.0)[:, 0]
        reading = (self._position if self._interface == "position" else self._velocity)[:, -1:]
        gap = (reading - setpoints).std(-1).min(-1)
        spread = np.hypot(reading[:, 0].std(-1), setpoints[:, -1].std(-1))
        return (spread > _LIVELY) & (gap > _STRAYS * spread)


def _with_useful_terms(
    motion: _JointMotion, plain: Servos, names: list[str]
) -> tuple[Servos, list[str]]:
    """Add each term that, fitted to either half of the time, does better on the other."""
    count = motion.position.shape[1]
    is_odd = np.arange(count) * _BLOCKS // count % 2 == 1
    halves = [motion.part(is_odd), motion.part(~is_odd)]

    def held_out(fits: list[Servos]) -> Array:
        return np.array(list(map(_JointMotion.cost, halves[::-1], fits)))

    fits = [half.fit(plain, names) for half in halves]
    costs = held_out(fits)
    top_speed = 0.8 * np.percentile(np.abs(motion.velocity), 99)
    asked_speed = motion.asked_speed()
    for term, least_gain in _TERMS.items():
        if term == "gain" and motion.takes_positions and motion.endless:
            continue  # It would add up, turn after turn.
        start = {"speed_limit": top_speed} if term == "speed_limit" else {}
        tried = [
            half.fit(fit._replace(**start), [*names, term])
            for half, fit in zip(halves, fits, strict=True)
        ]
        tried_costs = held_out(tried)
        is_better = np.sqrt((tried_costs / costs).prod()) < 1 - least_gain
        if term == "speed_limit":
            is_better &= all(_CLEARLY_PASSED * each.speed_limit < asked_speed for each in tried)
        if is_better:
            fits, costs, names = tried, tried_costs, [*names, term]
    return min(fits, key=motion.cost), names
