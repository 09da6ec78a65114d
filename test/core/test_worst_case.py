import numpy as np
import pytest
import references
from numpy.testing import assert_allclose

from drpp_ros import AmbiguitySet, solve
from drpp_ros.core.variances import METHODS
from drpp_ros.core.worst_case import worst_case

PAPER = AmbiguitySet([[1, 0.5], [0.5, 1.5]], gamma1=0.5, gamma2=3.0)


def expected_score(ambiguity, covariance, shift, drift):
    noise = ambiguity.gamma2 * ambiguity.covariance - np.outer(shift, shift)
    moment = noise + np.outer(shift + drift, shift + drift)
    log_volume = np.linalg.slogdet(2 * np.pi * covariance)[1]
    return -(log_volume + np.trace(np.linalg.solve(covariance, moment))) / 2


def test_the_two_axis_counterexample_by_brute_force():
    covariance = solve(PAPER, 25, "eig").covariance
    precision = np.linalg.inv(covariance)
    _, axes = np.linalg.eigh(PAPER.covariance)
    shares = np.linspace(0, 1, 10_001)
    drifts = 5 * np.sqrt(np.column_stack([1 - shares, shares])) @ axes.T
    pulls = drifts @ precision
    from_shift = 2 * np.sqrt(0.5 * ((pulls @ PAPER.covariance) * pulls).sum(1))
    penalties = from_shift + (pulls * drifts).sum(1)
    assert_allclose(penalties[[0, -1]], 1.633464, atol=1e-6)
    assert penalties.max() == pytest.approx(1.639830, abs=1e-6)
    assert shares[penalties.argmax()] == pytest.approx(0.45, abs=0.005)
    for one_axis, score in ((True, -5.832826), (False, -5.836009)):
        played = worst_case(PAPER, 25, covariance, one_axis)
        assert expected_score(PAPER, covariance, *played) == pytest.approx(score, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_stated_worst_case_is_attained_inside_the_set(method):
    rng = np.random.default_rng(3)
    nominal = references.random_covariance(rng, 5)
    ambiguity = AmbiguitySet(nominal, 0.7, 2, drift_metric=rng.uniform(0.5, 2, 5))
    solution = solve(ambiguity, 9, method)
    shift, drift = worst_case(ambiguity, 9, solution.covariance)
    assert np.sum((ambiguity.drift_metric @ drift) ** 2) == pytest.approx(9)
    assert shift @ np.linalg.solve(ambiguity.covariance, shift) == pytest.approx(0.7)
    score = expected_score(ambiguity, solution.covariance, shift, drift)
    assert score == pytest.approx(solution.worst_case_score)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("nearly_optimal", [False, True])
def test_any_covariance_meets_its_worst_case(seed, nearly_optimal):
    rng = np.random.default_rng(seed)
    nominal = references.random_covariance(rng, 4)
    predicted = references.random_covariance(rng, 4)
    gamma1 = 0.5 * (seed > 0)
    ambiguity = AmbiguitySet(nominal, gamma1, 3)
    if nearly_optimal:
        predicted = solve(ambiguity, 20).covariance + 1e-5 * predicted
    score = expected_score(ambiguity, predicted, *worst_case(ambiguity, 20, predicted))
    reference = references.worst_case_score(predicted, nominal, 20, gamma1, 3)
    assert score == pytest.approx(reference, rel=1e-5)


@pytest.mark.parametrize("one_axis", [False, True])
def test_ties_break_the_same_way_under_rounding(one_axis):
    ambiguity = AmbiguitySet(np.kron([[1, 0.5], [0.5, 1.5]], np.eye(3)), 0.5, 3)
    covariance = solve(ambiguity, 25, "eig").covariance
    nudged = covariance * (1 + 1e-15 * np.random.default_rng(0).normal(size=(20, 1, 6)) * np.eye(6))
    drifts = worst_case(ambiguity, 25, nudged, one_axis)[1]
    assert_allclose(drifts - drifts[0], 0, atol=1e-6)
