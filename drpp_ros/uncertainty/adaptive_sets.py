"""One regime's ambiguity sets as they stand now: given, learnt, and widened."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.errors import InputError
from drpp_ros.settings.calibration import RegimeSets
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Score
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians
from drpp_ros.uncertainty.running_moments import RunningMoments
from drpp_ros.uncertainty.widening import Disturbance, jitter_covariance, without_jitter


class AdaptiveSets:
    """Learns the sets and solves them ahead of time, so that no prediction waits for a solver.

    Args:
        settings: The predictor's.
        given: The sets to start from.
        earlier: Sets whose running estimate carries over.

    Attributes:
        has_learnt: Whether the running estimate has seen an error.
        is_widened: Whether the sets allow for a contact.
    """

    def __init__(
        self, settings: PredictorSettings, given: RegimeSets, earlier: "AdaptiveSets | None" = None
    ) -> None:
        self._settings = settings
        self.given = given
        self._noise = given.stack.covariance
        self._learnt_at = [0] * len(given.mean)
        self._running: RunningMoments | None = None
        self.has_learnt: bool = bool(earlier and earlier.has_learnt)
        if earlier:
            self._running = copy(earlier._running)
        elif given.adaptation_time:
            memory = given.adaptation_time / settings.dt
            drift = given.stack.drift_moment
            self._running = RunningMoments(self._noise, drift, memory, given.adaptation_share)
        with np.errstate(all="ignore"):
            self.refresh(None, None)
        if self._solved is None:
            raise InputError("the covariance and the gammas are too extreme for double precision")

    @property
    def solved(self) -> RobustGaussians:
        """The sets and their solution, as of the last `refresh`.

        Raises:
            numpy.linalg.LinAlgError: If that failed. An older solution could be far too narrow.
        """
        if self._solved is None:
            raise np.linalg.LinAlgError("the sets could not be solved")
        return self._solved

    @property
    def adapts(self) -> bool:
        """Whether the sets change from sample to sample."""
        return self._running is not None or self.given.stamp_jitter is not None

    @property
    def is_stale(self) -> bool:
        """Whether the sets have changed enough to be worth solving again."""
        if self._solved is None or self.given.stamp_jitter is not None:
            return True
        if self._running is None:
            return False
        change = np.abs(self._running.variances - self._solved_variances)
        return bool(np.count_nonzero(change >= self._enough_change))

    def learn(self, scores: list[Score]) -> None:
        """Take the scores of distinct steps."""
        if self._running is None:
            return
        known = len(self._learnt_at)
        dt = 1e9 * self._settings.dt
        errors = np.zeros(self.given.mean.shape)
        elapsed = [0.0] * known
        scores = [score for score in scores if score.step <= known]
        for score in scores:
            step = score.step - 1
            stamp = score.prediction.stamp
            errors[step] = score.error
            elapsed[step] = min(abs(stamp - self._learnt_at[step]) / dt, 1)
            self._learnt_at[step] = stamp
        if (jitter := self.given.stamp_jitter) is not None:
            predicted = np.zeros(errors.shape)
            for score in scores:
                predicted[score.step - 1] = score.prediction.mean[score.step - 1]
            errors = without_jitter(errors, predicted, jitter, diagonal(self._noise))
        self._running.update(errors, np.array(elapsed)[:, None])
        self.has_learnt = True

    def refresh(self, predicted: Array | None, disturbance: Disturbance | None) -> None:
        """Solve again, given the latest mean. If rounding defeats that, `solved` raises."""
        self.is_widened = disturbance is not None
        self._solved: RobustGaussians | None = None
        with suppress(np.linalg.LinAlgError):
            self._solved = self._solve(predicted, disturbance)

    def refreshed(self, predicted: Array, disturbance: Disturbance | None) -> "AdaptiveSets":
        """Return sets that are solved again, to take the place of these. These stay as they are."""
        other = copy(self)
        other._running = copy(self._running)
        other.refresh(predicted, disturbance)
        return other

    def _solve(self, predicted: Array | None, disturbance: Disturbance | None) -> RobustGaussians:
        stack = self.given.stack
        if self._running:
            self._noise, drift = self._running.estimate().swapaxes(0, 1)
            self._solved_variances = self._running.variances
            self._enough_change = self._settings.refresh_change * self._solved_variances
            stack = replace(stack, covariance=self._noise, drift_factor=np.linalg.cholesky(drift))
        if (least := self.given.least_variance) is not None:
            lacking = np.maximum(least - diagonal(stack.covariance), 0)
            stack = replace(
                stack, covariance=stack.covariance + lacking[:, None] * np.eye(len(least))
            )
        if (jitter := self.given.stamp_jitter) is not None and predicted is not None:
            added = jitter_covariance(predicted[: len(jitter)], jitter)
            stack = replace(stack, covariance=stack.covariance + added)
        if disturbance:
            added = disturbance.covariance(self._settings.dt, len(stack.gamma0))
            stack = replace(stack, covariance=stack.covariance + added)
        return RobustGaussians(stack, self._settings.method, self.given.sensor_noise)
