"""Drives that change while the arm runs, and the arm's own reaction to steps in torque."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import plans
from benchmarks.contacts import watch
from drpp_ros import Predictor

JOINTS = 6


@pytest.fixture(scope="module")
def settings(geared):
    return Predictor(geared[1]).settings


@pytest.fixture(scope="module")
def free(geared):
    return geared[0].record(10, seed=5)


def with_friction(settings, log, shares):
    """Return the recording with the commands that it takes with these shares of the friction."""
    velocity = (log.true[:, JOINTS:] + np.roll(log.true[:, JOINTS:], -1, axis=0)) / 2
    losses = settings.friction * np.sign(velocity) + settings.damping * velocity
    return log._replace(command=log.command + (shares - 1)[:, None] * losses)


def played(settings, log):
    predictor = Predictor(settings)
    for sample in zip(log.time, log.measured, log.command, strict=True):
        predictor.step(*sample)
    return predictor


def late_error(settings, log):
    run = plans.predict(settings, log)
    late = log.time[run.rows] > 7
    return plans.over_constant_velocity(
        log, run.rows[late], run.errors[late, -1]
    ), run.alarms.mean()


def test_friction_that_falls_as_the_arm_warms_is_learnt(geared, settings, free):
    stored = geared[1].read_bytes()
    warming = with_friction(settings, free, np.interp(free.time, [1, 6], [1, 0.75]))
    predictor = played(settings, warming)
    assert_allclose(predictor.model.drives.friction / settings.friction, 0.75, atol=0.06)
    assert predictor.settings == settings
    assert geared[1].read_bytes() == stored
    error, alarm = late_error(settings, warming)
    assert alarm == 0
    assert error < late_error(settings.replace(friction_drift=0.0), warming)[0] / 2


def test_an_arm_that_is_warm_from_the_start_raises_no_alarm(settings, free):
    warm = with_friction(settings, free, np.full(len(free.time), 0.75))
    assert not watch(settings, warm.time, warm.measured, warm.command).alarm.any()


def test_an_arm_that_has_not_changed_keeps_its_calibration(settings, free):
    assert_array_equal(played(settings, free).model.drives.friction, settings.friction)


def test_a_push_is_left_to_the_alarm(geared, settings):
    log = geared[0].record(
        8, seed=3, event=lambda arm, t: arm.push(np.array([0, 15.0, 0]) * (t > 2))
    )
    predictor = played(settings, log)
    assert predictor.alarm
    assert_allclose(predictor.model.drives.friction, settings.friction, rtol=0.05)


def test_a_drive_that_calibration_left_open_is_learnt_behind_wide_margins(settings, free):
    """The last rotor is given as a third of what it is, and as that uncertain."""
    rotors = np.array(settings.rotor_inertia)
    rotors[-1] /= 3
    open_direction = np.zeros(14 * JOINTS)
    open_direction[10 * JOINTS + JOINTS - 1] = rotors[-1]
    uncertainty = (*settings.parameter_uncertainty, *open_direction)
    guessed = settings.replace(rotor_inertia=rotors, parameter_uncertainty=uncertainty)
    learnt = played(guessed, free).model.drives.rotor_inertia[-1]
    assert learnt == pytest.approx(settings.rotor_inertia[-1], rel=0.25)
    assert plans.most_broken(plans.predict(guessed, free)) <= 0.05


def test_commands_that_come_late_are_no_contact(geared, settings):
    plant, _, calibration_log = geared
    settings = settings.replace(calibrated_torque_step=())  # As after a smooth motion.
    log = plans.unfamiliar(plant, calibration_log, seed=1, duration=6)
    early = 0.7 * log.command + 0.3 * np.roll(log.command, -1, axis=0)
    samples = log.time[:-1], log.measured[:-1], early[:-1]
    without = watch(settings.replace(reaction_share=0.0), *samples).alarm.mean()
    assert watch(settings, *samples).alarm.mean() < min(without / 3, 0.02)
