"""Fits each step's ambiguity set to held-out errors, by replaying the node's running estimate on them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from drpp_ros.calibration.regression import blocks
from drpp_ros.core.arrays import Array, diagonal, transpose
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance
from drpp_ros.core.stack import SetStack
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.jitter import jitter_covariance, slip_direction, without_slip
from drpp_ros.uncertainty.running_moments import RunningMoments, split_errors

_MEMORIES = (2, 5, 12)  # Steps for each dimension of the state.
_SHARES = (0.99, 0.9, 0.7)  # None lower: one steady recording cannot show what adapting is worth.
_MIN_MEMORY = 20
_TRIALS = 400
_LONGEST_REPLAY = 5000


def second_moment(samples: Array) -> Array:
    """Return `E[x x']` over the first axis, drawn toward its diagonal as far as the samples are few."""
    count, size = samples.shape[0], samples.shape[-1]
    stacked = np.moveaxis(samples, 0, -1)
    moment = stacked @ transpose(stacked) / count
    shrinkage = min(1.0, max((size / count) ** 2, 1e-4))
    return (1 - shrinkage) * moment + (shrinkage * diagonal(moment) + 1e-18)[..., None] * np.eye(
        size
    )


class _Replay(NamedTuple):
    """One way to adapt, tried on some rows.

    Attributes:
        parts: The noise and the drift of each trial row's error.
        estimates: The second moments of both that were in force when that row was predicted.
        slips: The covariance that `jitter` added to it.
        moments: The second moments of both over all rows.
    """

    jitter: Array
    memory: float
    share: float
    errors: Array
    parts: Array
    estimates: Array
    slips: Array
    moments: Array

    def score(self) -> float:
        """The mean log score under the best constant multiple of the estimates' sum, less a constant."""
        total = self.estimates.sum(2) + self.slips
        spread = (score_and_distance(self.errors, total)[1] ** 2).mean(0) + 1e-300
        return float(
            -(np.linalg.slogdet(total)[1].mean(0) + total.shape[-1] * np.log(spread)).mean()
        )


def fit_ambiguity(
    errors: Array, truth: Array, spacing: float, settings: PredictorSettings
) -> dict[str, Any]:
    """Return the settings of every step's set.

    Args:
        errors: `[N, H, d]`, in order of time, with NaN where there is none.
        truth: The states that they are the errors of.
        spacing: The time between rows, in steps.
        settings: Gives `dt`, the method and the confidence.
    """
    errors, predicted = without_gaps(errors), without_gaps(truth - errors)
    count, horizon, size = errors.shape
    mean = np.clip(errors, *np.percentile(errors, [3, 97], axis=0)).mean(0)
    replay = max(_replays(errors - mean, predicted, spacing), key=_Replay.score)
    noise, drift = replay.estimates[:, :, 0] + replay.slips, replay.estimates[:, :, 1]

    noise_size = score_and_distance(replay.parts[:, :, 0], replay.estimates[:, :, 0])[1] ** 2
    drift_size = score_and_distance(replay.parts[:, :, 1], drift)[1] ** 2
    by_block = [noise_size[rows].mean(0) / size for rows in blocks(len(noise_size), 10)]
    gamma2 = np.maximum(np.percentile(by_block, 75, axis=0), 1.0)
    gamma0 = np.percentile(drift_size, 90, axis=0)
    independent = count * spacing / np.arange(1, horizon + 1)
    gamma1 = np.minimum(chdtri(size, 0.1) / independent, gamma2)

    covariance = (
        SetStack(noise, np.linalg.cholesky(drift), gamma0, gamma1, gamma2)
        .solve(settings.method)
        .covariance
    )
    radius = np.percentile(
        score_and_distance(replay.errors, covariance)[1], 100 * settings.confidence, axis=0
    )
    per_step = {
        "gamma0": gamma0,
        "gamma1": gamma1,
        "gamma2": gamma2,
        "mean": mean,
        "covariance": replay.moments[:, 0],
        "drift_metric": np.tril(np.linalg.inv(np.linalg.cholesky(replay.moments[:, 1]))),
    }
    return {
        "adaptation_time": replay.memory * settings.dt,
        "adaptation_share": replay.share,
        "stamp_jitter": replay.jitter if replay.jitter.any() else (),
        "radius_scale": np.clip(radius / gaussian_radius(size, settings.confidence), 1e-2, 1e2),
        **{name: values[0] for name, values in per_step.items()},
        **{f"later_{name}": values[1:] for name, values in per_step.items()},
    }


