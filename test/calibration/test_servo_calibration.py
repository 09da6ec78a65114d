"""Calibration for setpoints, on MuJoCo arms behind servo loops and on real ones."""

import json

import numpy as np
import pytest

from benchmarks import servos
from benchmarks.plants import ABSENT, BundledPlant, independent
from benchmarks.samples import chain_urdf, drpp
from drpp_ros import Predictor

TICK = 1e-3


@pytest.fixture(scope="module")
def with_effort():
    pytest.importorskip("mujoco")
    plant = BundledPlant(command_interface="position")
    return plant, *servos.calibrated_plant(plant, "position", seed=1, duration=16, effort=True)


def hobby_arm(setpoints, delay=0.03, lag=0.07, band=0.015, sag=-0.03, limit=1.2):
    """Step a servo of another form than the model's at 1 kHz, and read it coarsely at 50 Hz."""
    acting = np.vstack([np.tile(setpoints[0], (round(delay / TICK), 1)), setpoints.repeat(20, 0)])
    position = setpoints[0] + sag
    readings = []
    for tick in range(20 * len(setpoints)):
        if tick % 20 == 0:
            readings.append(np.round(position / 5e-4) * 5e-4)
        error = acting[tick] + sag - position
        position = position + TICK * np.clip((error - error.clip(-band, band)) / lag, -limit, limit)
    positions = np.array(readings)
    return servos.Motion(0.02 * np.arange(len(positions)), positions, positions, setpoints)


