import numpy as np
import pytest
import references
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from drpp_ros import AmbiguitySet, DrppError, log_score, solve, value_bounds
from drpp_ros.core.ambiguity import DriftBound
from drpp_ros.core.variances import METHODS

PAPER = AmbiguitySet([[1, 0.5], [0.5, 1.5]], gamma1=0.5, gamma2=3.0)


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@pytest.mark.parametrize(
    ("gamma0", "eig", "paper", "exact", "scores"),
    [
        (
            0.45,
            (3.311546, 5.427051),
            -4.282283,
            (3.311546, 5.427051),
            (-5.845706, -4.346813, -4.282283, -4.282283),
        ),
        (
            4,
            (6.420334, 7.889249),
            -4.800363,
            (6.412998, 7.925605),
            (-9.545178, -5.579971, -4.802345, -4.802090),
        ),
        (
            25,
            (18.903290, 21.127222),
            -5.832826,
            (18.957351, 21.201076),
            (-27.292873, -11.495869, -5.836009, -5.835999),
        ),
    ],
)
def test_reference_values(gamma0, eig, paper, exact, scores):
    solutions = {method: solve(PAPER, gamma0, method) for method in METHODS}
    assert_allclose(np.linalg.eigvalsh(solutions["eig"].covariance), eig, atol=1e-6)
    assert_allclose(np.linalg.eigvalsh(solutions["exact"].covariance), exact, atol=1e-6)
    assert solutions["eig"].paper_score == pytest.approx(paper, abs=1e-6)
    assert_allclose([each.worst_case_score for each in solutions.values()], scores, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_conic_programs(seed):
    rng = np.random.default_rng(seed)
    covariance = references.random_covariance(rng, rng.integers(1, 6))
    gammas = 10 ** rng.uniform(-1, 1, 3)
    ambiguity = AmbiguitySet(covariance, *gammas[1:])
    eig = solve(ambiguity, gammas[0], "eig")
    exact = solve(ambiguity, gammas[0], "exact")
    for solution, value, reference in (
        (eig, eig.paper_score, references.algorithm_2),
        (exact, exact.worst_case_score, references.best_gaussian),
    ):
        expected, expected_value = reference(covariance, *gammas)
        assert_allclose(solution.covariance, expected, atol=1e-3 * expected.max())
        assert value == pytest.approx(expected_value, abs=1e-6)
    for method in METHODS:
        solution = solve(ambiguity, gammas[0], method)
        expected_value = references.worst_case_score(solution.covariance, covariance, *gammas)
        assert solution.worst_case_score == pytest.approx(expected_value, rel=1e-6)


@given(
    st.lists(powers(-14, 4) | st.sampled_from([1e-14, 1.0, 1e4]), min_size=1, max_size=14),
    st.just(0.0) | powers(-16, 5),
    st.just(0.0) | powers(-8, 2),
    powers(-2, 2),
)
def test_exact_is_optimal_at_any_scale(values, gamma0, gamma1, gamma2):
    ambiguity = AmbiguitySet(np.diag(values), gamma1, gamma2)
    solutions = {method: solve(ambiguity, gamma0, method) for method in METHODS}
    exact = solutions["exact"]
    assert exact.worst_case_distance == pytest.approx(len(values), rel=1e-7)
    assert exact.worst_case_score <= exact.upper_bound + 1e-9
    for other in solutions.values():
        assert np.linalg.cholesky(other.covariance).diagonal().min() > 0
        rounding = 1e-7 * (1 + abs(other.paper_score))
        assert other.worst_case_score <= min(exact.worst_case_score, other.paper_score) + rounding


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-7, 1e2])
def test_units_do_not_matter(method, unit):
    scaled = solve(AmbiguitySet(PAPER.covariance * unit**2, 0.5, 3), 4 * unit**2, method)
    assert_allclose(scaled.covariance, solve(PAPER, 4, method).covariance * unit**2, rtol=1e-8)


