"""Calibrated margins on a linear system, by Monte Carlo count. Its given set is far too wide."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from drpp_ros import DrppError, LinearModel, Predictor, PredictorSettings
from drpp_ros.settings.fitted import SCALE_TERMS

HORIZON = 3
STEPS = 9000
SETTLED = slice(4000, None)
RISKS = (0.2, 0.1, 0.05, 0.02)
AXES = np.eye(2)
SLANTED = np.array([[1.0, 1.0], [1.0, -1.0]])


def predictor(**changes):
    settings = PredictorSettings(**{"covariance": [9.0, 9.0], "horizon": HORIZON} | changes)
    return Predictor(settings, LinearModel(0.5 * np.eye(2), np.eye(2), dt=0.1))


def played(noise, **changes):
    """Return the errors `[N, H, 2]` and the predictions."""
    states = lfilter([1], [1, -0.5], noise, axis=0)
    running = predictor(**changes)
    made = [running.step(0.1 * row, state, [0, 0]) for row, state in enumerate(states[:-HORIZON])]
    errors = [
        states[row + 1 : row + 1 + len(each.mean)] - each.mean for row, each in enumerate(made)
    ]
    return np.array(errors), made


def broken(errors, made, normals, risk, kind="calibrated"):
    """Return `[H, c]`, for the worse side."""
    margins = np.array([each.margin(normals, risk, kind=kind) for each in made[SETTLED]])
    along = errors[SETTLED] @ normals.T
    return np.maximum((along > margins).mean(0), (-along > margins).mean(0))


@pytest.fixture(scope="module")
def awkward():
    """One entry has heavy tails, and the other is skewed and biased."""
    rng = np.random.default_rng(0)
    return played(np.column_stack([rng.standard_t(3, STEPS), rng.exponential(size=STEPS) - 0.5]))


@pytest.mark.parametrize("risk", RISKS)
def test_they_are_broken_about_as_often_as_the_risk_and_robust_ones_far_less(awkward, risk):
    share = broken(*awkward, AXES, risk) / risk
    assert share.min() > 0.5
    assert share.max() < 1.25
    assert broken(*awkward, AXES, risk, "robust").max() < 0.1 * risk


def test_other_directions_follow_the_learnt_correlation():
    noise = np.random.default_rng(1).normal(size=(STEPS, 2)) @ [[1, 0.8], [0, 0.6]]
    errors, made = played(noise, adaptation_time=20.0)
    assert_allclose(broken(errors, made, SLANTED, 0.05)[0], 0.045, atol=0.015)
    wide, narrow = made[-1].margin(SLANTED, kind="calibrated")[0]
    assert wide / narrow == pytest.approx(3, rel=0.25)


def test_a_system_outside_the_set_breaks_only_robust_margins_too_often():
    errors, made = played(40 * np.random.default_rng(2).normal(size=(STEPS, 2)))
    assert broken(errors, made, AXES, 0.05, "robust").min() > 0.1
    assert broken(errors, made, AXES, 0.05).max() < 0.06


def test_errors_that_are_not_unimodal_stretch_a_set_that_has_a_scale():
    """A tenth of them are at 3.16 times their RMS, just beyond Gauss's bound."""
    noise = 3 * np.sqrt(10) * (np.random.default_rng(3).random((STEPS, 2)) < 0.1)
    unscaled = {"horizon": 1, "gamma0": 0.0, "gamma2": 1.0, "moment_shares": [1, 1]}
    constant = np.tile(np.eye(SCALE_TERMS)[0], 2)
    scaled = unscaled | {"scale_weights": constant, "typical_error": [3, 3]}
    assert broken(*played(noise, **unscaled), AXES, 0.05, "robust").min() > 0.08
    assert broken(*played(noise, **scaled), AXES, 0.05, "robust").max() < 0.02


def test_they_are_the_robust_ones_until_five_errors_should_have_passed_them(awkward):
    _, made = awkward

    def is_robust(row, risk):
        margins = (made[row].margin(AXES, risk, kind=kind) for kind in ("robust", "calibrated"))
        return np.array_equal(*margins)

    assert [is_robust(row, 0.05) for row in (0, 90, 120)] == [True, True, False]
    assert [is_robust(row, 0.01) for row in (120, 480, 520)] == [True, True, False]
    assert is_robust(-1, 1e-4)


def test_a_smaller_risk_never_gives_a_narrower_margin(awkward):
    _, made = awkward
    for prediction in made[::400]:
        risks = np.geomspace(0.9, 1e-5, 40)
        margins = [prediction.margin(AXES, risk, kind="calibrated") for risk in risks]
        assert np.diff(margins, axis=0).min() >= 0


def test_they_take_every_form_of_direction_and_another_path(awkward):
    prediction = awkward[1][-1]
    margins = prediction.margin(SLANTED, 0.05, kind="calibrated")
    assert_allclose(prediction.margin(2 * SLANTED[0], kind="calibrated"), 2 * margins[:, 0])
    assert_allclose(prediction.margin([SLANTED] * HORIZON, kind="calibrated"), margins)
    moved = prediction.margin(SLANTED, 0.05, prediction.mean - [1, 2], "calibrated")
    assert_allclose(moved, margins + np.array([3, -1]))
    shape = prediction.margin_shape(0.05, "calibrated")
    assert_allclose(np.einsum("ci,hij,cj->hc", SLANTED, shape, SLANTED), margins**2)


def test_robust_is_the_default_and_another_kind_is_refused():
    prediction = predictor().step(0, [0, 0], [0, 0])
    assert_array_equal(prediction.margin(AXES), prediction.margin(AXES, kind="robust"))
    with pytest.raises(DrppError, match="'tight'; choose from robust, calibrated"):
        prediction.margin(AXES, kind="tight")
    with pytest.raises(DrppError, match="risk must lie"):
        prediction.margin(AXES, 0, kind="calibrated")