def waypoints(seed, count=900):
    rng = np.random.default_rng(seed)
    steps = rng.uniform(-0.3, 0.3, (count // 30, 2)).repeat(30, 0)
    return steps + 0.2 * np.sin(np.outer(0.02 * np.arange(count), [1.3, 2.1]))


def calibrated(motion, folder, urdf=None):
    names = [f"joint{joint}/{kind}" for kind in ("position", "command") for joint in (1, 2)]
    table = np.column_stack([motion.time, motion.measured, motion.command])
    np.savetxt(folder / "a.csv", table, "%.9g", ",", header=",".join(["time", *names]), comments="")
    (folder / "a.urdf").write_text(urdf or chain_urdf(2))
    return servos.calibrated([folder / "a.csv"], folder / "a.urdf", 0.02)


@pytest.fixture(scope="module")
def hobby(tmp_path_factory):
    return calibrated(hobby_arm(waypoints(0)), tmp_path_factory.mktemp("hobby"))


def test_it_finds_the_terms_from_positions_alone(hobby):
    response = np.add(hobby.command_delay, hobby.servo_lag)  # The mean time of a step response.
    assert response == pytest.approx(0.1, abs=0.005)
    assert hobby.servo_speed_limit == pytest.approx([1.2, 1.2], rel=0.05)
    assert hobby.servo_dead_band == pytest.approx([0.015, 0.015], abs=0.004)
    assert hobby.servo_offset == pytest.approx([-0.03, -0.03], abs=0.004)
    assert not hobby.has_alarm


def test_it_beats_a_regression_and_loses_under_the_wrong_setpoints(hobby):
    regression = servos.JointRidges([hobby_arm(waypoints(0))], "position")
    other = hobby_arm(waypoints(1, 450))
    ours, theirs, _, broken = servos.compared(hobby, regression, [other])
    assert ours < 0.3 * theirs
    assert broken <= 0.05
    wrong, *_ = servos.compared(hobby, regression, [other._replace(command=waypoints(2, 450))])
    assert wrong > 20 * ours


def test_a_limit_that_the_motion_never_met_is_not_invented(tmp_path):
    smooth = 0.4 * np.sin(np.outer(0.02 * np.arange(700), [1.3, 2.1]))
    assert calibrated(hobby_arm(smooth, limit=9), tmp_path).servo_speed_limit == (0, 0)


def test_a_long_delay_is_found(tmp_path):
    fitted = calibrated(hobby_arm(waypoints(0, 600), delay=0.13), tmp_path)
    assert fitted.command_delay == pytest.approx(0.13, abs=0.015)


def test_a_joint_that_wraps_around_is_predicted_across_the_cut(tmp_path):
    def wrapped(motion):
        angles = [(each + np.pi) % (2 * np.pi) - np.pi for each in motion[1:]]
        return servos.Motion(motion.time, *angles)

    urdf = chain_urdf(2).replace("revolute", "continuous")
    fitted = calibrated(wrapped(hobby_arm(np.pi + waypoints(0, 600))), tmp_path, urdf)
    run = servos.replay(fitted, wrapped(hobby_arm(np.pi + waypoints(1, 300))))
    assert np.abs(np.sin(run.errors / 2)).max() < 0.01


@pytest.mark.parametrize("change", [[1, -1], [1, 57.3]], ids=["sign", "degrees"])
def test_setpoints_that_a_joint_does_not_follow_are_refused(tmp_path, change):
    motion = hobby_arm(waypoints(0, 300))
    with pytest.raises(RuntimeError, match=r"does not follow the command.*: joint2\n"):
        calibrated(motion._replace(command=motion.command * change), tmp_path)


def test_a_jump_has_its_true_effect_after_a_smooth_calibration(with_effort):
    plant, fitted, _ = with_effort
    log = plant.record(2, seed=5)
    predictor = Predictor(fitted)
    now = len(log.time) - 11
    for row in range(now):
        predictor.step(log.time[row], log.measured[row], log.command[row])
    predictor.observe(log.time[now], log.measured[now])
    plan = log.command[now : now + 10]
    jump = 0.01 * (np.arange(10) >= 2)[:, None]  # Three times that saturates the drives.
    predicted = predictor.predict(plan + jump).mean - predictor.predict(plan).mean

    plant.reset()
    for command in log.command[:now]:
        plant.apply(command)
    states = []
    for command in plan + jump:
        plant.apply(command)
        states.append(plant.state)
    true = np.array(states) - log.true[now + 1 :]
    assert not predicted[:2].any()
    assert np.sqrt(np.mean((predicted - true)[2:, :6] ** 2)) < 0.1 * 0.01


def test_a_measured_effort_gives_contacts_and_payloads(with_effort):
    plant, fitted, _ = with_effort

    def event(plant, time):
        plant.push(np.array([0, 25.0, 0]) * (2 <= time < 3))
        plant.set_payload(1.0 * (time >= 4.5))

    log = plant.record(9, seed=6, event=event)
    predictor = Predictor(fitted)
    alarms = []
    for time, state, command, effort in zip(*log[:2], log.command, log.effort, strict=True):
        predictor.step(time, state, command, effort=effort)
        alarms.append(predictor.alarm)
    alarms = np.array(alarms)
    assert not alarms[log.time < 2].any()
    assert alarms[(log.time > 2.2) & (log.time < 3)].all()
    assert not alarms[(log.time > 3.5) & (log.time < 4.5)].any()
    assert predictor.payload == pytest.approx(1.0, rel=0.15)


def test_evaluate_reads_the_setpoints_and_the_effort(tmp_path):
    pytest.importorskip("mujoco")
    plant = BundledPlant(command_interface="velocity")
    plant.write_csv(plant.record(12, seed=1), tmp_path / "a.csv")
    options = "--urdf", plant.urdf, "--horizon", 3, "--command-interface", "velocity"
    drpp("calibrate", tmp_path / "a.csv", *options, "--out", tmp_path / "a.yaml")

    def push(plant, time):
        plant.push(np.array([0, 12.0, 0]) * (3 <= time < 3.6))

    plant.write_csv(plant.record(5, seed=2, event=push), tmp_path / "b.csv")
    drpp("evaluate", tmp_path / "b.csv", "--config", tmp_path / "a.yaml", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    ((start, end),) = summary["alarms"]
    assert (start, end) == pytest.approx((3, 3.6), abs=0.2)
    last = summary["under_plans"][-1]
    assert last["velocity_rms"] < 0.7 * last["constant_velocity_rms"]
    assert len(summary["explained_torque"]) == 6


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_an_independent_stiff_arm(interface):
    if independent("servo") is None:
        pytest.skip(ABSENT)
    plant = independent("servo").ServoPlant("ur10", 1, interface)
    fitted, log = servos.calibrated_plant(plant, interface, seed=1, duration=20)
    regression = servos.JointRidges([log], interface)
    ours, theirs, _, broken = servos.compared(fitted, regression, [plant.record(8, seed=2)])
    assert ours < theirs
    assert broken <= 0.05


def test_a_real_humanoid_arm_without_velocities_or_efforts(data):
    fitted, regression = servos.real_arm("g1", servos.G1_FITTED, 0.0333)
    motions = servos.real_runs("g1", servos.G1_HELD_OUT[:3], fitted)
    ours, theirs, _, broken = servos.compared(fitted, regression, motions)
    assert ours < theirs
    assert broken <= 0.05
