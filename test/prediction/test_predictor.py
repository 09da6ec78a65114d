import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from benchmarks.samples import ARM, chain_urdf, simulated
from drpp_ros import AmbiguitySet, DrppError, LinearModel, Predictor, PredictorSettings, solve
from drpp_ros.models.model import rollout

INTEGRATOR = LinearModel([[1.0]], [[1.0]], dt=0.1)


def scalar(**settings):
    return Predictor(PredictorSettings(covariance=[1.0], **settings), INTEGRATOR)


def test_given_only_a_urdf_it_takes_one_plain_step_and_scores_it():
    predictor, (states, commands) = Predictor(PredictorSettings(urdf=ARM)), simulated("default", 2)
    prediction = predictor.step(0, states[0], commands[0])
    assert_array_equal(prediction.mean[0], predictor.model.step(states[0], commands[0]))
    predictor.step(0.02, states[1], commands[1])
    (score,) = predictor.scores
    assert score.prediction is prediction
    assert score.log_score == pytest.approx(
        multivariate_normal(prediction.mean[0], prediction.covariance[0]).logpdf(states[1])
    )


def test_gamma0_follows_the_state_and_the_set_may_change_at_each_step():
    predictor = Predictor("linear")
    for step, state in enumerate(([3.0, 0.0], [30.0, 0.0])):
        predictor.configure(covariance=[1.0 + step, 2.0], mean=[step, 0])
        prediction = predictor.step(0.1 * step, state, [0, 4])
        expected = solve(AmbiguitySet(np.diag([1 + step, 2]), 0.5, 3), [1.5**2, 25][step], "eig")
        assert_allclose(prediction.covariance[0], expected.covariance)
        assert_allclose(prediction.mean[0], [state[0] + step, 4])


@pytest.mark.parametrize(
    "change",
    [
        {"gamma3": 9},
        {"covariance": [-1]},
        {"dt": 1},
        {"methd": "eig"},
        {"feedback_gain": [1, 2]},
        {"gamma0": 1e300},
    ],
)
def test_a_refused_change_changes_nothing(change):
    predictor = scalar()
    before = predictor.settings
    with pytest.raises(DrppError):
        predictor.configure(confidence=0.5, **change)
    assert predictor.settings == before
    assert predictor.step(0, [0], [0]).confidence == 0.9


def test_a_change_keeps_the_noise_from_stamps():
    predictor = Predictor(
        PredictorSettings(robot_description=chain_urdf(1), stamp_jitter=[0.01], method="nominal")
    )
    first = predictor.step(0, [0, 2], [0])
    predictor.configure(confidence=0.5)
    added = predictor.step(0.02, [0, 2], [0]).covariance - first.covariance
    assert_allclose(added[0], np.diag([(0.01 * first.mean[0, 1]) ** 2, 0]), atol=1e-15)


def test_the_horizon_follows_the_plan_then_holds_its_end():
    predictor = Predictor(PredictorSettings(robot_description=chain_urdf(2), horizon=4))
    state, plan = np.array([0.1, 0.2, 0.3, 0.4]), np.array([[1.0, 0], [0, 1]])
    assert_allclose(
        predictor.step(0, state, [9, 9], plan).mean,
        rollout(predictor.model, state, plan[[0, 1, 1, 1]]),
    )
    assert_allclose(
        predictor.step(0.02, state, plan[0]).mean,
        rollout(predictor.model, state, plan[[0, 0, 0, 0]]),
    )


def test_steps_outside_the_horizon_are_refused():
    prediction = scalar(horizon=3).step(0, [0], [0])
    with pytest.raises(DrppError, match="each of 3 steps"):
        prediction.margin(np.ones((4, 1, 1)))
    with pytest.raises(DrppError, match="from 1 to 3"):
        prediction.score(0, np.zeros(1))


def test_a_noise_mean_accumulates():
    assert_allclose(scalar(mean=[0.5], horizon=3).step(0, [1], [1]).mean[:, 0], [2.5, 4, 5.5])


def test_a_delayed_command_acts_late():
    predictor = scalar(command_delay=0.125, horizon=3)
    predictor.step(0.0, [0], [0])
    assert_allclose(predictor.step(0.1, [0], [4]).mean[:, 0], [0, 3, 7])
    assert_allclose(predictor.step(0.2, [0], [4], [[8], [0]]).mean[:, 0], [3, 10, 12])


