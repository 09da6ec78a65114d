"""Undoing a driver's filter on the velocity, against that filter's exact response."""

import numpy as np
import pytest

from drpp_ros.inputs.velocity import LagCompensator

LAG = 0.01  # s
RATE = 6.0  # rad/s


def compensated(period, noise=0.0):
    """Return the errors of the readings, and of what is made of them, after the first 0.1 s."""
    time = np.arange(0, 2, period)
    true = np.sin(RATE * time)
    readings = np.imag(np.exp(1j * RATE * time) / (1 + 1j * RATE * LAG))
    readings += noise * np.random.default_rng(0).normal(size=len(time))
    lead = LagCompensator(1, round(LAG * 1e9))
    states = [lead(round(t * 1e9), np.array([t, v])) for t, v in zip(time, readings, strict=True)]
    positions, velocities = np.transpose(states)
    assert (positions == time).all()
    return [np.std((each - true)[time > 0.1]) for each in (readings, velocities)]


@pytest.mark.parametrize("period", [0.001, 0.008, 0.02])
def test_it_takes_most_of_the_lag_out_at_any_rate(period):
    before, after = compensated(period)
    assert after < 0.07 * before


def test_a_fast_stream_does_not_multiply_the_noise():
    assert compensated(0.001, noise=0.01)[1] < 0.025
