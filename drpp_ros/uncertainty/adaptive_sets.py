"""The ambiguity sets of the leading steps as they stand now: given, learnt, and moving with the arm."""

from dataclasses import replace

import numpy as np

from drpp_ros.core.ambiguity import positive_definite
from drpp_ros.core.arrays import Array, diagonal, transpose
from drpp_ros.core.stack import SetStack
from drpp_ros.errors import InputError
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.jitter import jitter_covariance, without_slip
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians
from drpp_ros.uncertainty.running_moments import RunningMoments

_MATRICES = ("covariance", "joint_covariance", "drift_metric")
_DRIFT_SHARE = 0.1


class AdaptiveSets:
    """Keeps the sets solved, so that a prediction does not wait for a solver.

    Args:
        settings: The predictor's.
        size: The length of the state.
        before: The sets under earlier settings. What they learnt is kept, unless a matrix changed.
        added: `[K, d, d]`, a covariance to widen the given sets by.

    Attributes:
        means: `[K, d]`, the nominal noise means.
        solved: The sets and their solution, as of the last `refresh`.
        fallback: Wider sets, for forecasts by the fallback weights. Each learns from its own errors alone.
    """

    def __init__(
        self,
        settings: PredictorSettings,
        size: int,
        before: "AdaptiveSets | None" = None,
        added: Array | None = None,
    ) -> None:
        sets = settings.step_sets(size)
        self._settings, self.means = settings, np.array([each.mean for each in sets])
        given = SetStack.of(sets, np.array([settings.gamma0, *settings.later_gamma0])[: len(sets)])
        self._given = given = given if added is None else _widened(given, added)
        self.fallback: AdaptiveSets | None = None
        if settings.fallback_covariance and added is None:
            matrices = settings.array(
                "fallback_covariance", len(settings.later_gamma0) + 1, size, size
            )
            checked = np.array(
                [positive_definite("fallback_covariance", each) for each in matrices[: len(sets)]]
            )
            self.fallback = AdaptiveSets(settings, size, before and before.fallback, checked)
        self._jitter = None
        if settings.stamp_jitter:
            self._jitter = settings.array("stamp_jitter", len(settings.later_gamma0) + 1)[
                : len(sets)
            ]
        self._noise, self._learnt_at = given.covariance, np.zeros(len(sets), np.int64)
        self._running: RunningMoments | None = None
        if before and all(
            getattr(settings, name) == getattr(before._settings, name) for name in _MATRICES
        ):
            self._running = before._running
        elif settings.adaptation_time:
            drift, memory = (
                given.drift_factor @ transpose(given.drift_factor),
                settings.adaptation_time / settings.dt,
            )
            self._running = RunningMoments(
                given.covariance, drift, memory, settings.adaptation_share
            )
        try:
            with np.errstate(all="ignore"):
                self._solve(None)
        except np.linalg.LinAlgError as error:
            raise InputError(
                "the covariance and the gammas are too extreme for double precision"
            ) from error

    @property
    def adapts(self) -> bool:
        """Whether the sets change from sample to sample."""
        return self._running is not None or self._jitter is not None

    def learn(self, stamps: Array, steps: Array, errors: Array, predicted: Array) -> None:
        """Take the errors of distinct steps, from 0, of the predictions with these stamps."""
        if self._running is None:
            return
        if self._jitter is not None:
            errors = without_slip(
                errors, predicted, self._jitter[steps], diagonal(self._noise)[steps]
            )
        elapsed = np.minimum(np.abs(stamps - self._learnt_at[steps]) / (1e9 * self._settings.dt), 1)
        self._learnt_at[steps] = stamps
        self._running.update(steps, errors, elapsed)

    def refresh(self, predicted: Array | None) -> None:
        """Solve again, given the latest predicted states. If rounding defeats that, keep the last solution."""
        try:
            self._solve(predicted)
        except np.linalg.LinAlgError:
            return

    def _solve(self, predicted: Array | None) -> None:
        sets = self._given
        if self._running:
            moments = self._running.estimate()
            self._noise = moments[:, 0]
            sets = replace(
                sets, covariance=self._noise, drift_factor=np.linalg.cholesky(moments[:, 1])
            )
        if self._jitter is not None and predicted is not None:
            sets = replace(
                sets,
                covariance=sets.covariance
                + jitter_covariance(predicted[: len(self.means)], self._jitter),
            )
        self.solved = RobustGaussians(sets, self._settings.method)


def _widened(sets: SetStack, added: Array) -> SetStack:
    drift = sets.drift_factor @ transpose(sets.drift_factor) + _DRIFT_SHARE * added
    return replace(sets, covariance=sets.covariance + added, drift_factor=np.linalg.cholesky(drift))
