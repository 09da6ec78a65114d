"""The ambiguity sets of the leading steps as they stand now: given, learnt, and moving."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from drpp_ros.core.ambiguity import positive_definite
from drpp_ros.core.arrays import Array, diagonal, transpose
from drpp_ros.core.stack import SetStack
from drpp_ros.errors import InputError
from drpp_ros.forecast.forecast import Regime
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.jitter import jitter_covariance, without_slip
from drpp_ros.uncertainty.prediction import Score
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians
from drpp_ros.uncertainty.running_moments import RunningMoments

_MATRICES = ("covariance", "joint_covariance", "drift_metric")
_DRIFT_SHARE = 0.1


class AdaptiveSets:
    """Learns one regime's sets and keeps them solved, so that no prediction waits for a solver.

    Args:
        settings: The predictor's.
        given: The sets to start from.
        means: `[K, d]`, the nominal noise means.
        before: The sets under earlier settings. What they learnt is kept, unless a matrix changed.

    Attributes:
        solved: The sets and their solution, as of the last `refresh`.
    """

    def __init__(
        self,
        settings: PredictorSettings,
        given: SetStack,
        means: Array,
        before: "AdaptiveSets | None",
    ) -> None:
        self.means = means
        self._settings = settings
        self._given = given
        self._noise = given.covariance
        self._learnt_at = np.zeros(len(means), np.int64)
        self._jitter = None
        if settings.stamp_jitter:
            jitter = settings.array("stamp_jitter", len(settings.later_gamma0) + 1)
            self._jitter = jitter[: len(means)]
        self._running = self._first_moments(before)
        try:
            with np.errstate(all="ignore"):
                self._solve(None)
        except np.linalg.LinAlgError as error:
            problem = "the covariance and the gammas are too extreme for double precision"
            raise InputError(problem) from error

    @property
    def adapts(self) -> bool:
        """Whether the sets change from sample to sample."""
        return self._running is not None or self._jitter is not None

    def learn(self, scores: list[Score]) -> None:
        """Take the scores of distinct steps."""
        scores = [score for score in scores if score.step <= len(self.means)]
        if self._running is None or not scores:
            return
        steps = np.array([score.step - 1 for score in scores])
        stamps = np.array([score.prediction.stamp for score in scores])
        errors = np.array([score.error for score in scores])
        if self._jitter is not None:
            predicted = np.array([score.prediction.mean[score.step - 1] for score in scores])
            variances = diagonal(self._noise)[steps]
            errors = without_slip(errors, predicted, self._jitter[steps], variances)
        elapsed = np.abs(stamps - self._learnt_at[steps]) / (1e9 * self._settings.dt)
        self._learnt_at[steps] = stamps
        self._running.update(steps, errors, np.minimum(elapsed, 1))

    def refresh(self, predicted: Array | None) -> None:
        """Solve again, given the latest mean. If rounding defeats that, keep the last solution."""
        with suppress(np.linalg.LinAlgError):
            self._solve(predicted)

    def _first_moments(self, before: "AdaptiveSets | None") -> RunningMoments | None:
        settings = self._settings
        if before and all(getattr(settings, m) == getattr(before._settings, m) for m in _MATRICES):
            return before._running
        if not settings.adaptation_time:
            return None
        memory = settings.adaptation_time / settings.dt
        drift = _drift_moment(self._given)
        return RunningMoments(self._given.covariance, drift, memory, settings.adaptation_share)

    def _solve(self, predicted: Array | None) -> None:
        sets = self._given
        if self._running:
            moments = self._running.estimate()
            self._noise = moments[:, 0]
            drift_factor = np.linalg.cholesky(moments[:, 1])
            sets = replace(sets, covariance=self._noise, drift_factor=drift_factor)
        if self._jitter is not None and predicted is not None:
            slip = jitter_covariance(predicted[: len(self.means)], self._jitter)
            sets = replace(sets, covariance=sets.covariance + slip)
        self.solved = RobustGaussians(sets, self._settings.method)


def sets_by_regime(
    settings: PredictorSettings, size: int, before: Mapping[Regime, AdaptiveSets]
) -> dict[Regime, AdaptiveSets]:
    """Build the sets that the settings give. Each regime learns from its own errors alone."""
    steps = settings.step_sets(size)
    means = np.array([each.mean for each in steps])
    gamma0 = np.array([settings.gamma0, *settings.later_gamma0])[: len(steps)]
    given: dict[Regime, SetStack] = {"usual": SetStack.of(steps, gamma0)}
    if settings.fallback_covariance:
        given["fallback"] = _widened(given["usual"], settings)
    return {
        regime: AdaptiveSets(settings, sets, means, before.get(regime))
        for regime, sets in given.items()
    }


def _widened(sets: SetStack, settings: PredictorSettings) -> SetStack:
    """Add the error of the fallback's duller mean."""
    name = "fallback_covariance"
    matrices = settings.array(name, len(settings.later_gamma0) + 1, *sets.covariance.shape[1:])
    added = np.array([positive_definite(name, each) for each in matrices[: len(sets.gamma0)]])
    drift_factor = np.linalg.cholesky(_drift_moment(sets) + _DRIFT_SHARE * added)
    return replace(sets, covariance=sets.covariance + added, drift_factor=drift_factor)


def _drift_moment(sets: SetStack) -> Array:
    return sets.drift_factor @ transpose(sets.drift_factor)
