"""A prediction under a plan is judged by the commands that were really applied."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drpp_ros import LinearModel, Predictor, PredictorSettings

CART = LinearModel([[1, 0.1], [0, 1]], [[0.005], [0.1]], dt=0.1)


def errors_of(predictor, applied, plans, pushes=None):
    """Drive the exact model, and return each step's errors."""
    state = np.zeros(2)
    late = predictor.settings.command_delay / CART.dt
    errors = {}
    for step, (command, plan) in enumerate(zip(applied, plans, strict=True)):
        predictor.step(0.1 * step, state, command, plan)
        for score in predictor.scores:
            errors.setdefault(score.step, []).append(score.error)
        acting = late * applied[max(step - 1, 0)] + (1 - late) * command
        state = CART.step(state, acting) + (0 if pushes is None else pushes[step])
    return {step: np.array(each) for step, each in errors.items()}


@pytest.mark.parametrize("delay", [0.0, 0.03])
def test_replanning_is_no_error(delay):
    rng = np.random.default_rng(0)
    plans = rng.normal(size=(20, 4, 1))
    predictor = Predictor(PredictorSettings(horizon=4, command_delay=delay), CART)
    errors = errors_of(predictor, plans[:, 0], plans)
    assert [len(errors[step]) for step in (1, 2, 3, 4)] == [19, 18, 17, 16]
    assert max(np.abs(each).max() for each in errors.values()) < 1e-12


def test_an_error_of_the_model_still_shows_in_full():
    plans = np.random.default_rng(0).normal(size=(10, 3, 1))
    pushes = np.tile([0, 0.2], (10, 1))
    errors = errors_of(Predictor(PredictorSettings(horizon=3), CART), plans[:, 0], plans, pushes)
    assert_allclose(errors[3], np.tile([0.06, 0.6], (7, 1)))


@pytest.mark.parametrize("delay", [0.0, 0.03])
def test_feedback_that_is_really_applied_leaves_the_published_mean_to_be_judged(delay):
    gain = np.array([[-20.0, -6.0]])
    settings = PredictorSettings(horizon=5, feedback_gain=gain.ravel(), command_delay=delay)
    predictor = Predictor(settings, CART)
    rng = np.random.default_rng(1)
    plan = rng.normal(size=(5, 1))
    first = predictor.step(0, [0, 0], plan[0], plan)
    state = np.zeros(2)
    earlier = command = plan[0]
    for step in range(1, 6):
        acting = command + (earlier - command) * delay / CART.dt
        state = CART.step(state, acting) + rng.normal(0, 0.1, 2)
        earlier = command
        command = plan[min(step, 4)] + gain @ (state - first.mean[step - 1])
        predictor.step(0.1 * step, state, command)
        (score,) = (each for each in predictor.scores if each.prediction is first)
        assert_allclose(score.error, state - first.mean[step - 1], atol=1e-9)
