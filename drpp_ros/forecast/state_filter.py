"""A better start for a rollout than the last sample. Calibration and the live path share this.

A velocity reading is noisy, and a rollout carries that noise to its last step. Positions are far
more precise, and the model says how the two must agree. A lasting disagreement is a torque that
the model misses. Both show in the residuals: each state, less the model's step from the one before.
"""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.inputs.history import History
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm
from drpp_ros.settings.predictor import PredictorSettings

LAGS = 6
"""How many steps of residuals the filter reads."""


class Residuals:
    """The model's one-step errors, back to the last break in the samples."""

    _last: Array

    def __init__(self, settings: PredictorSettings, arm: Arm, timing: CommandTiming) -> None:
        self._arm = arm
        self._dt = timing.dt
        self._spacing = settings.usual_spacing
        self._ages = timing.dt * np.arange(LAGS)
        self._history = History(arm.state_size, LAGS * timing.dt)
        self._forget()

    def __call__(self, states: History, stamp: int, command: Array) -> Array:
        """Add the residual at a stamp, under the command of the step before it.

        Returns:
            `[LAGS, d]`, newest first, with zeros for those that are not known.
        """
        history = self._history
        elapsed = stamp - history.newest
        if not 0 < elapsed < 2 * self._dt:
            self._forget()
        before = states.observed(stamp - self._dt, self._spacing)
        now = states.observed(stamp, self._spacing)
        if before is None or now is None:
            self._forget()
            return self._last
        residual = now - self._arm.step(before, command)
        history.append(stamp, residual)
        if elapsed == self._dt:  # The earlier ones just grow a step older.
            self._last = np.concatenate([residual[None], self._last[:-1]])
        else:
            wanted = stamp - self._ages
            known = wanted >= history.oldest
            self._last = history.at(np.maximum(wanted, history.oldest)) * known[:, None]
        return self._last

    def _forget(self) -> None:
        self._history.clear()
        self._last = np.zeros((LAGS, self._arm.state_size))


class StateFilter:
    """Weighs each joint's residuals into a correction of its velocity, and a lost torque."""

    def __init__(self, settings: PredictorSettings, arm: Arm, timing: CommandTiming) -> None:
        self._arm = arm
        self._timing = timing
        self._residuals = Residuals(settings, arm, timing)
        self._weights = np.zeros((arm.command_size, 2, 2 * LAGS))
        if settings.filter_weights:
            self._weights = settings.array("filter_weights", *self._weights.shape)

    def __call__(self, log: RobotLog) -> tuple[Array, Array]:
        """Return the state to start from, and the command that fails to move the arm."""
        now = log.states.newest
        command = self._timing.applied(log, now - self._timing.dt)
        residuals = self._residuals(log.states, now, command + log.external_torque)
        start, lost = corrected(self._arm, self._weights, log.state, residuals)
        return start, lost - log.external_torque


def corrected(arm: Arm, weights: Array, state: Array, residuals: Array) -> tuple[Array, Array]:
    """Apply weights `[n, 2, 2 LAGS]` to the residuals at a state."""
    n = arm.command_size
    velocity, acceleration = (weights.transpose(1, 2, 0) * residuals.reshape(-1, n)).sum(1)
    start = state.copy()
    start[n:] += velocity
    return start, -arm.inertia(state[:n]).dot(acceleration) / arm.effort_scale
