"""Contacts and payloads on the MuJoCo arm, which shares no dynamics with the model."""

from contextlib import suppress

import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.contacts import END, START, carried, pushed, watch
from benchmarks.samples import chain_urdf
from drpp_ros import DrppError, Predictor
from drpp_ros.models.description import Description
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.payload import Payload, ToolBody
from drpp_ros.models.robot import Robot
from drpp_ros.monitoring.contacts import ContactEstimate
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.uncertainty.widening import Disturbance


@pytest.fixture(scope="module")
def plant(geared):
    return geared[0]


@pytest.fixture(scope="module")
def settings(geared):
    return Predictor(geared[1]).settings


@pytest.fixture(scope="module")
def free(plant):
    return plant.record(14, seed=5, speed=1.3)


def findings(settings, log, commands=None):
    """Return what the monitor makes of each state, from the first second on."""
    pipeline = Pipeline(settings, Robot.of(settings).model)
    commands = log.command if commands is None else commands
    seen = []
    for time, state, command in zip(log.time, log.measured, commands, strict=True):
        pipeline.log.add_state(round(time * 1e9), state)
        pipeline.log.add_command(round(time * 1e9), command)
        pipeline.settle()
        seen.append(pipeline.contact_estimate())
    return seen[50:]


def test_the_torque_and_the_wrench_are_those_of_the_push(plant, settings):
    force = np.array([15.0, -20.0, 5.0])
    log = plant.record(3, seed=3, event=lambda plant, _: plant.push(force))
    seen = findings(settings, log)
    true = np.array([each.kinematics.tool(each.position)[2][:3].T @ force for each in seen])
    errors = np.array([each.torque for each in seen]) - true
    assert np.median(np.abs(errors)) < 0.02 * np.abs(true).max()
    wrench = np.median([each.wrench for each in seen], axis=0)
    assert_allclose(wrench[:3], force, atol=1.5)
    assert_allclose(wrench[3:], 0, atol=0.3)


@pytest.mark.parametrize("speed", [0, 1])
def test_a_sideways_push_keeps_the_alarm_up_and_is_never_a_payload(plant, settings, speed):
    run = pushed(plant, settings, np.array([0, 25.0, 0]), speed)
    assert run.share_up(0, START) == 0
    assert run.share_up(START, END) > 0.95
    assert run.share_up(END + 0.3, np.inf) == 0
    assert not run.payload.any()


def test_a_slanted_push_is_no_payload_either(plant, settings):
    assert not pushed(plant, settings, np.array([15.0, 0, -15.0]), end=5).payload.any()


def test_free_motion_raises_no_alarm_and_nonsense_does(settings, free):
    assert not watch(settings, free.time, free.measured, free.command).alarm.any()
    shuffled = np.random.default_rng(0).permutation(free.command)
    # Shuffled commands are all steps, so they pass in part for the arm's own reaction.
    for commands, share in ((free.command[::-1], settings.reaction_share), (shuffled, 0.0)):
        chosen = settings.replace(reaction_share=share)
        run = watch(chosen, free.time[:200], free.measured[:200], commands[:200])
        assert run.alarm.mean() > 0.9
        assert not run.payload.any()


def test_slow_drift_raises_no_alarm_though_a_step_as_large_does(settings, free):
    settings = settings.replace(reaction_share=0.0)  # The step is made in the commands.
    size = 0.8 * np.eye(6)[5]
    ramp = free.command + np.outer(free.time / free.time[-1], size)
    assert not watch(settings, free.time, free.measured, ramp).alarm.any()
    step = free.command + np.outer(free.time > 2, size)
    assert watch(settings, free.time[:200], free.measured[:200], step[:200]).share_up(2, 3) > 0.3


def test_what_a_touch_leaves_behind_does_not_keep_the_alarm_up(settings, free):
    time = free.time[:300, None]
    touches = 15 * ((time > 1) & (time % 1 < 0.5)) * np.eye(6)[1]
    leftover = 0.6 * settings.contact_leftover * (time > 1) * np.eye(6)[4]
    run = watch(settings, time[:, 0], free.measured[:300], free.command[:300] + touches + leftover)
    assert run.rises == 5
    assert not run.alarm[run.time % 1 > 0.8].any()


@pytest.mark.parametrize("joint", [1, 2, 4])
def test_the_furthest_joint_that_feels_it_is_named(settings, free, joint):
    log = type(free)(*(each[:100] for each in free[:4]))
    torque = np.outer(log.time > 1, 12.0 * (np.arange(6) <= joint))
    seen = findings(settings, log, log.command - torque)[-1]
    assert (seen.touched_joint, seen.touched_link) == (f"joint_{joint + 1}", f"link_{joint + 1}")
    assert_allclose(seen.torque, torque[-1], atol=2)


