"""Fits what a prediction under a plan needs, with the recorded commands as the plans."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.regression import cross_validate, robust_weights
from drpp_ros.calibration.segments import Rows, Segment
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.state_filter import LAGS, Residuals, corrected
from drpp_ros.models.description import Description
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.settings.predictor import PredictorSettings

_SUBSTEPS = (1, 2, 4)
_SUBSTEP_ROWS = 100
_PRICE_OF_SPEED = 1.15
_FILTER_ROWS = 1000
_RUNAWAY = 1e3
_MEDIAN_TO_DEVIATION = 1.4826
_NEWEST_VELOCITY = 1  # Among a joint's residuals.
_LEAST_DISTRUST = 0.5


class PlanFit(NamedTuple):
    """The state filter's settings, and the errors `[N, H, d]` that it leaves."""

    settings: dict[str, Any]
    errors: Array


def choose_substeps(
    segments: Sequence[Segment], description: Description, settings: PredictorSettings
) -> int:
    """Return the fewest substeps whose error is within 15% of the best."""
    rows = Rows.of(segments, settings.dt, settings.horizon, 0.0, _SUBSTEP_ROWS)
    sizes = []
    for substeps in _SUBSTEPS:
        arm = GearedArm(description, settings.replace(substeps=substeps))
        errors = _Plans(rows, arm, settings).errors()
        sizes.append(np.nanmean(np.abs(errors[..., arm.command_size :])))
    return _SUBSTEPS[int(np.argmax(np.array(sizes) <= _PRICE_OF_SPEED * min(sizes)))]


def fit_plans(rows: Rows, arm: GearedArm, settings: PredictorSettings) -> PlanFit:
    """Fit the filter to the errors of unfiltered rollouts, and roll out again with it."""
    plans = _Plans(rows, arm, settings)
    residuals = plans.residuals()
    some = slice(None, None, 1 + len(residuals) // _FILTER_ROWS)
    errors = plans.errors(some)
    complete = np.isfinite(errors).all((1, 2))
    weights = np.zeros((arm.command_size, 2, 2 * LAGS))
    if complete.sum() > 2 * weights.shape[-1]:
        weights = _filter_weights(residuals[some][complete], errors[complete], arm.dt)
    filtered = plans.errors(filtered=(weights, residuals))
    if not np.isfinite(filtered).all(-1).any(0).all():
        raise InputError("the fitted model overflows within the horizon; shorten --dt or --horizon")
    noise = _velocity_noise(weights[:, 0], residuals)
    return PlanFit({"filter_weights": weights, "velocity_noise": noise}, filtered)


class _Plans:
    """The state at each row, and the commands that followed it."""

    def __init__(self, rows: Rows, arm: GearedArm, settings: PredictorSettings) -> None:
        self._rows = rows
        self._arm = arm
        self._settings = settings
        self._timing = CommandTiming(arm.dt, settings.command_delay, arm.switch)
        self._states = rows.each(lambda segment, stamps: segment.states.at(stamps))
        self._commands = rows.each(self._recorded)

    def residuals(self) -> Array:
        """Return what the filter would have read at each row, `[N, LAGS, d]`."""

        def along(segment: Segment, stamps: Array) -> Array:
            residuals = Residuals(self._settings, self._arm, self._timing)
            before = self._recorded(segment, stamps - self._timing.dt)[:, 0]
            pairs = zip(stamps.tolist(), before, strict=True)
            return np.array([residuals(segment.states, *pair) for pair in pairs])

        return self._rows.each(along)

    def errors(
        self, some: slice = slice(None), filtered: tuple[Array, Array] | None = None
    ) -> Array:
        """Roll out from some rows, behind the filter if its weights and residuals are given."""
        paths = []
        with np.errstate(all="ignore"):
            for row in range(len(self._states))[some]:
                start = self._states[row]
                lost = np.zeros(self._arm.command_size)
                if filtered:
                    start, lost = corrected(self._arm, filtered[0], start, filtered[1][row])
                paths.append(self._arm.rollout(start, self._commands[row] - lost))
        truth = self._rows.truth[some]
        return truth - np.clip(
            np.nan_to_num(paths, nan=_RUNAWAY), truth - _RUNAWAY, truth + _RUNAWAY
        )

    def _recorded(self, segment: Segment, stamps: Array) -> Array:
        steps = self._settings.horizon
        return np.array([self._timing.recorded(segment.commands, each, steps) for each in stamps])


def _filter_weights(residuals: Array, errors: Array, dt: float) -> Array:
    """For each joint, regress the start that would have been best on the residuals before it."""
    count, horizon, size = errors.shape
    joints = size // 2
    # How an error in the first velocity, and a steady one in acceleration, show at each step.
    time = dt * np.arange(1, horizon + 1)
    effects = np.array([[time, np.ones(horizon)], [time**2 / 2, time]]).transpose(2, 1, 0)
    effects = effects.reshape(-1, 2)

    weights = np.zeros((joints, 2, 2 * LAGS))
    for joint in range(joints):
        own_errors = errors[..., joint::joints].reshape(count, -1)
        scale = np.abs(own_errors).mean(0) + 1e-12
        best_starts = own_errors / scale @ np.linalg.pinv(effects / scale[:, None]).T
        features = residuals[..., joint::joints].reshape(count, -1)
        for index, target in enumerate(best_starts.T):
            weights[joint, index] = _ridge(features, target)
    return weights


def _velocity_noise(weights: Array, residuals: Array) -> Array:
    """Return the deviation of each velocity reading, from what the filter takes out of it.

    A least-squares filter that distrusts the newest reading by the share `w` takes out `w` of the
    variance of its noise. A small `w` is poorly known, so it is rounded up, toward less noise.
    """
    features = residuals.reshape(len(residuals), -1, len(weights))
    removed = np.einsum("jf,nfj->nj", weights, features)
    distrust = np.clip(-weights[:, _NEWEST_VELOCITY], _LEAST_DISTRUST, 1)
    return _MEDIAN_TO_DEVIATION * np.median(np.abs(removed), axis=0) / np.sqrt(distrust)


def _ridge(features: Array, target: Array) -> Array:
    row_weights = robust_weights(features, target)
    (paths,), (held_out,) = cross_validate(features, target[:, None], row_weights)
    return paths[:, (row_weights @ held_out**2).argmin()]
