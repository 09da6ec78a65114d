"""Fits how much torque goes unexplained when nothing is wrong."""

from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.ambiguity_fit import second_moment
from drpp_ros.calibration.regression import blocks
from drpp_ros.calibration.stretches import Rows
from drpp_ros.core.arrays import Array, spread
from drpp_ros.forecast.correction import Observer
from drpp_ros.models.arm import Arm

_FLOOR = 1e-3  # N m
_WILD = 12  # Times the size that 95% of a joint's samples stay under.


class AlarmFit(NamedTuple):
    """The second moment of the unexplained torque, and the sorted stamps of the wild samples that it leaves out."""

    covariance: Array
    wild: Array


def fit_alarm(rows: Rows, arm: Arm, window: float, delay: float) -> AlarmFit:
    """Fit the second moment, and widen it until it holds on held-out blocks. One wild sample would blind the alarm."""
    observer = Observer(arm, window, delay)
    torque = rows.each(lambda each, stamps: observer(each.states, each.commands, stamps))
    sizes = np.abs(torque - np.median(torque, axis=0))
    wild = (sizes > _WILD * (np.percentile(sizes, 95, axis=0) + _FLOOR)).any(1)
    torque, floor = torque[~wild], _FLOOR**2 * np.eye(arm.command_size)
    held_out = [
        spread(np.linalg.inv(second_moment(np.delete(torque, block, 0)) + floor), torque[block])
        ** 2
        for block in blocks(len(torque))
    ]
    # The median block, so that one light knock during the recording is not counted twice.
    widening = np.median([each.mean() for each in held_out]) / arm.command_size
    return AlarmFit(
        (second_moment(torque) + floor) * max(widening, 1.0), np.sort(rows.stamps[wild])
    )
