"""Arms with effects that rigid bodies lack: a made-up one, and the independent ones in MuJoCo."""

import numpy as np
import pytest
from scipy.signal import lsim
from swinging_arm import DT, calibrate, swing

from benchmarks import plans, worn
from benchmarks.plants import ABSENT, independent
from drpp_ros import Predictor


@pytest.fixture(scope="module")
def recording():
    return swing(12)


def test_a_clean_recording_gets_no_new_term_and_a_table_of_its_rollouts(
    tmp_path, recording, capsys
):
    settings = calibrate(tmp_path, recording, "--horizon", 5)
    assert (settings.velocity_lag, settings.pose_torque, settings.root_damping) == (0, (), ())
    printed = capsys.readouterr()
    table = printed.out.partition("Under the commands")[2].partition("Held-out torque")[0]
    ratios = [float(line.split()[-1]) for line in table.splitlines() if "elbow" in line]
    assert len(ratios) == 1
    assert ratios[0] < 0.1
    assert "constant velocity predicts better" not in printed.err


def test_a_joint_that_constant_velocity_beats_is_named(tmp_path, recording, capsys):
    torque = recording.torque.copy()
    torque[:, 0] += 30 * np.random.default_rng(0).normal(size=len(torque))
    calibrate(tmp_path, recording._replace(torque=torque), "--horizon", 5, "--force")
    warnings = " ".join(capsys.readouterr().err.split())
    assert "waist" in warnings.partition("constant velocity predicts better")[2][:200]


def test_a_filter_on_the_velocity_is_no_command_delay(tmp_path, recording):
    lag = 0.015
    filtered = [lsim(([1], [lag, 1]), each, recording.time)[1] for each in recording.velocity.T]
    late = recording._replace(velocity=np.transpose(filtered))
    settings = calibrate(tmp_path, late._make(each[10:] for each in late))
    assert settings.velocity_lag == pytest.approx(lag, rel=0.1)
    assert settings.command_delay < 0.003

    predictor = Predictor(settings)
    errors = []
    for row in range(10, 200):
        command = late.torque[row]
        if made := predictor.step(row * DT, late.states[row], command, [command]):
            errors.append(made.mean[0, 3:] - recording.velocity[row + 1])
    assert np.std(errors) < 0.25 * np.std(late.velocity - recording.velocity)


def test_a_cable_is_not_taken_for_inertia(tmp_path, recording):
    def with_cable(motion):
        torque = motion.torque.copy()
        torque[:, 0] += 2 * np.tanh(motion.position[:, 0] + motion.velocity[:, 0] * DT / 2)
        return motion._replace(torque=torque)

    settings = calibrate(tmp_path, with_cable(recording))
    assert np.reshape(settings.pose_torque, (3, 3)).any(1).tolist() == [True, False, False]
    other = with_cable(swing(6, seed=1))
    needed = Predictor(settings).model.torque(other.states, other.acceleration)
    acting = (other.torque[1:] + other.torque[:-1]) / 2
    assert np.median(np.abs(needed[1:] - acting)[:, 0]) < 0.05


@pytest.mark.parametrize(
    ("case", "arm", "most"),
    [("idle", "ur10", 0.1), ("CompensatedPlant", "panda", 0.08), ("flex+limits", "ur10", 0.12)],
)
def test_plans_are_predicted_on_a_worn_arm(case, arm, most):
    if independent("worn") is None:
        pytest.skip(ABSENT)
    plant = worn.make_plant(case, arm, seed=5)
    settings, calibration_log, _ = worn.calibrate(plant, seed=5)
    assert list(settings.joints) == plant.joints
    assert min(settings.friction) > 0.05
    assert min(settings.rotor_inertia) > 0.01
    dither = 0.0 if case in worn.WITHOUT_DITHER else worn.dither(calibration_log)
    log = worn.at_the_encoders(plant.record(10, seed=6, dither=dither))
    run = plans.predict(settings, log)
    assert plans.over_constant_velocity(log, run.rows, run.errors[:, -1]) < most
    assert plans.most_broken(run) <= 0.05
    assert run.alarms.mean() <= 0.01
