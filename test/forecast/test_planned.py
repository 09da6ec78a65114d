"""Predictions under a plan, on a calibrated arm in MuJoCo whose true state is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import plans
from benchmarks.plants import Log
from drpp_ros import Predictor
from drpp_ros.models.model import rollout
from drpp_ros.monitoring.scoreboard import Scoreboard

JOINTS = 6
H = plans.HORIZON


@pytest.fixture(scope="module")
def log(geared):
    plant, _, calibration_log = geared
    return plans.unfamiliar(plant, calibration_log, seed=1, duration=5)


@pytest.fixture(scope="module")
def settings(geared):
    return Predictor(geared[1]).settings


@pytest.fixture(scope="module")
def run(settings, log):
    return plans.predict(settings, log)


def first_rows(log, count):
    return Log(*(each[:count] for each in log[:4]))


def at_row(settings, log, row, change=0.0):
    """Predict from one row, after a short past, with a change in its plan."""
    predictor = Predictor(settings)
    for each in range(row - 20, row + 1):
        plan = log.command[each : each + H] + (change if each == row else 0)
        prediction = predictor.step(log.time[each], log.measured[each], plan[0], plan)
    return prediction


def first_prediction(settings, log, start):
    predictor = Predictor(settings)
    made = (
        predictor.step(log.time[row], log.measured[row], log.command[row], log.command[row:][:H])
        for row in range(start, start + 20)
    )
    return next(filter(None, made))


def toward(model, state, goal):
    """Return a plan of constant acceleration that ends near a state."""
    distance, gain = np.split(goal - state, 2)
    duration = H * model.dt
    acceleration = (gain + distance / duration - state[JOINTS:]) / duration
    plan = []
    for _ in range(H):
        plan.append(model.torque(state, acceleration))
        state = model.step(state, plan[-1])
    return np.array(plan)


def test_it_is_far_better_than_constant_velocity_and_only_with_the_true_torques(settings, log, run):
    assert plans.over_constant_velocity(log, run.rows, run.errors[:, -1]) < 0.03
    brief = first_rows(log, 90)
    shuffled = brief._replace(command=np.random.default_rng(0).permutation(brief.command))
    nonsense = plans.predict(settings, shuffled)
    assert plans.over_constant_velocity(log, nonsense.rows, nonsense.errors[:, -1]) > 0.7


def test_the_filter_takes_most_of_the_noise_out_of_the_start(geared, settings):
    """The model itself is the arm here, so all of the error is due to the readings."""
    model = Predictor(settings).model
    time = model.dt * np.arange(100)
    states = [np.append(geared[0].home, np.zeros(JOINTS))]
    commands = []
    for now in time:
        commands.append(model.torque(states[-1], np.full(JOINTS, np.cos(3 * now))))
        states.append(model.step(states[-1], commands[-1]))
    true = np.array(states[:-1])
    noise = np.random.default_rng(0).normal(size=true.shape) * np.repeat([1.4e-5, 2e-3], JOINTS)
    exact = Log(time, true + noise, true, np.array(commands))

    def error(**changes):
        errors = plans.predict(settings.replace(command_delay=0.0, **changes), exact).errors
        return np.sqrt(np.mean(errors[:, 0, JOINTS:] ** 2))

    assert error(filter_weights=()) == pytest.approx(2e-3, rel=0.2)
    assert error() < 1.2e-3


def test_margins_hold_and_are_tight(run):
    assert plans.most_broken(run) <= 0.05
    assert np.median(plans.tightness(run)) < 4.5


def test_margins_leave_out_the_sensor_noise_and_regions_do_not(geared, settings, log):
    noise = np.std((log.measured - log.true)[:, JOINTS:])
    assert_allclose(settings.velocity_noise, noise, rtol=0.3)
    calm = geared[2]  # A rough or a novel plan widens the sets far beyond the noise.
    without = at_row(settings, calm, 60)
    within = at_row(settings.replace(velocity_noise=()), calm, 60)
    velocities = np.eye(2 * JOINTS)[JOINTS:]
    assert (without.margin(velocities)[0] < 0.8 * within.margin(velocities)[0]).all()
    assert_allclose(without.covariance, within.covariance)


def test_replanning_does_not_widen_the_margins(settings, log, run):
    """A rougher plan has wider margins of its own, so the last plan is the same for both."""
    predictor = Predictor(settings)
    rng = np.random.default_rng(0)
    for row in range(90):
        plan = log.command[row : row + H].copy()
        plan[1:] += 5.0 * rng.normal(size=plan[1:].shape) * (row < 89)
        prediction = predictor.step(log.time[row], log.measured[row], plan[0], plan)
    ratios = prediction.margin(np.eye(2 * JOINTS)) / run.margins[run.rows == 89]
    assert_allclose(ratios, 1, rtol=0.05)


def test_a_change_in_torque_has_its_true_effect(geared, settings, log):
    plant, _, _ = geared
    row = 50 + np.abs(log.true[50:-H, JOINTS:]).min(1).argmax()
    change = np.array([2.0, -2.0, 2.0, -0.2, 0.2, -0.1])
    effect = at_row(settings, log, row, change).mean - at_row(settings, log, row).mean

    def truth(extra):
        plant.reset()
        for command in [*log.command[:row], *(log.command[row : row + 3] + extra)]:
            plant.apply(command)
        return plant.state[JOINTS:]

    assert_allclose(effect[2, JOINTS:], truth(change) - truth(0), rtol=0.15)


@pytest.mark.parametrize("delay", [0.0, 0.007])
def test_the_jacobians_agree_with_finite_differences(settings, log, delay):
    settings = settings.replace(command_delay=delay, filter_weights=(), torque_error=())
    held = log._replace(command=np.tile(log.command[80], (len(log.time), 1)))
    prediction = at_row(settings, held, 80)
    model = Predictor(settings).model
    starts = [log.measured[80], *prediction.mean[:-1]]
    assert_allclose(prediction.mean, rollout(model, starts[0], held.command[:H]), atol=1e-9)
    nudges = 1e-6 * np.eye(3 * JOINTS)
    for step in (0, H - 1):
        point = np.append(starts[step], held.command[0])
        ends = [
            [model.step(*np.split(point + side * nudge, [2 * JOINTS])) for nudge in nudges]
            for side in (1, -1)
        ]
        slopes = np.subtract(*ends).T / 2e-6
        by_state, by_command = np.hsplit(slopes, [2 * JOINTS])
        for found, expected in (
            (prediction.state_jacobians[step], by_state),
            (prediction.command_jacobians[step], by_command),
        ):
            assert np.linalg.norm(found - expected) < 0.02 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "change", [{"marker_rate": 5.0}, {"risk": 0.2}, {"false_alarm_rate": 0.001}, {"gamma0": None}]
)
def test_a_live_change_resets_nothing(settings, log, change):
    change = {name: value or 2 * getattr(settings, name) for name, value in change.items()}
    changed, unchanged = Predictor(settings), Predictor(settings)
    for row in range(60):
        plan = log.command[row : row + H]
        if row == 59:
            changed.configure(**change)
        new, old = (
            each.step(log.time[row], log.measured[row], plan[0], plan)
            for each in (changed, unchanged)
        )
    assert_array_equal(new.mean, old.mean)
    assert np.array_equal(new.covariance, old.covariance) == ("gamma0" not in change)


def test_unfamiliar_torques_are_not_lost_samples(settings, log):
    def means(settings, rows):
        predictor = Predictor(settings)
        made = [predictor.step(log.time[k], log.measured[k], log.command[k]) for k in rows]
        return np.array([prediction.mean[0] for prediction in made if prediction])

    def share_of_fallbacks(rows):
        without = settings.replace(fallback_weights=())
        return np.mean((means(settings, rows) != means(without, rows)).any(1))

    assert share_of_fallbacks(range(120)) < 0.05
    assert share_of_fallbacks([row for row in range(40) if row % 7 != 6]) > 0.9


def test_diagnostics_find_the_set_of_a_healthy_arm_plausible(geared, settings):
    log = geared[0].record(4, seed=7)
    predictor = Predictor(settings.replace(horizon=1))
    board = Scoreboard(1)
    for sample in zip(log.time, log.measured, log.command, strict=True):
        predictor.step(*sample)
        board.add(predictor.scores)
    findings, values = board.summary(settings.confidence)
    assert (findings, values["ambiguity_set"]) == ([], "plausible")


def test_a_feedback_gain_narrows_calibrated_steps_and_their_margins_hold(geared, settings):
    """The arm follows 50 plans in turn, each for ten steps, with `u = plan + K (x - mean)`."""
    plant, _, log = geared
    inertia = Predictor(settings).model.inertia(plant.home)
    gain = -np.hstack([20.0**2 * inertia, 20.0 * inertia])
    closed = settings.replace(feedback_gain=gain.ravel())
    axes = np.eye(2 * JOINTS)
    # The recording has no such feedback, so its later errors would widen the closed loop's sets.
    fresh = [first_prediction(each, log, 60) for each in (closed, settings)]
    narrowing = fresh[0].margin(axes) / fresh[1].margin(axes)
    assert_allclose(narrowing[0], 1, rtol=0.01)
    assert np.median(narrowing[-1, :JOINTS]) < 0.8

    predictor = Predictor(closed)
    plant.reset()
    broken = []
    for first in range(0, 52 * H, H):
        plan = toward(predictor.model, plant.measure(), log.true[first + H])
        followed = predictor.step(log.time[first], plant.measure(), plan[0], plan)
        plant.apply(plan[0])
        errors = []
        for step in range(1, H):
            command = plan[step]
            if followed:
                errors.append(plant.state - followed.mean[step - 1])
                command = command + gain @ (plant.measure() - followed.mean[step - 1])
            rest = [command, *plan[step + 1 :]]
            predictor.step(log.time[first + step], plant.measure(), command, rest)
            plant.apply(command)
        if first > H:
            broken += list(np.abs(errors) > followed.margin(axes)[:-1])
    assert np.mean(broken, axis=0).max() <= 0.05
