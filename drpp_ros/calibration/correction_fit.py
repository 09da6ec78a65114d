"""Chooses the disturbance observer and fits the correction, by validation on held-out time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.ambiguity_fit import without_gaps
from drpp_ros.calibration.entry_fit import SHARES, fit_entry
from drpp_ros.calibration.regression import second_moment
from drpp_ros.calibration.rough_link import roughened
from drpp_ros.calibration.segments import Rows, Segment, sample_period
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.baselines import Baseline
from drpp_ros.forecast.correction import (
    FALLBACK_CLIP,
    Correction,
    RecentMotion,
    disagreement,
    motion_gap,
)
from drpp_ros.forecast.observer import DisturbanceObserver
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.models.arm import Arm
from drpp_ros.settings.predictor import PredictorSettings

_OBSERVER_STEPS = (4, 2, 1, 0)  # In order of preference.
_OBSERVER_TIE = 0.03
_SELECTION_ROWS = 1500
_MIN_ROWS = 10
_CLIP = 5  # Times the jump in torque that 99% of the rows stay under.
_GLITCH = 15  # Times the usual disagreement. Unfamiliar motion and torques stay under that.
_RUNAWAY = 1e6


class CorrectionFit(NamedTuple):
    """A fit, and how good it is.

    Attributes:
        errors: `[N, H, d]`, those of each block under the fit to the other blocks.
        cost: The mean log of the velocity errors. Infinite if the model overflows.
    """

    settings: dict[str, Any]
    errors: Array
    cost: float


def choose_lags(segments: Sequence[Segment], dt: float) -> Array:
    """Look eight steps back, or four if data are few. A fast rate adds two within the last step."""
    plenty = sum(len(each.anchors) for each in segments) > 250
    steps = [0, 1, 2, 3, 4, 6, 8] if plenty else [0, 1, 2, 4]
    within = [1 / 3, 2 / 3] if sample_period(segments) < dt / 2.9 else []
    return np.round(dt * np.sort([*steps, *within]), 9)


def fit_correction(
    segments: Sequence[Segment],
    rows: Rows,
    arm: Arm,
    settings: PredictorSettings,
    rivals: Sequence[Baseline],
) -> CorrectionFit:
    """Fit each observer on some rows, then the chosen one on all, and then the fallback."""
    memory = settings.correction_lags[-1]
    few = Rows.of(segments, arm.dt, settings.horizon, memory, _SELECTION_ROWS)
    problem = _Problem(few, arm, settings, rivals)
    fits = [problem.solve(steps * arm.dt) for steps in _OBSERVER_STEPS]
    lowest = min(each.cost for each in fits)
    if not np.isfinite(lowest):
        raise InputError("the fitted model overflows within the horizon; shorten --dt or --horizon")
    fit = next(each for each in fits if each.cost <= lowest + _OBSERVER_TIE)
    window = fit.settings["observer_window"]
    if len(few.truth) < len(rows.truth):
        problem = _Problem(rows, arm, settings, rivals)
        fit = problem.solve(window)

    rough = _Problem(roughened(few, arm.dt), arm, settings, rivals, FALLBACK_CLIP * problem.clip)
    fallback = rough.solve(window)
    if np.isfinite(fallback.cost):
        sturdy = fallback.settings["correction_weights"]
        gap = motion_gap(fit.settings["correction_weights"], sturdy)
        usual = np.percentile(disagreement(gap, problem.features), 99.5, axis=0)
        fit.settings.update(
            fallback_weights=sturdy,
            fallback_limit=_GLITCH * usual,
            fallback_gap=max(1.4 * sample_period(segments, 99.5), arm.dt / 4),
            fallback_covariance=second_moment(without_gaps(fallback.errors)),
        )
        if _is_fragile(disagreement(gap, rough.features), fallback.errors):
            fit.settings["fallback_unevenness"] = _unevenness(segments, arm.dt)
    return fit


def _is_fragile(harm: Array, fallback_errors: Array) -> bool:
    """Tell whether rough samples throw the usual weights off by more than the fallback errs.

    If not, uneven stamps alone are no reason to change to the fallback and its wider sets.
    """
    _, velocity = np.hsplit(fallback_errors[:, 0], 2)
    return bool((np.mean(harm**2, axis=0) > np.nanmean(velocity**2, axis=0)).any())


def _unevenness(segments: Sequence[Segment], dt: float) -> float:
    """Return a spread of the times between states that the recording hardly ever reaches."""
    usual = sample_period(segments, 99.5) - sample_period(segments, 0.5)
    return 1.5 * usual + dt / 1000


class _Problem:
    """Everything about the rows that does not depend on the observer."""

    def __init__(
        self,
        rows: Rows,
        arm: Arm,
        settings: PredictorSettings,
        rivals: Sequence[Baseline],
        clip: Array | None = None,
    ) -> None:
        self._rows = rows
        self._arm = arm
        self._delay = settings.command_delay
        lags = np.array(settings.correction_lags)
        self._correction = Correction(arm, lags, settings.horizon, self._delay)
        by_segment = [self._recent_motion(*group) for group in rows.groups]
        self._recent = RecentMotion(*map(np.concatenate, zip(*by_segment, strict=True)))
        self.features = self._recent.features
        if clip is None:
            clip = _CLIP * np.percentile(np.abs(self._recent.jumps).max(1), 99, axis=0)
        self.clip = clip
        self._pushed = self._correction.pushed(self._recent, clip)
        self._states = rows.each(lambda segment, stamps: segment.states.at(stamps))
        edges = nanoseconds(arm.dt) * np.arange(settings.horizon + 1) - nanoseconds(self._delay)
        self._commands = rows.each(
            lambda segment, stamps: segment.commands.means(stamps[:, None] + edges, stamps[:, None])
        )
        self._rival_errors = np.array([rows.truth - rows.forecast(rival) for rival in rivals])

    def solve(self, window: float) -> CorrectionFit:
        """Fit every entry of every step, behind an observer with this window."""
        with np.errstate(all="ignore"):
            physics = self._physics(window)
            coasting = self._correction.coasting(self._states, physics, self._recent)
            targets = self._rows.truth - physics
        _, horizon, size = targets.shape
        joints = size // 2
        weights = np.zeros((horizon, size, self.features.shape[1] + 2))
        errors = np.full(targets.shape, np.nan)
        values = {
            "observer_window": window,
            "correction_weights": weights,
            "correction_clip": self.clip,
        }
        costs = np.zeros((horizon, size))
        for step in range(horizon):
            usable = (np.abs(np.nan_to_num(targets[:, step], nan=np.inf)) < _RUNAWAY).all(-1)
            observed = np.isfinite(self._rows.truth[:, step, 0])
            if usable.sum() < max(_MIN_ROWS, 0.9 * observed.sum()):
                return CorrectionFit(values, errors, np.inf)
            for joint in range(joints):
                shares = SHARES
                for entry in (joints + joint, joint):  # The velocity decides the share for both.
                    where = usable, step, entry
                    features = np.column_stack([self.features[usable, :, joint], coasting[where]])
                    rivals = self._rival_errors[:, usable, step, entry]
                    fit = fit_entry(features, self._pushed[where], targets[where], rivals, shares)
                    weights[step, entry] = fit.weights
                    errors[where] = fit.errors
                    costs[step, entry] = fit.cost
                    shares = 1 + fit.weights[-1:]
        return CorrectionFit(values, errors, float(np.log(costs[:, joints:] + 1e-300).mean()))

    def _recent_motion(self, segment: Segment, stamps: Array) -> RecentMotion:
        positions = segment.states.at(stamps)[:, : self._arm.command_size]
        mobility = np.array([self._arm.inverse_inertia(position) for position in positions])
        return self._correction.recent(segment.states, segment.commands, stamps, mobility)

    def _physics(self, window: float) -> Array:
        torques = self._commands
        if window:
            observer = DisturbanceObserver(self._arm, window, self._delay)
            lost = self._rows.each(
                lambda each, stamps: observer(each.states, each.commands, stamps)
            )
            torques = torques - lost[:, None]
        pairs = zip(self._states, torques, strict=True)
        return np.array([self._arm.rollout(*pair) for pair in pairs])
