"""Regions and margins, by Monte Carlo count."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from benchmarks.pusher import Pusher
from drpp_ros import (
    AmbiguitySet,
    LinearModel,
    Predictor,
    PredictorSettings,
    gaussian_radius,
    guaranteed_radius,
    horizon_margin,
    margin,
    solve,
)
from drpp_ros.core.regions import unimodal_factor
from drpp_ros.core.variances import METHODS
from drpp_ros.simulation.systems import Adversary

PAPER = AmbiguitySet([[1, 0.5], [0.5, 1.5]], gamma1=0.5, gamma2=3.0)
A = np.array([[1, 0.1], [0, 1]])
RUNS = 40_000
HORIZON = 10


def coverage(errors, covariance, radius):
    distances = np.sqrt(np.einsum("ni,ni->n", errors @ np.linalg.inv(covariance), errors))
    return np.mean(distances <= radius)


def allowance(rate):
    return 4 * np.sqrt(rate * (1 - rate) / RUNS)


def predict(gain, **settings):
    settings = PredictorSettings(
        covariance=PAPER.covariance, gamma0=4, horizon=HORIZON, feedback_gain=gain, **settings
    )
    return Predictor(settings, LinearModel(A, np.eye(2))).step(0, [0, 0], [0, 0])


def errors_over_horizon(system, transition, before_step=lambda step, errors: None):
    errors = np.zeros((RUNS, 2))
    covariance = solve(PAPER, 4).covariance
    for step in range(HORIZON):
        before_step(step, errors)
        errors = errors @ transition.T + system.deviation(errors, errors, np.array(4.0), covariance)
        yield errors


def test_the_gaussian_radius_holds_its_share_of_a_gaussian():
    samples = np.random.default_rng(0).normal(size=(RUNS, 12))
    share = coverage(samples, np.eye(12), gaussian_radius(12, 0.9))
    assert share == pytest.approx(0.9, abs=allowance(0.9))


@pytest.mark.parametrize("method", METHODS)
def test_the_guaranteed_radius_holds_against_rare_large_errors(method):
    solution = solve(PAPER, 4, method)
    pusher = Pusher(PAPER, np.random.default_rng(0), np.array([1.0, -1]), 0.11)
    errors = next(errors_over_horizon(pusher, A))
    assert coverage(errors, solution.covariance, guaranteed_radius(solution, 0.9)) >= 0.9


@pytest.mark.parametrize("gamma1", [0.0, 0.1, 0.5, 7.0])
def test_the_margin_is_attained_by_a_member_of_the_set(gamma1):
    ambiguity = AmbiguitySet(PAPER.covariance, gamma1, 3, drift_metric=[[2, 0.3], [0, 0.5]])
    direction = np.array([1.0, -2.0])
    pusher = Pusher(ambiguity, np.random.default_rng(1), direction, 0.05)
    states = np.zeros((10 * RUNS, 2))
    noise = pusher.deviation(states, states, np.array(0.0), None)
    whitened = noise @ np.linalg.inv(np.linalg.cholesky(ambiguity.covariance)).T
    assert np.sum(whitened.mean(0) ** 2) <= gamma1 + 0.01
    assert np.linalg.eigvalsh(whitened.T @ whitened / len(whitened)).max() <= 3.1

    along = pusher.deviation(states, states, np.array(4.0), None) @ direction
    bound = margin(ambiguity, 4, direction, 0.05)
    assert np.mean(along > bound * (1 + 1e-9)) == 0
    assert np.mean(along > bound * (1 - 1e-9)) == pytest.approx(0.05, abs=allowance(0.05))


@pytest.mark.parametrize("gamma1", [0.05, 0.5])
def test_no_two_point_distribution_beats_the_margin(gamma1):
    shifts = np.linspace(-np.sqrt(gamma1), np.sqrt(gamma1), 20_001)
    far_points = shifts + np.sqrt((3 - shifts**2) * 0.95 / 0.05)
    bound = margin(AmbiguitySet([[4.0]], gamma1, 3), 9, [1], 0.05)
    assert bound == pytest.approx(3 + 2 * far_points.max())


@pytest.mark.parametrize("gain", [np.zeros((2, 2)), -0.4 * np.eye(2)], ids=["open", "feedback"])
@pytest.mark.parametrize("noise", ["gaussian", "heavy_tailed", "two_point"])
def test_the_tube_holds_at_every_step_against_a_lasting_worst_drift(noise, gain):
    normals = np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [1, -2]])
    regions = [predict(gain, region="guaranteed", method=method) for method in METHODS]
    margins = regions[0].margin(normals, 0.05)
    adversary = Adversary(PAPER, np.random.default_rng(2), noise, one_axis=False)
    for step, errors in enumerate(errors_over_horizon(adversary, A + gain)):
        for region in regions:
            assert coverage(errors, region.covariance[step], region.radius[step]) >= 0.9
        assert (errors @ normals.T > margins[step]).mean(0).max() <= 0.05


@pytest.mark.parametrize("target", [0, 4, 9])
def test_margins_hold_against_a_system_that_aims_at_one_step(target):
    direction = np.array([1.0, 0.5])
    pusher = Pusher(PAPER, np.random.default_rng(3), direction, 0.04)

    def aim(step, _):
        pusher.direction = direction @ np.linalg.matrix_power(A, max(target - step, 0))

    errors = list(errors_over_horizon(pusher, A, aim))[target]
    bound = horizon_margin(PAPER, 4, [A] * HORIZON, direction, 0.05)[target]
    assert np.mean(errors @ direction > bound) <= 0.05 + allowance(0.05)
    assert np.quantile(errors @ direction, 0.97) > 0.5 * bound


def test_adding_covariances_would_fail_where_the_tube_holds():
    prediction = predict((), region="gaussian")
    added = np.zeros((2, 2))
    adversary = Adversary(PAPER, np.random.default_rng(4), "gaussian", one_axis=False)
    *_, errors = errors_over_horizon(adversary, A)
    for _ in range(HORIZON):
        added = A @ added @ A.T + prediction.covariance[0]
    assert coverage(errors, added, prediction.radius[-1]) < 0.2
    assert coverage(errors, prediction.covariance[-1], prediction.radius[-1]) > 0.85


def test_horizon_margins_equal_the_sum_written_out():
    rng = np.random.default_rng(5)
    transitions = rng.normal(size=(4, 2, 2))
    direction = np.array([1.0, -1])
    gamma0 = [1, 0, 4, 9]
    sets = [AmbiguitySet(PAPER.covariance * (1 + step), 0.2 * step, 2 + step) for step in range(4)]
    margins = horizon_margin(sets, gamma0, transitions, direction, 0.1)
    assert margins[0] == pytest.approx(margin(sets[0], 1, direction, 0.1))
    reach = 0
    variance = 0
    pulled = direction
    for step in (3, 2, 1, 0):
        square = pulled @ sets[step].covariance @ pulled
        reach += np.sqrt(gamma0[step]) * np.linalg.norm(pulled)
        reach += np.sqrt(sets[step].gamma1 * square)
        variance += sets[step].gamma2 * square
        pulled = pulled @ transitions[step]
    assert margins[3] == pytest.approx(reach + 3 * np.sqrt(variance))


def test_the_published_shape_bounds_every_margin_closely():
    prediction = predict(())
    normals = np.random.default_rng(6).normal(size=(200, 2))
    bounds = np.sqrt(np.einsum("ci,hij,cj->hc", normals, prediction.margin_shape(), normals))
    ratios = bounds / prediction.margin(normals)
    assert ratios.min() >= 1 - 1e-12
    assert ratios.max() < 1.1
    assert_allclose(prediction.margin(normals), horizon_margin(PAPER, 4, [A] * HORIZON, normals))


def test_without_ambiguity_the_tube_is_plain_covariance_propagation():
    prediction = predict((), gamma1=0, gamma2=1, gamma0_form="paper_linear")
    expected = np.zeros((2, 2))
    for covariance in prediction.covariance:
        expected = A @ expected @ A.T + PAPER.covariance
        assert_allclose(covariance, expected, rtol=1e-9)


@pytest.mark.parametrize("risk", [0.001, 0.01, 0.05, 0.3, 0.4, 0.8])
def test_the_worst_unimodal_error_just_attains_its_margin(risk):
    """Each such error is a mix of uniforms from zero to some end (Khinchine). Search the mixes."""
    ends = np.geomspace(1e-3, 1e3, 4000)
    beyond = np.maximum(1 - unimodal_factor(risk) / ends, 0)
    worst = linprog(-beyond, A_ub=[ends**2 / 3, np.ones_like(ends)], b_ub=[1, 1])
    assert -worst.fun == pytest.approx(risk, rel=1e-3)
