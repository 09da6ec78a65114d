import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kurtosis

from benchmarks.samples import simulated
from drpp_ros import AmbiguitySet
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import Reference, lqr
from drpp_ros.simulation.simulator import Simulator
from drpp_ros.simulation.systems import RandomSystem, shaped_noise, standard_noise

SET = AmbiguitySet([[1, 0.5], [0.5, 1.5]], 0.5, 3, mean=[1, -2], gamma3=1, drift_metric=[2, 0.5])


@pytest.mark.parametrize(
    ("kind", "tails"), [("gaussian", False), ("heavy_tailed", True), ("two_point", True)]
)
def test_noise_has_the_moments_asked_for(kind, tails):
    shift = np.array([0.3, -0.6])
    standard = standard_noise(kind, np.random.default_rng(0), (400_000, 2))
    centred = shaped_noise(SET, shift, 2.0, standard) - SET.mean
    assert_allclose(centred.mean(0), shift, atol=0.01)
    assert_allclose(centred.T @ centred / len(centred), 2 * SET.covariance, atol=0.05)
    assert (kurtosis(standard[:, 0]) > 2) == tails


def test_random_systems_stay_inside_the_set():
    system = RandomSystem(SET, np.random.default_rng(1), "gaussian", varying=False)
    states = np.zeros((50, 2))
    draws = [system.deviation(states, states, np.zeros(50), None) for _ in range(4000)]
    noise = np.array(draws) - SET.mean
    white = noise @ np.linalg.inv(np.linalg.cholesky(SET.covariance)).T
    assert 0.3 < (white.mean(0) ** 2).sum(1).max() < 0.55
    moments = np.linalg.eigvalsh(np.einsum("nri,nrj->rij", white, white) / len(white))
    assert 0.9 < moments.min() < moments.max() < 3.2
    drifts = system.deviation(states, states, np.full(50, 1e12), None) / 1e6
    assert 0.8 < ((drifts @ SET.drift_metric.T) ** 2).sum(1).max() <= 1.001


@pytest.mark.parametrize("mode", ["random_fixed", "random_varying", "adversarial"])
def test_the_seed_decides_the_run(mode):
    first, again, other = (simulated("default", 20, mode=mode, seed=seed)[0] for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("mode", ["random_fixed", "random_varying", "adversarial"])
def test_the_default_arm_follows_its_motion_within_limits(mode):
    settings = load_settings(SimulatorSettings, "default", mode=mode)
    arm = Simulator(settings).robot.model
    states, commands = simulated("default", 3000, mode=mode)
    wanted, _, _ = Reference(settings, arm)(0.02 * np.arange(3000))
    assert np.abs(states[:, :6] - wanted).max() < 0.1
    assert (np.abs(commands) < arm.description.max_effort).all()


def test_the_references_derivatives_are_right():
    settings = load_settings(SimulatorSettings, "default")
    reference = Reference(settings, Simulator(settings).robot.model)
    times = np.linspace(0, 5, 11)
    slopes = (np.array(reference(times + 1e-6)) - reference(times - 1e-6)) / 2e-6
    assert_allclose(slopes[:2], reference(times)[1:], atol=1e-6)


def test_lqr_is_the_papers_on_its_system_and_holds_the_arm():
    model = Simulator(load_settings(SimulatorSettings, "linear")).robot.model
    cost = np.eye(2)
    for _ in range(200):
        gain = np.linalg.solve(np.eye(2) + cost, cost @ model.a)
        cost = np.eye(2) + model.a.T @ cost @ (model.a - gain)
    assert_allclose(lqr(model, np.zeros(2))(np.eye(2)), -gain.T, atol=1e-10)
    states, _ = simulated("default", 1000, control="lqr")
    assert np.abs(states - states[0]).max() < 0.3


def test_a_diverging_model_runs_in_counted_episodes():
    settings = load_settings(SimulatorSettings, "paper", episode_steps=0, divergence_limit=50)
    simulator = Simulator(settings)
    ends = [not simulator.step(simulator.command()) for _ in range(200)]
    assert simulator.divergences == sum(ends) == simulator.episodes - 1 > 2
    simulator = Simulator(load_settings(SimulatorSettings, "linear", episode_steps=4))
    assert [simulator.step(simulator.command()) for _ in range(5)] == [True] * 4 + [False]
    assert simulator.divergences == 0
