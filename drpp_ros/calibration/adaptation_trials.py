"""Tries ways for the sets to adapt, by replaying the node's running estimate on held-out errors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.regression import blocks, second_moment
from drpp_ros.core.arrays import Array
from drpp_ros.core.solution import score_and_distance
from drpp_ros.uncertainty.jitter import jitter_covariance, slip_direction, without_slip
from drpp_ros.uncertainty.running_moments import RunningMoments, moved_mean

_MEMORIES = (2, 5, 12)  # Steps for each dimension of the state.
_SHARES = (0.99, 0.9, 0.7)  # None lower: one steady recording cannot show what adapting is worth.
_MIN_MEMORY = 20
_MOST_ROWS = 400
_MOST_SETS = 4000
_LONGEST_REPLAY = 5000


class Trial(NamedTuple):
    """One way to adapt, tried on some rows.

    Attributes:
        parts: The noise and the drift of each tried row's error.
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
        """The mean log score under the best multiple of the estimates' sum, less a constant."""
        total = self.estimates.sum(2) + self.slips
        _, distance = score_and_distance(self.errors, total)
        _, log_volume = np.linalg.slogdet(total)
        multiple = (distance**2).mean(0) + 1e-300
        return float(-(log_volume.mean(0) + total.shape[-1] * np.log(multiple)).mean())


def trials(errors: Array, predicted: Array, spacing: float) -> Iterator[Trial]:
    """Try each memory and share, with and without jitter. No row has a part in its own estimate."""
    count, horizon, size = errors.shape
    folds = blocks(count)
    start = folds[0].stop
    last = min(count, start + _LONGEST_REPLAY) - 1
    tried = np.linspace(start, last, min(_MOST_ROWS, _MOST_SETS // horizon))
    rows = np.unique(tried.astype(int))
    own_fold = np.searchsorted([fold.stop for fold in folds], rows, "right")
    # The node solves its sets ahead of time, so the slip's direction is up to a step old.
    earlier = predicted[np.maximum(rows - math.ceil(1 / spacing), 0)]

    for jitter, cleaned in _jitters(errors, predicted):
        slips = jitter_covariance(earlier, jitter)
        parts = _parts(cleaned, spacing)
        moments = second_moment(parts)
        # The running part starts from the first block. The kept part leaves out the row's block.
        first = second_moment(parts[folds[0]])
        kept = np.array([second_moment(np.delete(parts, fold, 0)) for fold in folds])[own_fold]
        for memory in sorted({max(_MIN_MEMORY, size * each) for each in _MEMORIES}):
            running = RunningMoments(first[:, 0], first[:, 1], memory)
            learnt = _running_estimates(running, cleaned, rows, spacing)
            for share in _SHARES:
                estimates = share * learnt + (1 - share) * kept
                yield Trial(
                    jitter, memory, share, errors[rows], parts[rows], estimates, slips, moments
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
    robust_deviation = 1.4826 * np.median(np.abs(errors), axis=0)
    variances = robust_deviation**2 + 0.01 * errors.var(0) + 1e-18
    direction = slip_direction(predicted)
    information = (direction**2 / variances).sum(-1) + 1e-300
    # Without jitter, each of these squares would be about one.
    squares = (direction * errors / variances).sum(-1) ** 2 / information
    excess = squares.mean(0) - 1
    if excess[0] > 1:
        jitter = np.sqrt(np.maximum(excess, 0) / information.mean(0))
        yield jitter, without_slip(errors, predicted, jitter, variances)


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