def test_correlated_entries_eighteen_orders_apart_keep_their_digits():
    scale = np.array([1e2, 1e-7, 1e-3])
    covariance = references.random_covariance(np.random.default_rng(1), 3) * np.outer(scale, scale)
    solution = solve(AmbiguitySet(covariance, 0.5, 3), 0.0)
    assert_allclose(solution.covariance, 3 * covariance, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_drift_metric_is_a_change_of_coordinates(method):
    rng = np.random.default_rng(2)
    covariance = references.random_covariance(rng, 3)
    metric = rng.normal(size=(3, 3))
    ours = solve(AmbiguitySet(covariance, 0.5, 3, drift_metric=metric), 2.0, method)
    plain = solve(AmbiguitySet(metric @ covariance @ metric.T, 0.5, 3), 2.0, method)
    assert_allclose(metric @ ours.covariance @ metric.T, plain.covariance, rtol=1e-8)
    log_volume = np.linalg.slogdet(metric)[1]
    assert ours.worst_case_score == pytest.approx(plain.worst_case_score + log_volume)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_equals_its_members(method):
    gamma0 = np.array([[0.0, 1e-9, 0.45], [4.0, 25.0, 1e6]])
    batch = solve(PAPER, gamma0, method)
    assert batch.covariance.shape == (2, 3, 2, 2)
    for index in np.ndindex(2, 3):
        single = solve(PAPER, gamma0[index], method)
        assert_allclose(batch.covariance[index], single.covariance, rtol=1e-8)
        assert batch.worst_case_score[index] == pytest.approx(single.worst_case_score)


@pytest.mark.parametrize("method", ["eig", "exact"])
def test_drift_without_noise_is_spread_evenly(method):
    solution = solve(AmbiguitySet(np.diag([1, 4]), 0, 0), 2.0, method)
    assert_allclose(solution.covariance, np.eye(2), atol=1e-12)


def test_log_score_is_the_log_density():
    errors = np.random.default_rng(0).normal(size=(5, 2))
    expected = multivariate_normal(cov=PAPER.covariance).logpdf(errors)
    assert_allclose(log_score(errors, PAPER.covariance), expected)


@pytest.mark.parametrize(
    ("error", "covariance", "cause"),
    [
        ([0, 1], [[1, 9], [0, 1]], "symmetric"),
        ([0, 1], [[1, 0], [0, -1]], "positive definite"),
        ([0, 1, 2], [[1, 0], [0, 1]], "do not fit"),
        ([[0]] * 3, [[[1]]] * 2, "do not fit"),
    ],
)
def test_log_score_refuses_by_cause(error, covariance, cause):
    with pytest.raises(DrppError, match=cause):
        log_score(error, covariance)


def test_both_forms_of_gamma0_from_the_paper():
    states = np.array([[3.0, 0], [300, 0]])
    commands = np.array([[4.0], [400]])
    assert_allclose(DriftBound(25, "paper_linear")(states, commands), [1.5**2, 25])
    assert_allclose(DriftBound(0.05, "paper_arm", dt=0.1)(states, commands), [0.015, 0.05])


def test_bounds_add_up_over_sets_that_vary():
    wide = AmbiguitySet(4 * PAPER.covariance, 0.5, 3)
    bounds = value_bounds([PAPER, wide, PAPER], [25, 16, 25])
    assert bounds.upper == pytest.approx(3 * -4.048061 - np.log(4))
    assert bounds.lower == pytest.approx(2 * -5.835999 - 4.802090 - np.log(4))
    assert bounds.paper_lower == pytest.approx(2 * -5.832826 - 4.800363 - np.log(4))
    assert bounds.eig_lower < bounds.lower < bounds.paper_lower
    assert bounds.gap == bounds.upper - bounds.lower


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: AmbiguitySet([[1, 0.5], [0.4, 1]]), "not symmetric"),
        (lambda: AmbiguitySet([[1, 2], [2, 1]]), "not positive definite"),
        (lambda: AmbiguitySet([1, 2]), "square"),
        (lambda: AmbiguitySet([[np.nan]]), "finite"),
        (lambda: AmbiguitySet(np.eye(2), gamma2=1, gamma3=2), "gamma3"),
        (lambda: AmbiguitySet(np.eye(2), gamma1=-1), "gamma1"),
        (lambda: AmbiguitySet(np.eye(2), mean=[0]), "mean"),
        (lambda: AmbiguitySet(np.eye(2), drift_metric=[[1, 1], [1, 1]]), "invertible"),
        (lambda: solve(PAPER, -1), "gamma0"),
        (lambda: solve(PAPER, 1, "best"), "nominal, noise, eig, exact"),
        (lambda: solve(AmbiguitySet(np.eye(2), gamma2=0), 0), "gamma2"),
        (lambda: value_bounds([PAPER], [1, 2]), "gamma0"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(DrppError, match=cause):
        call()
