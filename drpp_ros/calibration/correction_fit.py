"""Fits the correction from recent motion, and its fallback, by validation on held-out time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.regression import cross_validate, robust_weights
from drpp_ros.calibration.segments import Rows, roughened, sample_period
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.baselines import Baseline
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.correction import (
    FALLBACK_CLIP,
    Correction,
    RecentMotion,
    disagreement,
    motion_gap,
)
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.arm import Arm
from drpp_ros.settings.calibration import CorrectionWeights, FallbackWeights
from drpp_ros.settings.predictor import PredictorSettings

OVERFLOW = "the fitted model overflows within the horizon; shorten --dt or --horizon"

_FALLBACK_ROWS = 1500
_MIN_ROWS = 10
_CLIP = 5  # Times the jump in torque that 99% of the rows stay under.
_GLITCH = 15  # Times the usual disagreement. Unfamiliar motion and torques stay under that.
_RUNAWAY = 1e6
_SHARES = np.linspace(1, 0, 21)  # Of a torque's effect that a fit may keep, in order of preference.
_PRICE_OF_PHYSICS = 1.08
_GOOD_ENOUGH = 1 / 3
_PRICE_OF_SIMPLICITY = 1.15
_RIDGE_TIE = 1.02


class CorrectionFit(NamedTuple):
    """The weights, and the errors `[N, H, d]` of each block under the fit to the other blocks."""

    weights: CorrectionWeights
    errors: Array
    fallback_errors: Array | None


class _WeightFit(NamedTuple):
    """One set of weights, with its clip, its held-out errors and the features that it read."""

    weights: Array
    clip: Array
    errors: Array
    features: Array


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
    """Fit the usual weights to the rows, and the fallback's to a rough copy of some of them."""
    lags = np.array(settings.correction_lags)
    usual = _fit_weights(rows, arm, settings, rivals)
    if usual is None:
        raise InputError(OVERFLOW)
    few = Rows.of(segments, arm.dt, settings.horizon, lags[-1], _FALLBACK_ROWS)
    rough = _fit_weights(roughened(few, arm.dt), arm, settings, rivals, FALLBACK_CLIP * usual.clip)
    if rough is None:
        return CorrectionFit(CorrectionWeights(lags, usual.weights, usual.clip), usual.errors, None)

    gap = motion_gap(usual.weights, rough.weights)
    is_fragile = _is_fragile(disagreement(gap, rough.features), rough.errors)
    fallback = FallbackWeights(
        rough.weights,
        limit=_GLITCH * np.percentile(disagreement(gap, usual.features), 99.5, axis=0),
        gap=max(1.4 * sample_period(segments, 99.5), arm.dt / 4),
        unevenness=_unevenness(segments, arm.dt) if is_fragile else 0.0,
    )
    weights = CorrectionWeights(lags, usual.weights, usual.clip, fallback)
    return CorrectionFit(weights, usual.errors, rough.errors)


def _is_fragile(harm: Array, fallback_errors: Array) -> bool:
    """Tell whether rough samples throw the usual weights off by more than the fallback errs.

    If not, uneven stamps alone are no reason to change to the fallback and its wider sets.
    """
    _, velocity = np.hsplit(fallback_errors[:, 0], 2)
    return bool((np.mean(harm**2, axis=0) > np.nanmean(velocity**2, axis=0)).any())


def _unevenness(segments: Sequence[Segment], dt: float) -> float:
    """Return a spread of the times between states, past which the fallback does better.

    The recording must hardly ever reach it. And the usual weights bear stamps that are off by half
    a percent of a step, which spreads a few intervals by about four times that.
    """
    usual = sample_period(segments, 99.5) - sample_period(segments, 0.5)
    return 1.5 * usual + dt / 50


