import numpy as np
import pytest

from benchmarks import calibrated_mpc, closed_loop
from benchmarks.plants import BundledPlant
from drpp_ros import DrppError, Predictor, PredictorSettings
from drpp_ros.models.robot import Robot
from drpp_ros.mpc.constraints import no_margin
from drpp_ros.mpc.controller import Mpc
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import MpcSettings

GEARED = {"dt": 0.02, "substeps": 1, "friction": [6, 8, 6, 3, 2, 1], "wall_normal": ()}


@pytest.fixture
def mpc():
    return Mpc(load_settings(MpcSettings, "mpc"))


def at_rest(mpc):
    return np.concatenate([mpc.reference.centre, np.zeros(6)])


def constant_margin(size):
    return lambda normals: np.full(normals.shape[:2], size)


def drive(mpc, state, tightening, steps):
    statuses = []
    for step in range(steps):
        plan = mpc.plan(mpc.robot.model.dt * step, state, tightening)
        assert (np.abs(plan.commands) <= mpc.robot.model.description.max_effort).all()
        state = mpc.robot.model.step(state, plan.commands[0])
        statuses.append(plan.status)
    return state, statuses


@pytest.mark.parametrize("constraint", ["joint limit", "wall"])
def test_only_robust_margins_keep_the_risk(constraint):
    robust = closed_loop.run(constraint, "robust", 400)
    nominal = closed_loop.run(constraint, "nominal", 400)
    assert robust.pressed_steps > 80
    assert robust.violation_rate <= 0.05 < 0.2 < nominal.violation_rate
    assert robust.braking_steps == 0


def test_it_rests_one_margin_short_of_the_limit(mpc):
    state, statuses = drive(mpc, at_rest(mpc), constant_margin(0.03), 150)
    assert mpc.reference(7.5)[0][2] > 2.5
    assert state[2] == pytest.approx(2.4 - 0.03, abs=1e-3)
    assert set(statuses) == {"tracking"}


@pytest.mark.parametrize(
    ("tightening", "status"),
    [(None, "stale"), (constant_margin(50.0), "infeasible")],
)
def test_it_brakes_and_says_why(mpc, tightening, status):
    moving = at_rest(mpc)
    moving[6:] = [-2, 0, 0, 1, 0, 0]
    state, statuses = drive(mpc, moving, tightening, 6)
    assert statuses[0] == status
    assert np.abs(state[6:]).max() < 0.1


def test_it_creeps_back_from_beyond_a_limit(mpc):
    beyond = at_rest(mpc)
    beyond[2] = 2.6
    state, statuses = drive(mpc, beyond, no_margin, 40)
    assert statuses[0] == "recovering"
    assert statuses[-1] == "tracking"
    assert state[2] < 2.4


def test_it_needs_an_arm_and_a_horizon():
    for config, cause in (("linear", "urdf"), ("default", "horizon")):
        with pytest.raises(DrppError, match=cause):
            Mpc(load_settings(MpcSettings, config))
    with pytest.raises(DrppError, match="horizon of at least 11"):
        Mpc(load_settings(MpcSettings, "mpc", command_delay=0.5))


def geared_mpc(**changes):
    return Mpc(load_settings(MpcSettings, "mpc", **GEARED | changes))


def test_it_moves_joints_that_are_stuck():
    mpc = geared_mpc(reference_amplitude=[0] * 6)
    start = at_rest(mpc)
    start[:6] += 0.01
    _, _, by_command = mpc.robot.model.linearize(start, mpc.plan(0, start, None).commands)
    assert np.abs(by_command).max() < 1e-6
    state, _ = drive(mpc, start, no_margin, 50)
    assert np.abs(state - at_rest(mpc))[:6].max() < 2e-4


def test_braking_holds_an_arm_with_less_friction_than_the_model():
    mpc = geared_mpc()
    arm = geared_mpc(friction=0.8 * np.array(GEARED["friction"])).robot.model
    state = at_rest(mpc)
    state[6:] = 0.05
    for step in range(10):
        state = arm.step(state, mpc.plan(arm.dt * step, state, None).commands[0])
    assert not state[6:].any()


