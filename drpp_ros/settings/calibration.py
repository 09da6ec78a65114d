"""What a calibration fitted on top of the arm, as typed records.

Parameter files and ROS hold flat lists. This is the one place that knows their names and layouts:
`Calibration.of` reads them, and each record's `parameters` writes them. A predictor that was never
calibrated has a `Calibration` too, with nothing but the set that its user gave.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet, positive_definite
from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.core.stack import SetStack
from drpp_ros.errors import InputError
from drpp_ros.settings.fitted import SCALE_TERMS, SERVO_FEATURES, TRACKED_RISKS, TREND_STEPS
from drpp_ros.settings.predictor import PredictorSettings

Regime = Literal["usual", "fallback", "planned"]
"""How a mean came about. Errors differ in size between regimes, so each has sets of its own."""

FILTER_STEPS = 6
"""How many steps of the model's errors the state filter reads."""

_DRIFT_SHARE = 0.1  # Of the error that the fallback adds.
_ERROR_CAUSES = 4
_PARAMETERS_PER_JOINT = 14  # Ten of its link, and four of its drive.


@dataclass(frozen=True, eq=False)
class ScaleWeights:
    """Where the arm errs, as `uncertainty/error_scale.py` explains.

    Attributes:
        weights: `[K, d, SCALE_TERMS]`.
        typical: `[K, d]`, the RMS error of the calibration.
    """

    weights: Array
    typical: Array


@dataclass(frozen=True, eq=False)
class RegimeSets:
    """An ambiguity set for each of a regime's `K` leading steps, and how they adapt.

    Attributes:
        mean: `[K, d]`, of the noise.
        stamp_jitter: `[K]`, the standard deviation of the timestamp error, if there is any.
        radius_scale: Each step's first adaptive radius, over the Gaussian one. One where it lacks.
        adaptation_time: The memory of the running estimate in seconds. 0: there is none.
        adaptation_share: The weight of the running estimate.
        scale: What stretches the sets for each prediction, if anything does.
        quantiles: `[K, r]`, of the errors' sizes in deviations, at the first `r` `TRACKED_RISKS`.
        sensor_noise: `[d]`, the standard deviation of each reading, if margins leave that out.
        least_variance: `[d]`. A reading that does not change is still off by up to half a step of
            its encoder, though no error shows that.
    """

    stack: SetStack
    mean: Array
    stamp_jitter: Array | None
    radius_scale: Array
    adaptation_time: float
    adaptation_share: float
    scale: ScaleWeights | None = None
    quantiles: Array | None = None
    sensor_noise: Array | None = None
    least_variance: Array | None = None

    @property
    def noise_within_sets(self) -> Array | None:
        """The sensor noise, unless the sets get stretched, which the noise does not."""
        return None if self.scale else self.sensor_noise

    def widened(self, covariance: Array) -> "RegimeSets":
        """Return the sets with more noise, `[K, d, d]`, and a share of that as more drift."""
        stack = self.stack
        drift_factor = np.linalg.cholesky(stack.drift_moment + _DRIFT_SHARE * covariance)
        wider = replace(stack, covariance=stack.covariance + covariance, drift_factor=drift_factor)
        return replace(self.with_stack(wider), quantiles=None)

    def with_stack(self, stack: SetStack) -> "RegimeSets":
        """Return other sets that adapt as these do. The typical errors change with them."""
        scale = self.scale
        if scale:
            growth = diagonal(stack.second_moment) / diagonal(self.stack.second_moment)
            scale = replace(scale, typical=scale.typical * np.sqrt(growth))
        return replace(self, stack=stack, scale=scale)

    def parameters(self) -> dict[str, Any]:
        """Return them as the usual sets. Step 1 has the names that a user's own set has."""
        stack = self.stack
        by_step = {
            "gamma0": stack.gamma0,
            "gamma1": stack.gamma1,
            "gamma2": stack.gamma2,
            "mean": self.mean,
            "covariance": stack.covariance,
            "drift_metric": _drift_metric(stack),
        }
        first = {name: values[0] for name, values in by_step.items()}
        later = {f"later_{name}": values[1:] for name, values in by_step.items()}
        return self._adaptation() | first | later

    def planned_parameters(self, usual: "RegimeSets") -> dict[str, Any]:
        """Return them as the sets under a plan."""
        values = self._adaptation() | {
            "gamma_factors": _gammas(self.stack) / np.maximum(_gammas(usual.stack), 1e-12),
            "covariance": self.stack.covariance,
            "drift_metric": _drift_metric(self.stack),
        }
        return {f"planned_{name}": value for name, value in values.items()}

    def _adaptation(self) -> dict[str, Any]:
        return {
            "adaptation_time": self.adaptation_time,
            "adaptation_share": self.adaptation_share,
            "stamp_jitter": () if self.stamp_jitter is None else self.stamp_jitter,
            "radius_scale": self.radius_scale,
            "scale_weights": self.scale.weights if self.scale else (),
            "typical_error": self.scale.typical if self.scale else (),
            "moment_shares": () if self.stack.shares is None else self.stack.shares,
            "error_quantiles": () if self.quantiles is None else self.quantiles,
        }


