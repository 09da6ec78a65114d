"""Predictions without a plan, in motion that the correction was not fitted to."""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import plans
from drpp_ros import DrppError, Predictor
from drpp_ros.forecast.blend import Blend

JOINTS = 6
H = plans.HORIZON


@pytest.fixture(scope="module")
def settings(geared):
    return Predictor(geared[1]).settings


@pytest.fixture(scope="module")
def misleading(settings):
    """Past accelerations weigh five times what they should."""
    weights = np.reshape(settings.correction_weights, (H, 2 * JOINTS, -1))
    weights[..., : len(settings.correction_lags) - 1] *= 5
    return settings.replace(correction_weights=weights.ravel())


def means(predictor, log, rows, clock=0.0):
    """Return the rows that were predicted from, and the means."""
    made = {k: predictor.step(clock + log.time[k], log.measured[k], log.command[k]) for k in rows}
    rows = [row for row, prediction in made.items() if prediction]
    return np.array(rows), np.array([made[row].mean for row in rows])


def error_ratio(log, rows, means):
    """Return the last step's error over constant velocity's."""
    return plans.over_constant_velocity(log, rows, log.true[rows + H] - means[:, -1])


def switch_off(monkeypatch):
    monkeypatch.setattr(Blend, "__call__", lambda self, log, mean, *_: mean)


def test_a_correction_that_misleads_gives_way(geared, misleading, monkeypatch):
    log = geared[2]

    def late_error():
        rows, made = means(Predictor(misleading), log, range(100, 200))
        return error_ratio(log, rows[2 * H :], made[2 * H :])

    assert late_error() < 1
    switch_off(monkeypatch)
    assert late_error() > 2


def test_familiar_motion_is_left_alone(geared, settings, monkeypatch):
    log = geared[0].record(3, seed=2)
    _, blended = means(Predictor(settings), log, range(150))
    switch_off(monkeypatch)
    _, plain = means(Predictor(settings), log, range(150))
    assert np.mean(blended[:, -1] == plain[:, -1]) > 0.95


def test_a_wild_correction_is_held_back_before_any_forecast_is_scored(geared, settings):
    weights = 100 * np.array(settings.correction_weights)
    log = geared[2]
    wild = Predictor(settings.replace(correction_weights=weights))
    rows, made = means(wild, log, range(100, 118))
    assert len(rows) == H
    assert error_ratio(log, rows, made) < 1.2


def test_a_lone_large_change_of_command_acts_although_the_baselines_led(settings):
    """The arm rests under a torque that the model thinks too high, so the baselines are exact."""
    settings = settings.replace(torque_error=())
    model = Predictor(settings).model
    state = np.concatenate([np.full(JOINTS, 0.3), np.zeros(JOINTS)])
    held = model.torque(state, np.full(JOINTS, 3.0))
    changed = held + 5 * np.array(settings.correction_clip)

    def after_rest(command):
        predictor = Predictor(settings)
        for step in range(60):
            predictor.step(0.02 * step, state, held)
        return predictor.step(1.2, state, command).mean[2, JOINTS:]

    physical = Predictor(settings.replace(correction_lags=(), command_delay=0.0)).model
    assert_allclose(after_rest(held), 0, atol=0.03)
    delayed = settings.command_delay / settings.dt
    commands = np.array([changed + delayed * (held - changed), changed, changed])
    effect = physical.rollout(state, commands)[2, JOINTS:]
    assert np.linalg.norm(after_rest(changed) - effect) < 0.15 * np.linalg.norm(effect)


@pytest.mark.parametrize("clock", [-100.0, 100.0])
def test_what_was_learnt_outlasts_a_jump_of_the_clock(geared, misleading, clock):
    log = geared[2]
    predictor = Predictor(misleading)
    means(predictor, log, range(100, 160), clock=200.0)
    with suppress(DrppError):  # One early stamp is taken for a late message.
        means(predictor, log, [299], clock=200.0 + clock)
    learnt = error_ratio(log, *means(predictor, log, range(300, 318), clock=200.0 + clock))
    fresh = error_ratio(log, *means(Predictor(misleading), log, range(300, 318)))
    assert learnt < min(1.2, fresh)


def test_the_forecasts_do_not_depend_on_how_much_of_the_past_is_kept(geared, misleading):
    """The node forgets old states, and `drpp evaluate` does not. A plan pauses the scoring."""
    log = geared[2]
    results = []
    for keeps_all in (False, True):
        predictor = Predictor(misleading.replace(torque_error=()))
        if keeps_all:
            predictor._pipeline.log.states._span = None
        means(predictor, log, range(150, 200))
        for k in range(200, 420):
            predictor.step(log.time[k], log.measured[k], log.command[k], log.command[k : k + 1])
        results.append(means(predictor, log, range(420, 450))[1])
    assert_array_equal(*results)
