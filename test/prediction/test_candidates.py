"""`observe`, `predict` and `commit`, against `step`."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drpp_ros import DrppError, LinearModel, Predictor, PredictorSettings

FORMATS = Path(__file__).parents[1] / "formats"
# Lost samples, a gap, a push and a payload. See `formats/replay.py`.
MOTION = dict(np.load(FORMATS / "arm_motion.npz"))
AXES = np.eye(12)
GAIN = np.hstack([-20 * np.eye(6), -0.5 * np.eye(6)]).ravel().tolist()


def stored(version, **changes):
    return Predictor(FORMATS / f"arm_version_{version}.yaml").settings.replace(**changes)


def samples(horizon):
    rng = np.random.default_rng(0)
    for row in np.flatnonzero(MOTION["arrived"][:-horizon]):
        plan = MOTION["command"][row : row + horizon].copy()
        plan[1:] += 0.1 * rng.normal(size=plan[1:].shape)
        yield row, MOTION["time"][row], MOTION["measured"][row], plan


def results(predictor, prediction):
    found = [predictor.alarm, predictor.payload, *(score.error for score in predictor.scores)]
    if prediction:
        found += [prediction.mean, prediction.ellipsoid, prediction.margin(AXES)]
    return np.concatenate([np.ravel(each) for each in found])


@pytest.mark.parametrize(
    ("version", "changes", "rows"),
    [
        (1, {}, 320),
        (2, {}, 510),
        (2, {"min_period": 0.05, "horizon": 6}, 270),
        (2, {"feedback_gain": GAIN, "joint_stiffness": [1e4]}, 90),
    ],
)
def test_the_three_calls_give_what_step_gives_whatever_else_is_tried(version, changes, rows):
    settings = stored(version, **changes)
    stepping, trying = Predictor(settings), Predictor(settings)
    rng = np.random.default_rng(1)
    seen = set()
    for row, time, state, plan in samples(settings.horizon):
        if row > rows:
            break
        if 60 < row < 70:  # A change of regime is where the sets have most to do.
            stepping.step(time, state, plan[0])
            trying.step(time, state, plan[0])
            trying.predict(plan)
            continue
        expected = stepping.step(time, state, plan[0], plan)
        trying.observe(time, state)
        trying.predict(plan + 5 * rng.normal(size=plan.shape))
        if row % 2:
            chosen = trying.predict(plan)
            assert (chosen is None) == (expected is None)
            if chosen:
                assert_array_equal(chosen.mean, expected.mean)
                assert_array_equal(chosen.margin(AXES), expected.margin(AXES))
        if row % 3 == 0 and (other := trying.predict(-plan[:1])):
            other.margin(AXES[:2], 0.2)
        committed = trying.commit(plan)
        trying.predict(2 * plan)
        assert_array_equal(results(trying, committed), results(stepping, expected))
        seen |= {name for name in ("alarm", "payload") if getattr(trying, name)}
        seen |= {"prediction" if committed else "none"}
    assert seen >= {"prediction", "none"}
    assert rows < 260 or "alarm" in seen
    assert rows < 450 or "payload" in seen


def test_plans_that_are_tried_and_never_committed_leave_no_trace():
    quiet, trying = Predictor(stored(2)), Predictor(stored(2))
    for row, time, state, plan in list(samples(3))[:90]:
        quiet.observe(time, state)
        trying.observe(time, state)
        trying.predict(-plan)
        if row > 20 and row % 7:
            expected = results(quiet, quiet.commit(plan))
            assert_array_equal(results(trying, trying.commit(plan)), expected)
    assert quiet.scores


def test_the_state_is_filtered_and_predictions_start_from_it():
    weights = np.reshape(stored(2).filter_weights, (6, 2, -1)) * [[1], [0]]
    undisturbed = {"filter_weights": weights.ravel().tolist(), "torque_error": ()}
    predictor = Predictor(stored(2, command_delay=0.0, **undisturbed))
    for _, time, state, plan in list(samples(3))[:40]:
        predictor.observe(time, state)
        predictor.state[:] = 0  # It is a copy.
        start = predictor.state
        prediction = predictor.commit(plan)
    assert_array_equal(start[:6], state[:6])
    assert np.abs(start - state).max() > 1e-4
    assert_allclose(prediction.mean[0], predictor.model.step(start, plan[0]), atol=1e-9)


def test_a_margin_about_another_path_gives_the_same_constraint():
    settings = PredictorSettings(covariance=[1.0, 2.0], horizon=3)
    predictor = Predictor(settings, LinearModel(np.eye(2), np.eye(2), 0.1))
    predictor.observe(0, [1, 2])
    assert_array_equal(predictor.state, [1, 2])
    prediction = predictor.predict([[1, 0]])
    rng = np.random.default_rng(0)
    path = rng.normal(size=(3, 2))
    for shape in ((4, 2), (3, 4, 2)):
        normals = rng.normal(size=shape)
        reach = (normals @ prediction.mean[..., None])[..., 0] + prediction.margin(normals)
        own = (normals @ path[..., None])[..., 0] + prediction.margin(normals, about=path)
        assert_allclose(own, reach)
    ahead = prediction.margin([1, 0], 0.1, about=prediction.mean + 0.5)
    assert_allclose(ahead, prediction.margin([1, 0], 0.1) - 0.5)
    with pytest.raises(DrppError, match=r"about must have shape \(3, 2\)"):
        prediction.margin([1, 0], about=path[1:])


def test_misuse_is_named_and_spoils_nothing():
    predictor = Predictor(PredictorSettings(covariance=[1.0]), LinearModel([[1.0]], [[1.0]], 0.1))
    for call in (predictor.predict, predictor.commit, lambda _: predictor.state):
        with pytest.raises(DrppError, match="call `observe` first"):
            call([[0]])
    predictor.observe(0, [0])
    bad_plans = {"shape": [1], "finite": [[np.nan]], "at least one": np.zeros((0, 1))}
    for problem, plan in bad_plans.items():
        for call in (predictor.predict, predictor.commit):
            with pytest.raises(DrppError, match=problem):
                call(plan)
    predictor.predict([[2]])
    predictor.configure(confidence=0.5)
    assert predictor.commit([[2]]).confidence == 0.5
    with pytest.raises(DrppError, match="has its command already"):
        predictor.commit([[3]])
    with pytest.raises(DrppError, match="same stamp"):
        predictor.observe(0, [9])
    predictor.step(0.1, [2.5], [0])
    assert predictor.scores[0].error == 0.5