@dataclass(frozen=True, eq=False)
class FallbackWeights:
    """Weights for the correction that bear rough samples, and when they take over.

    Attributes:
        weights: As the usual ones.
        limit: `[n]`, of the disagreement between the two about the next velocity.
        gap: The longest time between states, in seconds. 0: any.
        unevenness: The largest spread of those times. 0: any.
    """

    weights: Array
    limit: Array
    gap: float
    unevenness: float


@dataclass(frozen=True, eq=False)
class CorrectionWeights:
    """The correction from recent motion, for predictions without a plan.

    Attributes:
        lags: The ages in seconds of the samples that it reads, rising from 0.
        weights: `[K, d, features]`, for each calibrated step and state entry.
        clip: `[n]`, the jump in torque past which physics alone counts.
    """

    lags: Array
    weights: Array
    clip: Array
    fallback: FallbackWeights | None = None

    def parameters(self) -> dict[str, Any]:
        """Return them under their names."""
        values: dict[str, Any] = {
            "correction_lags": self.lags,
            "correction_weights": self.weights,
            "correction_clip": self.clip,
        }
        if self.fallback:
            values |= {f"fallback_{name}": value for name, value in vars(self.fallback).items()}
        return values


@dataclass(frozen=True, eq=False)
class ServoWeights:
    """The correction of a servo model, from its recent errors.

    Attributes:
        usual: `[K, 2, n, features]`, for each calibrated step and each joint's two entries.
        planned: The same under a plan, for the leading features only.
        clip: `[features, n]`.
    """

    usual: Array
    planned: Array
    clip: Array

    def parameters(self) -> dict[str, Any]:
        """Return them under their names."""
        return {
            "servo_weights": self.usual,
            "planned_servo_weights": self.planned,
            "servo_clip": self.clip,
        }


@dataclass(frozen=True, eq=False)
class FilterWeights:
    """The state filter's weights, `[n, 2 FILTER_STEPS]`, on each joint's one-step errors.

    Attributes:
        velocity: They give the correction of its velocity.
        acceleration: They give a disturbance. Only stored files have any that are not zero.
    """

    velocity: Array
    acceleration: Array

    def parameters(self) -> dict[str, Any]:
        """Return them under their name."""
        return {"filter_weights": np.stack([self.velocity, self.acceleration], axis=1)}


@dataclass(frozen=True, eq=False)
class TorqueErrorTerms:
    """How much torque the model missed on the untouched arm.

    Attributes:
        shares: `[n, 4]`: a constant, and shares of the load, the sliding friction and the stiction.
        uncertainty: `[k, 14 n]`, directions in which the links' and drives' parameters may be off.
        acceleration: `[n]`, what 90% of the accelerations stayed under.
        step: `[n]`, what 95% of the recent steps in torque stayed under.
    """

    shares: Array
    uncertainty: Array
    acceleration: Array
    step: Array

    def parameters(self) -> dict[str, Any]:
        """Return them under their names."""
        return {
            "torque_error": self.shares,
            "parameter_uncertainty": self.uncertainty,
            "calibrated_acceleration": self.acceleration,
            "calibrated_torque_step": self.step,
        }