def test_states_far_slower_than_in_calibration_cannot_tell(settings, free):
    rows = slice(0, 300, 3)
    run = watch(settings, free.time[rows], free.measured[rows], free.command[rows])
    assert not run.alarm.any()


def test_a_payload_is_learnt_and_forgotten_while_the_margins_hold(plant, settings, geared):
    stored = geared[1].read_bytes()
    result = carried(plant, settings, 1.0, seed=1, dither=0.0, hold=6.0)
    assert result.learnt_after < 3
    assert result.mass_error < 0.03
    assert result.error < 0.1
    assert result.broken < 0.05
    assert geared[1].read_bytes() == stored


def test_the_payloads_centre_is_found_unless_learning_is_off(plant, settings):
    centre = [0.03, -0.02, 0.08]

    def pick_up(plant, time):
        if time == 0:
            plant.set_payload(1.5, centre)

    log = plant.record(4, seed=4, event=pick_up)
    seen = findings(settings, log)[-1]
    assert not seen.alarm
    assert seen.payload.mass == pytest.approx(1.5, rel=0.03)
    assert_allclose(seen.payload.centre, centre, atol=0.015)
    unlearnt = findings(settings.replace(learn_payload=False), log)[-50:]
    assert any(each.alarm for each in unlearnt)
    assert not unlearnt[-1].payload.mass


def test_a_push_widens_the_sets_at_once_and_leaves_no_trace(plant, settings):
    def push(plant, time):
        plant.push(np.array([0, 25.0, 0]) * (1 <= time < 2))

    log = plant.record(3, seed=3, event=push)
    predictor = Predictor(settings)
    margins = {}
    errors = {}
    for row in range(140):
        plan = log.command[row : row + 10]
        if prediction := predictor.step(log.time[row], log.measured[row], plan[0], plan):
            margins[row] = prediction.margin(np.eye(12))[-1]
            errors[row] = np.abs(log.true[row + 10] - prediction.mean[-1])
    assert all((errors[row] < margins[row]).all() for row in range(54, 100))
    assert margins[54][0] > 10 * margins[45][0]
    assert margins[135][0] < 3 * margins[45][0]
    # The mean takes the push to last, so it is far better than the one from just before.
    during = np.median([np.linalg.norm(errors[row][:6]) for row in range(60, 88)])
    assert during < np.linalg.norm(errors[49][:6]) / 2


def test_a_node_that_falls_behind_finds_the_same(settings, free):
    commands = free.command + 8 * (free.time[:, None] > 1)
    results = []
    for stride in (1, 4):
        pipeline = Pipeline(settings, Robot.of(settings).model)
        for row in range(81):
            pipeline.log.add_state(row * 20_000_000, free.measured[row])
            pipeline.log.add_command(row * 20_000_000, commands[row])
            if row % stride == 0:
                pipeline.settle()
        results.append(pipeline.contact_estimate())
    assert results[0].alarm
    assert results[0].level == results[1].level
    assert_array_equal(results[0].torque, results[1].torque)


def test_a_payload_that_calibration_had_can_be_put_down(settings, free):
    commands = carrying(settings, free, np.full(len(free.time), -0.8))
    run = watch(settings, free.time[:250], free.measured[:250], commands[:250])
    assert run.payload[-1] == pytest.approx(-0.8, rel=0.15)


def carrying(settings, log, masses):
    """Return the commands that would give a log's motion with a changing mass at the tool."""
    model = Robot.of(settings).model
    body = ToolBody(model.links, Kinematics(model.description))
    accelerations = np.gradient(log.true[:, 6:], 0.02, axis=0)
    motion = zip(log.true[:, :6], log.true[:, 6:], accelerations, strict=True)
    return log.command + masses[:, None] * [body.regressor(*each)[:, 0] for each in motion]


def test_a_load_that_built_up_slowly_leaves_no_phantom_behind(settings, free):
    masses = np.where(free.time < 10, free.time / 10, 0)
    run = watch(settings, free.time, free.measured, carrying(settings, free, masses))
    assert run.payload[480] > 0.5
    assert run.payload[-1] == 0
    assert not run.alarm[-1]


