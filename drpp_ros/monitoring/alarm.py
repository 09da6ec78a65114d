"""Decides whether something pushes on the arm."""

import math

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.monitoring.momentum_observer import Balance
from drpp_ros.monitoring.torque_error import TorqueError
from drpp_ros.settings.predictor import PredictorSettings

MOMENT = 4
"""Calibration scales the error so that this moment of `residual / error` is one."""

_HYSTERESIS = 0.6
_LEFTOVER_SHARE = 1 / 3  # Of a contact's peak.
_RINGING_TIME = 0.3  # s
_DRIFT_TIME = 5.0  # s
_SETTLING_TIME = 0.25  # s
_LASTING_TIME = 0.1  # s
_LASTING_SIZE = 1.5  # Errors.


class ContactAlarm:
    """Compares each joint's external torque with a threshold that follows the model's error.

    The threshold is `error / false_alarm_rate^(1/4)`. By Markov's inequality, at most that share of
    samples passes it, whatever their distribution, while the calibrated fourth moment holds. All
    that follows only raises a threshold or shrinks a torque, until the alarm is up:

    - Torque that stiction can hide, or that lies between zero and the offset, does not count.
    - The offset follows slow drift. It takes up what a contact leaves behind at once.
    - A contact raises the threshold to a share of its own size, and that fades. So the alarm falls
      when the contact does, though the arm still rings and its sensors have shifted.

    Attributes:
        level: The largest torque, as a multiple of its threshold.
        felt: That of each joint when the level was last above one, without a contact's own share.
        offset: The torque that is taken for drift.
        surprise: The torque besides that, over the usual error.
    """

    def __init__(self, error: TorqueError, joints: int) -> None:
        self._error = error
        self._aftermath = 0.0
        self._quiet_time = 0.0
        self.offset = np.zeros(joints)
        self.surprise = np.zeros(joints)
        self.felt = np.zeros(joints)
        self.level = 0.0
        self.raised = False

    def update(self, balance: Balance, elapsed: float, settings: PredictorSettings) -> None:
        """Look at the newest balance."""
        unexpected = balance.beyond(self.offset)
        usual = self._error.usual(balance)
        self.surprise = unexpected / usual
        excess = self._excess(balance)

        self._aftermath *= math.exp(-elapsed / _RINGING_TIME)
        factor = settings.false_alarm_rate ** (-1 / MOMENT) * (_HYSTERESIS if self.raised else 1)
        floor = max(settings.contact_floor, self._aftermath)
        self.level = _level(excess, factor * usual, floor)
        if self.level > 1:  # The full error costs more, and can only lower the level.
            threshold = factor * self._error.in_full(balance)
            self.level = _level(excess, threshold, floor)
            self.felt = excess / np.maximum(threshold, settings.contact_floor)

        largest = max(excess.tolist())
        self._quiet_time = 0.0 if self.level > 1 else self._quiet_time + elapsed
        if self.level > 1:
            self.raised = True
            leftover = min(_LEFTOVER_SHARE * largest, settings.contact_leftover)
            self._aftermath = max(self._aftermath, leftover)
        elif self._quiet_time > settings.alarm_window:
            self.raised = False

        if max(largest, settings.contact_floor) < self._aftermath:
            self._follow(unexpected, elapsed / _SETTLING_TIME)
        elif not self.raised or largest < settings.contact_leftover:
            self._follow(unexpected, elapsed / _DRIFT_TIME)

    def lower(self, offset: Array) -> None:
        """Stand down, because the torque has been explained or can no longer be seen."""
        self.offset = offset
        self.level = 0.0
        self.raised = False
        self._aftermath = 0.0

    def _excess(self, balance: Balance) -> Array:
        """Return the size of the torque that neither stiction nor the offset can explain."""
        middle = self.offset / 2
        return np.maximum(np.abs(balance.residual - middle) - np.abs(middle) - balance.stiction, 0)

    def _follow(self, unexpected: Array, time_constants: float) -> None:
        self.offset = self.offset - math.expm1(-time_constants) * unexpected


def _level(excess: Array, threshold: Array, floor: float) -> float:
    return max((excess / np.maximum(threshold, floor)).tolist())


class LastingTorque:
    """Notices a torque that is too small for the alarm, yet large enough to break a margin."""

    def __init__(self, joints: int) -> None:
        self._mean = np.zeros(joints)
        self.is_present = False

    def update(self, surprise: Array, elapsed: float) -> None:
        """Average the alarm's `surprise`, so that noise cancels."""
        self._mean -= math.expm1(-elapsed / _LASTING_TIME) * (surprise - self._mean)
        size = _LASTING_SIZE * (_HYSTERESIS if self.is_present else 1)
        self.is_present = max(map(abs, self._mean.tolist())) > size

    def clear(self) -> None:
        """Forget the past."""
        self._mean[:] = 0
        self.is_present = False