@dataclass(frozen=True, eq=False)
class Calibration:
    """All of it, checked. The sets end at the horizon.

    Attributes:
        sets: For each regime that has its own. `usual` always has.
        velocity_noise: `[n]`, the standard deviation of each velocity reading.
    """

    sets: dict[Regime, RegimeSets]
    correction: CorrectionWeights | None
    servo_correction: ServoWeights | None
    state_filter: FilterWeights
    velocity_noise: Array
    torque_error: TorqueErrorTerms | None

    @classmethod
    def of(cls, settings: PredictorSettings, size: int) -> "Calibration":
        """Read the parameters, for a state of this size."""
        n = size // 2
        noise = _array_or_zeros(settings, "velocity_noise", n)
        usual = _usual_sets(settings, size)
        sets: dict[Regime, RegimeSets] = {"usual": usual}
        if settings.fallback_covariance:
            added = _by_step(settings, "fallback_covariance", size, size)
            checked = [positive_definite("fallback_covariance", each) for each in added]
            sets["fallback"] = usual.widened(np.array(checked))
        if settings.planned_covariance:
            sets["planned"] = _planned_sets(settings, usual, noise)
        filter_weights = _array_or_zeros(settings, "filter_weights", n, 2, 2 * FILTER_STEPS)
        return cls(
            sets,
            _correction(settings, size) if settings.correction_lags else None,
            _servo_correction(settings, n) if settings.servo_weights else None,
            FilterWeights(*filter_weights.swapaxes(0, 1)),
            noise,
            _torque_error(settings, n) if settings.torque_error else None,
        )


def _usual_sets(settings: PredictorSettings, size: int) -> RegimeSets:
    count = len(settings.later_gamma0)
    later = zip(
        settings.array("later_covariance", count, size, size),
        settings.array("later_gamma1", count),
        settings.array("later_gamma2", count),
        settings.array("later_mean", count, size),
        np.zeros(count),
        settings.array("later_drift_metric", count, size, size),
        strict=True,
    )
    steps = [settings.ambiguity(size), *(AmbiguitySet(*each) for each in later)][: settings.horizon]
    gamma0 = np.array([settings.gamma0, *settings.later_gamma0])[: len(steps)]
    return RegimeSets(
        replace(SetStack.of(steps, gamma0), shares=_if_given(settings, "moment_shares", 2)),
        np.array([each.mean for each in steps]),
        _if_given(settings, "stamp_jitter"),
        np.array(settings.radius_scale),
        settings.adaptation_time,
        settings.adaptation_share,
        _scale(settings, "", size),
        _quantiles(settings, "error_quantiles"),
    )


def _planned_sets(settings: PredictorSettings, usual: RegimeSets, noise: Array) -> RegimeSets:
    """The gammas are multiples of the usual ones, so that a user's change to those counts here."""
    resolution = _array_or_zeros(settings, "position_resolution", len(noise))
    square = usual.stack.covariance.shape[1:]
    gammas = _gammas(usual.stack) * _by_step(settings, "planned_gamma_factors", 3)
    covariances = _by_step(settings, "planned_covariance", *square)
    metrics = _by_step(settings, "planned_drift_metric", *square)
    try:
        steps = [
            AmbiguitySet(covariance, gamma1, gamma2, drift_metric=metric)
            for covariance, (_, gamma1, gamma2), metric in zip(
                covariances, gammas, metrics, strict=True
            )
        ]
    except InputError as error:
        raise InputError(f"in the sets under a plan, {error}") from error
    shares = _if_given(settings, "planned_moment_shares", 2)
    return RegimeSets(
        replace(SetStack.of(steps, gammas[:, 0]), shares=shares),
        np.zeros_like(usual.mean),
        _if_given(settings, "planned_stamp_jitter"),
        np.array(settings.planned_radius_scale),
        settings.planned_adaptation_time if usual.adaptation_time else 0.0,
        settings.planned_adaptation_share,
        _scale(settings, "planned_", square[0]),
        _quantiles(settings, "planned_error_quantiles"),
        np.concatenate([np.zeros_like(noise), noise]) if settings.velocity_noise else None,
        np.concatenate([resolution**2 / 12, 0 * resolution]) if resolution.any() else None,
    )