def test_a_new_predictor_on_a_loaded_model_begins_without_the_payload(settings, free):
    first = Predictor(settings)
    unloaded = first.model.torque(free.true[0], np.zeros(6))
    commands = carrying(settings, free, np.ones(len(free.time)))
    for sample in zip(free.time[:400], free.measured, commands, strict=False):
        first.step(*sample)
    assert first.payload == pytest.approx(1, rel=0.15)
    assert np.abs(first.model.torque(free.true[0], np.zeros(6)) - unloaded).max() > 5
    second = Predictor(settings, first.model)
    assert_array_equal(second.model.torque(free.true[0], np.zeros(6)), unloaded)
    assert first.model.links.mass > second.model.links.mass + 0.8


def test_a_payload_changes_a_model_that_was_kept_but_no_earlier_prediction(settings, free):
    commands = carrying(settings, free, np.ones(len(free.time)))
    predictor = Predictor(settings)
    model, step = predictor.model, predictor.model.step
    unloaded = step(free.true[50], free.command[50])
    at_once = Predictor(settings)
    for row in range(400):
        sample = free.time[row], free.measured[row], commands[row], commands[row : row + 10]
        prediction = predictor.step(*sample)
        if row <= 20:
            early, twin = prediction, at_once.step(*sample)
    assert predictor.payload == pytest.approx(1, rel=0.15)
    assert_array_equal(early.state_jacobians, twin.state_jacobians)
    assert_array_equal(early.command_jacobians, twin.command_jacobians)
    assert model.links.mass == pytest.approx(at_once.model.links.mass + predictor.payload)
    assert np.abs(step(free.true[50], free.command[50]) - unloaded).max() > 0.01


def test_sets_that_cannot_be_widened_give_no_narrow_prediction(settings, free, monkeypatch):
    predictor = Predictor(settings)
    commands = free.command + 8 * (np.abs(free.time[:, None] - 1.2) < 0.2)
    monkeypatch.setattr(Disturbance, "covariance", lambda *_: -np.ones((1, 12, 12)))
    refused = []
    for row in range(150):
        was_alarmed = predictor.alarm
        try:
            predictor.step(free.time[row], free.measured[row], commands[row])
        except DrppError as error:
            refused.append(str(error))
        else:
            assert not was_alarmed
    assert 15 < len(refused) < 60
    assert "sets overflowed" in refused[0]


def test_one_wild_command_costs_no_later_prediction(settings, free):
    predictor = Predictor(settings)
    for row in range(60):
        command = free.command[row] + 1e8 * (row == 30)
        if row in range(30, 40):  # The filter and the correction read it for this long.
            with suppress(DrppError):
                predictor.step(free.time[row], free.measured[row], command)
        elif made := predictor.step(free.time[row], free.measured[row], command):
            assert np.abs(made.mean).max() < 1e3


def test_a_payloads_parameters_are_pinocchios():
    body = pinocchio.Inertia.FromBox(2.0, 0.1, 0.2, 0.3)
    body = pinocchio.SE3(pinocchio.exp3(np.array([0.3, -0.5, 1])), np.array([1, 2, 3.0])).act(body)
    payload = Payload.nearest(body.toDynamicParameters())
    assert_allclose(payload.centre, body.lever)
    assert_allclose(payload.inertia, body.inertia, atol=1e-12)
    assert_allclose(payload.parameters, body.toDynamicParameters())


@pytest.mark.parametrize("joints", [1, 2, 6, 7])
def test_the_wrench_is_finite_at_singularities_and_explains_what_it_can(joints):
    kinematics = Kinematics(Description(chain_urdf(joints)))
    rng = np.random.default_rng(joints)
    for size in (0, 1e-9, 1e-3, 1):  # The chain is stretched out at zero.
        position = size * rng.normal(size=joints)
        jacobian = kinematics.tool(position)[2]
        wrench = rng.normal(size=6) * [10, 10, 10, 1, 1, 1]
        torque = jacobian.T @ wrench + 0.01 * rng.normal(size=joints)
        error = np.full(joints, 0.05)
        seen = ContactEstimate(kinematics, position, True, 2, torque, error, "", Payload.none())
        assert np.linalg.norm(seen.wrench) < 3 * np.linalg.norm(wrench)
        assert_allclose(jacobian.T @ seen.wrench, torque, atol=0.1 + 0.05 * np.abs(torque).max())


@pytest.mark.parametrize(
    "changes", [{"torque_error": (0.0,) * 24}, {"parameter_uncertainty": (1.0,) * 5}]
)
def test_damaged_settings_are_refused_by_name(settings, changes):
    with pytest.raises(DrppError, match=next(iter(changes))):
        Predictor(settings.replace(**changes))
