"""One regime's ambiguity sets as they stand now: given, learnt, and widened."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from drpp_ros.core.arrays import Array, diagonal, outer
from drpp_ros.errors import InputError
from drpp_ros.settings.calibration import RegimeSets
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.error_scale import ErrorScale, PredictedPath
from drpp_ros.uncertainty.prediction import Score
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians
from drpp_ros.uncertainty.running_moments import RunningMoments, with_variances
from drpp_ros.uncertainty.widening import Disturbance, jitter_covariance, without_jitter


class AdaptiveSets:
    """Learns the sets and solves them ahead of time, so that no prediction waits for a solver.

    With a `scale`, these are the sets at a scale of 1. The scale then gives the size of each entry,
    and the running estimate only how the entries are correlated: Engle's dynamic conditional
    correlation. Without one, the running estimate gives both.

    Args:
        settings: The predictor's.
        given: The sets to start from.
        earlier: Sets whose running estimates carry over.

    Attributes:
        scale: What stretches the sets for each prediction, if the calibration has that.
        has_learnt: Whether the running estimate has seen an error.
        is_widened: Whether the sets allow for a contact.
        least_scale: `[K, d]`. No gentle plan makes a contact or an encoder's step smaller.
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
        self.scale: ErrorScale | None = None
        if given.scale:
            self.scale = ErrorScale(given.scale, earlier.scale if earlier else None)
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
    def is_stale(self) -> bool:
        """Whether the sets have changed enough to be worth solving again."""
        if self._solved is None or self.given.stamp_jitter is not None:
            return True
        if self._running is None:
            return False
        if self.scale:
            return self._unsolved > self._settings.refresh_change * self.given.adaptation_time
        change = np.abs(self._running.variances - self._solved_variances)
        return bool(np.count_nonzero(change >= self._enough_change))

    def learn(self, scores: list[Score], errors: Array, foretold: Array, lasting: bool) -> None:
        """Take the scores of distinct steps.

        Args:
            scores: They give the times.
            errors: `[K, d]`, with zeros where a step has none.
            foretold: `[K, d]`, the squares that the scale foretold of them.
            lasting: Whether they may leave a trace. Those of a contact may not.
        """
        if self._running is None or not (lasting or self.scale) or not scores:
            return
        if self.given.stamp_jitter is not None:
            predicted = np.zeros(errors.shape)
            for score in scores:
                predicted[score.step - 1] = score.prediction.mean[score.step - 1]
            errors = self._without_jitter(errors, predicted, foretold)
        elapsed = self._elapsed(scores)
        if self.scale:
            self.scale.learn_recent(errors, elapsed)
        if lasting:
            self._running.update(errors / np.sqrt(foretold), elapsed)
            self._unsolved += elapsed.item(scores[0].step - 1) * self._settings.dt
            self.has_learnt = True

    def learn_level(self, errors: Array, predicted: Array, foretold: Array, weights: Array) -> None:
        """Take one prediction's errors, with its mean. Each argument is `[K, d]`."""
        if self.scale and self._running:
            errors = self._without_jitter(errors, predicted, foretold)
            self.scale.learn_level(errors, foretold, weights)

    def refresh(self, path: PredictedPath | None, disturbance: Disturbance | None) -> None:
        """Solve again, given the latest path. If that fails, `solved` raises."""
        scale = np.ones(self.given.mean.shape)
        if self.scale and path:
            _, scale = self.scale.outlook(path)
        self.is_widened = disturbance is not None
        self.least_scale = scale * self.is_widened
        self._unsolved = 0.0  # The seconds of errors that came since.
        self._solved: RobustGaussians | None = None
        with suppress(np.linalg.LinAlgError):
            self._solved = self._solve(path.mean if path else None, disturbance, scale)
            if self.scale and (least := self.given.least_variance) is not None:
                of_encoders = np.sqrt(least) / self._solved.deviations
                self.least_scale = np.maximum(self.least_scale, of_encoders)

    def refreshed(self, path: PredictedPath, disturbance: Disturbance | None) -> "AdaptiveSets":
        """Return sets that are solved again, to take the place of these. These stay as they are."""
        other = copy(self)
        other._running = copy(self._running)
        other.refresh(path, disturbance)
        return other

    def _without_jitter(self, errors: Array, predicted: Array, foretold: Array) -> Array:
        if (jitter := self.given.stamp_jitter) is None:
            return errors
        return without_jitter(errors, predicted, jitter, diagonal(self._noise) * foretold)

    def _elapsed(self, scores: list[Score]) -> Array:
        """Return `[K, 1]`, the steps since each step last learnt, up to 1. 0: it has no score."""
        dt = 1e9 * self._settings.dt
        elapsed = [0.0] * len(self._learnt_at)
        for score in scores:
            step = score.step - 1
            stamp = score.prediction.stamp
            elapsed[step] = min(abs(stamp - self._learnt_at[step]) / dt, 1)
            self._learnt_at[step] = stamp
        return np.array(elapsed)[:, None]

    def _solve(
        self, predicted: Array | None, disturbance: Disturbance | None, scale: Array
    ) -> RobustGaussians:
        """Jitter and a contact do not stretch, so they are added as they are at this `scale`."""
        stack = self.given.stack
        if self._running:
            self._noise, drift = self._running.estimate().swapaxes(0, 1)
            if self.scale:
                self._noise = with_variances(self._noise, stack.covariance)
                drift = with_variances(drift, stack.drift_moment)
            self._solved_variances = self._running.variances
            self._enough_change = self._settings.refresh_change * self._solved_variances
            stack = replace(stack, covariance=self._noise, drift_factor=np.linalg.cholesky(drift))
        if (least := self.given.least_variance) is not None:
            lacking = np.maximum(least - diagonal(stack.covariance), 0)
            stack = replace(
                stack, covariance=stack.covariance + lacking[:, None] * np.eye(len(least))
            )
        if (jitter := self.given.stamp_jitter) is not None and predicted is not None:
            added = jitter_covariance(predicted[: len(jitter)], jitter) / outer(scale)
            stack = replace(stack, covariance=stack.covariance + added)
        if disturbance:
            added = disturbance.covariance(self._settings.dt, stack) / outer(scale)
            stack = replace(stack, covariance=stack.covariance + added)
        return RobustGaussians(stack, self._settings.method, self.given.noise_within_sets)
