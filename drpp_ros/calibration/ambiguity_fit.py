"""Fits each step's ambiguity set to held-out errors."""

import math
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy.special import chdtri

from drpp_ros.calibration.regression import MEDIAN_TO_DEVIATION, blocks, second_moment
from drpp_ros.calibration.scale_fit import fit_scale
from drpp_ros.calibration.segments import Rows
from drpp_ros.core.arrays import Array, diagonal, outer
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance
from drpp_ros.core.stack import SetStack
from drpp_ros.settings.calibration import RegimeSets
from drpp_ros.settings.fitted import TRACKED_RISKS
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.error_scale import OUTLIER
from drpp_ros.uncertainty.quantiles import FEWEST_BREAKS
from drpp_ros.uncertainty.running_moments import RunningMoments, moved_mean, with_variances
from drpp_ros.uncertainty.widening import jitter_covariance, jitter_direction, without_jitter

# Steps for each dimension of the state, over which the correlations are learnt. Without a plan they
# turn with the motion.
_MEMORY = 3
_PLANNED_MEMORY = 5
_MIN_MEMORY = 20
_SHARE = 0.9
_MOST_ROWS = 400
_MOST_SETS = 4000
_LONGEST_REPLAY = 5000


def fit_sets(
    errors: Array, rows: Rows, spacing: float, settings: PredictorSettings, planned: bool = False
) -> RegimeSets:
    """Fit the errors' scale, and then every step's set to the errors over that scale.

    Args:
        errors: `[N, H, d]`, in order of time, with NaN where there is none.
        rows: What they are the errors of.
        spacing: The time between rows, in steps.
        settings: Gives `dt`, the method and the confidence.
        planned: Whether the errors are under a plan. Physics alone gives that mean, so the sets are
            about zero. They serve margins, and a margin looks along one direction. So `gamma0`
            holds 95% of the drift along each axis, and not 90% in all directions at once.
    """
    predicted = without_gaps(rows.truth - errors)
    errors = without_gaps(errors)
    mean = np.zeros(errors.shape[1:])
    if not planned:
        mean = np.clip(errors, *np.percentile(errors, [3, 97], axis=0)).mean(0)
    errors = errors - mean
    predicted = predicted + mean
    trials = [
        _tried(errors, cleaned, jitter, rows.states, predicted, spacing, settings, planned)
        for jitter, cleaned in _jitters(errors, predicted)
    ]
    best, _ = max(trials, key=itemgetter(1))
    return replace(best, mean=mean)


def _tried(
    errors: Array,
    cleaned: Array,
    jitter: Array,
    states: Array,
    predicted: Array,
    spacing: float,
    settings: PredictorSettings,
    planned: bool,
) -> tuple[RegimeSets, float]:
    """Fit sets to the errors `cleaned` of a `jitter`. Return them, and how well they score."""
    weights, scales = fit_scale(cleaned, states, predicted, spacing)
    largest = np.sqrt(OUTLIER) * weights.typical
    unit_errors = np.clip(cleaned / scales, -largest, largest)
    parts = _parts(unit_errors, spacing)
    moments = second_moment(parts)
    memory = max(_MIN_MEMORY, (_PLANNED_MEMORY if planned else _MEMORY) * errors.shape[-1])
    tried, estimates = _replayed(unit_errors, parts, spacing, memory)
    recorded_steps = len(errors) * spacing
    estimates = with_variances(estimates, moments)
    in_force = _sets_in_force(parts[tried], estimates, recorded_steps, planned)

    # The node solves its sets ahead of time, so the jitter's direction is up to a step old.
    earlier = np.maximum(tried - math.ceil(1 / spacing), 0)
    added = jitter_covariance(predicted[earlier], jitter) / outer(scales[earlier])
    in_force = replace(in_force, covariance=in_force.covariance + added)
    as_scored = errors[tried] / scales[tried]

    noise, drift = moments.swapaxes(0, 1)
    stack = replace(in_force, covariance=noise, drift_factor=np.linalg.cholesky(drift))
    stack = replace(stack, shares=_moment_shares(stack, unit_errors))
    sets = RegimeSets(
        stack,
        np.zeros(errors.shape[1:]),
        stamp_jitter=jitter if jitter.any() else None,
        radius_scale=_radius_scale(in_force, as_scored, settings),
        adaptation_time=memory * settings.dt,
        adaptation_share=_SHARE,
        scale=weights,
        quantiles=_quantiles(unit_errors / np.sqrt(diagonal(stack.second_moment)), recorded_steps),
    )
    return sets, _score(in_force, as_scored) - 2 * np.log(scales[tried]).sum(-1).mean()


def _score(sets: SetStack, errors: Array) -> float:
    """Return twice the mean log score under the best multiple of each set, less a constant."""
    total = sets.covariance + sets.drift_moment
    _, distance = score_and_distance(errors, total)
    _, log_volume = np.linalg.slogdet(total)
    multiple = (distance**2).mean(0) + 1e-300
    return float(-(log_volume.mean(0) + total.shape[-1] * np.log(multiple)).mean())


def fixed_gaussian(errors: Array) -> dict[str, Array]:
    """Return the plain mean and covariance of the errors at each step."""
    errors = without_gaps(errors)
    mean = errors.mean(0)
    return {"fixed_mean": mean, "fixed_covariance": second_moment(errors - mean)}


def without_gaps(errors: Array) -> Array:
    """Let the nearest earlier row, or the first, stand in where a step has no error."""
    known = np.isfinite(errors).all(-1)
    own_or_first = np.where(known, np.arange(len(errors))[:, None], known.argmax(0))
    source = np.maximum.accumulate(own_or_first, axis=0)
    return np.take_along_axis(errors, source[..., None], axis=0)