def _scale(settings: PredictorSettings, prefix: str, size: int) -> ScaleWeights | None:
    weights = _if_given(settings, f"{prefix}scale_weights", size, SCALE_TERMS)
    if weights is None:
        return None
    if size % 2 or not weights[..., 0].all():
        raise InputError(f"{prefix}scale_weights need an arm, and every constant above zero")
    return ScaleWeights(weights, _by_step(settings, f"{prefix}typical_error", size))


def _quantiles(settings: PredictorSettings, name: str) -> Array | None:
    risks = len(getattr(settings, name)) // (len(settings.later_gamma0) + 1)
    return _if_given(settings, name, min(max(risks, 1), len(TRACKED_RISKS)))


def _correction(settings: PredictorSettings, size: int) -> CorrectionWeights:
    lags = np.array(settings.correction_lags)
    if lags.size < 2 or lags[0] or (np.diff(lags) < 1e-6).any():
        raise InputError("correction_lags must start at 0 and rise")
    features = 3 * (len(lags) - 1) + 1
    fallback = None
    if settings.fallback_weights:
        fallback = FallbackWeights(
            _by_step(settings, "fallback_weights", size, features),
            settings.array("fallback_limit", size // 2),
            settings.fallback_gap,
            settings.fallback_unevenness,
        )
    weights = _by_step(settings, "correction_weights", size, features)
    return CorrectionWeights(lags, weights, settings.array("correction_clip", size // 2), fallback)


def _servo_correction(settings: PredictorSettings, n: int) -> ServoWeights:
    features = SERVO_FEATURES + 1 + len(TREND_STEPS)
    return ServoWeights(
        _by_step(settings, "servo_weights", 2, n, features),
        _by_step(settings, "planned_servo_weights", 2, n, SERVO_FEATURES),
        settings.array("servo_clip", features, n),
    )


def _torque_error(settings: PredictorSettings, n: int) -> TorqueErrorTerms:
    shares = settings.array("torque_error", n, _ERROR_CAUSES)
    if not shares[:, 0].all():
        raise InputError("torque_error needs a constant above zero for every joint")
    directions = len(settings.parameter_uncertainty) // (_PARAMETERS_PER_JOINT * n)
    uncertainty = settings.array("parameter_uncertainty", directions, _PARAMETERS_PER_JOINT * n)
    acceleration = settings.array("calibrated_acceleration", n)
    step = _array_or_zeros(settings, "calibrated_torque_step", n)
    return TorqueErrorTerms(shares, uncertainty, acceleration, step)


def _by_step(settings: PredictorSettings, name: str, *shape: int) -> Array:
    """Read a parameter that has an entry for each calibrated step, up to the horizon."""
    return settings.array(name, len(settings.later_gamma0) + 1, *shape)[: settings.horizon]


def _if_given(settings: PredictorSettings, name: str, *shape: int) -> Array | None:
    return _by_step(settings, name, *shape) if getattr(settings, name) else None


def _array_or_zeros(settings: PredictorSettings, name: str, *shape: int) -> Array:
    return settings.array(name, *shape) if getattr(settings, name) else np.zeros(shape)


def _gammas(stack: SetStack) -> Array:
    return np.column_stack([stack.gamma0, stack.gamma1, stack.gamma2])


def _drift_metric(stack: SetStack) -> Array:
    """Invert factors that are lower triangular, and leave no rounding above the diagonal."""
    return np.tril(np.linalg.inv(stack.drift_factor))
