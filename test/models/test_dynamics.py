from types import SimpleNamespace

import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from benchmarks.samples import ARM, chain_urdf
from drpp_ros import PredictorSettings
from drpp_ros.models.description import Description
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.model import linearize
from drpp_ros.models.paper_arm import PaperArm
from drpp_ros.models.smooth_arm import SmoothArm
from drpp_ros.models.urdf import read_urdf

EFFECTS = {
    "damping": [0.3, 0.1, 0.2],
    "friction": [0.4, 0.2, 0.1],
    "friction_velocity": [0.5, 0.3, 0.2],
    "rotor_inertia": [0.1, 0.3, 0.2],
    "torque_offset": [1.0, -2.0, 0.5],
}


def pendulum(kind, axis="0 1 0"):
    return f"""<robot name="one"><link name="base"/>
      <link name="bob"><inertial><origin xyz="0 0 -0.5"/><mass value="2"/>
        <inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial></link>
      <joint name="pivot" type="{kind}"><parent link="base"/><child link="bob"/>
        <axis xyz="{axis}"/><limit lower="-9" upper="9" effort="9" velocity="9"/>
        <dynamics damping="0.3" friction="0.2"/></joint></robot>"""


def smooth_arm(description, dt, **settings):
    return SmoothArm(description, PredictorSettings(dt=dt, **settings))


