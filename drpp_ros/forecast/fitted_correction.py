"""The correction with the weights that a calibration fitted."""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.correction import FALLBACK_CLIP, Correction, disagreement, motion_gap
from drpp_ros.forecast.forecast import Regime
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm
from drpp_ros.settings.predictor import PredictorSettings


class _Fit(NamedTuple):
    weights: Array
    clip: Array


class FittedCorrection:
    """Corrects a rollout by the usual weights or, where samples are rough, by the fallback's.

    Args:
        settings: A calibration.
        arm: Its model.
        steps: How many leading steps to correct.
        clip: For each joint, the jump in torque past which physics alone counts.
    """

    def __init__(self, settings: PredictorSettings, arm: Arm, steps: int, clip: Array) -> None:
        lags = np.array(settings.correction_lags)
        if lags.size < 2 or lags[0] or (np.diff(lags) < 1e-6).any():
            raise InputError("correction_lags must start at 0 and rise")
        self._arm = arm
        self._correction = Correction(arm, lags, steps, settings.command_delay)
        self._memory = nanoseconds(max(settings.observer_window, *lags))
        self._longest_gap = nanoseconds(settings.fallback_gap)
        self._unevenness = nanoseconds(settings.fallback_unevenness)

        shape = len(settings.later_gamma0) + 1, arm.state_size, Correction.feature_count(len(lags))
        usual = settings.array("correction_weights", *shape)
        self._fits: dict[Regime, _Fit] = {"usual": _Fit(usual[:steps], clip)}
        if settings.fallback_weights:
            fallback = settings.array("fallback_weights", *shape)
            self._fits["fallback"] = _Fit(fallback[:steps], FALLBACK_CLIP * clip)
            self._weight_gap = motion_gap(usual, fallback)
            self._limit = settings.array("fallback_limit", arm.command_size)

    def __call__(self, log: RobotLog, physics: Array) -> tuple[Array, Regime]:
        """Return what to add to the rollout `physics`, and which weights gave it."""
        mobility = self._arm.inverse_inertia(log.state[: self._arm.command_size])
        now = np.array(log.states.newest)
        recent = self._correction.recent(log.states, log.commands, now, mobility)
        regime: Regime = "fallback" if self._is_rough(log, recent.features) else "usual"
        weights, clip = self._fits[regime]
        return self._correction.evaluate(weights, clip, recent, log.state, physics), regime

    def _is_rough(self, log: RobotLog, features: Array) -> bool:
        if "fallback" not in self._fits:
            return False
        intervals = log.states.intervals(self._memory) or [0]
        if 0 < self._longest_gap < max(intervals):
            return True
        if 0 < self._unevenness < max(intervals) - min(intervals):
            return True
        return bool((disagreement(self._weight_gap, features) > self._limit).any())
