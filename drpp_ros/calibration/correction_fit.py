"""Chooses the disturbance observer and fits the correction, by validation on held-out blocks of time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.ambiguity_fit import second_moment, without_gaps
from drpp_ros.calibration.regression import RIDGES, cross_validate, robust_weights
from drpp_ros.calibration.stretches import Rows, Stretch, sample_period
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.baselines import Baseline
from drpp_ros.forecast.correction import FALLBACK_CLIP, Correction, Observer, Recent, disagreement
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import rollout
from drpp_ros.settings.predictor import PredictorSettings

_OBSERVER_STEPS = (4, 2, 1, 0)  # In order of preference.
_SHARES = np.linspace(1, 0, 21)
_PRICE_OF_PHYSICS = 1.08
_GOOD_ENOUGH = 1 / 3
_PRICE_OF_SIMPLICITY = 1.15
_SELECTION_ROWS = 1500
_MIN_ROWS = 10
_CLIP = 5  # Times the jump in torque that 99% of the rows stay under.


class CorrectionFit(NamedTuple):
    """The settings, and the errors `[N, H, d]` of each block under the fit to the other blocks."""

    settings: dict[str, Any]
    errors: Array


def choose_lags(stretches: Sequence[Stretch], dt: float) -> Array:
    """Look eight steps back, or four if data are few, and within the last step if the rate allows."""
    steps = (
        [0, 1, 2, 3, 4, 6, 8]
        if sum(len(each.anchors) for each in stretches) > 250
        else [0, 1, 2, 4]
    )
    within = [1 / 3, 2 / 3] if sample_period(stretches) < dt / 2.9 else []
    return np.round(dt * np.sort([*steps, *within]), 9)


def fit_correction(
    stretches: Sequence[Stretch],
    rows: Rows,
    arm: Arm,
    settings: PredictorSettings,
    rivals: Sequence[Baseline],
) -> CorrectionFit:
    """Fit for each observer on some of the rows, then for the chosen one on all, and then the fallback."""
    few = Rows.of(
        stretches, arm.dt, settings.horizon, settings.correction_lags[-1], _SELECTION_ROWS
    )
    problem = _Problem(few, arm, settings, rivals)
    fits = [problem.solve(steps * arm.dt) for steps in _OBSERVER_STEPS]
    costs = np.array([cost for cost, _ in fits])
    if not np.isfinite(costs).any():
        raise InputError("the fitted model overflows within the horizon; shorten --dt or --horizon")
    fit = fits[int((costs <= costs.min() + 0.03).argmax())][1]
    window = fit.settings["observer_window"]
    if len(few.truth) < len(rows.truth):
        problem = _Problem(rows, arm, settings, rivals)
        fit = problem.solve(window)[1]

    cost, fallback = _Problem(
        few.roughened(arm.dt), arm, settings, rivals, FALLBACK_CLIP * problem.clip
    ).solve(window)
    if np.isfinite(cost):
        sturdy = fallback.settings["correction_weights"]
        usual = np.percentile(
            disagreement(fit.settings["correction_weights"], sturdy, problem.features), 99.5, axis=0
        )
        fit.settings.update(
            fallback_weights=sturdy,
            fallback_limit=1.5 * usual,
            fallback_gap=max(1.4 * sample_period(stretches, 99.5), arm.dt / 4),
            fallback_covariance=second_moment(without_gaps(fallback.errors)),
        )
    return fit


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
        self._rows, self._arm, self._delay = rows, arm, settings.command_delay
        n, horizon = arm.command_size, settings.horizon
        self._correction = correction = Correction(
            arm, np.array(settings.correction_lags), horizon, self._delay
        )
        edges = nanoseconds(arm.dt) * np.arange(horizon + 1) - nanoseconds(self._delay)

        def recent(stretch: Stretch, stamps: Array) -> Recent:
            mobility = np.array(
                [arm.inverse_inertia(state[:n]) for state in stretch.states.at(stamps)]
            )
            return correction.recent(stretch.states, stretch.commands, stamps, mobility)

        self._recent = Recent(
            *map(np.concatenate, zip(*(recent(*group) for group in rows.groups), strict=True))
        )
        self.features = self._recent.features
        self.clip = (
            _CLIP * np.percentile(np.abs(self._recent.jumps).max(1), 99, axis=0)
            if clip is None
            else clip
        )
        self._pushed = correction.pushed(self._recent, self.clip)
        self._states = rows.each(lambda stretch, stamps: stretch.states.at(stamps))
        self._commands = rows.each(
            lambda each, stamps: each.commands.means(stamps[:, None] + edges, stamps[:, None])
        )
        self._rival_errors = np.array([rows.truth - rows.forecast(rival) for rival in rivals])

    def solve(self, window: float) -> tuple[float, CorrectionFit]:
        """Return the mean log of the velocity errors, and the fit."""
        arm, n, lost = self._arm, self._arm.command_size, np.zeros(self._commands[:, 0].shape)
        if window:
            observer = Observer(arm, window, self._delay)
            lost = self._rows.each(
                lambda each, stamps: observer(each.states, each.commands, stamps)
            )
        with np.errstate(all="ignore"):
            pairs = zip(self._states, self._commands - lost[:, None], strict=True)
            physics = np.array([rollout(arm, *pair) for pair in pairs])
            coasting = self._correction.coasting(self._states, physics, self._recent)
            targets = self._rows.truth - physics
        _, horizon, size = targets.shape
        weights = np.zeros((horizon, size, self.features.shape[1] + 2))
        errors, costs = np.full(targets.shape, np.nan), []
        result = {
            "observer_window": window,
            "correction_weights": weights,
            "correction_clip": self.clip,
        }
        for step in range(horizon):
            usable = (np.abs(np.nan_to_num(targets[:, step], nan=np.inf)) < 1e6).all(-1)
            if usable.sum() < max(_MIN_ROWS, 0.9 * np.isfinite(self._rows.truth[:, step, 0]).sum()):
                return np.inf, CorrectionFit(result, errors)
            for joint in range(n):
                shares = _SHARES
                for entry in (
                    n + joint,
                    joint,
                ):  # The velocity decides the share for the position too.
                    where = usable, step, entry
                    features = np.column_stack([self.features[usable, :, joint], coasting[where]])
                    rivals = self._rival_errors[:, usable, step, entry]
                    weights[step, entry], errors[where], cost = _fit_entry(
                        features, self._pushed[where], targets[where], rivals, shares
                    )
                    shares = 1 + weights[step, entry, -1:]
                    costs += [np.log(cost + 1e-300)] * (entry >= n)
        return float(np.mean(costs)), CorrectionFit(result, errors)


def _fit_entry(
    features: Array, pushed: Array, target: Array, rivals: Array, shares: Array
) -> tuple[Array, Array, float]:
    """Fit one entry of one step. Return its weights, its held-out errors, and their robust size.

    Validation alone would often trade the torque's effect for a sliver of accuracy. So take the
    largest share of that effect whose error is within 8% of the best, or under a third of the better
    baseline's. At that share, do without the past torques if that costs under 15%.

    Args:
        features: `[N, 3 L]`, the `Recent` features and then the coasting motion.
        pushed: `[N]`, the motion that the change in torque adds by physics.
        target: `[N]`, the error of the physics.
        rivals: `[baselines, N]`, the baselines' errors.
        shares: The shares of `pushed` to try keeping, falling.
    """
    row_weights = robust_weights(np.column_stack([features, pushed]), target)
    windows = features.shape[1] // 3
    with_torque = np.ones(features.shape[1], bool)
    motion_only = with_torque.copy()
    motion_only[2 * windows : -1] = False

    # Keeping a share s leaves target + (1 - s) pushed to explain. Ridge fits are linear in their target, so
    # one fit of each of the two, mixed, gives every share's weights and residuals.
    fits, costs = [], np.empty((2, len(shares), len(RIDGES)))
    mix = np.column_stack([np.ones(len(shares)), 1 - shares])
    for index, columns in enumerate((motion_only, with_torque)):
        paths, residuals = cross_validate(
            features[:, columns], np.column_stack([target, pushed]), row_weights
        )
        products = np.einsum("anr,bnr->abr", residuals * row_weights[:, None], residuals) / len(
            target
        )
        costs[index] = np.sqrt(np.maximum(np.einsum("sa,abr,sb->sr", mix, products, mix), 0))
        fits.append((columns, paths, residuals))

    allowed = max(
        _PRICE_OF_PHYSICS * costs.min(),
        _GOOD_ENOUGH * np.sqrt(np.mean(rivals**2 * row_weights, 1)).min(),
    )
    share = int((costs.min((0, 2)) <= allowed).argmax())
    best = costs[:, share].min(1)
    structure = int(
        best[0] > _PRICE_OF_SIMPLICITY * best[1] or (len(shares) > 1 and best[0] > allowed)
    )
    ridge = np.flatnonzero(costs[structure, share] <= 1.02 * best[structure])[-1]

    columns, paths, residuals = fits[structure]
    weights = np.zeros(features.shape[1])
    weights[columns] = mix[share] @ paths[:, :, ridge]
    return (
        np.append(weights, shares[share] - 1),
        mix[share] @ residuals[:, :, ridge],
        costs[structure, share, ridge],
    )
