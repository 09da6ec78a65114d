"""Smooth signals from a recording, against the sines that made it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from swinging_arm import Swing, swing

from drpp_ros.inputs.motion import SmoothedMotion, TooShortError

EXACT = swing(6)


def acceleration_error(recording):
    motion = SmoothedMotion([recording.segment()], 10_000)
    columns = [np.interp(motion.stamps / 1e9, EXACT.time, each) for each in EXACT.acceleration.T]
    return np.abs(motion.smooth(motion.acceleration) - np.transpose(columns)).max()


def rows_of(recording, rows):
    return Swing(*(each[rows] for each in recording))


def test_the_acceleration_bears_lost_samples_gaps_and_stale_copies():
    rng = np.random.default_rng(0)
    lost = rows_of(EXACT, rng.random(len(EXACT.time)) > 0.1)
    gap = rows_of(EXACT, np.abs(EXACT.time - 3) > 0.2)
    stale = rows_of(EXACT, np.arange(len(EXACT.time)) // 2 * 2)._replace(time=EXACT.time)
    for recording in (EXACT, lost, gap, stale):
        assert acceleration_error(recording) < 0.03 * np.abs(EXACT.acceleration).max()


@pytest.mark.parametrize(("spoilt", "noise"), [("position", 3e-3), ("velocity", 0.2)])
def test_it_differentiates_whichever_of_position_and_velocity_is_cleaner(spoilt, noise):
    values = getattr(EXACT, spoilt)
    noisy = values + np.random.default_rng(0).normal(0, noise, values.shape)
    assert acceleration_error(EXACT._replace(**{spoilt: noisy})) < 0.15


def test_it_measures_how_late_the_reported_velocity_is():
    late = EXACT._replace(velocity=EXACT.velocity - 0.004 * EXACT.acceleration)
    assert SmoothedMotion([late.segment()], 10_000).velocity_lag == pytest.approx(0.004, abs=2e-4)


def test_a_delayed_command_is_held_and_shifted():
    step = EXACT._replace(torque=np.tile(EXACT.time[:, None] > 2.99, 3).astype(float))
    motion = SmoothedMotion([step.segment()], 10_000)
    cells = motion.commands(0.0137)[:, 0]
    assert_allclose((1 - cells).sum() * 0.01, 3.0137)


def test_a_long_recording_is_sampled_from_end_to_end_and_a_short_one_refused():
    motion = SmoothedMotion([swing(90).segment()], 4000)
    assert len(motion.position) <= 4000
    assert np.ptp(motion.stamps) > 89e9
    with pytest.raises(TooShortError):
        SmoothedMotion([rows_of(EXACT, slice(2)).segment()], 4000)