def fixed_gaussian(errors: Array) -> dict[str, Array]:
    """Return the plain mean and covariance of the errors at each step."""
    errors = without_gaps(errors)
    return {
        "fixed_mean": errors.mean(0),
        "fixed_covariance": second_moment(errors - errors.mean(0)),
    }


def without_gaps(errors: Array) -> Array:
    """Let the nearest earlier row, or the first, stand in where a step has no error."""
    known = np.isfinite(errors).all(-1)
    source = np.maximum.accumulate(
        np.where(known, np.arange(len(errors))[:, None], known.argmax(0)), axis=0
    )
    return np.take_along_axis(errors, source[..., None], axis=0)


def _parts(errors: Array, spacing: float) -> Array:
    parts, local_mean = (
        np.empty((*errors.shape[:2], 2, errors.shape[2])),
        np.zeros(errors.shape[1:]),
    )
    for index, error in enumerate(errors):
        parts[index] = split_errors(error - local_mean, local_mean, np.full(len(error), spacing))
        local_mean = parts[index, :, 1]
    return parts


def _replays(errors: Array, predicted: Array, spacing: float) -> Iterator[_Replay]:
    """Try each memory and share, with and without jitter. No trial row has a part in its own estimate."""
    count, horizon, size = errors.shape
    folds = blocks(count)
    last = min(count, folds[0].stop + _LONGEST_REPLAY) - 1
    trials = np.unique(np.linspace(folds[0].stop, last, min(_TRIALS, 4000 // horizon)).astype(int))
    for jitter, cleaned in _jitters(errors, predicted):
        # The node solves its sets ahead of time, so it takes the slip's direction from up to a step earlier.
        slips = jitter_covariance(predicted[np.maximum(trials - math.ceil(1 / spacing), 0)], jitter)
        parts = _parts(cleaned, spacing)
        # The running part starts from the first block. The kept part is that of the blocks without the trial.
        first, moments = second_moment(parts[folds[0]]), second_moment(parts)
        others = np.array([second_moment(np.delete(parts, fold, 0)) for fold in folds])
        kept = others[np.searchsorted([fold.stop for fold in folds], trials, "right")]
        for memory in sorted({max(_MIN_MEMORY, size * each) for each in _MEMORIES}):
            running = _running_estimates(
                RunningMoments(first[:, 0], first[:, 1], memory), cleaned, trials, spacing
            )
            for share in _SHARES:
                estimates = share * running + (1 - share) * kept
                yield _Replay(
                    jitter, memory, share, errors[trials], parts[trials], estimates, slips, moments
                )


def _jitters(errors: Array, predicted: Array) -> Iterator[tuple[Array, Array]]:
    """Yield no jitter and, if it would explain anything, its estimate. Each comes with the errors that it leaves."""
    yield np.zeros(errors.shape[1]), errors
    variances = (1.4826 * np.median(np.abs(errors), axis=0)) ** 2 + 0.01 * errors.var(0) + 1e-18
    direction = slip_direction(predicted)
    information = (direction**2 / variances).sum(-1) + 1e-300
    # Without jitter, each of these squares would be about one.
    excess = ((direction * errors / variances).sum(-1) ** 2 / information).mean(0) - 1
    if excess[0] > 1:
        jitter = np.sqrt(np.maximum(excess, 0) / information.mean(0))
        yield jitter, without_slip(errors, predicted, jitter, variances)


def _running_estimates(
    running: RunningMoments, errors: Array, trials: Array, spacing: float
) -> Array:
    """Return the estimate for each trial row, from only the errors that the node would have had by then."""
    steps = np.arange(errors.shape[1])
    estimates = np.empty((len(trials), *running.estimate().shape))
    known = np.maximum(trials[:, None] - np.ceil((steps + 1) / spacing).astype(int), 0)
    for index in range(known.max() + 1):
        if (wanted := np.nonzero(known == index))[0].size:
            estimates[wanted] = running.estimate()[wanted[1]]
        running.update(steps, errors[index], np.full(len(steps), spacing))
    return estimates
