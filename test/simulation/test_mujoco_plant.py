"""The MuJoCo arm does what its truth says, by Pinocchio's account."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.plants import BundledPlant
from benchmarks.samples import chain_urdf, drpp, simulated
from drpp_ros import DrppError
from drpp_ros.models.robot import Robot
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import Reference
from drpp_ros.simulation.simulator import Simulator

STILL = np.zeros(6)


def simulator_of(**changes):
    return Simulator(load_settings(SimulatorSettings, "mujoco", **changes))


def hold(plant, command, steps):
    """Return how far each joint moves under a constant command."""
    start = plant.true_state
    for _ in range(steps):
        plant.step(command)
    return (plant.true_state - start)[:6]


def unexplained_torque(plant, log):
    """Return the RMS torque that the truth misses while every joint slides, over the friction."""
    truth = plant.truth
    settings = SimulatorSettings(
        robot_description=truth.urdf, rotor_inertia=truth.rotor_inertia, damping=truth.damping
    )
    middle = (log.true[1:] + log.true[:-1]) / 2
    acceleration = np.diff(log.true[:, 6:], axis=0) / settings.dt
    needed = Robot.of(settings).model.torque(middle, acceleration)
    needed += truth.friction * np.sign(middle[:, 6:])
    late = (truth.delay + truth.lag) / settings.dt
    acting = (1 - late) * log.command[1:-1] + late * log.command[:-2]
    slides = (np.abs(middle[1:, 6:]) > 0.1).all(1)
    return np.sqrt(np.mean(((needed[1:] - acting) / truth.friction)[slides] ** 2))


def test_the_truth_explains_the_motion_unless_the_arm_is_rough():
    smooth = BundledPlant(3)
    rough = BundledPlant(3, plant="mujoco_rough")
    assert unexplained_torque(smooth, smooth.record(3, seed=1)) < 0.04
    assert unexplained_torque(rough, rough.record(3, seed=1)) > 0.15


def test_one_seed_draws_the_arm_and_the_other_the_run():
    first, again, other = (simulated("mujoco", 5, seed=seed)[0] for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)
    urdf = simulator_of().plant.truth.urdf
    assert simulator_of(seed=2).plant.truth.urdf == urdf
    assert simulator_of(plant_seed=2).plant.truth.urdf != urdf


@pytest.mark.parametrize("compensated", [False, True])
def test_a_joint_sticks_until_the_torque_passes_its_friction(compensated):
    plant = simulator_of(gravity_compensated=compensated).plant
    holding = plant.command_for(plant.true_state, STILL)
    assert (np.abs(holding).max() < 15) == compensated
    assert np.abs(hold(plant, holding + 0.9 * plant.truth.friction, 25)).max() < 1e-5
    first_joint = np.eye(6)[0]
    assert hold(plant, holding + 1.3 * plant.truth.friction * first_joint, 25)[0] > 1e-3


@pytest.mark.parametrize("load", ["push", "payload"])
def test_a_load_at_the_tool_acts_through_its_jacobian(load):
    simulator = simulator_of()
    plant = simulator.plant
    holding = plant.command_for(plant.true_state, STILL)
    if load == "push":
        force = np.array([5.0, -8.0, 3.0])
        plant.push(force)
    else:
        force = np.array([0, 0, -0.5 * 9.81])
        plant.carry(0.5)
    _, _, jacobian = simulator.robot.kinematics.tool(plant.true_state[:6])
    balancing = holding - force @ jacobian[:3]
    hold(plant, balancing, 20)  # The load acts at once, and the drives a little later.
    assert np.abs(hold(plant, balancing, 15)).max() < 1e-5
    assert np.abs(hold(plant, holding, 15)).max() > 0.05
    simulator.reset()
    assert np.abs(hold(plant, holding, 15)).max() < 1e-5


def test_the_encoders_are_close_but_not_exact():
    log = BundledPlant().record(1, seed=0)
    position_error, velocity_error = np.hsplit(log.measured - log.true, 2)
    assert 0 < np.abs(position_error).max() < 3e-5
    assert velocity_error.std() == pytest.approx(2e-3, rel=0.2)


@pytest.mark.parametrize(
    ("old", "new"), [("", ""), ("revolute", "continuous"), ("revolute", "prismatic")]
)
def test_any_urdf_follows_its_reference_in_any_order_of_joints(old, new):
    settings = SimulatorSettings(
        robot_description=chain_urdf(4).replace(old, new),
        joints=["joint4", "joint1", "joint2"],
        plant="mujoco",
    )
    simulator = Simulator(settings)
    for _ in range(75):
        simulator.step(simulator.command())
    wanted, _, _ = Reference(settings, simulator.robot.model)(1.5)
    assert_allclose(simulator.state[:3], wanted, atol=0.1)  # Friction makes it lag.


def test_drpp_simulate_records_it(tmp_path):
    drpp("simulate", "--config", "mujoco", "--duration", 0.2, "--out", tmp_path / "arm.csv")
    table = np.loadtxt(tmp_path / "arm.csv", delimiter=",", skiprows=1)
    assert_array_equal(table[:, 1:], np.hstack(simulated("mujoco", 10)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mode": "adversarial"}, "no adversarial mode"),
        ({"model": "paper_arm"}, "urdf model"),
        ({"command_interface": "position", "control": "lqr"}, "gives torques"),
    ],
)
def test_what_it_cannot_play_is_refused(changes, cause):
    with pytest.raises(DrppError, match=cause):
        simulator_of(**changes)


def test_without_mujoco_the_error_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    monkeypatch.delitem(sys.modules, "drpp_ros.simulation.mujoco_plant", raising=False)
    with pytest.raises(RuntimeError, match="pip install mujoco numpy=="):
        drpp("simulate", "--config", "mujoco", "--out", tmp_path / "arm.csv")


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_its_servos_follow_setpoints_and_measure_the_torque(interface):
    plant = BundledPlant(3, command_interface=interface, dither=0.0)
    log = plant.record(3, seed=1)
    followed = log.true[:, :6] if interface == "position" else log.true[:, 6:]
    lag = 4 if interface == "position" else 2  # Steps.
    error = followed[lag:] - log.command[:-lag]
    assert error.std() < 0.05 * np.std(log.command - log.command[0])
    assert unexplained_torque(plant, log._replace(command=np.roll(log.effort, -1, 0))) < 1.0


def test_a_servo_keeps_its_speed_limit_and_holds_a_load():
    simulator = simulator_of(command_interface="position", control="topic")
    simulator.plant.carry(0.5)
    goal = simulator.state[:6] + np.eye(6)[0] * 2
    speeds = []
    for step in range(100):
        simulator.step(simulator.command() if step else goal)  # The last setpoint stays in force.
        speeds.append(simulator.state[6])
    assert max(speeds) == pytest.approx(simulator.robot.description.max_velocity[0], rel=0.15)
    assert_allclose(simulator.state[:6], goal, atol=1e-3)


def test_drpp_simulate_records_setpoints_and_the_measured_effort(tmp_path):
    drpp("simulate", "--config", "servo", "--duration", 0.2, "--out", tmp_path / "arm.csv")
    table = np.genfromtxt(tmp_path / "arm.csv", delimiter=",", names=True, deletechars="")
    assert_allclose(table["joint_3/command"], table["joint_3/position"], atol=0.02)
    assert table["joint_3/effort"].mean() < -10  # It holds the forearm.
