"""Fits each step's ambiguity set to held-out errors."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from drpp_ros.calibration.adaptation_trials import Trial, trials
from drpp_ros.calibration.regression import blocks, second_moment
from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance
from drpp_ros.core.stack import SetStack
from drpp_ros.settings.predictor import PredictorSettings


class FittedSets(NamedTuple):
    """One ambiguity set for each of `H` steps, and how they adapt.

    Attributes:
        gammas: `[H, 3]`.
        jitter: Empty if stamps explain none of the error.
        memory: In seconds.
    """

    gammas: Array
    mean: Array
    covariance: Array
    drift_metric: Array
    jitter: Array
    radius_scale: Array
    memory: float
    share: float

    def as_usual(self) -> dict[str, Any]:
        """Return the settings for predictions without a plan."""
        per_step = dict(zip(("gamma0", "gamma1", "gamma2"), self.gammas.T, strict=True))
        per_step |= {
            "mean": self.mean,
            "covariance": self.covariance,
            "drift_metric": self.drift_metric,
        }
        return {
            "adaptation_time": self.memory,
            "adaptation_share": self.share,
            "stamp_jitter": self.jitter,
            "radius_scale": self.radius_scale,
            **{name: values[0] for name, values in per_step.items()},
            **{f"later_{name}": values[1:] for name, values in per_step.items()},
        }

    def as_planned(self, usual: "FittedSets") -> dict[str, Any]:
        """Return the settings for predictions under a plan."""
        return {
            "planned_adaptation_time": self.memory,
            "planned_adaptation_share": self.share,
            "planned_stamp_jitter": self.jitter,
            "planned_radius_scale": self.radius_scale,
            "planned_gamma_factors": self.gammas / np.maximum(usual.gammas, 1e-12),
            "planned_covariance": self.covariance,
            "planned_drift_metric": self.drift_metric,
        }


def fit_ambiguity(
    errors: Array, truth: Array, spacing: float, settings: PredictorSettings
) -> FittedSets:
    """Fit every step's set, about the mean error.

    Args:
        errors: `[N, H, d]`, in order of time, with NaN where there is none.
        truth: The states that they are the errors of.
        spacing: The time between rows, in steps.
        settings: Gives `dt`, the method and the confidence.
    """
    predicted = without_gaps(truth - errors)
    errors = without_gaps(errors)
    mean = np.clip(errors, *np.percentile(errors, [3, 97], axis=0)).mean(0)
    best = max(trials(errors - mean, predicted, spacing), key=Trial.score)
    return _fitted(best, _sets_in_force(best, len(errors) * spacing), mean, settings)


def fit_planned_ambiguity(
    errors: Array, truth: Array, spacing: float, settings: PredictorSettings
) -> FittedSets:
    """Fit every step's set about zero, since physics alone gives the mean under a plan.

    These sets serve margins, and a margin looks along one direction. So `gamma0` holds 95% of the
    drift along each axis, and not of the drift in all directions at once.
    """
    predicted = without_gaps(truth - errors)
    errors = without_gaps(errors)
    best = max(trials(errors, predicted, spacing), key=Trial.score)
    sets = _sets_in_force(best, len(errors) * spacing)
    along_axes = best.parts[:, :, 1] ** 2 / diagonal(best.estimates[:, :, 1])
    sets = replace(sets, gamma0=np.maximum(np.percentile(along_axes, 95, axis=(0, 2)), 1.0))
    return _fitted(best, sets, np.zeros(errors.shape[1:]), settings)


def _fitted(trial: Trial, sets: SetStack, mean: Array, settings: PredictorSettings) -> FittedSets:
    return FittedSets(
        gammas=np.column_stack([sets.gamma0, sets.gamma1, sets.gamma2]),
        mean=mean,
        covariance=trial.moments[:, 0],
        drift_metric=np.tril(np.linalg.inv(np.linalg.cholesky(trial.moments[:, 1]))),
        jitter=trial.jitter if trial.jitter.any() else np.zeros(0),
        radius_scale=_radius_scale(sets, trial.errors, settings),
        memory=trial.memory * settings.dt,
        share=trial.share,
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


def _sets_in_force(trial: Trial, recorded_steps: float) -> SetStack:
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
    return SetStack(noise + trial.slips, np.linalg.cholesky(drift), gamma0, gamma1, gamma2)


def _radius_scale(sets: SetStack, errors: Array, settings: PredictorSettings) -> Array:
    """Return the radius that held the confidence at each step, over the Gaussian one."""
    _, distance = score_and_distance(errors, sets.solve(settings.method).covariance)
    radius = np.percentile(distance, 100 * settings.confidence, axis=0)
    return np.clip(radius / gaussian_radius(errors.shape[-1], settings.confidence), 1e-2, 1e2)
