"""`feedback_gain` on calibrated steps, against a simulation of the closed loop."""

import numpy as np
from numpy.testing import assert_allclose

from drpp_ros.core.stack import SetStack
from drpp_ros.uncertainty.feedback import under_feedback

STEPS = 10
OPEN = np.array([[1, 0.1], [0.2, 1]])
CLOSED = OPEN + np.array([[0.005], [0.1]]) @ np.array([[-20.0, -7.0]])


def second_moments(transition, lasting):
    """Simulate errors from fresh noise, and from a push that lasts. Return `[STEPS, 2, 2]`."""
    rng = np.random.default_rng(0)
    error = np.zeros((20_000, 2))
    push = lasting * rng.normal(size=(len(error), 1)) * [0.05, 1]
    moments = []
    for _ in range(STEPS):
        error = error @ transition.T + push + rng.normal(size=error.shape) * [0.05, 1]
        moments.append(error.T @ error / len(error))
    return np.array(moments)


def deviations(moments):
    return np.sqrt(np.diagonal(moments, axis1=1, axis2=2))


def estimated(lasting, closed=CLOSED):
    moments = second_moments(OPEN, lasting)
    ones = np.ones(STEPS)
    sets = SetStack(0.9 * moments, np.linalg.cholesky(0.1 * moments), ones, 0 * ones, ones)
    result = under_feedback(sets, *(np.tile(each, (STEPS, 1, 1)) for each in (OPEN, closed)))
    return deviations(result.covariance + result.drift_shape)


def test_under_fresh_noise_the_sets_are_those_of_the_closed_loop():
    assert_allclose(estimated(0.0), deviations(second_moments(CLOSED, 0.0)), rtol=0.15)


def test_under_a_lasting_push_they_narrow_but_stay_on_the_safe_side():
    sizes = estimated(0.5)
    assert (sizes > 0.99 * deviations(second_moments(CLOSED, 0.5))).all()
    assert (sizes[-1] < 0.6 * deviations(second_moments(OPEN, 0.5))[-1]).all()


def test_a_gain_of_zero_changes_nothing():
    assert_allclose(estimated(0.5, OPEN), deviations(second_moments(OPEN, 0.5)))
