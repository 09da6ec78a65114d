"""A better start for a rollout than the last sample. Calibration and the live path share this.

A velocity reading is noisy, and a rollout carries that noise to its last step. Positions are far
more precise, and the model says how the two must agree. That shows in the model's one-step errors,
`e[k] = x[k] - step(x[k - 1], u[k - 1])`. Each joint's velocity is corrected by a weighted sum of
its own last few errors, in position and in velocity.
"""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.model import Model
from drpp_ros.settings.calibration import FILTER_STEPS
from drpp_ros.settings.predictor import PredictorSettings


class StateFilter:
    """Keeps those errors, back to the last break in the samples.

    Args:
        weights: `[n, 2 FILTER_STEPS]`.
        settings: Gives the step, and how far apart samples may be.

    Attributes:
        errors: `[FILTER_STEPS, d]`, newest first, with zeros for those that are not known.
    """

    errors: Array

    def __init__(self, weights: Array, settings: PredictorSettings) -> None:
        self._weights = weights
        self._dt = nanoseconds(settings.dt)
        self._spacing = settings.usual_spacing
        self._ages = self._dt * np.arange(FILTER_STEPS)
        self._history = History(2 * len(weights), FILTER_STEPS * self._dt)
        self._forget()

    def __call__(self, log: RobotLog, model: Model, command: Array) -> Array:
        """Return the newest state, filtered. `command` acted during the step before it."""
        errors = self.update(log.states, log.states.newest, model, command)
        return filtered(log.state, self._weights, errors)

    def update(self, states: History, stamp: int, model: Model, command: Array) -> Array:
        """Add the error at a stamp, and return `errors`."""
        history = self._history
        elapsed = stamp - history.newest
        before = states.observed(stamp - self._dt, self._spacing)
        now = states.observed(stamp, self._spacing)
        if before is None or now is None:
            self._forget()
            return self.errors
        if not 0 < elapsed < 2 * self._dt:
            self._forget()

        error = now - model.step(before, command)
        history.append(stamp, error)
        if elapsed == self._dt:  # The earlier ones just grow a step older.
            self.errors = np.concatenate([error[None], self.errors[:-1]])
        else:
            wanted = stamp - self._ages
            known = wanted >= history.oldest
            self.errors = history.at(np.maximum(wanted, history.oldest)) * known[:, None]
        return self.errors

    def _forget(self) -> None:
        self._history.clear()
        self.errors = np.zeros((FILTER_STEPS, 2 * len(self._weights)))


def weighted_errors(weights: Array, errors: Array) -> Array:
    """Return each joint's weighted sum of its own errors. Those may be a stack."""
    return (errors.reshape(*errors.shape[:-2], -1, len(weights)) * weights.T).sum(-2)


def filtered(state: Array, weights: Array, errors: Array) -> Array:
    """Return a state, or a stack of them, with the velocities corrected."""
    start = state.copy()
    start[..., len(weights) :] += weighted_errors(weights, errors)
    return start
