"""Keeps a forecast without a plan from doing much worse than a simple one.

The correction is a regression on the motion that calibration saw. Under another controller it can
be far off, and so can a chattering command that is held over the horizon. So each step is scored
beside simpler forecasts, and gives way to them as far as it loses to a baseline.
"""

import math

import numpy as np

from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.forecast.baselines import extrapolate
from drpp_ros.forecast.correction import Corrected
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.settings.predictor import PredictorSettings

_CORRECTED, _PHYSICS, _CONSTANT_VELOCITY, _CONSTANT_ACCELERATION = range(4)

_MEMORY = 10  # Step k's running error spans 10 k steps, so each has as many independent errors.
_OVER_CALIBRATED = 2  # A plausible acceleration, over the 90th percentile in calibration.
_CALM = 50  # Steps without a jump in torque, after which the next one is a lone jump.
_BATCH = 2  # Steps that scoring is put off by, since several forecasts cost no more than one.
_RUNAWAY = 1e6  # An overflow counts as this squared error, so that it can be forgotten.


class Blend:
    """Mixes the corrected forecast, the bare physics, constant velocity and constant acceleration.

    At each step, with every term a squared velocity that is summed over the joints:

        plausible = change[physics] + (2 * calibrated acceleration * time ahead)^2
        risk[i]   = max(error[i] + max(change[i] - plausible, 0), calibrated error)
        kept      = min(the better baseline's risk / risk[corrected], 1)^2
        mean      = kept * corrected + (1 - kept) * (all four, weighted by risk^-2)

    `error` is the running mean over past forecasts, so it lags by the horizon. `change` is what a
    forecast adds to the present velocity, so an implausible one counts before it is scored.

    Args:
        settings: Gives the step, the timeout and the calibrated accelerations.
        covariance: `[K, d, d]`, of the calibrated error at each step.
    """

    _waiting: list[tuple[int, Array]]
    _last_jump: float
    _lone_jump: float

    def __init__(self, settings: PredictorSettings, covariance: Array) -> None:
        steps, size, _ = covariance.shape
        ahead = np.arange(1, steps + 1)
        acceleration = math.hypot(*settings.calibrated_acceleration) or math.inf
        self._joints = size // 2
        self._over_joints = np.ones(self._joints)
        self._dt = nanoseconds(settings.dt)
        self._ahead = self._dt * ahead
        self._horizon = self._dt * steps
        self._patience = nanoseconds(settings.patience)
        self._to_baselines = _baseline_matrix(steps, settings.dt)
        self._calibrated_error = diagonal(covariance)[:, self._joints :].sum(1)
        self._calibrated_change = (_OVER_CALIBRATED * acceleration * settings.dt * ahead) ** 2
        self._decay = 1 - 1 / (_MEMORY * ahead)
        self._errors = np.zeros((4, steps))
        self._restart(0)

    def __call__(self, log: RobotLog, mean: Array, physics: Array, corrected: Corrected) -> Array:
        """Return the blend `[K, d]` of `mean`, the corrected forecast from the newest state."""
        if log.restarts != self._restarts:
            self._restart(log.restarts)
        motion = np.concatenate([log.state, corrected.acceleration]).reshape(3, -1)
        baselines = self._to_baselines.dot(motion).reshape(-1, len(log.state))
        forecasts = np.concatenate([mean, physics, baselines]).reshape(4, *mean.shape)
        velocities = forecasts[..., self._joints :]
        self._keep(log.states, velocities)
        follows_lone_jump = self._follows_lone_jump(log.states.newest, corrected.jumped)

        changes = np.square(velocities - motion[1]).dot(self._over_joints)
        plausible = changes[_PHYSICS] + self._calibrated_change
        risks = self._errors + np.maximum(changes - plausible, 0)
        risks = np.maximum(risks, self._calibrated_error)
        weights = risks**-2
        to_beat = np.maximum(weights[_CONSTANT_VELOCITY], weights[_CONSTANT_ACCELERATION])
        if not np.count_nonzero(to_beat > weights[_CORRECTED]):
            return mean

        kept = np.minimum(weights[_CORRECTED] / to_beat, 1)
        if follows_lone_jump:
            weights[_CONSTANT_VELOCITY:] = 0
        weights *= (1 - kept) / weights.sum(0)
        weights[_CORRECTED] += kept
        return np.einsum("ik,ikd->kd", weights, forecasts)

    def _keep(self, states: History, velocities: Array) -> None:
        """Keep one state's forecasts in each step, and score those whose last step has come."""
        now = states.newest
        if self._waiting and self._waiting[0][0] <= now - self._horizon - _BATCH * self._dt:
            self._score(states)
        if not self._waiting or now // self._dt > self._waiting[-1][0] // self._dt:
            self._waiting.append((now, velocities))

    def _score(self, states: History) -> None:
        """After a pause in the forecasts, their states may be gone, so old ones are left out."""
        ripe = states.newest - self._horizon
        batch = [each for each in self._waiting if ripe - self._patience <= each[0] <= ripe]
        self._waiting = [each for each in self._waiting if each[0] > ripe]
        if batch:
            stamps, velocities = map(np.array, zip(*batch, strict=True))
            truths = states.at(stamps[:, None, None] + self._ahead)[..., self._joints :]
            errors = np.fmin(np.square(velocities - truths).sum((0, 3)) / len(batch), _RUNAWAY)
            self._errors = errors + (self._errors - errors) * self._decay ** len(batch)

    def _follows_lone_jump(self, now: int, jumped: bool) -> bool:
        """Tell whether the torque jumped within the last horizon, for the first time in a while.

        The baselines ignore the command, so how they did in calm motion says nothing then.
        """
        if jumped:
            if now - self._last_jump > _CALM * self._dt:
                self._lone_jump = now
            self._last_jump = now
        return now - self._lone_jump < self._horizon

    def _restart(self, restarts: int) -> None:
        """Forget all that has a stamp, since the clock may have jumped. The errors stay."""
        self._restarts = restarts
        self._waiting = []
        self._last_jump = self._lone_jump = -math.inf


def _baseline_matrix(steps: int, dt: float) -> Array:
    """Return `[4 steps, 3]`, from a position, velocity and acceleration to both baselines."""
    position, velocity, acceleration = np.eye(3)
    now = np.concatenate([position, velocity])
    before = np.concatenate([position, velocity - dt * acceleration])
    return np.reshape([extrapolate(now, each, steps, dt) for each in (now, before)], (-1, 3))
