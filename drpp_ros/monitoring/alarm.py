"""What the momentum observer's residual means: drift, a disturbance, or a contact."""

import math
from collections.abc import Callable

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.monitoring.momentum_observer import TorqueBalance
from drpp_ros.settings.predictor import PredictorSettings

MOMENT = 4
"""Calibration scales the error so that this moment of `residual / error` is one."""

LASTING_TIME = 0.1
"""The seconds over which the normalised residual is averaged."""

_HYSTERESIS = 0.6
_LEFTOVER_SHARE = 1 / 3  # Of a contact's peak.
_RINGING_TIME = 0.3  # s
_DRIFT_TIME = 5.0  # s
_SETTLING_TIME = 0.25  # s
_LASTING_SIZE = 1.5  # Of the normalised residual.


class ContactAlarm:
    """Splits the residual into drift and a disturbance, and tells when that is a contact.

    Each joint's threshold is `error / false_alarm_rate^(1/4)`. By Markov's inequality, at most that
    share of samples passes it, whatever their distribution, while the calibrated fourth moment
    holds. All that follows only raises a threshold or shrinks a torque, until the alarm is up:

    - A dead band takes off what stiction can hide, and what lies between zero and the drift.
    - The drift follows the residual slowly. It takes up what a contact leaves behind at once.
    - A contact raises the threshold to a share of its own size, and that fades. So the alarm falls
      when the contact does, though the arm still rings and its sensors have shifted.

    A torque that is too small for the alarm can still break a margin. It shows once the normalised
    residual is averaged, so that noise cancels.

    Args:
        full_error: Gives the model's error in a balance, with all that may add to the usual one.
        joints: How many there are.

    Attributes:
        level: The largest torque, as a multiple of its threshold.
        felt: That of each joint when the level was last above one, without a contact's own share.
        drift: The part of the residual that does not count.
        normalised: The residual beyond the drift, over the usual error.
        is_disturbed: Whether the alarm is up, or a smaller torque lasts.
        disturbance: That torque, or else zero.
    """

    def __init__(self, full_error: Callable[[TorqueBalance], Array], joints: int) -> None:
        self._full_error = full_error
        self._quiet_time = 0.0
        self._zero = self.normalised = self.felt = np.zeros(joints)
        self.reset(self._zero)

    def reset(self, drift: Array) -> None:
        """Stand down, because the torque has been explained or can no longer be seen."""
        self.drift = drift
        self.level = 0.0
        self.raised = False
        self.is_disturbed = False
        self.disturbance = self._zero
        self._lasts = False
        self._averaged = self._zero
        self._aftermath = 0.0

    def update(
        self, balance: TorqueBalance, usual: Array, elapsed: float, settings: PredictorSettings
    ) -> None:
        """Look at the newest balance, in which the model has this usual error."""
        unexpected = balance.beyond(self.drift)
        self.normalised = unexpected / usual
        low = np.minimum(self.drift, 0) - balance.stiction
        high = np.maximum(self.drift, 0) + balance.stiction
        excess = np.abs(balance.residual - np.minimum(np.maximum(balance.residual, low), high))

        self._compare(balance, excess, usual, elapsed, settings)
        self._follow_disturbance(balance, elapsed)
        self._unexpected = unexpected
        self._largest = max(excess.tolist())

    def follow_drift(self, elapsed: float, settings: PredictorSettings) -> None:
        """Let the drift take up its share of the residual that `update` last saw."""
        unexpected, largest = self._unexpected, self._largest
        if max(largest, settings.contact_floor) < self._aftermath:
            self.drift = self.drift + _share(elapsed, _SETTLING_TIME) * unexpected
        elif not self.raised or largest < settings.contact_leftover:
            self.drift = self.drift + _share(elapsed, _DRIFT_TIME) * unexpected

    def _compare(
        self,
        balance: TorqueBalance,
        excess: Array,
        usual: Array,
        elapsed: float,
        settings: PredictorSettings,
    ) -> None:
        """Raise or lower the alarm."""
        self._aftermath *= math.exp(-elapsed / _RINGING_TIME)
        factor = settings.false_alarm_rate ** (-1 / MOMENT) * (_HYSTERESIS if self.raised else 1)
        floor = max(settings.contact_floor, self._aftermath)
        self.level = _level(excess, factor * usual, floor)
        if self.level > 1:  # The full error costs more, and can only lower the level.
            threshold = factor * self._full_error(balance)
            self.level = _level(excess, threshold, floor)
            self.felt = excess / np.maximum(threshold, settings.contact_floor)

        self._quiet_time = 0.0 if self.level > 1 else self._quiet_time + elapsed
        if self.level > 1:
            self.raised = True
            leftover = min(_LEFTOVER_SHARE * excess.max(), settings.contact_leftover)
            self._aftermath = max(self._aftermath, leftover)
        elif self._quiet_time > settings.alarm_window:
            self.raised = False

    def _follow_disturbance(self, balance: TorqueBalance, elapsed: float) -> None:
        change = self.normalised - self._averaged
        self._averaged = self._averaged + _share(elapsed, LASTING_TIME) * change
        size = _LASTING_SIZE * (_HYSTERESIS if self._lasts else 1)
        self._lasts = max(map(abs, self._averaged.tolist())) > size
        self.is_disturbed = self.raised or self._lasts
        if self.is_disturbed:
            # A joint that sticks hides its part of a push, which is then taken to be as it was.
            self.disturbance = self.disturbance + balance.beyond(self.disturbance)
        else:
            self.disturbance = self._zero


def _level(excess: Array, threshold: Array, floor: float) -> float:
    return max((excess / np.maximum(threshold, floor)).tolist())


def _share(elapsed: float, time_constant: float) -> float:
    """Return how far a first-order filter moves toward its input."""
    return -math.expm1(-elapsed / time_constant)