def test_each_step_is_scored_against_its_own_time_only():
    predictor, seen = scalar(horizon=2), []
    for time in (0.0, 0.1, 0.3, 0.35, 0.45, 2.0):
        predictor.step(time, [time], [0])
        seen += [
            (each.prediction.stamp / 1e9, each.step, round(each.error[0], 9))
            for each in predictor.scores
        ]
    assert sorted(seen) == [(0.0, 1, 0.1), (0.1, 2, 0.2), (0.3, 1, 0.1), (0.35, 1, 0.1)]


def test_a_wrapping_angle_is_no_error():
    urdf = chain_urdf(1).replace("revolute", "continuous")
    predictor = Predictor(
        PredictorSettings(robot_description=urdf, gravity_compensated=True, horizon=2)
    )
    errors = []
    for step in range(100):
        angle = (0.2 * step + np.pi) % (2 * np.pi) - np.pi
        assert predictor.step(0.02 * step, [angle, 10], [0]).mean[0, 0] == pytest.approx(
            angle + 0.2
        )
        errors += [score.error for score in predictor.scores]
    assert len(errors) == 197
    assert np.abs(errors).max() < 1e-9


@pytest.mark.parametrize("confidence", [0.5, 0.9])
def test_the_adaptive_region_holds_its_rate_at_each_step_whatever_the_data(confidence):
    predictor, rng = (
        scalar(region="adaptive", confidence=confidence, horizon=3),
        np.random.default_rng(0),
    )
    hits = []
    for step in range(3000):
        predictor.step(0.1 * step, [rng.standard_cauchy() * (0.01 if step // 500 % 2 else 30)], [0])
        hits += [(score.step, score.inside) for score in predictor.scores]
    steps, inside = np.array(hits).T
    assert_allclose([inside[steps == step].mean() for step in (1, 2, 3)], confidence, atol=0.025)


def test_the_adaptive_radius_stays_calm_with_many_predictions_in_flight():
    settings = PredictorSettings(
        covariance=[1], gamma0=0, gamma1=0, gamma2=1, horizon=10, region="adaptive"
    )
    predictor, rng = (
        Predictor(settings, LinearModel([[0.0]], [[1.0]], 0.02)),
        np.random.default_rng(0),
    )
    radii = [predictor.step(0.002 * step, [rng.normal()], [0]).radius[-1] for step in range(2000)]
    assert_allclose(radii, 1.645, rtol=0.2)


def test_the_running_set_finds_the_noise_and_the_drift():
    settings = PredictorSettings(
        covariance=[1, 1], gamma0=2, gamma1=0, gamma2=1, adaptation_time=10
    )
    predictor, rng = (
        Predictor(settings, LinearModel(np.zeros((2, 2)), np.eye(2), 0.1)),
        np.random.default_rng(1),
    )
    for step in range(2000):
        prediction = predictor.step(0.1 * step, rng.normal([0, 2], [0.1, 0.3]), [0, 0])
    assert_allclose(np.sqrt(np.diag(prediction.nominal_covariance[0])), [0.1, 0.3], rtol=0.2)
    assert prediction.covariance[0, 0, 0] < 0.02 < 4 < prediction.covariance[0, 1, 1]


def test_a_still_arm_never_collapses_the_covariance():
    predictor = scalar(adaptation_time=0.2, region="adaptive", radius_rate=1)
    for step in range(3000):
        prediction = predictor.step(0.1 * step, [0], [0])
    assert prediction.ellipsoid[0, 0, 0] > 1e-20


def test_a_bad_sample_raises_and_spoils_nothing():
    predictor = scalar()
    predictor.step(1, [0], [0])
    for sample in (
        (1.1, [np.nan], [0]),
        (1.1, [0, 0], [0]),
        (1.0, [5], [0]),
        (0.9, [5], [0]),
        (1.1, [5], [1e30]),
        (1.8e12, [0], [0]),
    ):
        with pytest.raises(DrppError):
            predictor.step(*sample)
    predictor.step(1.1, [0.5], [0])
    assert predictor.scores[0].error == 0.5


def test_the_error_for_a_bad_sample_can_cross_to_another_process():
    predictor = scalar()
    predictor.step(0, [0], [0])
    with pytest.raises(DrppError) as caught:
        predictor.step(0, [0], [0])
    rebuilt = pickle.loads(pickle.dumps(caught.value))
    assert (rebuilt.cause, str(rebuilt)) == ("repeated_stamp", str(caught.value))
