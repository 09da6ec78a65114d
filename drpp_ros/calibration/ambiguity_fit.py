"""Fits each step's ambiguity set to held-out errors, and chooses how the sets adapt."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from drpp_ros.calibration.regression import MEDIAN_TO_DEVIATION, blocks, second_moment
from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance
from drpp_ros.core.stack import SetStack
from drpp_ros.settings.calibration import RegimeSets
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.running_moments import RunningMoments, moved_mean
from drpp_ros.uncertainty.widening import jitter_covariance, jitter_direction, without_jitter

_MEMORIES = (2, 5, 12)  # Steps for each dimension of the state.
# Margins must follow a change, and steady motion would always choose the longest memory.
_PLANNED_MEMORIES = (3,)
_SHARES = (0.99, 0.9, 0.7)  # None lower: one steady recording cannot show what adapting is worth.
_MIN_MEMORY = 20
_MOST_ROWS = 400
_MOST_SETS = 4000
_LONGEST_REPLAY = 5000


class _Adaptation(NamedTuple):
    """One way for the sets to adapt, tried by replaying the node's running estimate on some rows.

    Attributes:
        parts: The noise and the drift of each tried row's error.
        estimates: The second moments of both that were in force when that row was predicted.
        jitter_covariances: The covariance that `jitter` added to it.
        moments: The second moments of both over all rows.
    """

    jitter: Array
    memory: float
    share: float
    errors: Array
    parts: Array
    estimates: Array
    jitter_covariances: Array
    moments: Array

    def score(self) -> float:
        """The mean log score under the best multiple of the estimates' sum, less a constant."""
        total = self.estimates.sum(2) + self.jitter_covariances
        _, distance = score_and_distance(self.errors, total)
        _, log_volume = np.linalg.slogdet(total)
        multiple = (distance**2).mean(0) + 1e-300
        return float(-(log_volume.mean(0) + total.shape[-1] * np.log(multiple)).mean())


def fit_sets(
    errors: Array, truth: Array, spacing: float, settings: PredictorSettings, planned: bool = False
) -> RegimeSets:
    """Fit every step's set.

    Args:
        errors: `[N, H, d]`, in order of time, with NaN where there is none.
        truth: The states that they are the errors of.
        spacing: The time between rows, in steps.
        settings: Gives `dt`, the method and the confidence.
        planned: Whether the errors are under a plan. Physics alone gives that mean, so the sets are
            about zero. They serve margins, and a margin looks along one direction. So `gamma0`
            holds 95% of the drift along each axis, and not 90% in all directions at once.
    """
    predicted = without_gaps(truth - errors)
    errors = without_gaps(errors)
    mean = np.zeros(errors.shape[1:])
    if not planned:
        mean = np.clip(errors, *np.percentile(errors, [3, 97], axis=0)).mean(0)
    memories = _PLANNED_MEMORIES if planned else _MEMORIES
    best = max(_adaptations(errors - mean, predicted, spacing, memories), key=_Adaptation.score)
    in_force = _sets_in_force(best, len(errors) * spacing)
    if planned:
        along_axes = best.parts[:, :, 1] ** 2 / diagonal(best.estimates[:, :, 1])
        gamma0 = np.maximum(np.percentile(along_axes, 95, axis=(0, 2)), 1.0)
        in_force = replace(in_force, gamma0=gamma0)
    noise, drift = best.moments.swapaxes(0, 1)
    return RegimeSets(
        replace(in_force, covariance=noise, drift_factor=np.linalg.cholesky(drift)),
        mean,
        stamp_jitter=best.jitter if best.jitter.any() else None,
        radius_scale=_radius_scale(in_force, best.errors, settings),
        adaptation_time=best.memory * settings.dt,
        adaptation_share=best.share,
    )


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


def _sets_in_force(trial: _Adaptation, recorded_steps: float) -> SetStack:
    """Measure the gammas against the running estimates, and return the sets of every tried row."""
    _, horizon, size = trial.errors.shape
    noise = trial.estimates[:, :, 0]
    drift = trial.estimates[:, :, 1]
    noise_size = score_and_distance(trial.parts[:, :, 0], noise)[1] ** 2
    drift_size = score_and_distance(trial.parts[:, :, 1], drift)[1] ** 2
    by_block = [noise_size[rows].mean(0) / size for rows in blocks(len(noise_size), 10)]
    gamma2 = np.maximum(np.percentile(by_block, 75, axis=0), 1.0)
    gamma0 = np.percentile(drift_size, 90, axis=0)
    independent_errors = recorded_steps / np.arange(1, horizon + 1)
    gamma1 = np.minimum(chdtri(size, 0.1) / independent_errors, gamma2)
    return SetStack(
        noise + trial.jitter_covariances, np.linalg.cholesky(drift), gamma0, gamma1, gamma2
    )


def _radius_scale(sets: SetStack, errors: Array, settings: PredictorSettings) -> Array:
    """Return the radius that held the confidence at each step, over the Gaussian one."""
    _, distance = score_and_distance(errors, sets.solve(settings.method).covariance)
    radius = np.percentile(distance, 100 * settings.confidence, axis=0)
    return np.clip(radius / gaussian_radius(errors.shape[-1], settings.confidence), 1e-2, 1e2)


def _adaptations(
    errors: Array, predicted: Array, spacing: float, memories: Sequence[int]
) -> Iterator[_Adaptation]:
    """Try each memory and share, with and without jitter. No row has a part in its own estimate."""
    count, horizon, size = errors.shape
    folds = blocks(count)
    start = folds[0].stop
    last = min(count, start + _LONGEST_REPLAY) - 1
    tried = np.linspace(start, last, min(_MOST_ROWS, _MOST_SETS // horizon))
    rows = np.unique(tried.astype(int))
    own_fold = np.searchsorted([fold.stop for fold in folds], rows, "right")
    # The node solves its sets ahead of time, so the jitter's direction is up to a step old.
    earlier = predicted[np.maximum(rows - math.ceil(1 / spacing), 0)]

    for jitter, cleaned in _jitters(errors, predicted):
        jitter_covariances = jitter_covariance(earlier, jitter)
        parts = _parts(cleaned, spacing)
        moments = second_moment(parts)
        # The running part starts from the first block. The kept part leaves out the row's block.
        first = second_moment(parts[folds[0]])
        kept = np.array([second_moment(np.delete(parts, fold, 0)) for fold in folds])[own_fold]
        for memory in sorted({max(_MIN_MEMORY, size * each) for each in memories}):
            running = RunningMoments(first[:, 0], first[:, 1], memory)
            learnt = _running_estimates(running, cleaned, rows, spacing)
            for share in _SHARES:
                estimates = share * learnt + (1 - share) * kept
                yield _Adaptation(
                    jitter,
                    memory,
                    share,
                    errors[rows],
                    parts[rows],
                    estimates,
                    jitter_covariances,
                    moments,
                )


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