def test_commands_and_their_limits_are_in_the_recordings_units():
    scale = np.array([10, -10, 0.5, -2, 1, 4])
    in_torque = geared_mpc()
    in_current = geared_mpc(effort_scale=scale)
    state = at_rest(in_torque)
    state[6] = 2.9  # Fast enough that a drive saturates.
    for tightening in (None, no_margin):
        torques = in_torque.plan(0, state, tightening).commands
        currents = in_current.plan(0, state, tightening).commands
        assert np.abs(torques[:, 0]).max() == pytest.approx(60, abs=0.1)
        assert currents * scale == pytest.approx(torques, abs=0.05)


def overshoot(mpc, delay, steps=60):
    """Drive joint 3 into its limit on an arm that steps by half of `dt`. Return how far past."""
    arm = geared_mpc(dt=0.01).robot.model
    state = at_rest(mpc)
    under_way = [arm.torque(state, np.zeros(6))] * round(delay / arm.dt)
    positions = []
    for step in range(steps):
        command = mpc.plan(0.02 * step, state, no_margin).commands[0]
        for _ in range(2):
            under_way.append(command)
            state = arm.step(state, under_way.pop(0))
        positions.append(state[2])
    return max(positions) - 2.4


@pytest.mark.parametrize("delay", [0.03, 0.06])
def test_it_counts_on_the_commands_that_are_under_way(delay):
    beyond = {
        "reference_centre": [0, -0.4, 2.3, 0, 0.3, 0],
        "reference_amplitude": [0, 0, 0.6, 0, 0, 0],
        "reference_frequency": [0.4] * 6,
    }
    assert abs(overshoot(geared_mpc(command_delay=delay, **beyond), delay)) < 2e-4
    assert overshoot(geared_mpc(**beyond), delay) > 6e-4


def test_it_follows_a_predictor_that_knows_of_a_load():
    load = {"torque_offset": [9, -12, 9, 5, 3, 2]}
    mpc = geared_mpc()
    settings = load_settings(PredictorSettings, "mpc", **GEARED, **load)
    predictor = Predictor(settings)
    arm = Robot.of(settings).model
    state = at_rest(mpc)
    for step in range(50):
        time = arm.dt * step
        commands = mpc.plan(time, state, no_margin).commands
        mpc.observe(time, predictor.step(time, state, commands[0], commands).mean)
        state = arm.step(state, commands[0])
    assert state[:6] == pytest.approx(mpc.reference(1.0)[0], abs=3e-3)


PUSH = np.array([0.0, 20.0, 0.0])


@pytest.mark.parametrize(
    ("pushed", "loaded"),
    [
        pytest.param((0, 0), (0, 0), id="alone"),
        pytest.param((1, 2), (0, 0), id="after a push"),
        pytest.param((1, 3.5), (0, 0), id="under a push"),
        pytest.param((2.3, 3.5), (0, 0), id="pushed while braking"),
        pytest.param((0, 0), (0.2, 9), id="with a learnt payload"),
        pytest.param((0, 0), (0.2, 2.3), id="put down while braking"),
        pytest.param((0, 0), (2.3, 9), id="picked up while braking"),
    ],
)
def test_without_the_predictor_it_stops_and_holds_and_then_tracks_again(geared, pushed, loaded):
    """The predictor is down from 2 s to 4.5 s. The events are from and until, in seconds."""
    _, config, _ = geared
    plant = BundledPlant(push=[*pushed, *PUSH], payload=[*loaded, 0.6])
    mpc = Mpc(calibrated_mpc.free_motion(plant, config))
    predictor = Predictor(config)
    tightening = None
    path = []
    for step in range(375):
        time = 0.02 * step
        is_down = 100 <= step < 225
        plan = mpc.plan(time, plant.measure(), None if is_down else tightening)
        if is_down:
            assert plan.status == "stale"
            assert predictor.payload == pytest.approx(0.6 * (loaded[0] == 0.2), abs=0.1)
            path.append(mpc.robot.kinematics.tool(plant.state[:6])[0])
        elif prediction := predictor.step(time, plant.measure(), plan.commands[0], plan.commands):
            mpc.observe(time, prediction.mean)
            tightening = closed_loop.tightening_of(prediction, "robust", 0.05)
        plant.apply(plan.commands[0])

    assert np.linalg.norm(np.array(path) - path[0], axis=1).max() < 0.15
    assert np.linalg.norm(path[-1] - path[-10]) < 2e-3
    assert plan.status == "tracking"
    assert plant.state[:6] == pytest.approx(mpc.reference(7.5)[0], abs=0.02)
