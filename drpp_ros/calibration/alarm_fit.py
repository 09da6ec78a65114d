"""Fits how much torque goes unexplained when nothing is wrong."""

from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.regression import blocks, second_moment
from drpp_ros.calibration.stretches import Rows
from drpp_ros.core.arrays import Array, spread
from drpp_ros.forecast.observer import DisturbanceObserver
from drpp_ros.models.arm import Arm

_FLOOR = 1e-3  # N m
_WILD = 12  # Times the size that 95% of a joint's samples stay under.


class AlarmFit(NamedTuple):
    """The residual torque's second moment, and the sorted stamps of the wild samples left out."""

    covariance: Array
    wild: Array


def fit_alarm(rows: Rows, arm: Arm, window: float, delay: float) -> AlarmFit:
    """Fit the second moment, and widen it until it holds on held-out blocks."""
    observer = DisturbanceObserver(arm, window, delay)
    torque = rows.each(lambda each, stamps: observer(each.states, each.commands, stamps))
    sizes = np.abs(torque - np.median(torque, axis=0))
    wild = (sizes > _WILD * (np.percentile(sizes, 95, axis=0) + _FLOOR)).any(1)
    torque = torque[~wild]  # One wild sample would blind the alarm.
    floor = _FLOOR**2 * np.eye(arm.command_size)

    def held_out_size(block: slice) -> float:
        precision = np.linalg.inv(second_moment(np.delete(torque, block, 0)) + floor)
        return float((spread(precision, torque[block]) ** 2).mean())

    # The median block, so that one light knock during the recording is not counted twice.
    widening = np.median([held_out_size(block) for block in blocks(len(torque))]) / arm.command_size
    covariance = (second_moment(torque) + floor) * max(widening, 1.0)
    return AlarmFit(covariance, np.sort(rows.stamps[wild]))
