"""Calibration on the simulated worn arm, whose truth is known."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.samples import ARM, drpp, simulated
from drpp_ros import Predictor, PredictorSettings
from drpp_ros.cli.main import main
from drpp_ros.models.robot import Robot
from drpp_ros.models.urdf import read_urdf
from drpp_ros.recordings.csv_file import write_csv
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator

WORN = load_settings(SimulatorSettings, "worn")
JOINTS = [f"joint_{index}" for index in range(1, 7)]


def calibrated(folder, states, commands, *options):
    write_csv(
        folder / "r.csv", JOINTS, zip(0.01 * np.arange(len(states)), states, commands, strict=True)
    )
    status = main(
        [
            "calibrate",
            str(folder / "r.csv"),
            "--urdf",
            ARM,
            "--out",
            str(folder / "r.yaml"),
            *options,
        ]
    )
    return None if status else load_settings(PredictorSettings, folder / "r.yaml")


def warmed_up(config, states, commands):
    predictor = Predictor(config)
    for step, sample in enumerate(zip(states[:-1], commands[:-1], strict=True)):
        predictor.step(0.01 * step, *sample)
    return predictor


def test_it_finds_what_the_urdf_lacks(calibration):
    found = load_settings(PredictorSettings, calibration, pytest.fail)
    for name in ("rotor_inertia", "damping", "friction"):
        assert_allclose(getattr(found, name), getattr(WORN, name), rtol=0.1)
    assert_allclose(found.torque_offset, WORN.torque_offset, atol=0.05)
    assert found.command_delay == pytest.approx(WORN.command_delay, abs=0.002)
    assert (found.format_version, found.region, found.gravity_compensated) == (4, "adaptive", False)


@pytest.mark.parametrize("dither", [0.0, 0.5])
def test_a_change_in_torque_moves_the_prediction_as_physics_says(tmp_path, dither):
    settings = calibrated(tmp_path, *simulated("worn", 1200, dither=dither))
    (states, commands), truth = simulated("worn", 301, dither=dither, seed=5), Robot.of(WORN).model

    def true_next(command):  # The command acts 10 ms late.
        return truth.step(truth.step(states[-1], commands[-2]), command)

    def predicted(command):
        return warmed_up(settings, states, commands).step(3.0, states[-1], command).mean[0]

    tried = commands[-1] + np.outer([0, 0.02, 1.0], [1, -1, 1, 0.5, -0.5, 0.2])
    ours, true = (np.array([each(one)[6:] for one in tried]) for each in (predicted, true_next))
    for size in (1, 2):
        effect = true[size] - true[0]
        assert np.linalg.norm(ours[size] - ours[0] - effect) < 0.15 * np.linalg.norm(effect)
    assert settings.torque_effect_kept().min() > 0.9


def test_a_plan_acts_in_full_at_every_step(calibration):
    (states, commands), truth = simulated("worn", 301, seed=5), Robot.of(WORN).model
    plan = commands[-1] + np.outer([0.5, -1, 1], [1, -1, 1, 0.5, -0.5, 0.2])
    prediction, state = (
        warmed_up(calibration, states, commands).step(3.0, states[-1], commands[-1], plan),
        states[-1],
    )
    for command in [commands[-2], *plan.repeat(2, 0)[:-1]]:
        state = truth.step(state, command)
    assert np.abs(prediction.mean[-1] - state).max() < 0.005 < np.abs(state - states[-1]).max() / 10


def test_so_does_the_command_that_comes_with_it_even_where_the_torque_was_noisy(calibration):
    settings, (states, commands) = (
        load_settings(PredictorSettings, calibration),
        simulated("worn", 31),
    )
    weights = np.reshape(settings.correction_weights, (3, 12, -1))
    weights[..., -1] = -0.85

    def effect(settings, planned):
        before, after = (
            warmed_up(settings, states, commands)
            .step(0.3, states[-1], each, [each] if planned else None)
            .mean[:, 6:]
            for each in (commands[-1], commands[-1] + 0.02)
        )
        return after - before

    noisy = settings.replace(correction_weights=weights.ravel())
    physical = effect(settings.replace(correction_lags=()), True)
    assert_allclose(
        effect(noisy, False)[0], 0.15 * physical[0], atol=0.05 * np.abs(physical[0]).max()
    )
    assert_allclose(effect(noisy, True), physical, atol=0.05 * np.abs(physical).max())


def test_steps_past_the_calibrated_horizon_are_propagated(calibration):
    states, commands = simulated("worn", 31)
    short, long = (
        warmed_up(
            load_settings(PredictorSettings, calibration, horizon=horizon), states, commands
        ).step(0.3, states[-1], commands[-1])
        for horizon in (3, 8)
    )
    assert_allclose(long.mean[:3], short.mean)
    assert_allclose(long.covariance[:3], short.covariance)
    gains = np.diff(long.mean[1:, 6:], axis=0)
    assert_allclose(gains, gains[:1].repeat(6, 0))
    assert (np.diff(np.linalg.slogdet(long.covariance[2:])[1]) > 0).all()
    assert (np.diff(long.margin(np.eye(12)[:6]), axis=0) > 0).all()


def test_a_lasting_load_keeps_the_alarm_up_and_is_not_learnt(calibration):
    simulator, predictor = Simulator(WORN.replace(seed=9)), Predictor(calibration)
    alarms, sizes = [], []
    for step in range(1200):
        command = simulator.command()
        if prediction := predictor.step(0.01 * step, simulator.state, command):
            sizes.append(np.trace(prediction.ellipsoid[0]))
        alarms.append(predictor.alarm)
        simulator.step(command - np.array([0, 6, 4, 0, 2, 0]) * (300 <= step < 900))
    assert not any(alarms[:300] + alarms[930:])
    assert all(alarms[310:900])
    assert np.median(sizes[-100:]) < 3 * np.median(sizes[50:250])


def test_lost_samples_do_not_ruin_a_calibration_from_clean_ones(tmp_path):
    quiet = {"dither": 0, "joint_covariance": [1e-16, 0, 0, 1e-10], "gamma0": 0}
    # Without any noise, learning would take the lost commands for 2% more friction.
    settings = calibrated(tmp_path, *simulated("worn", 1200, **quiet)).replace(friction_drift=0.0)
    states, commands = simulated("worn", 800, seed=1, **quiet)
    kept, errors, distances = np.flatnonzero(np.random.default_rng(0).random(798) > 0.1), [], []
    for each in (
        settings,
        settings.replace(fallback_covariance=()),
        settings.replace(fallback_weights=()),
    ):
        predictor = Predictor(each)
        pairs = [(predictor.step(0.01 * k, states[k], commands[k]), states[k + 2]) for k in kept]
        scores = [made.score(1, state - made.mean[0]) for made, state in pairs if made]
        errors.append(np.std([score.error[6:] for score in scores]))
        distances.append(max(score.distance for score in scores))
    constant_acceleration = np.std(states[4:, 6:] - 2 * states[2:-2, 6:] + states[:-4, 6:])
    assert errors[0] < min(constant_acceleration, errors[2] / 2)
    assert distances[0] < 15 < distances[1]

    whole, holed = [], []
    for scores, steps in ((whole, range(300)), (holed, [*range(100), *range(101, 300)])):
        predictor = Predictor(settings)
        for k in steps:
            predictor.step(0.01 * k, states[k], commands[k])
            scores += [score.log_score for score in predictor.scores]
    assert np.mean(holed) > np.mean(whole) - 5


def test_one_wild_torque_neither_blinds_the_alarm_nor_widens_the_set(tmp_path, capsys):
    states, commands = simulated("worn", 2000)
    clean = calibrated(tmp_path, states, commands)
    commands = commands.copy()
    commands[700, 1] += 1000
    spoilt = calibrated(tmp_path, states, commands)
    assert re.search(
        r"wild torque, the first at the time 7.0\d, is left out", capsys.readouterr().err
    )
    both = spoilt, clean
    assert_allclose(*(each.array("torque_error", 6, 4)[:, 0] for each in both), rtol=1)
    assert_allclose(*(each.array("covariance", 12, 12).diagonal() for each in both), rtol=1)


def test_degrees_and_missing_torques_are_noticed(tmp_path, capsys):
    states, commands = simulated("worn", 200)
    calibrated(tmp_path, np.degrees(states), commands)
    assert calibrated(tmp_path, states, 0 * commands) is None
    assert re.search(
        "not degrees.*every recorded torque is zero", capsys.readouterr().err, re.DOTALL
    )


def test_a_joint_that_is_mimicked_is_not_locked_in_silence(tmp_path, capsys):
    rod = """<link name="rod"/><joint name="rod" type="continuous">
        <parent link="base_link"/><child link="rod"/><mimic joint="{}"/></joint></robot>"""
    for leader, said in (
        ("joint_2", "joint_2 carries other joints"),
        ("joint_6", "Coupled by <mimic>, so locked: joint_6 at"),
    ):
        (tmp_path / "arm.urdf").write_text(read_urdf(ARM).replace("</robot>", rod.format(leader)))
        found = calibrated(tmp_path, *simulated("worn", 100), "--urdf", str(tmp_path / "arm.urdf"))
        assert (found is None, said in capsys.readouterr().err) == (leader == "joint_2", True)


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_velocities_that_a_driver_only_fills_in_are_estimated(tmp_path, filler):
    states, commands = simulated("worn", 600)
    states[:, 6:] = filler
    found = calibrated(tmp_path, states, commands)
    assert found.estimate_velocity
    assert_allclose(found.rotor_inertia, WORN.rotor_inertia, rtol=0.3)


def test_a_column_that_is_missing_for_one_joint_is_named(calibration, tmp_path, capsys):
    states, commands = simulated("worn", 200)
    spoilt = commands.copy()
    spoilt[:, 4] = np.nan
    assert calibrated(tmp_path, states, spoilt) is None
    assert "no command for joint_5" in capsys.readouterr().err
    states[:, 7] = np.nan
    assert calibrated(tmp_path, states, commands).estimate_velocity
    with pytest.raises(RuntimeError, match="velocity of joint_2 is missing"):
        drpp("evaluate", tmp_path / "r.csv", "--config", calibration, "--out", tmp_path)


def test_a_velocity_with_the_wrong_sign_is_noticed(tmp_path, capsys):
    states, commands = simulated("worn", 200)
    states[:, 8] *= -1
    assert calibrated(tmp_path, states, commands).estimate_velocity
    assert "-1 times it on joint_3." in capsys.readouterr().err


@pytest.mark.parametrize("factor", [-1, 0.1])
def test_torques_with_the_wrong_sign_or_unit_are_noticed(tmp_path, capsys, factor):
    states, commands = simulated("worn", 800)
    calibrated(tmp_path, states, factor * commands)
    assert float(
        re.search(r"torques are (\S+) times", capsys.readouterr().err)[1]
    ) == pytest.approx(factor, rel=0.1)


def test_it_sees_that_the_robot_adds_gravity_itself(tmp_path, capsys):
    assert calibrated(
        tmp_path, *simulated("worn", 600, gravity_compensated=True)
    ).gravity_compensated
    assert "gravity_compensated" in capsys.readouterr().err


def test_it_fits_stamps_that_slip(tmp_path):
    states, commands = simulated("worn", 1000)
    states[:, :6] += np.random.default_rng(0).normal(0, 0.001, (1000, 1)) * states[:, 6:]
    assert calibrated(tmp_path, states, commands).stamp_jitter[0] == pytest.approx(0.001, rel=0.5)


def test_it_warns_of_motion_that_is_short_or_still_and_refuses_too_little(tmp_path, capsys):
    states, commands = simulated("default", 1, reference_amplitude=[0] * 6)
    still = calibrated(tmp_path, states.repeat(200, 0), commands.repeat(200, 0))
    assert still.damping == (0.05,) * 6
    warnings = capsys.readouterr().err
    assert all(
        text in warnings
        for text in ("too short", "Too still to identify friction", "rotor inertia")
    )
    before = (tmp_path / "r.yaml").read_text()
    for count, options, cause in (
        (10, [], "too short"),
        (200, ["--dt", "0.004"], "--dt must be at least"),
    ):
        assert calibrated(tmp_path, *simulated("worn", count), *options) is None
        assert cause in capsys.readouterr().err
    assert (tmp_path / "r.yaml").read_text() == before


def test_several_recordings_and_windows_from_any_folder(calibration, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my arm's #1.urdf").write_text(read_urdf(ARM))
    drpp("simulate", "--out", "b: #\n.csv", "--duration", 3, "--seed", 2)
    windows = "--window", "1=2:4", "--window", "1=10:13"
    drpp(
        "calibrate",
        calibration.with_suffix(".csv"),
        "b: #\n.csv",
        *windows,
        "--urdf",
        "my arm's #1.urdf",
        "--out",
        "c.yaml",
    )
    monkeypatch.chdir("/")
    assert "8.0 s of" in (tmp_path / "c.yaml").read_text()
    assert_allclose(
        Predictor(tmp_path / "c.yaml").settings.rotor_inertia, WORN.rotor_inertia, rtol=0.2
    )


def test_it_never_overwrites_its_input(calibration):
    with pytest.raises(RuntimeError, match="one of the inputs"):
        drpp(
            "calibrate",
            calibration.with_suffix(".csv"),
            "--urdf",
            ARM,
            "--out",
            calibration.with_suffix(".csv"),
        )
