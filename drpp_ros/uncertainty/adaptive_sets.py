"""The ambiguity sets of the leading steps as they stand now: given, learnt, and moving."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.errors import InputError
from drpp_ros.forecast.forecast import Regime
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.given_sets import GivenSets, drift_moment, given_sets
from drpp_ros.uncertainty.jitter import jitter_covariance, without_slip
from drpp_ros.uncertainty.prediction import Score
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians
from drpp_ros.uncertainty.running_moments import RunningMoments
from drpp_ros.uncertainty.widening import Disturbance

_MATRICES = ("covariance", "joint_covariance", "drift_metric")


class AdaptiveSets:
    """Learns one regime's sets and keeps them solved, so that no prediction waits for a solver.

    Args:
        settings: The predictor's.
        given: The sets to start from.
        learnt: Earlier sets whose running estimate carries over.

    Attributes:
        has_learnt: Whether the running estimate has seen an error.
        solved: The sets and their solution, as of the last `refresh`.
        is_widened: Whether they allow for a contact.
    """

    def __init__(
        self, settings: PredictorSettings, given: GivenSets, learnt: "AdaptiveSets | None" = None
    ) -> None:
        self.settings = settings
        self.given = given
        self._noise = given.sets.covariance
        self._learnt_at = [0] * len(given.means)
        self._dt = 1e9 * settings.dt
        self._running: RunningMoments | None = None
        self.has_learnt: bool = bool(learnt and learnt.has_learnt)
        if learnt:
            self._running = learnt._running
        elif given.memory:
            drift = drift_moment(given.sets)
            self._running = RunningMoments(self._noise, drift, given.memory, given.share)
        try:
            with np.errstate(all="ignore"):
                self._solve(None, None)
        except np.linalg.LinAlgError as error:
            problem = "the covariance and the gammas are too extreme for double precision"
            raise InputError(problem) from error

    @property
    def adapts(self) -> bool:
        """Whether the sets change from sample to sample."""
        return self._running is not None or self.given.jitter is not None

    @property
    def is_stale(self) -> bool:
        """Whether the sets have changed enough to be worth solving again."""
        if self.given.jitter is not None:  # It turns with the arm's velocity.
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
        errors = np.zeros(self.given.means.shape)
        elapsed = [0.0] * known
        scores = [score for score in scores if score.step <= known]
        for score in scores:
            step = score.step - 1
            stamp = score.prediction.stamp
            errors[step] = score.error
            elapsed[step] = min(abs(stamp - self._learnt_at[step]) / self._dt, 1)
            self._learnt_at[step] = stamp
        if (jitter := self.given.jitter) is not None:
            predicted = np.zeros(errors.shape)
            for score in scores:
                predicted[score.step - 1] = score.prediction.mean[score.step - 1]
            errors = without_slip(errors, predicted, jitter, diagonal(self._noise))
        self._running.update(errors, np.array(elapsed)[:, None])
        self.has_learnt = True

    def refresh(self, predicted: Array | None, disturbance: Disturbance | None) -> None:
        """Solve again, given the latest mean. If rounding defeats that, keep the last solution."""
        with suppress(np.linalg.LinAlgError):
            self._solve(predicted, disturbance)

    def _solve(self, predicted: Array | None, disturbance: Disturbance | None) -> None:
        sets = self.given.sets
        if self._running:
            moments = self._running.estimate()
            self._noise = moments[:, 0]
            self._solved_variances = self._running.variances
            self._enough_change = self.settings.refresh_change * self._solved_variances
            drift_factor = np.linalg.cholesky(moments[:, 1])
            sets = replace(sets, covariance=self._noise, drift_factor=drift_factor)
        if (jitter := self.given.jitter) is not None and predicted is not None:
            slip = jitter_covariance(predicted[: len(jitter)], jitter)
            sets = replace(sets, covariance=sets.covariance + slip)
        if disturbance:
            added = disturbance.covariance(self.settings.dt, len(sets.gamma0))
            sets = replace(sets, covariance=sets.covariance + added)
        self.is_widened = disturbance is not None
        self.solved = RobustGaussians(sets, self.settings.method, self.given.sensor_noise)


def sets_by_regime(
    settings: PredictorSettings, size: int, before: Mapping[Regime, AdaptiveSets]
) -> dict[Regime, AdaptiveSets]:
    """Build each regime's sets. What they learnt `before` is kept, unless a matrix has changed."""
    result = {}
    for regime, given in given_sets(settings, size).items():
        names = ("feedback_gain",) if regime == "planned" else _MATRICES
        old = before.get(regime)
        same = old and all(getattr(settings, name) == getattr(old.settings, name) for name in names)
        result[regime] = AdaptiveSets(settings, given, old if same else None)
    return result
