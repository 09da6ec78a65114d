"""The sets that the settings give for each regime, and how those adapt."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet, positive_definite
from drpp_ros.core.arrays import Array, transpose
from drpp_ros.core.stack import SetStack
from drpp_ros.errors import InputError
from drpp_ros.forecast.forecast import Regime
from drpp_ros.settings.predictor import PredictorSettings

_DRIFT_SHARE = 0.1


class GivenSets(NamedTuple):
    """Where the sets of one regime's `K` leading steps start from.

    Attributes:
        means: `[K, d]`, the nominal noise means.
        jitter: `[K]`, the noise from stamps that are off, if there is any.
        memory: That of the running estimate, in steps. 0: there is none.
        share: The weight of the running estimate.
        sensor_noise: `[d]`, the part of each error that is in the reading, as a deviation.
    """

    sets: SetStack
    means: Array
    jitter: Array | None
    memory: float
    share: float
    sensor_noise: Array | None = None


def given_sets(settings: PredictorSettings, size: int) -> dict[Regime, GivenSets]:
    """Read and check the sets of every regime that has its own."""
    steps = settings.step_sets(size)
    gamma0 = np.array([settings.gamma0, *settings.later_gamma0])[: len(steps)]
    usual = GivenSets(
        SetStack.of(steps, gamma0),
        np.array([each.mean for each in steps]),
        _per_step(settings, "stamp_jitter") if settings.stamp_jitter else None,
        settings.adaptation_time / settings.dt,
        settings.adaptation_share,
    )
    given: dict[Regime, GivenSets] = {"usual": usual}
    if settings.fallback_covariance:
        given["fallback"] = usual._replace(sets=_widened(usual.sets, settings))
    if settings.planned_covariance:
        given["planned"] = _planned(usual, settings)
    return given


def drift_moment(sets: SetStack) -> Array:
    """Return the second moment that each drift metric is the inverse root of."""
    return sets.drift_factor @ transpose(sets.drift_factor)


def _per_step(settings: PredictorSettings, name: str, *shape: int) -> Array:
    """Read a setting that has an entry for each calibrated step, up to the horizon."""
    return settings.array(name, len(settings.later_gamma0) + 1, *shape)[: settings.horizon]


def _widened(sets: SetStack, settings: PredictorSettings) -> SetStack:
    """Add the error of the fallback's duller mean."""
    name = "fallback_covariance"
    matrices = _per_step(settings, name, *sets.covariance.shape[1:])
    added = np.array([positive_definite(name, each) for each in matrices])
    drift_factor = np.linalg.cholesky(drift_moment(sets) + _DRIFT_SHARE * added)
    return replace(sets, covariance=sets.covariance + added, drift_factor=drift_factor)


def _planned(usual: GivenSets, settings: PredictorSettings) -> GivenSets:
    """The gammas are multiples of the usual ones, so that a user's change to those counts here."""
    square = usual.sets.covariance.shape[1:]
    usual_gammas = np.array([usual.sets.gamma0, usual.sets.gamma1, usual.sets.gamma2])
    gamma0, gamma1, gamma2 = usual_gammas * _per_step(settings, "planned_gamma_factors", 3).T
    covariances = _per_step(settings, "planned_covariance", *square)
    metrics = _per_step(settings, "planned_drift_metric", *square)
    try:
        steps = [
            AmbiguitySet(covariance, shift, spread, drift_metric=metric)
            for covariance, shift, spread, metric in zip(
                covariances, gamma1, gamma2, metrics, strict=True
            )
        ]
    except InputError as error:
        raise InputError(f"in the sets under a plan, {error}") from error
    return GivenSets(
        SetStack.of(steps, gamma0),
        np.zeros_like(usual.means),
        _per_step(settings, "planned_stamp_jitter") if settings.planned_stamp_jitter else None,
        settings.planned_adaptation_time / settings.dt if usual.memory else 0.0,
        settings.planned_adaptation_share,
        _sensor_noise(settings, square[0]) if settings.velocity_noise else None,
    )


def _sensor_noise(settings: PredictorSettings, size: int) -> Array:
    return np.concatenate([np.zeros(size // 2), settings.array("velocity_noise", size // 2)])