def integrate(acceleration, state, dt):
    def slope(_, x):
        return [x[1], acceleration(*x)]

    return solve_ivp(slope, (0, dt), state, rtol=1e-12, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("kind", ["revolute", "continuous"])
@pytest.mark.parametrize("compensated", [False, True])
def test_a_pendulum_with_the_urdfs_friction_follows_its_equation(kind, compensated):
    arm = smooth_arm(Description(pendulum(kind)), 0.01, gravity_compensated=compensated)
    gravity = 0 if compensated else 9.81
    expected = integrate(
        lambda q, v: (0.7 - gravity * np.sin(q) - 0.3 * v - 0.2) / 0.6, [7.0, 2.0], 0.01
    )
    assert_allclose(arm.step(np.array([7.0, 2.0]), np.array([0.7])), expected, atol=1e-8)


def test_a_prismatic_joint_falls():
    arm = smooth_arm(Description(pendulum("prismatic", "0 0 1")), 0.01)
    expected = integrate(lambda _, v: (5 - 0.3 * v + 0.2) / 2 - 9.81, [0.1, -1.0], 0.01)
    assert_allclose(arm.step(np.array([0.1, -1.0]), np.array([5.0])), expected, atol=1e-9)


def test_friction_stops_a_light_joint_without_chatter():
    arm = smooth_arm(
        Description(pendulum("revolute")), 0.05, gravity_compensated=True, friction=[50.0]
    )
    state = np.array([0.0, 10.0])
    for _ in range(40):
        state = arm.step(state, np.zeros(1))
    assert abs(state[1]) < 1e-6


def assert_jacobians_match_finite_differences(arm):
    rng = np.random.default_rng(0)
    state = rng.normal(size=arm.state_size)
    commands = 0.1 * rng.normal(size=(3, arm.command_size))
    numerical = linearize(SimpleNamespace(step=arm.step), state, commands)
    for exact, expected in zip(linearize(arm, state, commands), numerical, strict=True):
        assert_allclose(exact, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize(
    "make",
    [
        lambda: smooth_arm(Description(read_urdf(ARM)), 0.02),
        lambda: smooth_arm(
            Description(chain_urdf(4), ["joint4", "joint1", "joint3"]), 0.05, **EFFECTS
        ),
        lambda: smooth_arm(Description(pendulum("continuous")), 0.02),
    ],
)
def test_jacobians_are_exact(make):
    assert_jacobians_match_finite_differences(make())


def test_jacobians_are_exact_on_a_real_robot(data):
    description = Description(read_urdf(str(data / "ur10/ur10.urdf")))
    assert_jacobians_match_finite_differences(smooth_arm(description, 0.002))


def test_the_order_of_joints_only_permutes():
    rng = np.random.default_rng(1)
    order = [2, 0, 1]
    both = [*order, *np.add(order, 3)]
    plain = smooth_arm(Description(chain_urdf(3)), 0.02, **EFFECTS)
    effects = {name: np.array(values)[order] for name, values in EFFECTS.items()}
    joints = [f"joint{index + 1}" for index in order]
    shuffled = smooth_arm(Description(chain_urdf(3), joints), 0.02, **effects)
    state = rng.normal(size=6)
    command = rng.normal(size=3)
    assert_allclose(shuffled.step(state[both], command[order]), plain.step(state, command)[both])
    assert_allclose(
        shuffled.torque(state[both], command[order]), plain.torque(state, command)[order]
    )
    assert_allclose(
        shuffled.inverse_inertia(state[order]) @ shuffled.inertia(state[order]),
        np.eye(3),
        atol=1e-12,
    )


def test_joints_that_are_not_selected_are_locked_at_zero():
    full = pinocchio.buildModelFromXML(chain_urdf(3))
    expected = pinocchio.rnea(
        full, full.createData(), np.array([0.3, 0, 0.5]), np.array([1.0, 0, 2]), np.zeros(3)
    )
    arm = smooth_arm(Description(chain_urdf(3), ["joint1", "joint3"]), 0.02)
    assert_allclose(arm.torque(np.array([0.3, 0.5, 1, 2]), np.zeros(2)), expected[[0, 2]])


def test_inverse_dynamics_undo_a_short_step():
    arm = smooth_arm(Description(chain_urdf(3)), 1e-5, **EFFECTS)
    rng = np.random.default_rng(2)
    state = rng.normal(size=6)
    acceleration = rng.normal(size=3)
    change = arm.step(state, arm.torque(state, acceleration)) - state
    assert_allclose(change[3:] / 1e-5, acceleration, atol=1e-3)


def test_the_papers_arm_is_as_written():
    def slope(x, torque):
        q, qd = np.split(x, 2)
        links = range(6)
        inertia = [[sum(0.8 * 0.25**2 for _ in range(max(i, j), 6)) for j in links] for i in links]
        coupling = np.array([[1e-3 * (abs(qd[i]) + abs(qd[j])) for j in links] for i in links])
        gravity = [
            0.8 * 9.81 * sum(0.25 * np.cos(sum(q[: k + 1])) for k in range(i + 1)) for i in links
        ]
        return np.concatenate([qd, np.linalg.solve(inertia, torque - coupling @ qd - gravity)])

    rng = np.random.default_rng(3)
    states = rng.normal(size=(3, 12))
    torques = rng.normal(size=(3, 6))
    for x, u, ours in zip(states, torques, PaperArm().step(states, torques), strict=True):
        k1 = slope(x, u)
        k2 = slope(x + 0.05 * k1, u)
        k3 = slope(x + 0.05 * k2, u)
        assert_allclose(ours, x + (k1 + 2 * k2 + 2 * k3 + slope(x + 0.1 * k3, u)) / 60, atol=1e-10)


def test_the_default_arm_has_the_papers_masses_and_reach():
    description = Description(read_urdf(ARM))
    kinematics = Kinematics(description)
    pose = np.random.default_rng(4).normal(size=6)
    assert_allclose([each.mass for each in description.model.inertias][1:], 0.8)
    assert_allclose(kinematics.tool(np.zeros(6))[0], [0, 0, 3], atol=1e-12)
    assert_allclose(kinematics.skeleton(pose)[-1, 1], kinematics.tool(pose)[0])
    moved = [
        (kinematics.tool(pose + nudge)[0] - kinematics.tool(pose - nudge)[0]) / 2e-6
        for nudge in 1e-6 * np.eye(6)
    ]
    assert_allclose(kinematics.tool(pose)[2][:3], np.transpose(moved), atol=1e-7)
    assert np.linalg.matrix_rank(moved, 1e-3) == 3
