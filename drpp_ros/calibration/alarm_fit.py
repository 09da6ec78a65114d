"""Fits how much torque goes unexplained when nothing is wrong."""

import numpy as np

from drpp_ros.calibration.ambiguity_fit import second_moment
from drpp_ros.calibration.inputs import Note
from drpp_ros.calibration.regression import blocks, glitches
from drpp_ros.calibration.stretches import Rows
from drpp_ros.core.arrays import Array, spread
from drpp_ros.models.arm import Arm
from drpp_ros.prediction.correction import Observer
from drpp_ros.settings.predictor import PredictorSettings


def fit_alarm(rows: Rows, arm: Arm, window: float, settings: PredictorSettings, note: Note) -> Array:
    """Return the second moment of the unexplained torque, widened until it holds on held-out blocks."""
    observer = Observer(arm, window, settings.command_delay)
    torque = rows.each(lambda each, stamps: observer(each.states, each.commands, stamps))
    if (wild := glitches(torque)).any():  # One of them could blind the alarm.
        first = rows.each(lambda _, stamps: stamps)[wild][0] / 1e9
        note(f"{wild.sum()} samples look like a knock or a glitch and were left out, the first at the time {first:.2f}")
        torque = torque[~wild]
    floor = 1e-6 * np.eye(arm.command_size)
    held_out = [
        spread(np.linalg.inv(second_moment(np.delete(torque, block, 0)) + floor), torque[block]) ** 2
        for block in blocks(len(torque))
    ]
    # The median block, so that one knock during the recording is not counted twice.
    widening = np.median([each.mean() for each in held_out]) / arm.command_size
    return (second_moment(torque) + floor) * max(widening, 1.0)