def _fit_weights(
    rows: Rows,
    arm: Arm,
    settings: PredictorSettings,
    rivals: Sequence[Baseline],
    clip: Array | None = None,
) -> _WeightFit | None:
    """Fit every state entry of every step, unless the model overflows."""
    n = arm.command_size
    lags = np.array(settings.correction_lags)
    correction = Correction(n, lags, settings.horizon, arm.dt, settings.command_delay)
    by_segment = [_recent_motion(correction, arm, *group) for group in rows.groups]
    recent = RecentMotion(*map(np.concatenate, zip(*by_segment, strict=True)))
    if clip is None:
        clip = _CLIP * np.percentile(np.abs(recent.jumps).max(1), 99, axis=0)
    pushed = correction.pushed(recent, clip)
    timing = CommandTiming(arm.dt, settings.command_delay)
    commands = rows.each(lambda each, stamps: timing.held(each.commands, stamps, settings.horizon))
    states = rows.states
    with np.errstate(all="ignore"):
        physics = np.array([arm.rollout(*pair) for pair in zip(states, commands, strict=True)])
        coasting = correction.coasting(states, physics, correction.pushed(recent))
        targets = rows.truth - physics
    rival_errors = np.array([rows.truth - rows.forecast(rival) for rival in rivals])

    weights = np.zeros((settings.horizon, 2 * n, recent.features.shape[1] + 2))
    errors = np.full(targets.shape, np.nan)
    for step in range(settings.horizon):
        usable = (np.abs(np.nan_to_num(targets[:, step], nan=np.inf)) < _RUNAWAY).all(-1)
        observed = np.isfinite(rows.truth[:, step, 0])
        if usable.sum() < max(_MIN_ROWS, 0.9 * observed.sum()):
            return None
        for joint in range(n):
            shares = _SHARES
            for entry in (n + joint, joint):  # The velocity decides the share for both.
                where = usable, step, entry
                features = np.column_stack([recent.features[usable, :, joint], coasting[where]])
                to_beat = rival_errors[:, usable, step, entry]
                fit = _fit_entry(features, pushed[where], targets[where], to_beat, shares)
                weights[step, entry], errors[where] = fit
                shares = 1 + weights[step, entry, -1:]
    return _WeightFit(weights, clip, errors, recent.features)


def _recent_motion(
    correction: Correction, arm: Arm, segment: Segment, stamps: Array
) -> RecentMotion:
    positions = segment.states.at(stamps)[:, : arm.command_size]
    inverse_inertia = np.array([arm.inverse_inertia(position) for position in positions])
    return correction.recent(segment.states, segment.commands, stamps, inverse_inertia)


class _RidgeFits(NamedTuple):
    """The fits on some of the columns. `costs` is `[shares, ridges]`."""

    columns: Array
    paths: Array
    residuals: Array
    costs: Array


def _fit_entry(
    features: Array, pushed: Array, target: Array, rivals: Array, shares: Array
) -> tuple[Array, Array]:
    """Fit by ridge regression, keeping as much of the torque's effect as accuracy allows.

    Validation alone would often trade that effect for a sliver of accuracy. So take the largest
    share whose error is within 8% of the best, or under a third of the better baseline's. At that
    share, do without the past torques if that costs under 15%.

    Args:
        features: `[N, 3 L]`, the `RecentMotion` features and then the coasting motion.
        pushed: `[N]`, the motion that the change in torque adds by physics.
        target: `[N]`, the error of the physics.
        rivals: `[baselines, N]`, the baselines' errors.
        shares: The shares of `pushed` to try keeping, falling.

    Returns:
        The weights, and their held-out errors.
    """
    # Regularise toward constant velocity, and not toward a physics that may have a bias.
    target = target + features[:, -1]
    row_weights = robust_weights(np.column_stack([features, pushed]), target)
    # Keeping a share s leaves target + (1 - s) pushed to explain. Ridge fits are linear in their
    # target, so one fit of each of the two, mixed, gives every share's weights and residuals.
    targets = np.column_stack([target, pushed])
    mix = np.column_stack([np.ones(len(shares)), 1 - shares])

    def candidates(columns: Array) -> _RidgeFits:
        paths, residuals = cross_validate(features[:, columns], targets, row_weights)
        weighted = residuals * row_weights[:, None]
        products = np.einsum("anr,bnr->abr", weighted, residuals) / len(target)
        squares = np.einsum("sa,abr,sb->sr", mix, products, mix)
        return _RidgeFits(columns, paths, residuals, np.sqrt(np.maximum(squares, 0)))

    width = features.shape[1]
    past_torques = slice(2 * (width // 3), -1)
    simple = candidates(np.delete(np.arange(width), past_torques))
    full = candidates(np.arange(width))

    by_share = np.minimum(simple.costs, full.costs).min(1)
    baseline = np.sqrt(np.mean(rivals**2 * row_weights, 1)).min()
    allowed = max(_PRICE_OF_PHYSICS * by_share.min(), _GOOD_ENOUGH * baseline)
    share = int((by_share <= allowed).argmax())

    simple_limit = _PRICE_OF_SIMPLICITY * full.costs[share].min()
    if len(shares) > 1:
        simple_limit = min(simple_limit, allowed)
    chosen = simple if simple.costs[share].min() <= simple_limit else full
    costs = chosen.costs[share]
    ridge = np.flatnonzero(costs <= _RIDGE_TIE * costs.min())[-1]

    weights = np.zeros(width + 1)
    weights[chosen.columns] = mix[share] @ chosen.paths[:, :, ridge]
    weights[-2] -= 1
    weights[-1] = shares[share] - 1
    return weights, mix[share] @ chosen.residuals[:, :, ridge]
