"""The fit of the errors' scale, on errors whose true size is known."""

import numpy as np
import pytest
from scipy.stats import norm

from drpp_ros.calibration.scale_fit import fit_scale
from drpp_ros.uncertainty.error_scale import ErrorScale, PredictedPath

ROWS = 3000
STEPS = 4


@pytest.fixture(scope="module")
def made():
    """Two joints. The first errs where it speeds up, and the second always alike."""
    rng = np.random.default_rng(0)
    accelerations = 0.1 * rng.normal(size=(ROWS, 1, 2)) ** 3
    states = np.tile([0.0, 0, 9, 9], (ROWS, 1))
    gained = accelerations * np.arange(1, STEPS + 1)[:, None]
    means = states[:, None] + np.concatenate([0 * gained, gained], -1)
    sizes = np.tile(np.hypot(0.1, gained * [1, 0]), 2)
    return sizes * rng.normal(size=sizes.shape), states, means, sizes


def path(state, mean):
    return PredictedPath(state, mean, np.ones_like(mean))


def log_score(errors, deviations):
    return norm.logpdf(errors, scale=deviations)[..., 0].mean()


def test_it_finds_where_a_joint_errs_and_only_from_the_true_paths(made):
    errors, states, means, sizes = made
    weights, scales = fit_scale(errors, states, means, 1.0)
    best, constant = log_score(errors, sizes), log_score(errors, weights.typical)
    assert log_score(errors, scales * weights.typical) > constant + 0.8 * (best - constant)
    assert np.percentile(scales[..., 1], 95) < 0.5 * np.percentile(scales[..., 0], 99)
    assert np.median(scales[..., 1]) == pytest.approx(1, abs=0.1)

    weights, scales = fit_scale(errors, states, np.random.default_rng(1).permutation(means), 1.0)
    assert log_score(errors, scales * weights.typical) < constant + 0.1 * (best - constant)


def test_the_running_scale_is_the_fitted_one(made):
    errors, states, means, _ = made
    weights, scales = fit_scale(errors, states, means, 1.0)
    running = ErrorScale(weights)
    steps = np.arange(STEPS)
    for row in range(60):
        foretold, _ = running.outlook(path(states[row], means[row]))
        assert foretold == pytest.approx(scales[row] ** 2)
        source = row - 1 - steps
        has_come = (source >= 0)[:, None].astype(float)
        running.learn_recent(errors[source, steps], has_come)


@pytest.mark.parametrize(("factor", "least", "most"), [(10, 7, 15), (0, 0.7, 1)])
def test_it_follows_larger_errors_but_never_sinks_far_below_the_calibration(
    made, factor, least, most
):
    errors, states, means, _ = made
    running = ErrorScale(fit_scale(errors, states, means, 1.0)[0])
    steady = np.tile(states[0], (STEPS, 1))
    _, before = running.outlook(path(states[0], steady))
    for row in range(300):
        foretold, _ = running.outlook(path(states[row], means[row]))
        running.learn_level(factor * errors[row], foretold, 1.0)
        running.learn_recent(factor * errors[row], np.ones((STEPS, 1)))
    _, after = running.outlook(path(states[0], steady))
    assert least < np.median(after / before) < most


def test_a_joint_that_stood_still_errs_as_the_others_do_once_it_moves(made):
    errors, states, means, sizes = made
    moves = np.array([1, 0, 1, 0])
    weights, _ = fit_scale(errors * np.maximum(moves, 1e-5), states * moves, means * moves, 1.0)
    outlook = ErrorScale(weights).outlook
    row = np.abs(means[:, -1, 2] - 9).argmax()
    both_alike = path(states[row], means[row][:, [0, 0, 2, 2]])
    deviations = outlook(both_alike)[1] * weights.typical
    assert deviations[-1, 1] == pytest.approx(sizes[row, -1, 0], rel=0.5)
    assert (outlook(path(states[row] * moves, means[row] * moves))[1][:, 1] < 1.5).all()