def _sets_in_force(
    parts: Array, estimates: Array, recorded_steps: float, planned: bool
) -> SetStack:
    """Measure the gammas against the running estimates, and return the sets of every tried row."""
    _, horizon, _, size = parts.shape
    noise = estimates[:, :, 0]
    drift = estimates[:, :, 1]
    noise_size = score_and_distance(parts[:, :, 0], noise)[1] ** 2
    by_block = [noise_size[rows].mean(0) / size for rows in blocks(len(noise_size), 10)]
    gamma2 = np.maximum(np.percentile(by_block, 75, axis=0), 1.0)
    if planned:
        along_axes = parts[:, :, 1] ** 2 / diagonal(drift)
        gamma0 = np.maximum(np.percentile(along_axes, 95, axis=(0, 2)), 1.0)
    else:
        gamma0 = np.percentile(score_and_distance(parts[:, :, 1], drift)[1] ** 2, 90, axis=0)
    independent_errors = recorded_steps / np.arange(1, horizon + 1)
    gamma1 = np.minimum(chdtri(size, 0.1) / independent_errors, gamma2)
    return SetStack(noise, np.linalg.cholesky(drift), gamma0, gamma1, gamma2)


def _moment_shares(sets: SetStack, errors: Array) -> Array:
    """Return the least shares with which the second moment holds that of every entry."""
    held = (errors**2).mean(0) / diagonal(sets.covariance + sets.drift_moment)
    gammas = np.column_stack([sets.gamma2, sets.gamma0])
    return np.maximum(held.max(1, keepdims=True), 0.5) / np.maximum(gammas, 1e-12)


def _quantiles(sizes: Array, count: float) -> Array | None:
    """Return `[H, r]`, for those of the tracked risks that so many errors can tell of.

    Both sides count, and all entries. So each side starts out broken half as often as it may be.
    """
    known = [1 - risk for risk in TRACKED_RISKS if risk * count >= FEWEST_BREAKS]
    return np.maximum(np.quantile(np.abs(sizes), known, axis=(0, 2)).T, 0.1) if known else None


def _radius_scale(sets: SetStack, errors: Array, settings: PredictorSettings) -> Array:
    """Return the radius that held the confidence at each step, over the Gaussian one."""
    _, distance = score_and_distance(errors, sets.solve(settings.method).covariance)
    radius = np.percentile(distance, 100 * settings.confidence, axis=0)
    return np.clip(radius / gaussian_radius(errors.shape[-1], settings.confidence), 1e-2, 1e2)


def _replayed(errors: Array, parts: Array, spacing: float, memory: float) -> tuple[Array, Array]:
    """Return some rows, and the node's running estimate at each. No row has a part in its own."""
    count, horizon, _ = errors.shape
    folds = blocks(count)
    start = folds[0].stop
    last = min(count, start + _LONGEST_REPLAY) - 1
    tried = np.linspace(start, last, min(_MOST_ROWS, _MOST_SETS // horizon))
    rows = np.unique(tried.astype(int))
    own_fold = np.searchsorted([fold.stop for fold in folds], rows, "right")
    # The running part starts from the first block. The kept part leaves out the row's block.
    first = second_moment(parts[folds[0]])
    kept = np.array([second_moment(np.delete(parts, fold, 0)) for fold in folds])[own_fold]
    running = RunningMoments(first[:, 0], first[:, 1], memory)
    return rows, _SHARE * _running_estimates(running, errors, rows, spacing) + (1 - _SHARE) * kept


def _parts(errors: Array, spacing: float) -> Array:
    count, horizon, size = errors.shape
    parts = np.empty((count, horizon, 2, size))
    local_mean = np.zeros((horizon, size))
    for index, error in enumerate(errors):
        parts[index, :, 0] = noise = error - local_mean
        parts[index, :, 1] = local_mean = moved_mean(local_mean, noise, spacing)
    return parts


def _jitters(errors: Array, predicted: Array) -> Iterator[tuple[Array, Array]]:
    """Yield no jitter and, if it explains anything, its estimate. Each with the errors left."""
    yield np.zeros(errors.shape[1]), errors
    robust_deviation = MEDIAN_TO_DEVIATION * np.median(np.abs(errors), axis=0)
    variances = robust_deviation**2 + 0.01 * errors.var(0) + 1e-18
    direction = jitter_direction(predicted)
    information = (direction**2 / variances).sum(-1) + 1e-300
    # Without jitter, each of these squares would be about one.
    squares = (direction * errors / variances).sum(-1) ** 2 / information
    excess = squares.mean(0) - 1
    if excess[0] > 1:
        jitter = np.sqrt(np.maximum(excess, 0) / information.mean(0))
        yield jitter, without_jitter(errors, predicted, jitter, variances)


def _running_estimates(
    running: RunningMoments, errors: Array, rows: Array, spacing: float
) -> Array:
    """Return the estimate for each row, from only the errors that the node would have had."""
    steps = np.arange(errors.shape[1])
    elapsed = np.full((len(steps), 1), spacing)
    estimates = np.empty((len(rows), *running.estimate().shape))
    known = np.maximum(rows[:, None] - np.ceil((steps + 1) / spacing).astype(int), 0)
    for index in range(known.max() + 1):
        due_rows, due_steps = np.nonzero(known == index)
        if due_rows.size:
            estimates[due_rows, due_steps] = running.estimate()[due_steps]
        running.update(errors[index], elapsed)
    return estimates
