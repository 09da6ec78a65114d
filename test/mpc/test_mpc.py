import cvxpy as cp
import numpy as np
import pytest

from benchmarks import calibrated_mpc, closed_loop, servos, worn
from benchmarks.plants import ABSENT, BundledPlant, independent
from drpp_ros import DrppError, Predictor, PredictorSettings
from drpp_ros.models.robot import Robot
from drpp_ros.mpc.constraints import no_margin
from drpp_ros.mpc.controller import Mpc
from drpp_ros.mpc.quadratic_program import Constraints, QuadraticProgram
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
    assert robust.violation_rate <= 0.05 < 0.1 < nominal.violation_rate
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


def delayed_run(mpc, delay):
    """Swing joint 3 into its limit, on an arm that steps by half of `dt`. Return its errors."""
    arm = geared_mpc(dt=0.01).robot.model
    state = at_rest(mpc)
    under_way = [arm.torque(state, np.zeros(6))] * round(delay / arm.dt)
    errors = []
    for step in range(80):
        command = mpc.plan(0.02 * step, state, no_margin).commands[0]
        errors.append(state[2] - min(mpc.reference(0.02 * step)[0][2], 2.4))
        for _ in range(2):
            under_way.append(command)
            state = arm.step(state, under_way.pop(0))
    return np.array(errors)


@pytest.mark.parametrize("delay", [0.03, 0.06])
def test_it_counts_on_the_commands_that_are_under_way(delay):
    def errors(centre, **known):
        swing = {"reference_amplitude": [0, 0, 0.6, 0, 0, 0], "reference_frequency": [0.4] * 6}
        mpc = geared_mpc(reference_centre=[0, -0.4, centre, 0, 0.3, 0], **swing, **known)
        return delayed_run(mpc, delay)

    assert errors(2.3, command_delay=delay)[:60].max() < 2e-4
    assert np.abs(errors(1.0, command_delay=delay)).max() < 0.3 * np.abs(errors(1.0)).max()


def test_it_takes_up_a_load_that_its_model_lacks():
    load = {"torque_offset": [9, -12, 9, 5, 3, 2]}
    mpc = geared_mpc()
    settings = load_settings(PredictorSettings, "mpc", **GEARED, **load)
    predictor = Predictor(settings)
    arm = Robot.of(settings).model
    state = at_rest(mpc)
    for step in range(75):
        time = arm.dt * step
        commands = mpc.plan(time, state, no_margin).commands
        mpc.observe(time, predictor.step(time, state, commands[0], commands).mean)
        state = arm.step(state, commands[0])
    assert state[:6] == pytest.approx(mpc.reference(1.5)[0], abs=3e-3)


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

    # A new push takes 95% of the wrist's torque, so the wrist gives way before it is held.
    farthest = 0.25 if pushed[0] > 2 else 0.08
    assert np.linalg.norm(np.array(path) - path[0], axis=1).max() < farthest
    assert np.linalg.norm(path[-1] - path[-10]) < 2e-3
    assert plan.status == "tracking"
    assert plant.state[:6] == pytest.approx(mpc.reference(7.5)[0], abs=0.02)


def test_during_a_contact_it_creeps_and_afterwards_it_catches_up(geared):
    _, config, _ = geared
    plant = BundledPlant(push=[2, 3.5, *PUSH])
    mpc = Mpc(calibrated_mpc.with_wall(calibrated_mpc.free_motion(plant, config), 7))
    predictor = Predictor(config)
    tightening = None
    statuses = []
    speeds = []
    for time in 0.02 * np.arange(275):
        plan = mpc.plan(time, plant.measure(), tightening, predictor.alarm)
        if prediction := predictor.step(time, plant.measure(), plan.commands[0], plan.commands):
            mpc.observe(time, prediction.mean)
            tightening = closed_loop.tightening_of(prediction, "robust", 0.05)
        plant.apply(plan.commands[0])
        statuses.append(plan.status)
        speeds.append(np.abs(plant.state[6:]).max())
    assert statuses.count("infeasible") < 5  # The drives saturate as the push begins.
    assert set(statuses[115:175]) == {"slowed"}
    assert max(speeds[125:175]) < 0.3 < max(speeds[:100])
    assert set(statuses[225:]) == {"tracking"}
    assert mpc.is_pressing(5.5) or plant.state[:6] == pytest.approx(mpc.reference(5.5)[0], abs=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_the_program_finds_what_cvxpy_finds(seed):
    rng = np.random.default_rng(seed)
    start, goal = rng.normal(size=4), rng.normal(size=(5, 6))
    normals, limits = rng.normal(size=(5, 3, 6)), rng.normal(size=(5, 3)) + 2 - seed / 2
    found = QuadraticProgram(5, 2, 0.1, 3.0).solve(start, goal, Constraints(normals, limits))

    motion = cp.Variable((5, 6))
    rules = []
    position, velocity = start[:2], start[2:]
    for row, each_normals, each_limits in zip(motion, normals, limits, strict=True):
        rules.append(row[:2] == position + 0.1 * velocity + 0.005 * row[4:])
        rules += [row[2:4] == velocity + 0.1 * row[4:], each_normals @ row <= each_limits]
        position, velocity = row[:2], row[2:4]
    cost = cp.sum_squares((motion - goal) @ np.diag(np.repeat([9.0, 3.0, 1.0], 2)))
    cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)
    assert (found is None) == (motion.value is None)
    assert found is None or found == pytest.approx(motion.value, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("case", ["flex", "position"])
def test_it_keeps_a_wall_on_an_independent_arm_that_is_not_rigid(case):
    if independent("worn") is None:
        pytest.skip(ABSENT)
    if case == "flex":
        plant = worn.make_plant(case, "ur10", 1)
        config, _, _ = worn.calibrate(plant, 1)
    else:
        plant = independent("servo").ServoPlant("ur10", 1)
        config, _ = servos.calibrated_plant(plant, case, 1, duration=16)
    settings = calibrated_mpc.free_motion(plant, config)
    gears = worn.gears_of(plant, "ur10")
    free = calibrated_mpc.run(plant, config, settings, 4, **gears)
    pressed = calibrated_mpc.run(plant, config, calibrated_mpc.with_wall(settings, 8), 8, **gears)
    assert np.sqrt(np.mean(free.errors**2)) < 0.015
    assert np.mean(pressed.clearances < 0) <= 0.05
    assert pressed.clearances.mean() < 0.01
    assert pressed.chatter < 0.3
    walled = calibrated_mpc.with_wall(settings, 8)
    closer = calibrated_mpc.run(plant, config, walled, 8, "calibrated", **gears)
    assert np.mean(closer.clearances < 0) <= 0.1  # About the risk, in some 140 steps.
    assert closer.clearances.mean() < pressed.clearances.mean()
